"""Rewrites a sum over many rows so that whatever is linear in the data is summed once, and not for every draw.

A vector that is a combination of constant vectors, with coefficients that depend on the parameters, is kept in that
form. Its sum is then a sufficient statistic, and its exponential one matrix product and one ``exp``.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache, reduce

import numpy as np
import pytensor.tensor as pt
from pytensor.compile.ops import ViewOp
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.graph.replace import _vectorize_node, graph_replace
from pytensor.graph.traversal import ancestors, toposort
from pytensor.tensor.blockwise import Blockwise
from pytensor.tensor.elemwise import DimShuffle, Elemwise
from pytensor.tensor.math import Dot, Sum
from pytensor.tensor.subtensor import AdvancedSubtensor

from bayesurv.numerics.arrays import BATCH_ELEMENTS, Array, Tensor
from bayesurv.numerics.evaluation import evaluate
from bayesurv.numerics.special import take

FEWEST_ROWS = 2000
_Linear = list[tuple[Tensor, Array]]
"""Pairs of a vector of coefficients and a matrix with a row for each; a single column stands for all rows."""


class _SumOfExponentials(Op):
    """``exp(coefficients @ basis) @ weights``, a few columns at a time, so that the rows never leave the cache."""

    __props__ = ()

    def make_node(self, *inputs: Tensor) -> Apply:
        coefficients, basis, weights = map(pt.as_tensor, inputs)
        return Apply(self, [coefficients, basis, weights], [pt.tensor(shape=coefficients.type.shape[:-1])])

    def perform(self, node: Apply, inputs: list[Array], outputs: list[list[Array]]) -> None:
        coefficients, basis, weights = inputs
        stack = coefficients.reshape(-1, len(basis))
        total, scratch = np.zeros(len(stack)), np.empty((max(64, BATCH_ELEMENTS // len(stack)), len(stack)))
        for low in range(0, len(weights), len(scratch)):
            own = weights[low : low + len(scratch)]
            part = np.matmul(basis.T[low : low + len(own)], stack.T, out=scratch[: len(own)])
            total += own @ np.exp(part, out=part)
        outputs[0][0] = total.reshape(coefficients.shape[:-1])

    def pullback(self, inputs: list[Tensor], outputs: list[Tensor], cotangents: list[Tensor]) -> list[Tensor]:
        coefficients, basis, weights = inputs
        slopes = pt.dot(basis, weights * pt.exp(pt.dot(coefficients, basis)))
        return [cotangents[0] * slopes, pt.zeros_like(basis), pt.zeros_like(weights)]

    L_op = pullback  # its name in PyTensor 2


@_vectorize_node.register(_SumOfExponentials)
def _over_a_stack(op: Op, node: Apply, *inputs: Tensor) -> Apply:
    return op.make_node(*inputs)


def _name(x: Tensor) -> str:
    op = x.owner.op if x.owner else None
    if type(op).__name__ == "AdvancedSubtensor1":  # PyTensor 2 has a class for a vector of positions
        return "Take"
    if isinstance(op, Elemwise):
        return type(op.scalar_op).__name__
    kinds = {"View": ViewOp, "Shuffle": DimShuffle, "Dot": Dot, "Take": AdvancedSubtensor}
    return next(
        (name for name, kind in kinds.items() if isinstance(op.core_op if isinstance(op, Blockwise) else op, kind)), ""
    )


def _is_one_number(x: Tensor) -> bool:
    return all(size == 1 for size in x.type.shape)


def _merged(basis: Array, weights: Array) -> tuple[Array, Array]:
    """Identical columns as one, if a sample of them shows that there are enough to repay the sort."""
    sample = basis[:, :: 1 + len(weights) // 4000]
    if np.unique(sample, axis=1).shape[1] > 0.8 * sample.shape[1]:
        return basis, weights
    distinct, kind = np.unique(basis, axis=1, return_inverse=True)
    return distinct, np.bincount(kind.ravel(), weights)


def _dependents(graph: Tensor, inputs: Sequence[Tensor]) -> set[Tensor]:
    found = set(inputs)
    for node in toposort([graph], blockers=inputs):
        if found.intersection(node.inputs):
            found.update(node.outputs)
    return found


class _Rewriter:
    def __init__(self, graph: Tensor, inputs: Sequence[Tensor]) -> None:
        self._moving = _dependents(graph, inputs)
        self.known, self.linear, self.dense = cache(self._known), cache(self._linear), cache(self._dense)

    def _known(self, x: Tensor) -> Array | None:
        return None if x in self._moving else np.asarray(evaluate(x)[0])

    def _operands(self, x: Tensor) -> tuple[str, list[Tensor]]:
        """The operation and its inputs. A switch between a value and 0 on constant rows is called a mask."""
        name, inputs = _name(x), x.owner.inputs if x.owner else []
        if name in ("View", "Identity") or (name == "Second" and not _is_one_number(inputs[1])):
            return "Add", inputs[-1:]
        if name == "Switch" and self.known(inputs[0]) is not None and (other := self.known(inputs[2])) is not None:
            return ("Mask", inputs[:2]) if not other.any() else (name, inputs)
        return name, inputs

    def _linear(self, x: Tensor) -> _Linear | None:
        if (value := self.known(x)) is not None:
            return (
                [(pt.as_tensor(np.ones(1)), value.reshape(1, -1).astype(float))] if np.isfinite(value).all() else None
            )
        if _is_one_number(x):
            return [(x.flatten(), np.ones((1, 1)))]
        name, inputs = self._operands(x)
        if name == "Shuffle" and sum(size != 1 for size in x.type.shape) == 1:
            return self.linear(inputs[0])
        if name == "Dot" and (matrix := self.known(inputs[0])) is not None and x.type.shape[1:] in ((), (1,)):
            return [(inputs[1].flatten(), matrix.T)]
        if name not in ("Add", "Sub", "Neg", "Mul", "Mask", "Second") or any(self.linear(y) is None for y in inputs):
            return None
        if name in ("Add", "Sub", "Neg", "Second"):
            signs = {"Sub": (1, -1), "Neg": (-1,), "Second": (0, 1)}.get(name, (1,) * len(inputs))
            return [
                (c if sign > 0 else -c, b)
                for sign, y in zip(signs, inputs, strict=True)
                for c, b in self.linear(y) or ()
                if sign
            ]
        scalars, constants, rest = self._factors(inputs)
        if len(rest) > 1:
            return None
        terms = self.linear(rest[0]) if rest else [(pt.as_tensor(np.ones(1)), np.ones((1, 1)))]
        return [(reduce(pt.mul, scalars, c), reduce(np.multiply, constants, b)) for c, b in terms or ()]

    def _factors(self, inputs: list[Tensor]) -> tuple[list[Tensor], list[Array], list[Tensor]]:
        while nested := [y for y in inputs if _name(y) == "Mul" and y in self._moving and not _is_one_number(y)]:
            inputs = [z for y in inputs for z in (y.owner.inputs if any(y is each for each in nested) else [y])]
        scalars = [y.flatten() for y in inputs if _is_one_number(y)]
        constants = [value.ravel() for y in inputs if not _is_one_number(y) and (value := self.known(y)) is not None]
        return scalars, constants, [y for y in inputs if not _is_one_number(y) and y in self._moving]

    @staticmethod
    def _stacked(terms: _Linear, rows: int) -> tuple[Tensor, Array]:
        """One vector and one matrix, in which terms with the same basis count once."""
        groups: dict[object, tuple[list[Tensor], Array]] = {}
        for c, b in terms:
            key = 0 if b.shape == (1, 1) else (b.__array_interface__["data"], b.shape, b.strides)
            groups.setdefault(key, ([], b if key else np.ones((1, 1))))[0].append(c if key else c * b.item())
        basis = np.hstack([np.broadcast_to(b, (len(b), rows)).T for _, b in groups.values()]).T
        return pt.concatenate([reduce(pt.add, parts) for parts, _ in groups.values()]), basis

    def _dense(self, x: Tensor) -> Tensor:
        """``x`` as it is, but with each long chain of linear steps as one product."""
        if x not in self._moving or x.owner is None or _is_one_number(x):
            return x
        if x.ndim == 1 and (rows := x.type.shape[0] or 0) >= FEWEST_ROWS and len(terms := self.linear(x) or ()) > 2:
            coefficients, basis = self._stacked(list(terms), rows)
            return pt.dot(basis.T, coefficients)
        inputs = [self.dense(y) for y in x.owner.inputs]
        return (
            x
            if all(new is old for new, old in zip(inputs, x.owner.inputs, strict=True))
            else x.owner.clone_with_new_inputs(inputs, strict=False).outputs[x.index]
        )

    def total(self, x: Tensor, weights: Array) -> Tensor:
        """The weighted sum of a vector. A row of weight 0 adds nothing, whatever its value."""
        if (terms := self.linear(x)) is not None:
            return pt.add(*((c * (b @ weights if b.shape[1] > 1 else b[:, 0] * weights.sum())).sum() for c, b in terms))
        name, inputs = self._operands(x)
        if name in ("Add", "Sub", "Neg"):
            signs = {"Sub": (1, -1), "Neg": (-1,)}.get(name, (1,) * len(inputs))
            return pt.add(*(self.total(y, sign * weights) for sign, y in zip(signs, inputs, strict=True)))
        if name == "Switch" and _name(inputs[0]) == "IsNan" and inputs[0].owner.inputs[0] is inputs[2]:
            plain = self.total(inputs[2], weights)
            return (
                pt.switch(pt.isnan(plain), inputs[1].sum(), plain)
                if np.all(self.known(inputs[1]) == -np.inf)
                else self._plain(x, weights)
            )
        if (
            name == "Take"
            and inputs[0].ndim == 1
            and (positions := self.known(inputs[1])) is not None
            and positions.dtype.kind == "i"
            and (size := inputs[0].type.shape[0])
        ):
            return self.total(inputs[0], np.bincount(positions % size, weights, size))
        if name in ("Mul", "Mask", "Exp"):
            scalars, constants, rest = self._factors(inputs) if name != "Exp" else ([], [], [x])
            weights = reduce(np.multiply, constants, weights)
            exponents = [self.linear(y.owner.inputs[0]) if _name(y) == "Exp" else None for y in rest]
            if rest and all(exponents):
                return reduce(
                    pt.mul, scalars, self._exponentials([t for terms in exponents for t in terms or ()], weights)
                ).sum()
            if name != "Exp" and (scalars or constants) and rest:
                return reduce(
                    pt.mul,
                    scalars,
                    self.total(rest[0], weights) if len(rest) == 1 else self._plain(pt.mul(*rest), weights, rest),
                ).sum()
        return self._plain(x, weights)

    def _exponentials(self, terms: _Linear, weights: Array) -> Tensor:
        coefficients, basis = self._stacked(terms, len(weights))
        basis, weights = _merged(
            *((basis, weights) if weights.all() else (basis.T[weights != 0].T, weights[weights != 0]))
        )
        return _SumOfExponentials()(coefficients, basis, weights)

    def _plain(self, x: Tensor, weights: Array, factors: Sequence[Tensor] = ()) -> Tensor:
        values = reduce(pt.mul, map(self.dense, factors or [x]))
        if not weights.all():
            values, weights = take(values, np.flatnonzero(weights)), weights[weights != 0]
        return pt.dot(values, weights)


def with_sufficient_statistics(graph: Tensor, inputs: Sequence[Tensor]) -> Tensor:
    """``graph``, with each sum over many rows rewritten."""
    sums = [x for x in ancestors([graph], blockers=inputs) if x.owner and isinstance(x.owner.op, Sum) and x.ndim == 0]
    long = {
        x: terms for x in sums if (terms := x.owner.inputs[0]).ndim == 1 and (terms.type.shape[0] or 0) >= FEWEST_ROWS
    }
    if not long:
        return graph
    rewriter = _Rewriter(graph, inputs)
    return graph_replace(
        graph, {x: rewriter.total(terms, np.ones(terms.type.shape[0])) for x, terms in long.items()}, strict=False
    )


def longest_vector(graph: Tensor, inputs: Sequence[Tensor]) -> float:
    """The length of the longest axis of anything that depends on ``inputs``; inf if one is not known."""
    moving = _dependents(graph, inputs)
    return max((np.inf if size is None else size for x in moving for size in x.type.shape), default=1)
