"""Sums over many rows of a function of a linear form, and such forms themselves, each as one PyTensor operation.

Rows that use the same columns are put side by side and taken a block at a time. So the work does not grow with the
number of a baseline's pieces, and a block never leaves the cache.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.graph.replace import _vectorize_node
from scipy import sparse, special

from bayesurv.numerics.arrays import BATCH_ELEMENTS, Array, Tensor
from bayesurv.numerics.row_basis import CompactRows, RowBasis, first_of_each, row_kinds, sparse_rows

_FEWEST_IN_BLOCK, _MOST_IN_BLOCK = 128, 2048


@dataclass(frozen=True)
class RowFunction:
    """A function, alone and with its derivative. Both may overwrite their argument."""

    value: Callable[[Array], Array]
    with_slope: Callable[[Array], tuple[Array, Array]]


def _log_failure(log_hazard: Array) -> Array:
    for step in (np.exp, np.negative, np.expm1, np.negative, np.log):
        step(log_hazard, out=log_hazard)
    return log_hazard


def _log_failure_with_slope(log_hazard: Array) -> tuple[Array, Array]:
    slope = 1 / special.exprel(np.exp(log_hazard))
    return _log_failure(log_hazard), slope


EXP = RowFunction(lambda x: np.exp(x, out=x), lambda x: (np.exp(x, out=x), x))
LOG = RowFunction(lambda x: np.log(x, out=x), lambda x: (np.log(x), np.reciprocal(x, out=x)))
LOG_FAILURE = RowFunction(_log_failure, _log_failure_with_slope)
"""``log(1 − exp(−exp(x)))``: the log chance of failing, from the log of the hazard that is gained."""


def _as_columns(inputs: list[Array]) -> list[Array]:
    """Vectors, or stacks of them, as matrices with a column for each point."""
    stacks = [np.atleast_2d(x) for x in inputs]
    return [np.ascontiguousarray(np.broadcast_to(x, (max(map(len, stacks)), x.shape[1])).T) for x in stacks]


class RowSum(Op):
    """``function(inner @ a) @ (outer @ b)``, from the coefficients ``a`` and ``b`` or from stacks of them."""

    def __init__(self, function: RowFunction, blocks: list[tuple[CompactRows, CompactRows]]) -> None:
        self.function, self.blocks = function, blocks

    def make_node(self, *inputs: Tensor) -> Apply:
        a, b = map(pt.as_tensor, inputs)
        return Apply(self, [a, b], [pt.tensor(shape=(None,) * (max(a.ndim, b.ndim) - 1))])

    def pieces(self, points: int) -> Iterator[tuple[CompactRows, CompactRows, slice]]:
        """Each block of the two matrices, with as many of the points at a time as the cache holds."""
        for inner, outer in self.blocks:
            step = max(8, 2 * BATCH_ELEMENTS // len(inner.matrix))
            yield from ((inner, outer, slice(low, low + step)) for low in range(0, points, step))

    def perform(self, node: Apply, inputs: list[Array], outputs: list[list[Array]]) -> None:
        a, b = _as_columns(inputs)
        sums = np.zeros(b.shape)
        for inner, outer, points in self.pieces(a.shape[1]):
            outer.add_totals(self.function.value(inner.times(a[:, points])), sums[:, points])
        outputs[0][0] = (sums * b).sum(axis=0).reshape((-1,) * node.outputs[0].ndim)

    def pullback(self, inputs: list[Tensor], outputs: list[Tensor], cotangents: list[Tensor]) -> list[Tensor]:
        return [cotangents[0] * slope for slope in _RowSumGradient(self)(*inputs)]

    L_op = pullback  # its name in PyTensor 2


class _RowSumGradient(Op):
    """The gradients of a `RowSum` in its two vectors of coefficients."""

    def __init__(self, total: RowSum) -> None:
        self.total = total

    def make_node(self, *inputs: Tensor) -> Apply:
        stack = (None,) * (max(x.ndim for x in inputs) - 1)
        return Apply(self, list(inputs), [pt.tensor(shape=(*stack, x.type.shape[-1])) for x in inputs])

    def perform(self, node: Apply, inputs: list[Array], outputs: list[list[Array]]) -> None:
        a, b = _as_columns(inputs)
        in_a, in_b = np.zeros(a.shape), np.zeros(b.shape)
        for inner, outer, points in self.total.pieces(a.shape[1]):
            values, slopes = self.total.function.with_slope(inner.times(a[:, points]))
            outer.add_totals(values, in_b[:, points])
            slopes *= outer.times(b[:, points])
            inner.add_totals(slopes, in_a[:, points])
        for output, gradient in zip(outputs, (in_a, in_b), strict=True):
            output[0] = gradient.T if node.outputs[0].ndim > 1 else gradient[:, 0]


class SparseProduct(Op):
    """A constant sparse matrix times a vector, or times each of a stack of them."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        self.matrix = matrix

    def make_node(self, x: Tensor) -> Apply:
        x = pt.as_tensor(x)
        return Apply(self, [x], [pt.tensor(shape=(*x.type.shape[:-1], self.matrix.shape[0]))])

    def perform(self, node: Apply, inputs: list[Array], outputs: list[list[Array]]) -> None:
        outputs[0][0] = np.ascontiguousarray((self.matrix @ inputs[0].T).T)

    def pullback(self, inputs: list[Tensor], outputs: list[Tensor], cotangents: list[Tensor]) -> list[Tensor]:
        return [SparseProduct(self.matrix.T)(cotangents[0])]

    L_op = pullback


@_vectorize_node.register(RowSum)
@_vectorize_node.register(_RowSumGradient)
@_vectorize_node.register(SparseProduct)
def _over_a_stack(op: Op, node: Apply, *inputs: Tensor) -> Apply:
    return op.make_node(*inputs)


def row_values(coefficients: Tensor, basis: RowBasis) -> Tensor:
    """The linear form itself, in each row."""
    if not basis.columns.size:
        return pt.dot(basis.dense, coefficients)
    size = basis.dense.shape[1]
    own = SparseProduct(sparse_rows(basis.columns, basis.values, basis.width))(coefficients)
    return own + pt.dot(basis.dense, coefficients[:size]) if size else own


def _merged(inner: RowBasis, outer: RowBasis) -> tuple[RowBasis, RowBasis]:
    """Rows with the same argument as one, if there are enough to repay that."""
    alike = [*inner.dense.T, *inner.columns.T, *inner.values.T, *outer.columns.T]
    if (kinds := row_kinds(alike, len(inner), 0.8 * len(inner))) is None:
        return inner, outer
    return inner.take(first_of_each(kinds)), outer.summed(kinds)


def row_sum(function: RowFunction, inner: tuple[Tensor, RowBasis], outer: tuple[Tensor, RowBasis]) -> Tensor:
    """The sum over the rows of a function of the linear form ``inner``, times the linear form ``outer``."""
    first, second = _merged(inner[1], outer[1])
    if (columns := np.hstack([first.columns, second.columns])).size:
        order = np.lexsort(columns.T)
        first, second = first.take(order), second.take(order)
    size = int(np.clip(len(first) // 16, _FEWEST_IN_BLOCK, _MOST_IN_BLOCK))
    parts = [slice(low, low + size) for low in range(0, len(first), size)]
    blocks = [(first.take(part).compact(), second.take(part).compact()) for part in parts]
    return RowSum(function, blocks)(inner[0], outer[0])
