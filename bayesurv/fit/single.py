"""`Fit`: the front through which a posterior is read."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import pandas as pd

from bayesurv.checks import proportionality, residuals
from bayesurv.checks.diagnostics import Diagnostics, diagnose
from bayesurv.fit.checks import Checks
from bayesurv.fit.predictions import Derived, Predictions
from bayesurv.inference.containers import inference_data
from bayesurv.inference.draws import Draws
from bayesurv.numerics.arrays import one_of
from bayesurv.prediction.posterior import Posterior, Posteriors
from bayesurv.prediction.query import Query
from bayesurv.prediction.result import Prediction
from bayesurv.prediction.single_model import ModelPredictor
from bayesurv.reference.comparison import Comparison, compare_frequentist
from bayesurv.reference.curves import CurveComparison, compare_curves
from bayesurv.report import diagnostic_figures, figures
from bayesurv.report.arviz_data import arviz_groups
from bayesurv.report.text import fit_text
from bayesurv.specification import Model


class Fit(Predictions, Checks):
    """Draws from a model's posterior, and everything that follows from them. See `Predictions` for their arguments."""

    def __init__(self, model: Model, draws: Draws, origin: object = None) -> None:
        self._model, self._origin = model, origin or object()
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
        return inference_data(arviz_groups(self._posteriors, self._model.to_pymc()))

    @cached_property
    def _predictor(self) -> ModelPredictor:
        return ModelPredictor(self._posterior, self._origin)

    @property
    def _posteriors(self) -> Posteriors:
        return {"": self._posterior}

    def __getstate__(self) -> dict[str, Any]:
        return {"_model": self._model, "_posterior": self._posterior, "_origin": self._origin}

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

    def compare_frequentist(self, engine: str = "builtin", *, timeout: float = 300) -> Comparison:
        """The posterior beside a frequentist fit by ``"builtin"``, ``"r"`` or ``"lifelines"``, parameter by parameter.

        The DataFrame's ``attrs`` have the engine's ``call`` and ``versions``, and the likely ``reasons`` for each
        disagreement. R may take ``timeout`` seconds.
        """
        return compare_frequentist(self._model, self._posterior, engine, timeout)

    def compare_curves(
        self, data: Any = None, times: Any = None, engine: str = "builtin", *, timeout: float = 300
    ) -> CurveComparison:
        """Each row's survival beside a frequentist fit's; by default at the deciles of the failure times."""
        return compare_curves(self._model, self._posterior, data, times, engine, timeout)

    def joint_survival(self, data: Any = None, times: Any = None, *, given: Any = None) -> Prediction:
        """For each cluster of ``data``, the chance that every member outlives its own time.

        ``times`` and ``given`` are a number, one per row, or a column's name. A table that names no clusters is one.
        """
        return self._predictor.joint_survival(Query(data, given), times)

    def frailties(self, grouping: str | None = None) -> Prediction:
        """Each fitted cluster's frailty: the factor on its hazards, times or odds, as the regression has it."""
        return self._predictor.frailties(grouping)

    def hazard_ratio(self, term: Any = None, times: Any = None) -> Prediction:
        """The hazard ratio over time of one term or a list of them; by default, of those whose effects vary."""
        return self._predictor.hazard_ratio(term, times)

    def underlying(self) -> Predictions:
        """Under a `LengthBiased` or `RecurrenceTime` baseline, the predictions for the population that was sampled."""
        return Derived(self._predictor.underlying())

    def _at(self, at: str) -> Posterior:
        return (
            self._posterior
            if one_of("value of at", at, ("posterior", "mle")) != "mle"
            else self._model.mle().as_posterior()
        )

    def residuals(self, kind: str = "martingale", *, at: str = "posterior") -> Any:
        """``"cox_snell"``, ``"martingale"`` or ``"deviance"`` residuals, as a Series with one for each fitted row.

        ``"schoenfeld"`` and ``"scaled_schoenfeld"`` give a DataFrame with a line for each failure. They use the
        posterior mean of each row's hazard, given its cluster's frailty, or with ``at="mle"`` the maximum. The scaled
        ones scatter around 0: unlike R's, they do not have the coefficient added.
        """
        if one_of("kind of residual", kind, (*residuals.KINDS, "schoenfeld", "scaled_schoenfeld")) in residuals.KINDS:
            return residuals.row_residuals(self._at(at), kind)
        return proportionality.Schoenfeld(self._at(at)).table(scaled=kind != "schoenfeld")

    def check_proportional_hazards(
        self, transform: str = "km", *, at: str = "posterior"
    ) -> proportionality.ProportionalityCheck:
        """Test each term for an effect that changes with ``"km"``, ``"rank"``, ``"log"`` or ``"identity"`` time.

        Where the model's hazards are not proportional, it tests for a change beyond the model's own.
        """
        return proportionality.check_proportional_hazards(self._at(at), transform)

    def plot_residuals(self, kind: str = "deviance", against: Any = None, *, ax: Any = None) -> Any:
        """Residuals against a column, given as ``by`` is. Schoenfeld's go against time, for the term ``against``."""
        if one_of("kind of residual", kind, (*residuals.KINDS, "schoenfeld")) == "schoenfeld":
            return self.check_proportional_hazards().plot(against, ax)
        return diagnostic_figures.residual_plot(self._posterior, kind, against, ax)

    def plot_hazard_ratio(self, term: Any = None, times: Any = None, *, ax: Any = None) -> Any:
        """`hazard_ratio`, on a logarithmic axis."""
        return figures.ratio_over_time(self.hazard_ratio(term, times), ax)

    def plot_frailties(self, grouping: str | None = None, *, ax: Any = None) -> Any:
        """`frailties`, in order of size."""
        return figures.caterpillar(self.frailties(grouping), ax)

    def plot_joint_survival(self, data: Any = None, *, ax: Any = None) -> Any:
        """Contours of the chance that both of two rows outlive their times; by default, the first fitted pair."""
        return figures.joint_contours(self._posterior, data, ax)
