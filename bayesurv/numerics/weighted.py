"""Summaries of counted values, equal to NumPy's on the values repeated that many times."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from bayesurv.numerics.arrays import Array


def mean(values: Array, counts: Array) -> Array:
    """The mean along the first axis."""
    return np.asarray(counts @ values / counts.sum())


def sd(values: Array, counts: Array, ddof: float = 0) -> Array:
    """The standard deviation along the first axis."""
    return np.sqrt(counts @ (values - mean(values, counts)) ** 2 / (counts.sum() - ddof))


def quantile(values: Array, counts: Array, p: ArrayLike) -> Array:
    """Quantiles with linear interpolation (R's type 7)."""
    order = np.argsort(values)
    ordered, reached = values[order], np.cumsum(counts[order])
    position = np.asarray(p) * (reached[-1] - 1)
    below = ordered[np.searchsorted(reached, np.floor(position), side="right")]
    above = ordered[np.searchsorted(reached, np.ceil(position), side="right")]
    return np.asarray(below + (position - np.floor(position)) * (above - below))
