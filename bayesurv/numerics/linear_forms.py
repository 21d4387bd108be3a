"""Recognises, in a graph, a long vector that is a combination of constant vectors."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cache, reduce

import numpy as np
import pytensor.tensor as pt
from pytensor.compile.ops import ViewOp
from pytensor.graph.traversal import toposort
from pytensor.tensor.blockwise import Blockwise
from pytensor.tensor.elemwise import DimShuffle, Elemwise
from pytensor.tensor.math import Dot
from pytensor.tensor.shape import Reshape
from pytensor.tensor.subtensor import AdvancedSubtensor

from bayesurv.numerics.arrays import Array, Tensor
from bayesurv.numerics.evaluation import evaluate
from bayesurv.numerics.special import take

_LONGEST_TABLE = 48
_ONE = np.ones((1, 1))
_KINDS = {"View": ViewOp, "Shuffle": DimShuffle, "Reshape": Reshape, "Dot": Dot, "Take": AdvancedSubtensor}


def operation(x: Tensor) -> str:
    """The name of what makes ``x``, the same on every version of PyTensor; empty if it is of no interest here."""
    op = x.owner.op if x.owner else None
    if type(op).__name__ == "AdvancedSubtensor1":  # PyTensor 2 has a class for a vector of positions
        return "Take"
    if isinstance(op, Elemwise):
        return type(op.scalar_op).__name__
    core = op.core_op if isinstance(op, Blockwise) else op
    return next((name for name, kind in _KINDS.items() if isinstance(core, kind)), "")


def is_one_number(x: Tensor) -> bool:
    """Whether every axis has length one."""
    return all(size == 1 for size in x.type.shape)


def dependents(graph: Tensor, inputs: Sequence[Tensor]) -> set[Tensor]:
    """``inputs``, and all in the graph that follows from them."""
    found = set(inputs)
    for node in toposort([graph], blockers=inputs):
        if found.intersection(node.inputs):
            found.update(node.outputs)
    return found


def _unshuffled(x: Tensor) -> Tensor:
    """``x`` before any axes of length one were added or dropped."""
    while operation(x) == "Shuffle" and sum(size != 1 for size in x.type.shape) <= 1:
        x = x.owner.inputs[0]
    return x


@dataclass(frozen=True, eq=False)
class Term:
    """``(matrix @ coefficients)[positions] * factor``. A matrix with a single row stands for all rows."""

    coefficients: Tensor
    matrix: Array = field(default_factory=lambda: _ONE)
    positions: Array | None = None
    factor: Array | None = None

    def times(self, scalars: Sequence[Tensor], constants: Sequence[Array]) -> Term:
        """The product with some numbers that may depend on the parameters, and some vectors that do not."""
        factors = [*constants] if self.factor is None else [self.factor, *constants]
        factor = reduce(np.multiply, factors) if factors else None
        return replace(self, coefficients=reduce(pt.mul, scalars, self.coefficients), factor=factor)

    def basis(self, rows: int) -> Array:
        """What multiplies the coefficients in each row."""
        matrix = self.matrix if self.positions is None else self.matrix[self.positions]
        return np.broadcast_to(
            matrix if self.factor is None else matrix * self.factor[:, None], (rows, matrix.shape[1])
        )

    def total(self, weights: Array) -> Tensor:
        """The weighted sum over the rows. A coefficient that it does not need may be infinite."""
        weights = weights if self.factor is None else weights * self.factor
        if self.positions is not None:
            weights = np.bincount(self.positions, weights, len(self.matrix))
        sums = weights @ self.matrix if len(self.matrix) > 1 else weights.sum() * self.matrix[0]
        needed = self.coefficients if sums.all() else take(self.coefficients, np.flatnonzero(sums))
        return (needed * sums[sums != 0]).sum()


def stacked(terms: Sequence[Term], rows: int) -> tuple[Tensor, Array]:
    """One vector and one matrix with a line for each row. Terms that share a basis or coefficients count once."""
    by_basis: dict[object, list[Term]] = {}
    for term in terms:
        place = term.matrix.__array_interface__["data"], term.matrix.shape, term.matrix.strides
        by_basis.setdefault((place, id(term.positions), id(term.factor)), []).append(term)
    bases: dict[Tensor, Array] = {}
    for alike in by_basis.values():
        coefficients, basis = reduce(pt.add, [term.coefficients for term in alike]), alike[0].basis(rows)
        bases[coefficients] = bases[coefficients] + basis if coefficients in bases else basis
    return pt.concatenate(list(bases)), np.ascontiguousarray(np.hstack(list(bases.values())))


class LinearForms:
    """What is known of the parts of one graph, whose parameters are ``inputs``."""

    def __init__(self, graph: Tensor, inputs: Sequence[Tensor]) -> None:
        self.moving = dependents(graph, inputs)
        self.known, self.linear, self._flat = cache(self._known), cache(self._linear), cache(pt.flatten)

    def _known(self, x: Tensor) -> Array | None:
        return None if x in self.moving else np.asarray(evaluate(x)[0])

    def operands(self, x: Tensor) -> tuple[str, list[Tensor]]:
        """The operation and its inputs. A switch between a value and 0 on constant rows is called a mask."""
        name, inputs = operation(x), x.owner.inputs if x.owner else []
        if x.dtype != "float64" and name in ("Add", "Sub", "Neg", "Mul"):
            return "", inputs  # True + True is True, and small integers wrap around
        if name in ("View", "Identity") or (name == "Second" and not is_one_number(inputs[1])):
            return "Add", inputs[-1:]
        if name == "Switch" and (chosen := self.known(inputs[0])) is not None and chosen.any():
            condition, value, other = inputs
            if (otherwise := self.known(other)) is not None and not otherwise.any():
                return "Mask", [condition if condition.dtype == "bool" else pt.neq(condition, 0), value]
        return name, inputs

    def _is_product(self, x: Tensor) -> bool:
        return operation(x) == "Mul" and x.dtype == "float64"

    def factors(self, inputs: list[Tensor]) -> tuple[list[Tensor], list[Array], list[Tensor]]:
        """The factors of a product: single numbers, constant vectors, and the rest."""
        while nested := [y for y in inputs if y in self.moving and not is_one_number(y) and self._is_product(y)]:
            inputs = [z for y in inputs for z in (y.owner.inputs if any(y is each for each in nested) else [y])]
        scalars = [y.flatten() for y in inputs if is_one_number(y)]
        constants = [value.ravel() for y in inputs if not is_one_number(y) and (value := self.known(y)) is not None]
        return scalars, constants, [y for y in inputs if not is_one_number(y) and y in self.moving]

    def positions(self, x: Tensor) -> Array | None:
        """Where ``x`` looks a vector up, if it does so at constant places."""
        if operation(x) != "Take" or x.ndim != 1 or x.owner.inputs[0].ndim != 1 or len(x.owner.inputs) != 2:
            return None
        found = self.known(x.owner.inputs[1])
        return found if found is not None and found.dtype.kind == "i" else None

    def _looked_up(self, table: Tensor, positions: Array) -> list[Term] | None:
        product = _unshuffled(table.owner.inputs[0] if operation(table) == "Reshape" else table)
        if operation(product) == "Dot" and (matrix := self.known(product.owner.inputs[1])) is not None:
            left = product.owner.inputs[0]
            if left.ndim == matrix.ndim == 2 and 0 < (count := left.type.shape[0] or 0) * len(matrix) <= _LONGEST_TABLE:
                matrix = np.kron(np.eye(count), matrix.T)
                return [Term(self._flat(_unshuffled(left)), matrix, positions % len(matrix))]
        kept = np.unique(positions)
        if len(kept) > _LONGEST_TABLE:
            return None
        return [Term(take(table, kept), np.eye(len(kept)), np.searchsorted(kept, positions))]

    def _linear(self, x: Tensor) -> list[Term] | None:
        one = Term(pt.as_tensor(np.ones(1)))
        if is_one_number(x):
            return [Term(x.flatten())]
        if (value := self.known(x)) is not None:
            return [replace(one, matrix=np.asarray(value, float).reshape(-1, 1))] if np.isfinite(value).all() else None
        name, inputs = self.operands(x)
        if (plain := _unshuffled(x)) is not x:
            return self.linear(plain)
        if name == "Dot" and (matrix := self.known(inputs[0])) is not None and x.type.shape[1:] in ((), (1,)):
            return [Term(inputs[1].flatten(), matrix)] if np.isfinite(matrix).all() else None
        if (positions := self.positions(x)) is not None:
            return self._looked_up(inputs[0], positions)
        if name not in ("Add", "Sub", "Neg", "Mul", "Mask", "Second") or any(self.linear(y) is None for y in inputs):
            return None
        if name in ("Mul", "Mask"):
            scalars, constants, rest = self.factors(inputs)
            terms = [one] if not rest else self.linear(rest[0]) if len(rest) == 1 else None
            return terms and [term.times(scalars, constants) for term in terms]
        signs = {"Sub": (1, -1), "Neg": (-1,), "Second": (0, 1)}.get(name, (1,) * len(inputs))
        return [
            term if sign > 0 else replace(term, coefficients=-term.coefficients)
            for sign, y in zip(signs, inputs, strict=True)
            for term in self.linear(y) or ()
            if sign
        ]
