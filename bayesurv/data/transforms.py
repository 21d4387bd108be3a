"""The functions of a formula that learn something from the fitted rows and carry it to new ones.

Each takes the values, a `Memory`, and the options written in the formula. What is learned counts a row
as often as its weight says, and is plain data.
"""

from __future__ import annotations

import numpy as np

from bayesurv.data.memory import Memory
from bayesurv.errors import DataError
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
