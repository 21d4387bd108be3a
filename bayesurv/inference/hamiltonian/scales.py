"""Coordinates for the scales of funnels.

Where the data allow a scale near 0, its logarithm has a long, low tail, in which chains linger. These coordinates are
linear in the scale near 0, end there in a soft wall, and are logarithmic far above it.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import expit

from bayesurv.numerics.arrays import Array

SD = 2.0
"""That of each coordinate, in units of the wall's width."""


@dataclass(frozen=True, eq=False)
class Scales:
    """The last coordinates are scales, for which ``log(1 + scale / typical) = wall * softplus(coordinate)``."""

    log_typical: Array
    wall: Array

    @classmethod
    def fitted(cls, log_scales: Array) -> Self:
        """From an array of draw and scale."""
        log_typical = np.log(np.exp(log_scales).mean(axis=0))
        return cls(log_typical, np.maximum(np.logaddexp(0, log_scales - log_typical).std(axis=0), 1e-6) / SD)

    def to_logs(self, points: Array) -> tuple[Array, Array, Callable[[Array], Array]]:
        """The points with the scales' logarithms, the slopes of those, and a function that pulls a gradient back."""
        if not self.wall.size:
            return points, np.ones((len(points), 0)), lambda gradient: gradient
        own = np.s_[:, -self.wall.size :]
        growth, rise = np.expm1(self.wall * np.logaddexp(0, points[own])), expit(points[own])
        logs, extra = points.copy(), self.wall * rise / growth
        logs[own], slopes = self.log_typical + np.log(growth), extra * (1 + growth)

        def pull_back(gradient: Array) -> Array:
            gradient[own] = gradient[own] * slopes + (1 - rise - extra)
            return gradient

        return logs, slopes, pull_back

    def from_logs(self, logs: Array) -> Array:
        """The inverse of `to_logs`."""
        points, own = logs.copy(), np.s_[:, logs.shape[1] - self.wall.size :]
        height = np.logaddexp(0, logs[own] - self.log_typical) / self.wall
        points[own] = height + np.log(-np.expm1(-height))
        return points
