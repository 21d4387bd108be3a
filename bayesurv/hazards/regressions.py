"""The ways in which a linear predictor ``η`` turns a baseline lifetime into a row's own."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import pytensor.tensor as pt

from bayesurv.hazards.lifetime import Lifetime
from bayesurv.numerics.arrays import Tensor
from bayesurv.numerics.special import double, log


@dataclass(frozen=True)
class Accelerated(Lifetime):
    """``S(t) = S0(t·exp(−η))``: a positive ``η`` means a longer life."""

    baseline: Lifetime
    eta: Tensor

    def _clock(self, t: Tensor) -> Tensor:
        return pt.exp(log(t) - double(self.eta))

    def log_hazard(self, t: Tensor) -> Tensor:
        return self.baseline.log_hazard(self._clock(t)) - double(self.eta)

    def cumulative_hazard(self, t: Tensor) -> Tensor:
        return self.baseline.cumulative_hazard(self._clock(t))


@dataclass(frozen=True)
class Proportional(Lifetime):
    """``H(t) = exp(η)·H0(t)``: a positive ``η`` means a higher hazard."""

    baseline: Lifetime
    eta: Tensor

    def log_hazard(self, t: Tensor) -> Tensor:
        return self.baseline.log_hazard(t) + double(self.eta)

    def cumulative_hazard(self, t: Tensor) -> Tensor:
        return self.baseline.cumulative_hazard(t) * pt.exp(double(self.eta))


@dataclass(frozen=True)
class OddsScaled(Lifetime):
    """``(1 − S)/S = exp(η)·(1 − S0)/S0``: a positive ``η`` means higher odds of having failed."""

    baseline: Lifetime
    eta: Tensor

    def log_hazard(self, t: Tensor) -> Tensor:
        base = self.baseline.cumulative_hazard(t)
        return self.baseline.log_hazard(t) - pt.log(pt.exp(-base - double(self.eta)) - pt.expm1(-base))

    def cumulative_hazard(self, t: Tensor) -> Tensor:
        # Past H0 = 300 the odds grow as exp(H0) does, to the last digit, so H grows one for one with H0.
        base = self.baseline.cumulative_hazard(t)
        capped = pt.minimum(base, 300.0)
        return pt.log1p(pt.exp(double(self.eta)) * pt.expm1(capped)) + (base - capped)


@dataclass(frozen=True)
class Regression:
    """A wrapper, with the words for it. ``measure`` names the exponential of a coefficient."""

    name: str
    measure: str
    wrap: Callable[[Lifetime, Tensor], Lifetime]


ACCELERATED_FAILURE_TIME = Regression("accelerated failure time", "time_ratio", Accelerated)
PROPORTIONAL_HAZARDS = Regression("proportional hazards", "hazard_ratio", Proportional)
PROPORTIONAL_ODDS = Regression("proportional odds", "odds_ratio", OddsScaled)
