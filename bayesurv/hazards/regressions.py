"""The ways in which a linear predictor ``η`` turns a baseline lifetime into a row's own."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import pytensor.tensor as pt

from bayesurv.hazards.lifetime import Between, Lifetime
from bayesurv.numerics.arrays import Tensor
from bayesurv.numerics.special import double, log


@dataclass(frozen=True)
class _Wrapper(Lifetime):
    baseline: Lifetime
    eta: Tensor

    @property
    def between(self) -> Between:
        return self.baseline.between

    @property
    def table_size(self) -> int:
        return self.baseline.table_size

    def breaks(self) -> Tensor | None:
        return self.baseline.breaks()


class Accelerated(_Wrapper):
    """``S(t) = S0(t·exp(−η))``: a positive ``η`` means a longer life."""

    def breaks(self) -> Tensor | None:
        breaks = self.baseline.breaks()
        return None if breaks is None else breaks * pt.exp(double(self.eta))

    def _clock(self, t: Tensor) -> Tensor:
        return pt.exp(log(t) - double(self.eta))

    def log_hazard(self, t: Tensor) -> Tensor:
        return self.baseline.log_hazard(self._clock(t)) - double(self.eta)

    def cumulative_hazard(self, t: Tensor) -> Tensor:
        return self.baseline.cumulative_hazard(self._clock(t))


class Proportional(_Wrapper):
    """``H(t) = exp(η)·H0(t)``: a positive ``η`` means a higher hazard."""

    def log_hazard(self, t: Tensor) -> Tensor:
        return self.baseline.log_hazard(t) + double(self.eta)

    def cumulative_hazard(self, t: Tensor) -> Tensor:
        return self.baseline.cumulative_hazard(t) * pt.exp(double(self.eta))


class OddsScaled(_Wrapper):
    """``(1 − S)/S = exp(η)·(1 − S0)/S0``: a positive ``η`` means higher odds of having failed."""

    @property
    def between(self) -> Between:
        return Between.FLAT if self.baseline.between is Between.FLAT else Between.CURVED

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
    follows_paths: bool = True
    """Whether a hazard depends only on the present covariates, and not on their history."""


ACCELERATED_FAILURE_TIME = Regression("accelerated failure time", "time_ratio", Accelerated, follows_paths=False)
PROPORTIONAL_HAZARDS = Regression("proportional hazards", "hazard_ratio", Proportional)
PROPORTIONAL_ODDS = Regression("proportional odds", "odds_ratio", OddsScaled)

# Cox's other relative risks. The specification turns η into the log of the risk before it wraps the baseline.
LINEAR_RISK = Regression("relative risk 1 + xβ", "coefficient", Proportional)
SOFTPLUS_RISK = Regression("relative risk log(1 + exp(xβ))", "coefficient", Proportional)
