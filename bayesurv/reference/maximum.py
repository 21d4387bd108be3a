"""Finds the maximum of a likelihood, which may lie at the end of some parameters' ranges."""

from __future__ import annotations

import numpy as np

from bayesurv.errors import ModelError
from bayesurv.numerics.arrays import Array
from bayesurv.numerics.optimization import Objective, Peak, is_isolated, maximize, several_peaks
from bayesurv.reference.surface import Surface

EDGE = 34.0
"""A coordinate this far out puts its parameter within rounding of the end of its range."""

_PERHAPS_LEAVING, _SURELY_LEAVING = 5.0, 14.0
_ROUNDING = 1e-12


def pinned(objective: Objective, point: Array, pins: Array) -> Objective:
    """``objective``, with the coordinates in ``pins`` tied to their values in ``point``, where it is flat in them."""

    def tied(x: Array) -> tuple[float, Array]:
        value, gradient = objective(np.where(pins, point, x))
        gap = np.where(pins, x - point, 0)
        return value - gap @ gap / 2, np.where(pins, -gap, gradient)

    return tied


def find_maximum(surface: Surface, multimodal: bool) -> tuple[Peak, Array]:
    """The maximum, and the local parameters that are at the end of their range there, as a rate with no failures is."""
    if not np.isfinite(surface.objective(surface.start)[0]):
        raise ModelError(
            "The likelihood is zero or undefined at the starting values. Check the family's two functions."
        )
    if multimodal:
        peaks = several_peaks(surface.objective, surface.start, np.random.default_rng(0), searches=12)
        ends = [_with_ends(surface, peak) for peak in peaks]
        regular = [end for end in ends if is_isolated(pinned(surface.objective, end[0].point, end[1]), end[0])]
        return max(regular or ends, key=lambda end: end[0].value)
    return _with_ends(surface, maximize(surface.objective, surface.start, steps=16 if surface.local.any() else 100))


def _with_ends(surface: Surface, peak: Peak) -> tuple[Peak, Array]:
    """The peak, with the local parameters that were on their way to the end of their range put there."""
    if peak.found or not surface.local.any():
        return peak, np.zeros(peak.point.size, dtype=bool)
    # Such a coordinate gains about 1 with each Newton step, but less if the likelihood is level at the end.
    travelled = peak.point - surface.start
    ends = surface.start + EDGE * np.sign(travelled)
    pins = surface.local & (np.abs(travelled) > _SURELY_LEAVING)
    for j in np.flatnonzero(surface.local & ~pins & (np.abs(travelled) > _PERHAPS_LEAVING)):
        at_end = np.where(np.arange(len(ends)) == j, ends, peak.point)
        best_there = maximize(pinned(surface.objective, at_end, pins | (at_end != peak.point)), at_end, steps=8)
        pins[j] = best_there.value > peak.value - _ROUNDING * (1 + abs(peak.value))
    point = np.where(pins, ends, peak.point)
    return maximize(pinned(surface.objective, point, pins), point), pins
