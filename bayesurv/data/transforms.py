"""The functions of a formula that learn something from the fitted rows and carry it to new ones.

Each takes the values, a `Memory`, and the options written in the formula. What is learned counts a row
as often as its weight says, and is plain data.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from formulaic.transforms import TRANSFORMS

from bayesurv.data.columns import refuse
from bayesurv.data.memory import Memory
from bayesurv.errors import DataError, FormulaError
from bayesurv.numerics import weighted
from bayesurv.numerics.arrays import Array


def center(x: Array, memory: Memory) -> Array:
    """``x`` less its mean."""
    return x - memory.recall("mean", lambda: weighted.mean(x, memory.weights))


def scale(x: Array, memory: Memory, ddof: float = 1.0) -> Array:
    """``x`` less its mean, over its standard deviation."""
    sd = memory.recall("sd", lambda: weighted.sd(x, memory.weights, ddof))
    if not sd > 0:
        raise DataError(f"{memory.call} is constant, so it cannot be scaled. Remove it from the formula.")
    return center(x, memory) / sd


def standardize(x: Array, memory: Memory, ddof: float = 0.0) -> Array:
    """`scale`, with the divisor n."""
    return scale(x, memory, ddof)


def poly(x: Array, memory: Memory, degree: float = 1.0, raw: bool = False) -> Array:
    """Orthonormal polynomials as in R, or plain powers."""
    size = memory.count("degree", degree, 1) + 1
    if raw:
        return np.vander(x, size, increasing=True)[:, 1:]
    powers = np.vander(standardize(x, memory), size, increasing=True)

    def orthogonalizer() -> Array:
        if np.unique(x).size < size:
            raise DataError(f"{memory.call} needs at least {size} distinct values. Lower its degree.")
        triangle = np.linalg.qr(powers * np.sqrt(memory.weights)[:, None], mode="r")
        return np.linalg.inv(triangle) * np.sign(np.diag(triangle))

    return (powers @ memory.recall("orthogonalizer", orthogonalizer))[:, 1:]


def _knots(
    x: Array,
    memory: Memory,
    inner: int,
    knots: Sequence[float] | None,
    lower: float | None,
    upper: float | None,
) -> dict[str, Any]:
    low, high = memory.recall(
        "range", lambda: [x.min() if lower is None else lower, x.max() if upper is None else upper]
    )
    shares = np.linspace(0, 1, inner + 2)[1:-1]
    chosen = memory.recall(
        "knots", lambda: weighted.quantile(x, memory.weights, shares) if knots is None else np.sort(knots)
    )
    if not (np.diff([low, *chosen, high]) > 0).all():
        raise DataError(
            f"The knots of {memory.call} must be distinct and lie strictly between {low:g} and {high:g}, "
            f"but they are {chosen.tolist()}. Lower df, or give knots."
        )
    return {"knots": chosen.tolist(), "lower_bound": low, "upper_bound": high, "_state": {}}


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
    inner = 0 if df is None else memory.count("df", df, order) - order
    options = _knots(x, memory, inner, knots, lower_bound, upper_bound)
    if extrapolation not in ("raise", "clip", "extend"):
        raise FormulaError(f"In {memory.call}, extrapolation must be 'raise', 'clip' or 'extend'.")
    if extrapolation == "raise":
        low, high = options["lower_bound"], options["upper_bound"]
        refuse(
            memory.labels,
            (x < low) | (x > high),
            f"{memory.call} is defined from {low:g} to {high:g}, and gets a value outside that range",
            "To go beyond it, write extrapolation='clip' or 'extend' in the formula, or use cr(), "
            "which continues in a straight line.",
        )
    basis = TRANSFORMS["bs"](x, degree=order, extrapolation=extrapolation, **options)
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
    options = _knots(x, memory, memory.count("df", df, 2) - 1, knots, lower_bound, upper_bound)
    return np.column_stack(list(TRANSFORMS["cr"](x, **options).values()))[:, 1:]
