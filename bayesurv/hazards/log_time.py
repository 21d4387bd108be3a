"""A spline hazard in log time, on which every Weibull hazard is a straight line."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pytensor.tensor as pt
from scipy.linalg import block_diag

from bayesurv.hazards.lifetime import Lifetime
from bayesurv.hazards.pieces import CubicBasis, SplineHazard
from bayesurv.numerics.arrays import Array, Tensor
from bayesurv.numerics.special import double, log, take

SOFTNESS = 0.15
"""How far from its floor a shape begins to feel it."""


def _with_midpoints(knots: Array) -> Array:
    return np.sort(np.append(knots, (knots[1:] + knots[:-1]) / 2))


@dataclass(frozen=True, eq=False)
class LogTimeBasis:
    """Cubic B-splines in ``log(t / knots[0])``, with a knot at each of ``knots`` and midway between each two.

    A knot that is given twice divides them into two sets that have nothing in common, so that a hazard can jump there.
    """

    knots: Array

    @cached_property
    def log_knots(self) -> Array:
        """The knots on that scale."""
        return np.asarray(np.log(self.knots / self.knots[0]))

    @property
    def _stretches(self) -> list[Array]:
        """The log knots from each jump to the next. After a jump at the very end there are none."""
        stretches = np.split(self.log_knots, np.flatnonzero(np.diff(self.knots) == 0) + 1)
        return [knots for knots in stretches if len(knots) > 1]

    @cached_property
    def splines(self) -> CubicBasis:
        """The B-splines themselves. They break at a knot that is there four times."""
        each = [np.pad(_with_midpoints(knots), 1, mode="edge") for knots in self._stretches]
        return CubicBasis(np.concatenate(each)[1:-1])

    @cached_property
    def interpolation(self) -> Array:
        """The matrix that takes values at the knots along straight lines to the centres of the B-splines."""
        blocks = [
            [np.interp(CubicBasis(_with_midpoints(knots)).centres, knots, unit) for unit in np.eye(len(knots))]
            for knots in self._stretches
        ]
        matrix = block_diag(*blocks)
        return np.pad(matrix, ((0, len(self.knots) - len(matrix)), (0, 0)))


@dataclass(frozen=True, eq=False)
class LogTimeHazard(Lifetime):
    """The log hazard runs straight in log time from one knot's rate to the next, with its corners rounded.

    The B-splines do the rounding: ``t·h(t)`` is their combination, with coefficients read off those straight lines. So
    the hazard has two continuous derivatives but at its ends and jumps, and ``H`` is a polynomial in log time.

    After the last knot the hazard is constant. Before the first it is the Weibull hazard that continues the first line,
    with a shape above ``least_shape``; or constant, if that is ``None``.
    """

    basis: LogTimeBasis
    rates: Tensor
    stratum: Tensor | None
    least_shape: float | None

    def breaks(self) -> Tensor | None:
        return double(self.basis.knots[0] * np.exp(np.unique(self.basis.splines.knots)[:, None]))

    @cached_property
    def _log_heights(self) -> Tensor:
        """``log(t·h(t))`` at the knots."""
        return log(self.rates) + np.log(self.basis.knots)

    @cached_property
    def _between_knots(self) -> SplineHazard:
        """The lifetime of ``log(t / knots[0])``, whose hazard is ``t·h(t)``."""
        coefficients = pt.exp(pt.dot(self._log_heights, self.basis.interpolation))
        return SplineHazard(self.basis.splines, coefficients, self.stratum)

    @cached_property
    def _first_shape(self) -> Tensor:
        first, second = self._log_heights[..., 0], self._log_heights[..., 1]
        if self.least_shape is None:
            return pt.ones_like(first)
        slope = (second - first) / self.basis.log_knots[1]
        softness = min(self.least_shape, SOFTNESS)
        return self.least_shape + softness * pt.softplus((slope - self.least_shape) / softness)

    def _of_rows(self, value: Tensor) -> Tensor:
        return value if self.stratum is None else take(value, self.stratum)

    def _log_time(self, t: Tensor) -> Tensor:
        return log(t) - np.log(self.basis.knots[0])

    def log_hazard(self, t: Tensor) -> Tensor:
        log_time = self._log_time(t)
        inside = pt.clip(log_time, 0.0, self.basis.log_knots[-1])
        within = self._between_knots.log_hazard(inside) - (inside + np.log(self.basis.knots[0]))
        if self.basis.knots[-1] == self.basis.knots[-2]:
            within = pt.switch(t > self.basis.knots[-1], self._of_rows(log(self.rates)[..., -1]), within)
        if self.least_shape is None:
            return within
        return within + self._of_rows(self._first_shape - 1) * pt.minimum(log_time, 0.0)

    def cumulative_hazard(self, t: Tensor) -> Tensor:
        log_time, shape = self._log_time(t), self._first_shape
        at_first_knot = self._of_rows(pt.exp(self._log_heights[..., 0]) / shape)
        early = at_first_knot * pt.exp(self._of_rows(shape) * pt.minimum(log_time, 0.0))
        within = self._between_knots.cumulative_hazard(pt.clip(log_time, 0.0, self.basis.log_knots[-1]))
        late = self._of_rows(self.rates[..., -1]) * pt.maximum(t - self.basis.knots[-1], 0.0)
        return pt.switch(log_time < 0, early, at_first_knot + within + late)
