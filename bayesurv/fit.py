"""`Fit`: the front through which a posterior is read."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import pandas as pd

from bayesurv.checks.diagnostics import Diagnostics, diagnose
from bayesurv.inference.draws import Draws
from bayesurv.prediction import quantities
from bayesurv.prediction.posterior import Posterior
from bayesurv.prediction.predictor import Predictor, Query
from bayesurv.prediction.result import Prediction
from bayesurv.reference.comparison import compare_frequentist
from bayesurv.report.arviz_data import to_arviz
from bayesurv.report.text import fit_text
from bayesurv.specification import Model


class Fit:
    """Draws from a model's posterior, and everything that follows from them.

    Every prediction takes these arguments.

    data
        A table of covariates. Without it: the fitted rows, or one row if the model has no covariates.
    given
        The time that each row is known to have survived: a number, one per row, or a column's name. Times,
        horizons and results stay on the original clock.
    average
        Give the mean over the rows, draw by draw. Rows count by the model's weights if the table has that column.
    path
        Read the rows as periods of a covariate path, each from its start until the next: ``True`` for the formula's
        start time, or the name of a column of starts. There is one path for each value of the ``subject`` column.
    """

    def __init__(self, model: Model, draws: Draws) -> None:
        self._model = model
        self._posterior = Posterior(model.specification, draws)

    @property
    def model(self) -> Any:
        """The model that was fitted."""
        return self._model

    @property
    def engine(self) -> str:
        """The name of the engine that made the draws. `diagnostics` says why it was chosen."""
        return self._posterior.draws.engine

    @cached_property
    def idata(self) -> Any:
        """The draws in the installed ArviZ's own container."""
        return to_arviz(self._posterior, self._model.to_pymc())

    @cached_property
    def _predictor(self) -> Predictor:
        return Predictor(self._posterior)

    def __getstate__(self) -> dict[str, Any]:
        return {"_model": self._model, "_posterior": self._posterior}

    def __repr__(self) -> str:
        return fit_text(self._posterior, self.diagnostics())

    def summary(self, ci_prob: float = 0.95) -> pd.DataFrame:
        """Every parameter's ``mean, sd, median, lower, upper, ess_bulk, ess_tail, r_hat``."""
        return self._posterior.summary(ci_prob)

    def effects(self, ci_prob: float = 0.95) -> pd.DataFrame:
        """Each term's ``measure``, its ``median, lower, upper``, and the probability that the coefficient exceeds 0."""
        return self._posterior.effects(ci_prob)

    def diagnostics(self) -> Diagnostics:
        """Whether the draws can be trusted, and what to do if not."""
        return diagnose(self._posterior)

    def compare_frequentist(self, engine: str = "builtin") -> pd.DataFrame:
        """The posterior beside the maximum-likelihood estimate, parameter by parameter."""
        return compare_frequentist(self._model, self._posterior, engine)

    def survival(
        self, data: Any = None, times: Any = None, *, given: Any = None, average: bool = False, path: bool | str = False
    ) -> Prediction:
        """The chance of surviving past each time."""
        return self._predictor.curve(quantities.survival, Query(data, given, average, path), times)

    def hazard(
        self, data: Any = None, times: Any = None, *, given: Any = None, average: bool = False, path: bool | str = False
    ) -> Prediction:
        """The rate of failure among survivors at each time."""
        return self._predictor.curve(quantities.hazard, Query(data, given, average, path), times)

    def cumulative_hazard(
        self, data: Any = None, times: Any = None, *, given: Any = None, average: bool = False, path: bool | str = False
    ) -> Prediction:
        """The hazard accumulated up to each time."""
        return self._predictor.curve(quantities.cumulative_hazard, Query(data, given, average, path), times)

    def density(
        self, data: Any = None, times: Any = None, *, given: Any = None, average: bool = False, path: bool | str = False
    ) -> Prediction:
        """The density of the failure time at each time."""
        return self._predictor.curve(quantities.density, Query(data, given, average, path), times)

    def cumulative_incidence(
        self, data: Any = None, times: Any = None, *, given: Any = None, average: bool = False, path: bool | str = False
    ) -> Prediction:
        """The chance of having failed by each time."""
        return self._predictor.curve(quantities.cumulative_incidence, Query(data, given, average, path), times)

    def quantile(
        self, data: Any = None, p: Any = 0.5, *, given: Any = None, average: bool = False, path: bool | str = False
    ) -> Prediction:
        """The time by which the share ``p`` has failed (B10 life is ``p=0.1``); inf if that is never reached."""
        return self._predictor.quantile(Query(data, given, average, path), p)

    def median(
        self, data: Any = None, *, given: Any = None, average: bool = False, path: bool | str = False
    ) -> Prediction:
        """The time by which half have failed."""
        return self._predictor.quantile(Query(data, given, average, path), 0.5)

    def mean(
        self, data: Any = None, *, given: Any = None, average: bool = False, path: bool | str = False
    ) -> Prediction:
        """The expected time of failure; inf where it does not exist."""
        return self._predictor.mean(Query(data, given, average, path))

    def rmst(
        self,
        data: Any = None,
        horizon: Any = None,
        *,
        given: Any = None,
        average: bool = False,
        path: bool | str = False,
    ) -> Prediction:
        """The restricted mean: the area under the survival curve from ``given``, or 0, to ``horizon``."""
        return self._predictor.rmst(Query(data, given, average, path), horizon)

    def simulate(
        self, data: Any = None, *, given: Any = None, path: bool | str = False, random_seed: Any = None
    ) -> Prediction:
        """The posterior predictive distribution: one new, uncensored lifetime for each draw and row."""
        return self._predictor.lifetimes(Query(data, given, False, path), random_seed)

    def hazard_ratio(self, term: Any = None, times: Any = None) -> Prediction:
        """The hazard ratio over time of one term or a list of them; by default, of those whose effects vary."""
        return self._predictor.hazard_ratio(term, times)
