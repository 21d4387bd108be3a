"""Draws lifetimes by inverting the cumulative hazard."""

from __future__ import annotations

import numpy as np

from bayesurv.numerics.arrays import Array
from bayesurv.numerics.roots import Hazards, invert


def draw_lifetimes(
    hazards: Hazards,
    exponentials: Array,
    after: Array,
    scale: float,
    by: Array | None = None,
    atoms: Array | None = None,
) -> Array:
    """One lifetime for each standard exponential number, given a failure in ``(after, by]``. An endless one is inf.

    ``hazards``, ``scale`` and ``atoms`` are as in `bayesurv.numerics.roots.invert`.
    """
    if by is not None and np.isfinite(by).any():
        bounded = np.isfinite(by)
        at_start = np.where(after > 0, hazards(np.where(after > 0, after, scale))[1], 0)
        window = hazards(np.where(bounded, by, scale))[1] - at_start
        inside = -np.log1p(-np.expm1(-exponentials) * np.expm1(-np.maximum(window, 0)))
        exponentials = np.where(bounded, inside, exponentials)
    return invert(hazards, exponentials, after, scale, atoms)
