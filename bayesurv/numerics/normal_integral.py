"""``∫ exp(f(z))·φ(z) dz`` for many single-peaked integrands at once, in PyTensor.

The midpoint rule is used between the points where the integrand has fallen to ``exp(−DEPTH)`` of its peak. For a smooth
integrand its error falls exponentially with the number of nodes, and unlike Gauss–Hermite it does not mind skewness.
Nodes run along a new first axis, and their placement is kept out of the gradient.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad
from scipy.special import exprel

from bayesurv.numerics.arrays import Array, Tensor
from bayesurv.numerics.special import LOG_SQRT_TWO_PI, double

DEPTH = 20.0
NODES = 32
SEARCH_NODES = 12
_FIRST_LOOK = np.array([1.5, 3, 4.5, 6, 8, 12, 20, 40, 100, 250])
_FIRST_LOOK = np.concatenate([-_FIRST_LOOK[::-1], [0], _FIRST_LOOK])


def _midpoints(low: Tensor, high: Tensor, count: int) -> tuple[Tensor, Tensor]:
    step = (high - low) / count
    return low + step * (np.arange(count) + 0.5).reshape(-1, *[1] * step.ndim), step


@dataclass(frozen=True)
class NormalIntegral:
    """The log integrand, less ``log φ``, and the range that holds its mass."""

    log_integrand: Callable[[Tensor], Tensor]
    low: Tensor
    high: Tensor

    @classmethod
    def located(cls, log_integrand: Callable[[Tensor], Tensor], size: int, searches: int) -> NormalIntegral:
        """Find the ranges of ``size`` integrands on a coarse grid, then on ``searches`` grids, each 6 times finer."""
        ones = np.ones(size)
        z, below, above = (double(_FIRST_LOOK[k : len(_FIRST_LOOK) - 2 + k, None] * ones) for k in (1, 0, 2))
        for _ in range(searches + 1):
            height = log_integrand(z) - z * z / 2
            height = pt.switch(pt.isnan(height), -np.inf, height)
            inside = height >= height.max(axis=0) - DEPTH
            low, high = -pt.switch(inside, -below, -np.inf).max(axis=0), pt.switch(inside, above, -np.inf).max(axis=0)
            z, step = _midpoints(low, high, SEARCH_NODES)
            below, above = z - step, z + step
        return cls(log_integrand, low, high)

    def _grid(self, count: int) -> tuple[Tensor, Tensor, Tensor]:
        z, step = _midpoints(disconnected_grad(self.low), disconnected_grad(self.high), count)
        return z, step, self.log_integrand(z) - z * z / 2

    def log_value(self) -> Tensor:
        """The log of the integral."""
        _, step, height = self._grid(NODES)
        top = disconnected_grad(height.max(axis=0))
        return top + pt.log(pt.exp(height - top).sum(axis=0) * step) - LOG_SQRT_TWO_PI

    def table(self) -> list[Tensor]:
        """What `draw_from_table` needs: the first node, the spacing, and the log integrand at every node."""
        z, step, height = self._grid(3 * NODES)
        return [z[0], step, height]


def draw_from_table(first: Array, step: Array, height: Array, rng: np.random.Generator) -> Array:
    """Draws of ``z`` in proportion to the integrand, taken as log-linear between nodes. Nodes are on axis 1."""
    height = np.fmax(height - np.fmax.reduce(height, axis=1, keepdims=True), -100)
    rise = np.diff(height, axis=1)
    running = np.cumsum(np.exp(height[:, :-1]) * exprel(rise), axis=1)
    which, where = rng.random((2, *running[:, :1].shape))
    cell = (running < which * running[:, -1:]).sum(axis=1, keepdims=True)
    slope = np.take_along_axis(rise, cell, axis=1)
    slope = np.where(slope == 0, 1e-12, slope)
    return np.asarray(first + step * (cell + np.log1p(where * np.expm1(slope)) / slope)[:, 0])
