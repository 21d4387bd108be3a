"""The regression models."""

from __future__ import annotations

from typing import Any, Unpack

from bayesurv.builders.arguments import ModelOptions
from bayesurv.builders.model import SurvivalModel
from bayesurv.data.columns import TableLike
from bayesurv.errors import ModelError
from bayesurv.hazards import regressions
from bayesurv.hazards.additive import box_cox
from bayesurv.hazards.baseline import Baseline
from bayesurv.hazards.combinations.mixture import Mixture, OnsetRegression


class AcceleratedFailureTime(SurvivalModel):
    """``S(t | x) = S0(t·exp(−xβ))``. A positive coefficient means a longer life, as in R's ``survreg``.

    Where a ``subject``'s covariates change, its clock accumulates: ``S0(∫ exp(−x(s)β) ds)``. The default baseline is
    ``"weibull"``. See `SurvivalModel` for the arguments.
    """

    _regression = regressions.ACCELERATED_FAILURE_TIME
    _default_baseline = "weibull"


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


class AdditiveHazards(SurvivalModel):
    """``h(t | x) = h0(t) + xβ``, or 0 where that is negative. A coefficient is a difference of hazards.

    The default baseline is ``"piecewise"``. See `SurvivalModel` for the other arguments.

    Parameters
    ----------
    power
        The ``λ`` in ``(h^λ − 1)/λ = (h0^λ − 1)/λ + xβ``, from 0, which is proportional hazards, to 2. With
        ``"estimate"`` it is a parameter, and hazards are measured in units of the crude rate.
    """

    _default_baseline = "piecewise"

    def __init__(
        self, formula: str, data: TableLike, *, power: float | str = 1, **options: Unpack[ModelOptions]
    ) -> None:
        self._regression = box_cox(power)
        super().__init__(formula, data, **options)


class TransferredOrigin(SurvivalModel):
    """``h(t | x) = h0(t + xβ)``. A coefficient is the age that one unit of a covariate adds.

    The default baseline is ``"gompertz"``. Most other families have no hazard before their time 0, so with those make
    ``baseline_at`` the newest unit. See `SurvivalModel` for the arguments.
    """

    _regression = regressions.TRANSFERRED_ORIGIN
    _default_baseline = "gompertz"


class AcceleratedOnset(SurvivalModel):
    """``S(t | x) = θ·S1(t)^exp(xβ) + (1 − θ)·S2(t)``. Covariates raise the hazard of an unseen share ``θ`` only.

    ``baseline`` is a `Mixture` whose first component is the affected one, or a baseline that serves for both
    ``affected`` and ``unaffected``; by default ``"weibull"``. See `SurvivalModel` for the other arguments.
    """

    _regression = OnsetRegression()
    _default_baseline = "weibull"

    def _read_baseline(self, baseline: Any) -> Baseline:
        both = baseline.components if isinstance(baseline, Mixture) else {"affected": baseline, "unaffected": baseline}
        return Mixture(both, ordered=False)


class RegressionModel(SurvivalModel):
    """Covariates act as a ``regression`` of your own says.

    The default baseline is ``"weibull"``. See `SurvivalModel` for the other arguments.
    """

    _default_baseline = "weibull"

    def __init__(
        self, formula: str, data: TableLike, *, regression: regressions.Regression, **options: Unpack[ModelOptions]
    ) -> None:
        if not isinstance(regression, regressions.Regression):
            raise ModelError(f"regression must be an object of a subclass of Regression, not {regression!r}.")
        self._regression = regression
        super().__init__(formula, data, **options)
