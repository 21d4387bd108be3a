"""A weighted sum over many rows of the exponential or the logarithm of a linear form, as one PyTensor operation."""

from __future__ import annotations

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.graph.replace import _vectorize_node

from bayesurv.numerics.arrays import BATCH_ELEMENTS, Array, Tensor


class RowSum(Op):
    """``function(basis @ coefficients) @ weights``, for ``np.exp`` or ``np.log`` and a matrix of weights.

    It takes a few rows at a time, so that they never leave the cache.
    """

    __props__ = ("function",)

    def __init__(self, function: np.ufunc) -> None:
        self.function = function

    def make_node(self, *inputs: Tensor) -> Apply:
        coefficients, basis, weights = map(pt.as_tensor, inputs)
        shape = (*coefficients.type.shape[:-1], weights.type.shape[1])
        return Apply(self, [coefficients, basis, weights], [pt.tensor(shape=shape)])

    def perform(self, node: Apply, inputs: list[Array], outputs: list[list[Array]]) -> None:
        coefficients, basis, weights = inputs
        stack = coefficients.reshape(-1, basis.shape[1]).T.copy()
        count = stack.shape[1]
        total, scratch = np.zeros((weights.shape[1], count)), np.empty((max(64, BATCH_ELEMENTS // count), count))
        for low in range(0, len(weights), len(scratch)):
            own = weights[low : low + len(scratch)]
            part = np.matmul(basis[low : low + len(own)], stack, out=scratch[: len(own)])
            total += own.T @ self.function(part, out=part)
        outputs[0][0] = total.T.reshape(*coefficients.shape[:-1], -1)

    def pullback(self, inputs: list[Tensor], outputs: list[Tensor], cotangents: list[Tensor]) -> list[Tensor]:
        coefficients, basis, weights = inputs
        linear = pt.dot(basis, coefficients)
        slopes = pt.dot(weights, cotangents[0]) * (pt.exp(linear) if self.function is np.exp else 1 / linear)
        return [pt.dot(slopes, basis), pt.zeros_like(basis), pt.zeros_like(weights)]

    L_op = pullback  # its name in PyTensor 2


@_vectorize_node.register(RowSum)
def _over_a_stack(op: Op, node: Apply, *inputs: Tensor) -> Apply:
    return op.make_node(*inputs)


def _merged(basis: Array, weights: Array) -> tuple[Array, Array]:
    """Identical rows as one, if a sample of them shows that there are enough to repay the sort."""
    sample = basis[:: 1 + len(basis) // 2000]
    if len(np.unique(sample @ np.sqrt(np.arange(2, 2 + basis.shape[1])))) > 0.8 * len(sample):
        return basis, weights
    distinct, kind = np.unique(basis, axis=0, return_inverse=True)
    return distinct, np.column_stack([np.bincount(kind.ravel(), column) for column in weights.T])


def row_sums(function: np.ufunc, coefficients: Tensor, basis: Array, weights: Array) -> Tensor:
    """One sum for each column of ``weights``. A row whose weights are all 0 adds nothing, whatever its value."""
    if not (counted := weights.any(axis=1)).any():
        return pt.as_tensor(np.zeros(weights.shape[1]))
    rows = slice(None) if counted.all() else counted
    return RowSum(function)(coefficients, *_merged(basis[rows], weights[rows]))
