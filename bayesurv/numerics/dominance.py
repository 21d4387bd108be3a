"""Counts the points below and to the left of many corners at once."""

from __future__ import annotations

import numpy as np

from bayesurv.numerics.arrays import Array


def weight_below(x: Array, y: Array, weights: Array, x_bounds: Array, y_bounds: Array) -> Array:
    """For each pair of bounds, the weight of the points with ``x`` and ``y`` below them. All are counts from 0.

    The range below a bound on ``y`` is a union of one dyadic block for each of its bits, so it takes ``n·log²n`` steps.
    """
    width, total = int(max(x.max(), x_bounds.max())) + 1, np.zeros(len(x_bounds))
    for bit in range(int(y_bounds.max()).bit_length()):
        order = np.argsort(keys := (y >> bit) * width + x, kind="stable")
        keys, running = keys[order], np.append(0, np.cumsum(weights[order]))
        chosen = (y_bounds >> bit) % 2 == 1
        base = ((y_bounds[chosen] >> bit) - 1) * width
        total[chosen] += running[np.searchsorted(keys, base + x_bounds[chosen])] - running[np.searchsorted(keys, base)]
    return total
