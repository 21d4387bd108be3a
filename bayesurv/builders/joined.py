"""Models that join the lifetimes of another model within clusters."""

from __future__ import annotations

from dataclasses import replace

from bayesurv.builders.arguments import StatedPriors
from bayesurv.builders.model import SurvivalModel
from bayesurv.builders.passages import PASSAGES
from bayesurv.data.sampling import SamplingDesign
from bayesurv.docstrings import filled_from
from bayesurv.errors import DataWarning, ModelError, collected_warnings, warn
from bayesurv.likelihood.copulas import COPULAS
from bayesurv.numerics.arrays import one_of
from bayesurv.specification import Specification
from bayesurv.specification.factors.joined import CommonShock, CopulaLifetimes
from bayesurv.specification.factors.lifetimes import Lifetimes
from bayesurv.specification.factors.partial import cox_parts
from bayesurv.specification.factors.two_stage import TwoStageClayton
from bayesurv.specification.incomplete import refuse_if_imputing
from bayesurv.specification.sample import Sample, read_sample


def _check_model(what: str, model: object) -> None:
    if not isinstance(model, SurvivalModel):
        raise ModelError(f"{what} takes a model, such as ProportionalHazards(...), not {type(model).__name__}.")


def _in_clusters(what: str, model: SurvivalModel, group: object, margin: str | None, in_stages: bool = False) -> Sample:
    """The model's rows again, in clusters and with a stratum for each margin."""
    spec, sample = model.specification, model.specification.sample
    if sample.cause is not None:
        raise ModelError(f"{what} joins whole lifetimes, and FineGray describes one cause. Use cluster() in FineGray.")
    if spec.baseline.discrete and not in_stages:
        raise ModelError(
            f"{what} needs a continuous lifetime for each member, which this model does not have. Use "
            "ProportionalHazards with its default spline baseline. Clayton's copula takes Cox's model too."
        )
    if sample.groupings:
        raise ModelError(
            f"{what} joins independent lifetimes, and this model has clusters already. Leave out its frailty."
        )
    if sample.sampling is not None:
        raise ModelError(
            f"{what} models the dependence, and takes no sampling weights or cluster(). With cluster() alone, the "
            "coefficients are the population's too."
        )
    refuse_if_imputing(spec, what)
    if len(spec.factors) > 1:
        raise ModelError(
            f"{what} joins the fitted rows alone, and cannot take external counts or borrow. Use a frailty."
        )
    if not isinstance(group, str):
        raise ModelError(f"group must be the name of the column that identifies clusters, not {group!r}.")
    predictors = sample.predictors
    with collected_warnings() as messages:
        grouped = read_sample(
            model.formula,
            model._source.table,
            weights=sample.weights,
            subject=sample.subject,
            missing=model._source.missing,
            cure=None if predictors.cure is None else predictors.cure.design.formula.text,
            ancillary={name: each.design.formula.text for name, each in predictors.ancillary.items()},
            background=predictors.background,
            kinds=model._source.kinds,
            group=group,
            margin=margin,
            as_recorded=in_stages,
        )
    if grouped.dropped > sample.dropped:
        warn(" ".join(messages), DataWarning)
    return grouped


def _joined(model: SurvivalModel, sample: Sample, lifetimes: Lifetimes, priors: StatedPriors) -> Specification:
    source = model._source
    spec = Specification.build(sample, model.specification.regression, source.baseline, lifetimes, source.baseline_at)
    return spec.with_priors(model.priors.as_stated()).with_priors(priors)


def _in_stages(model: SurvivalModel, sample: Sample, group: str, priors: StatedPriors) -> Specification:
    """The first stage is Cox's model with ``cluster(group)``."""
    if sample.weights is not None:
        raise ModelError(
            "A copula on Cox's margins takes no weights. Repeat the rows, giving each copy of a cluster its own "
            "identifier, or use ProportionalHazards for the margins."
        )
    baseline, partial = cox_parts(sample, model.specification.lifetimes.ties)
    if partial.ties == "exact":
        raise ModelError("A copula on Cox's margins needs a score for each row. Use ties='efron'.")
    lifetimes, sampling = TwoStageClayton(partial.ties, partial.passes), SamplingDesign(None, group)
    spec = Specification.build(sample, model.specification.regression, baseline, lifetimes, model._source.baseline_at)
    robust = replace(spec.sample, sampling=sampling, observations=sampling.applied(sample.observations, sample.table))
    sampling.warn(robust.observations)
    spec = spec.with_hazard(replace(spec.hazard, sample=robust))
    return spec.with_priors(model.priors.as_stated()).with_priors(priors)


@filled_from(PASSAGES)
class Copula(SurvivalModel):
    """Dependent lifetimes within clusters, joined by a copula on their survival functions.

    Each member's own lifetime follows ``model``, so the coefficients keep their meaning for the population. With a
    frailty they would compare two members of one cluster instead.

    Parameters
    ----------
    model
        The model of each member's own lifetime, with a continuous baseline. Its stated priors carry over. Clayton's
        copula also takes a `Cox` model, and is then estimated in two stages: the margins as with ``cluster(group)``,
        and ``theta``, which has no prior, by a bootstrap of the clusters that carries the margins' uncertainty.
    {group} {margin}
    family
        ``"clayton"`` for clusters of any size; ``"gumbel"``, ``"frank"`` or ``"gaussian"`` for pairs.
    priors
        As for the model, and for ``"theta"`` or ``"rho"``.

    Examples
    --------
    {eyes_model}
    >>> bsv.Copula(each_eye, "id", family="clayton").fit(random_seed=1).summary()

    References
    ----------
    Clayton (1978). A model for association in bivariate life tables and its application in epidemiological studies of
    familial tendency in chronic disease incidence. Biometrika 65, 141–151.
    """

    def __init__(
        self,
        model: SurvivalModel,
        group: str,
        margin: str | None = None,
        family: str = "clayton",
        *,
        priors: StatedPriors = None,
    ) -> None:
        copula = CopulaLifetimes(one_of("copula family", family, COPULAS))
        _check_model(copula.title, model)
        in_stages = not model.specification.lifetimes.describes_times and family == "clayton"
        sample = _in_clusters(copula.title, model, group, margin, in_stages)
        self._source = model._source
        if in_stages:
            self._specification = _in_stages(model, sample, group, priors)
        else:
            self._specification = _joined(model, sample, copula, priors)


@filled_from(PASSAGES)
class MarshallOlkin(SurvivalModel):
    """Pairs whose members fail on their own, or both at once from a common shock.

    Shocks come at the constant ``shock_rate``. With an exponential baseline,
    ``S = exp(−ρ1·t1 − ρ2·t2 − ρ12·max(t1, t2))``.

    Parameters
    ----------
    model
        The model of each member's own failures, with a continuous baseline. Its stated priors carry over.
    {group} {margin}
    priors
        As for the model, and for ``"shock_rate"``.

    Examples
    --------
    {eyes_model}
    >>> bsv.MarshallOlkin(each_eye, "id").mle().table
    """

    def __init__(
        self, model: SurvivalModel, group: str, margin: str | None = None, *, priors: StatedPriors = None
    ) -> None:
        _check_model(CommonShock.title, model)
        sample = _in_clusters(CommonShock.title, model, group, margin)
        self._source = model._source
        self._specification = _joined(model, sample, CommonShock(sample.observations.time_scale.rate), priors)
