"""Checks that a quicker way to evaluate a graph gives the graph's own values."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import pytensor

from bayesurv.numerics.arrays import Array, Tensor
from bayesurv.numerics.evaluation import NumpyFunction, batched_function


def same_values(found: Array, expected: Array, *, relative: float = 1e-9, absolute: float = 0.0) -> bool:
    """Whether both are finite in the same places, and equal there but for rounding."""
    found, expected = np.broadcast_arrays(found, expected)
    finite = np.isfinite(expected)
    if not np.array_equal(np.isfinite(found), finite):
        return False
    return bool(np.allclose(found[finite], expected[finite], rtol=relative, atol=absolute))


def agrees_with_pytensor(
    stacks: Mapping[Tensor, Array], outputs: Sequence[Tensor], shared: Mapping[Tensor, Array]
) -> bool:
    """Whether NumPy gives PyTensor's values of ``outputs``, both one point at a time and for a stack of points.

    ``stacks`` holds some inputs' values at each point, and ``shared`` those of the inputs that stay the same.
    """
    inputs = [*stacks, *shared]
    points = [(*point, *shared.values()) for point in zip(*stacks.values(), strict=True)]
    reference = pytensor.function(inputs, list(outputs), mode="FAST_COMPILE", on_unused_input="ignore")
    with np.errstate(all="ignore"):
        expected = [reference(*point) for point in points]
    single = NumpyFunction(inputs, outputs)
    singly = [single(*point) for point in points]
    together = batched_function(list(stacks), outputs, list(shared))(*stacks.values(), *shared.values())
    # PyTensor keeps a Python constant in single precision, and computes in that precision with it.
    return all(
        same_values(found, np.array([values[k] for values in expected]), relative=1e-6, absolute=1e-9)
        for k in range(len(outputs))
        for found in (together[k], np.array([values[k] for values in singly]))
    )
