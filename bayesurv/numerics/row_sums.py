"""Sums over many rows of a function of a linear form, and such forms themselves, each as one PyTensor operation.

Rows that use the same columns are put side by side and taken a block at a time. So the work does not grow with the
number of a baseline's pieces, and a block never leaves the cache.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.graph.replace import _vectorize_node
from scipy import sparse, special

from bayesurv.numerics.arrays import BATCH_ELEMENTS, Array, Tensor
from bayesurv.numerics.row_basis import RowBasis, first_of_each, row_kinds

_FEWEST_IN_BLOCK, _MOST_IN_BLOCK = 128, 2048


@dataclass(frozen=True)
class RowFunction:
    """A function that may overwrite its argument, and its derivative, which may not."""

    value: Callable[[Array], Array]
    slope: Callable[[Array], Array]


def _log_failure(log_hazard: Array) -> Array:
    for step in (np.exp, np.negative, np.expm1, np.negative, np.log):
        step(log_hazard, out=log_hazard)
    return log_hazard


EXP = RowFunction(lambda x: np.exp(x, out=x), np.exp)
LOG = RowFunction(lambda x: np.log(x, out=x), np.reciprocal)
LOG_FAILURE = RowFunction(_log_failure, lambda x: 1 / special.exprel(np.exp(x)))
"""``log(1 − exp(−exp(x)))``: the log chance of failing, from the log of the hazard that is gained."""


@dataclass(frozen=True, eq=False)
class _Block:
    """Some rows of the two matrices of a `RowSum`, each with the columns that those rows use."""

    inner_columns: Array
    inner: Array
    outer_columns: Array
    outer: Array


class RowSum(Op):
    """``function(inner @ a) @ (outer @ b)``, from the coefficients ``a`` and ``b`` or from stacks of them."""

    def __init__(self, function: RowFunction, blocks: list[_Block]) -> None:
        self.function, self.blocks = function, blocks

    def make_node(self, *inputs: Tensor) -> Apply:
        a, b = map(pt.as_tensor, inputs)
        return Apply(self, [a, b], [pt.tensor(shape=(None,) * (max(a.ndim, b.ndim) - 1))])

    def perform(self, node: Apply, inputs: list[Array], outputs: list[list[Array]]) -> None:
        a, b = (x.reshape(-1, x.shape[-1]).T for x in inputs)
        sums = np.zeros((len(b), a.shape[1]))
        for block in self.blocks:
            own, step = a[block.inner_columns], max(8, 2 * BATCH_ELEMENTS // len(block.inner))
            for low in range(0, a.shape[1], step):
                values = self.function.value(block.inner @ own[:, low : low + step])
                sums[block.outer_columns, low : low + step] += block.outer.T @ values
        outputs[0][0] = (sums * b).sum(axis=0).reshape((-1,) * node.outputs[0].ndim)

    def pullback(self, inputs: list[Tensor], outputs: list[Tensor], cotangents: list[Tensor]) -> list[Tensor]:
        return [cotangents[0] * slope for slope in _RowSumGradient(self)(*inputs)]

    L_op = pullback  # its name in PyTensor 2


class _RowSumGradient(Op):
    """The gradients of a `RowSum` in its two vectors of coefficients."""

    def __init__(self, total: RowSum) -> None:
        self.total = total

    def make_node(self, *inputs: Tensor) -> Apply:
        return Apply(self, list(inputs), [x.type() for x in inputs])

    def perform(self, node: Apply, inputs: list[Array], outputs: list[list[Array]]) -> None:
        (a, b), function = inputs, self.total.function
        in_a, in_b = np.zeros(len(a)), np.zeros(len(b))
        for block in self.total.blocks:
            linear = block.inner @ a[block.inner_columns]
            in_a[block.inner_columns] += (function.slope(linear) * (block.outer @ b[block.outer_columns])) @ block.inner
            in_b[block.outer_columns] += function.value(linear) @ block.outer
        outputs[0][0], outputs[1][0] = in_a, in_b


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
@_vectorize_node.register(SparseProduct)
def _over_a_stack(op: Op, node: Apply, *inputs: Tensor) -> Apply:
    return op.make_node(*inputs)


def row_values(coefficients: Tensor, basis: RowBasis) -> Tensor:
    """The linear form itself, in each row."""
    if not basis.columns.size:
        return pt.dot(basis.dense, coefficients)
    rows = np.repeat(np.arange(len(basis)), basis.columns.shape[1])
    own = sparse.csr_array((basis.values.ravel(), (rows, basis.columns.ravel())), shape=(len(basis), basis.width))
    own = own[:, basis.dense.shape[1] :]
    return SparseProduct(sparse.hstack([sparse.csr_array(basis.dense), own], format="csr"))(coefficients)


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
        order = np.argsort(columns.sum(axis=1), kind="stable")
        first, second = first.take(order), second.take(order)
    size = int(np.clip(len(first) // 16, _FEWEST_IN_BLOCK, _MOST_IN_BLOCK))
    parts = [slice(low, low + size) for low in range(0, len(first), size)]
    blocks = [_Block(*first.take(part).compact(), *second.take(part).compact()) for part in parts]
    return RowSum(function, blocks)(inner[0], outer[0])
