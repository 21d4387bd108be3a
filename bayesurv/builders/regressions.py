"""The regression models."""

from __future__ import annotations

from bayesurv.builders.model import SurvivalModel
from bayesurv.data.columns import rows
from bayesurv.data.sample import Sample
from bayesurv.errors import ModelError
from bayesurv.hazards import regressions


class AcceleratedFailureTime(SurvivalModel):
    """``S(t | x) = S0(t·exp(−xβ))``. A positive coefficient means a longer life, as in R's ``survreg``.

    The default baseline is ``"weibull"``. See `SurvivalModel` for the arguments.
    """

    _regression = regressions.ACCELERATED_FAILURE_TIME
    _default_baseline = "weibull"

    def _check(self, sample: Sample) -> None:
        if (changed := sample.changing_rows()).any():
            raise ModelError(
                f"A subject's covariates change in {rows(sample.table.index, changed)}. Under "
                "accelerated failure time the whole history would set the subject's clock, which this model does not "
                "follow. Use ProportionalHazards for covariates that change with time."
            )


class ProportionalHazards(SurvivalModel):
    """``H(t | x) = exp(xβ)·H0(t)``. A positive coefficient means a higher hazard, as in R's ``coxph``.

    The default baseline is ``"mspline"``. See `SurvivalModel` for the arguments.
    """

    _regression = regressions.PROPORTIONAL_HAZARDS
    _default_baseline = "mspline"


class ProportionalOdds(SurvivalModel):
    """``(1 − S)/S = exp(xβ)·(1 − S0)/S0``. A positive coefficient means higher odds of having failed.

    The default baseline is ``"loglogistic"``. See `SurvivalModel` for the arguments.
    """

    _regression = regressions.PROPORTIONAL_ODDS
    _default_baseline = "loglogistic"
