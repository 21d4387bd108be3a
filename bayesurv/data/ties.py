"""Makes times equal that differ only by the rounding of floating-point arithmetic."""

from __future__ import annotations

import numpy as np

from bayesurv.numerics.arrays import Array

TOLERANCE = 1e-9
"""Two times are one if they differ by no more than this share of the later."""


def snapped(times: Array, known: Array) -> Array:
    """``times``, where each that is one of the ``known`` times but for rounding is replaced by that one."""
    known = np.unique(known)
    if not known.size:
        return times
    nearest = known[np.searchsorted((known[:-1] + known[1:]) / 2, times)]
    return np.where(np.isclose(times, nearest, rtol=TOLERANCE, atol=0), nearest, times)
