"""What every model can do, whichever regression it is."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import pandas as pd
import pymc as pm

from bayesurv.builders.assembly import assemble
from bayesurv.data.columns import as_table
from bayesurv.data.sample import BACKGROUND, read_sample
from bayesurv.errors import ModelError
from bayesurv.fit import Fit
from bayesurv.hazards.baseline import Baseline
from bayesurv.hazards.registry import find_baseline
from bayesurv.hazards.regressions import Regression
from bayesurv.inference.draws import Draws, Request
from bayesurv.inference.engines import find_engine
from bayesurv.inference.prior import sample_prior
from bayesurv.inference.target import Target
from bayesurv.numerics.arrays import generator, whole_number
from bayesurv.numerics.evaluation import evaluate
from bayesurv.numerics.process_settings import restoring_filters
from bayesurv.numerics.special import double
from bayesurv.prediction.censoring import Plan
from bayesurv.prediction.posterior import Posterior
from bayesurv.prediction.tables import Study, simulate_table
from bayesurv.priors import Priors
from bayesurv.reference.maximum_likelihood import MaximumLikelihood
from bayesurv.report.html import model_html
from bayesurv.report.text import model_text
from bayesurv.specification import Specification
from bayesurv.specification.stated_values import centred_values

_COPY_ON_WRITE = int(pd.__version__.partition(".")[0]) >= 3


@dataclass(frozen=True, eq=False)
class Source:
    """What a model was given. A copula reads more columns of the table, and settles the baseline afresh."""

    table: pd.DataFrame | None
    missing: str
    baseline: Baseline
    baseline_at: object


def _sides(cure: object, ancillary: object, background: object) -> dict[str, object]:
    shapes = {} if ancillary is None else ancillary
    if not isinstance(shapes, Mapping) or {"cure", BACKGROUND} & set(shapes):
        raise ModelError(f"ancillary must give formulas by parameter, as in {{'shape': '~ sex'}}; not {ancillary!r}.")
    return {name: side for name, side in {"cure": cure, BACKGROUND: background}.items() if side is not None} | dict(
        shapes
    )


class SurvivalModel:
    """An immutable model. Its formula, data and priors are checked when it is made.

    Parameters
    ----------
    formula
        Such as ``"Surv(time, status == 2) ~ age + sex"``.
    data
        A pandas DataFrame, which is never changed.
    baseline
        A name, a `Family` of your own, or an object with settings such as `MSpline` or `DirichletProcess`.
    priors
        A dict from ``"coef"``, ``"effect"`` and the baseline's parameters to `Prior` objects. The first two take one
        prior for all terms, or a dict by term. The rest keep their defaults.
    weights
        The name of a column of counts: a row of weight 3 equals three rows.
    subject
        The name of the column that ties start-stop rows together.
    missing
        ``"raise"``, or ``"drop"`` to leave out incomplete rows with a warning.
    cure
        A one-sided formula for the log odds of never failing, such as ``"~ age"`` or ``"~ 1"``.
    ancillary
        One-sided formulas for the baseline's own parameters, as in ``{"shape": "~ sex"}``. Each is linear on the log of
        a positive parameter.
    background
        The name of a column with a known hazard that adds to each row's, such as the population's mortality.
    baseline_at
        The covariates that the baseline describes, by term or as a row of the table; by default their means.
    """

    _regression: Regression
    _default_baseline: ClassVar[str]

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        baseline: Any = None,
        priors: Any = None,
        weights: str | None = None,
        subject: str | None = None,
        missing: str = "raise",
        cure: str | None = None,
        ancillary: Mapping[str, str] | None = None,
        background: str | None = None,
        baseline_at: Any = None,
    ) -> None:
        found = self._read_baseline(self._default_baseline if baseline is None else baseline)
        sides = _sides(cure, ancillary, background)
        sample = read_sample(formula, data, weights=weights, subject=subject, missing=missing, sides=sides)
        self._source = Source(as_table(data).copy(deep=not _COPY_ON_WRITE), missing, found, baseline_at)
        self._specification = Specification.build(sample, self._regression, found, baseline_at).with_priors(priors)

    def __getstate__(self) -> dict[str, Any]:
        # Columns that the model does not use must not travel in a pickle: they may be large, or confidential.
        state, table = dict(vars(self)), self._specification.sample.kept
        return state | {"_source": replace(self._source, table=table)} if "_source" in state else state

    @classmethod
    def _restored(cls, specification: Specification) -> Self:
        """The model of a saved fit."""
        model, sample = object.__new__(cls), specification.sample
        model._specification = specification
        model._source = Source(sample.kept, "raise", specification.baseline, specification.baseline_at.labelled(sample))
        return model

    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin

    def _read_baseline(self, baseline: Any) -> Baseline:
        return find_baseline(baseline)

    def __setattr__(self, name: str, value: object) -> None:
        if not name.startswith("_"):
            raise AttributeError(
                f"A model cannot be changed, so {name!r} cannot be set. Use with_priors, or make a new one."
            )
        super().__setattr__(name, value)

    def _repr_html_(self) -> str:
        return model_html(self._parts)

    def __repr__(self) -> str:
        return model_text(self._specification)

    @property
    def specification(self) -> Specification:
        """The frozen description from which everything else is built."""
        return self._specification

    @property
    def formula(self) -> str:
        """The formula, as it was given."""
        return self._specification.sample.design.formula.text

    @property
    def baseline(self) -> Any:
        """The baseline, with its cuts, knots or atoms as the data settled them."""
        return self._specification.baseline

    @property
    def priors(self) -> Priors:
        """Every prior in force."""
        return self._specification.priors

    @property
    def baseline_at(self) -> pd.Series:
        """The row of the design that the baseline describes."""
        return self._specification.baseline_at.labelled(self._specification.sample)

    def with_priors(self, priors: Any) -> Self:
        """A copy of the model in which these priors replace the present ones. The others stay as they are."""
        return self._on(self._specification.with_priors(priors))

    @property
    def _parts(self) -> dict[str, SurvivalModel]:
        """The models that are sampled apart, each under the prefix of its parameters' names."""
        return {"": self}

    def _on(self, specification: Specification) -> Self:
        changed = copy.copy(self)
        changed._specification = specification
        return changed

    def to_pymc(self) -> pm.Model:
        """A new ``pm.Model``, the same one that every engine samples. Its observed variable is ``lifetime``."""
        return assemble(self._specification).model

    def fit(
        self,
        draws: int = 1000,
        chains: int = 4,
        engine: str = "auto",
        random_seed: Any = None,
        progressbar: bool | None = None,
        *,
        tune: int = 1000,
        target_accept: float = 0.9,
    ) -> Fit:
        """Sample the posterior. A `ConvergenceWarning` is issued if the draws should not be trusted.

        Parameters
        ----------
        draws, chains
            The number of draws kept in each chain, and of chains.
        engine
            ``"auto"``, ``"exact"``, ``"laplace_mcmc"``, ``"nutpie"`` or ``"pymc"``.
        random_seed
            The same seed gives the same fit, with the same versions of the dependencies.
        progressbar
            By default, a long run shows its progress in a terminal or a notebook.
        tune, target_accept
            The warm-up draws and the acceptance rate of NUTS, if it runs.
        """
        request = Request.read(draws, chains, random_seed, progressbar, tune, target_accept)
        fit = self._fit(engine, request)
        fit.diagnostics().warn()
        return fit

    def _fit(self, engine: str, request: Request) -> Fit:
        return Fit(self, self._draw(engine, request))

    def _draw(self, engine: str, request: Request) -> Draws:
        with restoring_filters:
            sample, target = find_engine(engine), Target(assemble(self._specification))
            target.refuse_too_large(request.chains * request.draws, request.chains * request.tune)
            result = sample(target, request)
        return replace(result, seed=int(request.rng.integers(2**62)))

    def sample_prior(self, draws: int = 1000, random_seed: Any = None) -> Fit:
        """Draws from the prior, as a `Fit`: its summaries and predictions show what the priors imply."""
        return Fit(self, sample_prior(self.to_pymc(), whole_number("draws", draws), generator(random_seed)))

    def mle(self, ci_prob: float = 0.95) -> MaximumLikelihood:
        """The maximum-likelihood fit, or a `ModelError` that says why the maximum does not exist."""
        return MaximumLikelihood(self._specification.unpenalized, ci_prob)

    def log_likelihood(self, parameters: Any) -> pd.Series:
        """Each fitted row's or cluster's log-likelihood, times its weight, at values named as in ``summary()``."""
        spec = self._specification
        values = {name: double(value) for name, value in centred_values(spec, parameters).items()}
        return pd.Series(evaluate(spec.unpenalized.log_likelihood(values))[0], spec.units.labels, name="log_likelihood")

    def simulate(
        self,
        parameters: Any = None,
        data: Any = None,
        *,
        given: Any = None,
        censor_at: Any = None,
        stop_after: int | None = None,
        withdraw: Any = None,
        dropout: Any = None,
        repeat: int = 1,
        recurrent: bool = False,
        random_seed: Any = None,
    ) -> pd.DataFrame:
        """A simulated table: clusters, covariates, ``time`` and ``event``, with one row for each unit of weight.

        Parameters
        ----------
        parameters
            Values named as in ``summary()``; by default one draw from the prior. They are kept in the result's
            ``attrs["parameters"]``.
        data
            The covariates; by default the fitted rows, with their entry and truncation times.
        given, censor_at
            The time that each row is known to have survived (returned as ``entry``), and the time at which it is
            censored: a number, one per row, or a column's name. A unit that never fails has the time inf.
        stop_after, withdraw
            End the test at so many failures (type II censoring); or, at each failure, take so many survivors off test
            at random, ending at the last (progressive censoring).
        dropout
            A SciPy distribution of the times at which units are lost (random censoring).
        repeat
            How many units to simulate for each row. The copies of a cluster are new clusters, numbered afresh.
        recurrent
            Let each unit carry on after a failure until ``censor_at``, in start-stop rows that ``unit`` ties together.
        """
        spec, rng, plan = self._specification, generator(random_seed), Plan.read(stop_after, withdraw, dropout)
        if parameters is None:
            point = Posterior(spec, sample_prior(self.to_pymc(), 1, rng))
            parameters = zip(spec.element_names, point.elements().ravel().tolist(), strict=True)
        else:
            point = Posterior.at(spec.unpenalized, centred_values(spec, parameters))
        table = simulate_table(point, Study(data, given, censor_at, whole_number("repeat", repeat), recurrent), rng)
        table = plan.apply(table, rng)
        table.attrs = {"parameters": dict(parameters)}
        return table
