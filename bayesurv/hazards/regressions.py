"""The ways in which a linear predictor ``η`` turns a baseline lifetime into a row's own."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pytensor.tensor as pt

from bayesurv.data.observations import Observations
from bayesurv.hazards.lifetime import Between, Lifetime
from bayesurv.hazards.parameters import Parameter
from bayesurv.hazards.series import joined_breaks
from bayesurv.numerics.arrays import Tensor
from bayesurv.numerics.special import double, log


@dataclass(frozen=True, eq=False)
class Wrapper(Lifetime):
    """A baseline under a linear predictor. Unless a regression says otherwise, it keeps the baseline's pieces."""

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


class Accelerated(Wrapper):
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


class Proportional(Wrapper):
    """``H(t) = exp(η)·H0(t)``: a positive ``η`` means a higher hazard."""

    def log_hazard(self, t: Tensor) -> Tensor:
        return self.baseline.log_hazard(t) + double(self.eta)

    def cumulative_hazard(self, t: Tensor) -> Tensor:
        return self.baseline.cumulative_hazard(t) * pt.exp(double(self.eta))


class OddsScaled(Wrapper):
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
class Older(Wrapper):
    """``h(t) = h0(t + η)``. Before its own time 0 a baseline has no hazard, unless its formulas hold there too."""

    delayed: bool = False
    """Whether ``η`` is known to be negative, and the hazard is 0 until the baseline's time 0 whatever its formulas."""

    @property
    def between(self) -> Between:
        return Between.CURVED

    @property
    def _continues(self) -> bool:
        return self.baseline.extends and not self.delayed

    def breaks(self) -> Tensor | None:
        own = joined_breaks([None if self._continues else double([[0.0]]), self.baseline.breaks()])
        return None if own is None else pt.maximum(own - double(self.eta), 0.0)

    def _at(self, function: Callable[[Tensor], Tensor], age: Tensor, t: Tensor, before: float) -> Tensor:
        if self._continues:
            return function(age)
        return pt.switch(age > 0, function(pt.switch(age > 0, age, t)), before)

    def log_hazard(self, t: Tensor) -> Tensor:
        return self._at(self.baseline.log_hazard, t + double(self.eta), t, -np.inf)

    def cumulative_hazard(self, t: Tensor) -> Tensor:
        so_far = 0.0 if self.delayed else self._at(self.baseline.cumulative_hazard, double(self.eta), t, 0.0)
        return self._at(self.baseline.cumulative_hazard, t + double(self.eta), t, 0.0) - so_far


@dataclass(frozen=True)
class Regression:
    """A wrapper, with the words for it.

    Attributes
    ----------
    measure
        What ``effects()`` shows: a ratio is the exponential of a coefficient, and anything else the coefficient.
    follows_paths
        Whether a hazard depends only on the present covariates, and not on their history.
    moves_time
        Whether ``η`` changes the time at which the baseline is read.
    unit
        The size of a substantial change in ``η``.
    """

    name: str
    measure: str
    wrap: Callable[..., Lifetime]
    follows_paths: bool = True
    moves_time: bool = False
    unit: float = field(default=1.0, compare=False)

    @property
    def ratios(self) -> bool:
        """Whether ``η`` is the logarithm of a ratio."""
        return self.measure.endswith("_ratio")

    @property
    def subtracts(self) -> bool:
        """Whether it can take a hazard down to 0, as it does wherever the baseline is small enough."""
        return False

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        """Its own parameters."""
        return ()

    def prepare(self, seen: Observations, jumps: Sequence[float]) -> Regression:
        """This regression with what it takes from the data settled, for a baseline whose hazard ``jumps`` so."""
        return replace(self, unit=seen.time_scale.spread) if self.moves_time and not self.ratios else self

    def apply(self, baseline: Lifetime, eta: Tensor, values: Mapping[str, Tensor]) -> Lifetime:
        """`wrap`, at the values of its own parameters."""
        return self.wrap(baseline, eta)


ACCELERATED_FAILURE_TIME = Regression(
    "accelerated failure time", "time_ratio", Accelerated, follows_paths=False, moves_time=True
)
PROPORTIONAL_HAZARDS = Regression("proportional hazards", "hazard_ratio", Proportional)
PROPORTIONAL_ODDS = Regression("proportional odds", "odds_ratio", OddsScaled)
TRANSFERRED_ORIGIN = Regression("transferred origin", "coefficient", Older, moves_time=True)

# Cox's other relative risks. The specification turns η into the log of the risk before it wraps the baseline.
LINEAR_RISK = Regression("relative risk 1 + xβ", "coefficient", Proportional)
SOFTPLUS_RISK = Regression("relative risk log(1 + exp(xβ))", "coefficient", Proportional)
