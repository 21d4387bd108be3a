"""`CompetingFit`: the front through which the posteriors of several causes are read as one."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from types import MappingProxyType
from typing import Any, Unpack

import pandas as pd

from bayesurv.checks.diagnostics import Diagnostics
from bayesurv.errors import ModelError
from bayesurv.fit.checks import Checks
from bayesurv.fit.predictions import Predictions
from bayesurv.fit.single import Fit
from bayesurv.inference.containers import inference_data
from bayesurv.inference.draws import Draws
from bayesurv.numerics.arrays import real_number
from bayesurv.prediction import competing
from bayesurv.prediction.posterior import Posteriors
from bayesurv.prediction.query import Options, Query
from bayesurv.prediction.result import Prediction
from bayesurv.reference.by_cause import stacked
from bayesurv.reference.comparison import Comparison, by_cause
from bayesurv.report.arviz_data import arviz_groups
from bayesurv.report.text import by_cause_text


class _CauseFit(Fit):
    """One cause, as if the others had been removed."""

    def forecast(self, data: Any = None, period: Any = None, **options: Any) -> Prediction:
        """As `Fit.forecast`, for a stated fleet."""
        if data is None and options.get("given") is None:
            raise ModelError(
                "To one cause, a unit that failed from another looks as if it were running. Give the fleet as data and "
                "given, or forecast the failures from all causes with the whole fit."
            )
        return super().forecast(data, period, **options)


class CompetingFit(Predictions, Checks):
    """The draws of a `CompetingRisks` model. A parameter is named after its cause, as in ``relapse::coef[age]``.

    ``survival``, ``hazard``, ``quantile``, ``rmst`` and their like describe the first failure from any cause.
    """

    def __init__(self, model: Any, draws: Mapping[str, Draws]) -> None:
        self._model, self._origin = model, object()
        self._causes = {name: _CauseFit(model.causes[name], each, self._origin) for name, each in draws.items()}

    @property
    def model(self) -> Any:
        """The model that was fitted."""
        return self._model

    @property
    def causes(self) -> Mapping[str, Fit]:
        """Each cause's own fit, whose ``hazard`` is cause-specific. One minus its ``survival`` is not an incidence."""
        return MappingProxyType(self._causes)

    @property
    def engine(self) -> str:
        """The name of the engine that made the draws, or their names if the causes differ."""
        return ", ".join(dict.fromkeys(fit.engine for fit in self._causes.values()))

    @cached_property
    def idata(self) -> Any:
        """The draws in the installed ArviZ's own container."""
        return inference_data(arviz_groups(self._posteriors, self._model.to_pymc()))

    @cached_property
    def _predictor(self) -> competing.CompetingPredictor:
        parts = {name: fit._predictor for name, fit in self._causes.items()}
        return competing.CompetingPredictor(parts, self._origin, self._model.observations)

    @property
    def _posteriors(self) -> Posteriors:
        return {f"{name}::": fit._posterior for name, fit in self._causes.items()}

    def __getstate__(self) -> dict[str, Any]:
        return {"_model": self._model, "_causes": self._causes, "_origin": self._origin}

    def __repr__(self) -> str:
        return by_cause_text(self._causes)

    def summary(self, ci_prob: float = 0.95) -> pd.DataFrame:
        """Every parameter's ``mean, sd, median, lower, upper, ess_bulk, ess_tail, r_hat``."""
        return stacked({name: fit.summary(ci_prob) for name, fit in self._causes.items()})

    def effects(self, ci_prob: float = 0.95) -> pd.DataFrame:
        """Each term's effect on each cause-specific hazard, which is not its effect on the incidence."""
        return stacked({name: fit.effects(ci_prob) for name, fit in self._causes.items()})

    def diagnostics(self) -> Diagnostics:
        """Whether the draws of every cause can be trusted, and what to do if not."""
        return Diagnostics.of_causes({name: fit.diagnostics() for name, fit in self._causes.items()})

    def compare_frequentist(self, engine: str = "builtin", *, timeout: float = 300) -> Comparison:
        """The posterior beside a frequentist fit of each cause. See `Fit.compare_frequentist`."""
        return by_cause({name: fit.compare_frequentist(engine, timeout=timeout) for name, fit in self._causes.items()})

    def cumulative_incidence(
        self,
        data: Any = None,
        times: Any = None,
        *,
        given: Any = None,
        average: bool = False,
        **options: Unpack[Options],
    ) -> Prediction:
        """The chance of having failed from each cause by each time. With ``survival``, they add up to one."""
        return self._predictor.curve(
            competing.cumulative_incidence, Query.read(data, given, average, options), times, tuple(self._causes)
        )

    def cause_probability(
        self, data: Any = None, *, given: Any = None, average: bool = False, **options: Unpack[Options]
    ) -> Prediction:
        """The chance that each cause is the one in the end. It extrapolates every hazard for ever."""
        return self._predictor.limit(
            competing.cause_probability, Query.read(data, given, average, options), tuple(self._causes)
        )

    def time_lost(
        self,
        data: Any = None,
        horizon: Any = None,
        *,
        given: Any = None,
        average: bool = False,
        **options: Unpack[Options],
    ) -> Prediction:
        """The mean time lost to each cause before ``horizon``. With ``rmst``, they add up to the whole span."""
        return self._predictor.area(
            competing.time_lost, Query.read(data, given, average, options), horizon, tuple(self._causes)
        )

    def peterson_bounds(
        self,
        data: Any = None,
        times: Any = None,
        *,
        given: Any = None,
        average: bool = False,
        **options: Unpack[Options],
    ) -> tuple[Prediction, Prediction]:
        """The least and the most that survival from each cause alone can be, whatever joins the causes."""
        query, names = Query.read(data, given, average, options), tuple(self._causes)
        lower, upper = (
            self._predictor.curve(bound, query, times, names)
            for bound in (competing.lower_bound, competing.upper_bound)
        )
        return lower, upper

    def net_survival(
        self,
        data: Any = None,
        times: Any = None,
        *,
        theta: float = 0,
        given: Any = None,
        average: bool = False,
        **options: Unpack[Options],
    ) -> Prediction:
        """Survival from each cause alone, if a Clayton copula with ``theta`` joins the causes. 0 is independence.

        No data can tell ``theta``: it is an assumption to vary. Kendall's τ is ``theta/(theta + 2)``.
        """
        if (strength := real_number("theta", theta)) < 0:
            raise ModelError(f"Clayton's theta is 0 for independent causes, or more; not {theta!r}.")
        query = Query.read(data, given, average, options)
        return self._predictor.curve(competing.net_survival_under(strength), query, times, tuple(self._causes))
