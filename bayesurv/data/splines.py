"""The regression splines of a formula. As in `transforms`, knots are learned from the fitted rows, by weight."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from formulaic.transforms import TRANSFORMS
from scipy.interpolate import BSpline

from bayesurv.data.columns import refuse
from bayesurv.data.memory import Memory
from bayesurv.errors import DataError, FormulaError
from bayesurv.numerics import weighted
from bayesurv.numerics.arrays import Array

_HEAP = 0.05
"""The share of the rows at one value from which `rcs` calls it a heap."""


def _bounds(x: Array, memory: Memory, lower: float | None, upper: float | None) -> Array:
    return memory.recall("range", lambda: [x.min() if lower is None else lower, x.max() if upper is None else upper])


def _usable(knots: Array, bounds: Array, repeats: int) -> bool:
    """Whether the knots lie strictly within the bounds, and no more than ``repeats`` of them coincide."""
    inside = ((knots > bounds[0]) & (knots < bounds[1])).all()
    return bool(inside and bounds[0] < bounds[1] and (np.unique(knots, return_counts=True)[1] <= repeats).all())


def _quantile_knots(x: Array, counts: Array, number: int, bounds: Array, repeats: int) -> Array:
    """Evenly spaced quantiles. As in R, one that falls on a bound moves an eighth of the way to the next knot.

    Where ties leave even those unusable, they are the quantiles of the distinct values.
    """
    shares = np.linspace(0, 1, number + 2)[1:-1]
    knots = weighted.quantile(x, counts, shares)
    low, high = bounds
    if (knots > low).any():
        knots[knots == low] += (knots[knots > low].min() - low) / 8
    if (knots < high).any():
        knots[knots == high] -= (high - knots[knots < high].max()) / 8
    distinct = np.unique(x)
    if _usable(knots, bounds, repeats) or len(distinct) < number + 2:
        return knots
    return np.quantile(distinct, shares)


def _inner_knots(
    x: Array, counts: Array, memory: Memory, *, number: int, stated: Sequence[float] | None, bounds: Array, repeats: int
) -> Array:
    def learn() -> Array:
        if stated is not None:
            return np.sort(np.atleast_1d(stated))
        if not len(x):
            raise DataError(f"No value lies within the bounds of {memory.call}. Widen them.")
        return _quantile_knots(x, counts, number, bounds, repeats)

    knots = memory.recall("knots", learn)
    if not _usable(knots, bounds, repeats):
        raise DataError(
            f"The knots of {memory.call} must be distinct and lie strictly between {bounds[0]:g} and {bounds[1]:g}, "
            f"but they are {knots.tolist()}. Lower df, or give knots."
        )
    return knots


def _values_at_knots(x: Array, inner: Array, bounds: Array) -> Array:
    """The natural cubic splines that are 1 at one knot and 0 at the others, without that of the first knot."""
    basis = TRANSFORMS["cr"](x, knots=inner.tolist(), lower_bound=bounds[0], upper_bound=bounds[1], _state={})
    return np.column_stack(list(basis.values()))[:, 1:]


def bs(
    x: Array,
    memory: Memory,
    df: float | None = None,
    knots: Sequence[float] | None = None,
    degree: float = 3.0,
    lower_bound: float | None = None,
    upper_bound: float | None = None,
    extrapolation: str = "raise",
) -> Array:
    """B-splines with knots at quantiles, without the column that the baseline stands for."""
    order = memory.count("degree", degree, 1)
    number = 0 if df is None else memory.count("df", df, order) - order
    low, high = bounds = _bounds(x, memory, lower_bound, upper_bound)
    inner = _inner_knots(x, memory.weights, memory, number=number, stated=knots, bounds=bounds, repeats=order)
    if extrapolation not in ("raise", "clip", "extend"):
        raise FormulaError(f"In {memory.call}, extrapolation must be 'raise', 'clip' or 'extend'.")
    if extrapolation == "raise":
        refuse(
            memory.labels,
            (x < low) | (x > high),
            f"{memory.call} is defined from {low:g} to {high:g}, and gets a value outside that range",
            "To go beyond it, write extrapolation='clip' or 'extend' in the formula, or use cr(), "
            "which continues in a straight line.",
        )
    basis = TRANSFORMS["bs"](
        x, degree=order, extrapolation=extrapolation, knots=inner.tolist(), lower_bound=low, upper_bound=high, _state={}
    )
    return np.column_stack(list(basis.values()))


def cr(
    x: Array,
    memory: Memory,
    df: float = 3.0,
    knots: Sequence[float] | None = None,
    lower_bound: float | None = None,
    upper_bound: float | None = None,
) -> Array:
    """A natural cubic spline. Each coefficient is its value at a knot, less its value at the first."""
    number, bounds = memory.count("df", df, 2) - 1, _bounds(x, memory, lower_bound, upper_bound)
    inner = _inner_knots(x, memory.weights, memory, number=number, stated=knots, bounds=bounds, repeats=1)
    return _values_at_knots(x, inner, bounds)


def ns(
    x: Array,
    memory: Memory,
    df: float = 1.0,
    knots: Sequence[float] | None = None,
    lower_bound: float | None = None,
    upper_bound: float | None = None,
) -> Array:
    """The natural cubic spline of R's ``ns``, column for column.

    The columns are the combinations of cubic B-splines that have no curvature at either bound, continued in a
    straight line beyond them.
    """
    number = memory.count("df", df, 1) - 1
    low, high = bounds = _bounds(x, memory, lower_bound, upper_bound)
    within = (x >= low) & (x <= high)
    inner = _inner_knots(
        x[within], memory.weights[within], memory, number=number, stated=knots, bounds=bounds, repeats=3
    )
    b_splines = BSpline(np.r_[[low] * 4, inner, [high] * 4], np.eye(len(inner) + 4)[:, 1:], k=3)
    without_curvature = np.linalg.qr(b_splines(bounds, nu=2).T, mode="complete")[0][:, 2:]
    nearest = np.clip(x, low, high)
    return np.asarray((b_splines(nearest) + (x - nearest)[:, None] * b_splines(nearest, nu=1)) @ without_curvature)


def _harrell_knots(x: Array, weights: Array, number: int) -> Array:
    """Quantiles from 5% to 95%; from 10% for three knots, and from 2.5% for seven or more.

    With under 100 rows the outer knots are the fifth values from each end. If the only heaps are at the ends, the
    knot there is the next value, and the others are placed among the rest. With few values, each inner one is a knot.
    """
    values, position = np.unique(x, return_inverse=True)
    counts = np.bincount(position, weights)
    if len(values) <= number + 2:
        return values[1:-1]
    heaps = counts / counts.sum() >= _HEAP
    heap_below, heap_above = heaps[[0, -1]] & ~heaps[1:-1].any()
    beside_heaps = values[[1, -2]][[heap_below, heap_above]]
    rest = slice(2 if heap_below else None, -2 if heap_above else None)
    values, counts, remaining = values[rest], counts[rest], number - len(beside_heaps)
    tail = 0.1 if number == 3 else 0.05 if number <= 6 else 0.025
    knots = weighted.quantile(values, counts, np.linspace(tail if remaining > 2 else 0.5, 1 - tail, remaining))
    if len(np.unique(knots)) < min(remaining, 3):
        return knots
    if 5 <= counts.sum() < 100 and remaining > 1:
        ordered = np.repeat(values, counts.astype(int))
        if not heap_below:
            knots[0] = ordered[4]
        if not heap_above:
            knots[-1] = ordered[-5]
    return np.r_[beside_heaps, knots]


def rcs(x: Array, memory: Memory, parms: float | Sequence[float] = 5.0) -> Array:
    """The restricted cubic spline of R's ``rms``, with its knots: ``parms`` is their number, or their places.

    The curves are the same, but the coefficients are those of `cr`. The columns of ``rms`` are so nearly collinear
    that a prior on each would bend the curve.
    """

    def learn() -> Array:
        if isinstance(parms, list):
            return np.unique(parms)
        return np.unique(_harrell_knots(x, memory.weights, memory.count("the number of knots", parms, 3)))

    knots = memory.recall("knots", learn)
    if len(knots) < 3:
        raise DataError(
            f"{memory.call} needs three distinct knots, and has {knots.tolist()}. Give them, as in rcs(x, [1, 5, 9])."
        )
    return _values_at_knots(x, knots[1:-1], knots[[0, -1]])
