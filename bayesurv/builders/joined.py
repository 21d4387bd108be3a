"""Models that join the lifetimes of another model within clusters."""

from __future__ import annotations

from typing import Any

from bayesurv.builders.model import SurvivalModel
from bayesurv.data.sample import read_sample
from bayesurv.errors import DataWarning, ModelError, collected_warnings, unknown_name, warn
from bayesurv.likelihood.copulas import COPULAS
from bayesurv.specification import Specification
from bayesurv.specification.dependence import Dependence
from bayesurv.specification.dependence.joined import CommonShock, CopulaDependence, checked_clusters


def _margins(what: str, model: object, group: object, margin: str | None) -> Specification:
    """The model again, with its rows in clusters and a baseline for each margin."""
    if not isinstance(model, SurvivalModel):
        raise ModelError(f"{what} takes a model, such as ProportionalHazards(...), not {type(model).__name__}.")
    spec, sample = model.specification, model.specification.sample
    if spec.baseline.discrete:
        raise ModelError(
            f"{what} needs a continuous lifetime for each member, which Cox's model and the Dirichlet and beta priors "
            "do not have. Use ProportionalHazards with its default spline baseline."
        )
    if sample.groupings:
        raise ModelError(
            f"{what} joins independent lifetimes, and this model has clusters already. Leave out its frailty."
        )
    if not isinstance(group, str):
        raise ModelError(f"group must be the name of the column that identifies clusters, not {group!r}.")
    source = model._source
    options: dict[str, Any] = {"weights": sample.weights, "subject": sample.subject, "missing": source.missing}
    sides = {name: design.formula.text for name, design in sample.sides.items()}
    with collected_warnings() as messages:
        grouped = read_sample(
            sample.design.formula.text, source.table, **options, sides=sides, group=group, margin=margin
        )
    if grouped.dropped > sample.dropped:
        warn(" ".join(messages), DataWarning)
    return Specification.build(grouped, spec.regression, source.baseline, source.baseline_at)


class _Joined(SurvivalModel):
    def _join(self, model: SurvivalModel, spec: Specification, dependence: Dependence, priors: Any) -> None:
        self._specification = (
            spec.around(spec.baseline, dependence).with_priors(model.priors.as_stated()).with_priors(priors)
        )


class Copula(_Joined):
    """A copula on the survival functions of a model, whose coefficients keep their meaning for the population.

    Parameters
    ----------
    model
        The model of each member's own lifetime, with a continuous baseline. Its stated priors carry over.
    group
        The column that identifies clusters.
    margin
        A column with each member's place in its cluster, such as left or right. Each place gets its own baseline.
    family
        ``"clayton"`` for clusters of any size; ``"gumbel"``, ``"frank"`` or ``"gaussian"`` for pairs.
    priors
        As for the model, and for ``"theta"`` or ``"rho"``.
    """

    def __init__(
        self,
        model: SurvivalModel,
        group: str,
        margin: str | None = None,
        family: str = "clayton",
        *,
        priors: Any = None,
    ) -> None:
        if not isinstance(family, str) or family not in COPULAS:
            raise ModelError(unknown_name("copula family", family, COPULAS))
        spec = _margins(what := f"The {family.title()} copula", model, group, margin)
        clusters = checked_clusters(spec.sample, what, COPULAS[family].largest, margin)
        self._join(model, spec, CopulaDependence(clusters, family, COPULAS[family]), priors)


class MarshallOlkin(_Joined):
    """Pairs whose members fail on their own, as ``model`` says, or together, from shocks at ``shock_rate``.

    With an exponential baseline, ``S = exp(−ρ1·t1 − ρ2·t2 − ρ12·max(t1, t2))``. The arguments are those of `Copula`.
    """

    def __init__(self, model: SurvivalModel, group: str, margin: str | None = None, *, priors: Any = None) -> None:
        spec = _margins(what := "The Marshall–Olkin model", model, group, margin)
        shock = CommonShock(checked_clusters(spec.sample, what, 2, margin), spec.sample.observations.time_scale.rate)
        self._join(model, spec, shock, priors)
