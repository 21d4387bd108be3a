"""Recognises, in a graph, a long vector that is a combination of constant vectors."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cache, reduce

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from pytensor.compile.ops import ViewOp
from pytensor.graph.traversal import ancestors, toposort
from pytensor.tensor.blockwise import Blockwise
from pytensor.tensor.elemwise import DimShuffle, Elemwise
from pytensor.tensor.math import Dot
from pytensor.tensor.subtensor import AdvancedSubtensor

from bayesurv.numerics.arrays import Array, Tensor
from bayesurv.numerics.evaluation import NumpyFunction
from bayesurv.numerics.row_basis import RowBasis
from bayesurv.numerics.special import take

_LONGEST_TABLE = 4000
_ONE = np.ones((1, 1))
UNIT = pt.as_tensor(np.ones(1))
"""The coefficient of a term that is constant."""
_KINDS = {"View": ViewOp, "Shuffle": DimShuffle, "Dot": Dot, "Take": AdvancedSubtensor}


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
    """``(matrix @ coefficients) * factor``, or with ``positions``, ``coefficients[positions] * factor``.

    A matrix with a single row stands for all rows.
    """

    coefficients: Tensor
    matrix: Array = field(default_factory=lambda: _ONE)
    positions: Array | None = None
    factor: Array | None = None

    def times(self, scalars: Sequence[Tensor], constants: Sequence[Array]) -> Term:
        """The product with some numbers that may depend on the parameters, and some vectors that do not."""
        factors = [*constants] if self.factor is None else [self.factor, *constants]
        factor = reduce(np.multiply, factors) if factors else None
        return replace(self, coefficients=reduce(pt.mul, scalars, self.coefficients), factor=factor)

    @property
    def varying(self) -> list[Array]:
        """The constant vectors that make its rows differ."""
        columns = list(self.matrix.T) if len(self.matrix) > 1 else []
        return columns + [vector for vector in (self.positions, self.factor) if vector is not None]

    def take(self, rows: Array) -> Term:
        """The term in some rows."""
        return Term(
            self.coefficients,
            matrix=self.matrix[rows] if len(self.matrix) > 1 else self.matrix,
            positions=None if self.positions is None else self.positions[rows],
            factor=None if self.factor is None else self.factor[rows],
        )

    def dense(self, rows: int) -> Array:
        """What multiplies the coefficients in each row, if it has no ``positions``."""
        matrix = self.matrix if self.factor is None else self.matrix * self.factor[:, None]
        return np.broadcast_to(matrix, (rows, matrix.shape[1]))


def _by_coefficients(terms: Sequence[Term]) -> dict[Tensor, list[Term]]:
    grouped: dict[Tensor, list[Term]] = {}
    for term in terms:
        grouped.setdefault(term.coefficients, []).append(term)
    return grouped


def _dense_parts(terms: Sequence[Term], rows: int) -> dict[Tensor, Array]:
    """A matrix for each vector of coefficients. Terms that share a matrix or coefficients count once."""
    by_matrix: dict[object, list[Term]] = {}
    for term in terms:
        place = term.matrix.__array_interface__["data"], term.matrix.shape, term.matrix.strides
        by_matrix.setdefault((place, id(term.factor)), []).append(term)
    parts: dict[Tensor, Array] = {}
    for alike in by_matrix.values():
        coefficients, matrix = reduce(pt.add, [term.coefficients for term in alike]), alike[0].dense(rows)
        parts[coefficients] = parts[coefficients] + matrix if coefficients in parts else matrix
    return parts


def stacked(terms: Sequence[Term], size: int, rows: Array | slice = slice(None)) -> tuple[Tensor, RowBasis]:
    """One vector of coefficients and one basis, for some of ``size`` rows. Of a table it has what those rows use."""
    parts = _dense_parts([term for term in terms if term.positions is None], size)
    count = len(np.empty(size, dtype=bool)[rows])
    coefficients, dense = list(parts), np.hstack([np.zeros((count, 0)), *(matrix[rows] for matrix in parts.values())])
    columns, values, width = [np.zeros((count, 0), dtype=np.int64)], [np.zeros((count, 0))], dense.shape[1]
    for table, alike in _by_coefficients([term for term in terms if term.positions is not None]).items():
        positions = np.column_stack([term.positions[rows] for term in alike if term.positions is not None])
        places, used = pd.factorize(positions.ravel(), sort=True)
        coefficients.append(take(table, used))
        columns.append(width + places.reshape(positions.shape))
        values += [np.ones((count, 1)) if term.factor is None else term.factor[rows, None] for term in alike]
        width += len(used)
    joined = coefficients[0] if len(coefficients) == 1 else pt.concatenate(coefficients)
    return joined, RowBasis(dense, np.hstack(columns), np.hstack(values), width)


def weighted_total(terms: Sequence[Term], weights: Array) -> Tensor:
    """The weighted sum over the rows. A coefficient that it does not need may be infinite."""
    totals = []
    for coefficients, alike in _by_coefficients(terms).items():
        places, sums = [], []
        for term in alike:
            own = weights if term.factor is None else weights * term.factor
            if term.positions is None:
                sums.append(own @ term.matrix if len(term.matrix) > 1 else own.sum() * term.matrix[0])
                places.append(np.arange(term.matrix.shape[1]))
            else:
                codes, used = pd.factorize(term.positions)
                sums.append(np.bincount(codes, own))
                places.append(used)
        place, amount = np.concatenate(places), np.concatenate(sums)
        whole = len(alike) == 1 and alike[0].positions is None and amount.all()
        needed = coefficients if whole else take(coefficients, place[amount != 0])
        totals.append(pt.dot(needed, amount[amount != 0]))
    return pt.add(*totals)


class LinearForms:
    """What is known of the parts of one graph, whose parameters are ``inputs``."""

    def __init__(self, graph: Tensor, inputs: Sequence[Tensor]) -> None:
        self.moving = dependents(graph, inputs)
        self.known, self.linear = cache(self._known), cache(self._linear)
        self._negated = cache(pt.neg)
        self._values: dict[Tensor, Array] = {}

    def _known(self, x: Tensor) -> Array | None:
        if x in self.moving:
            return None
        found = [y for y in ancestors([x], blockers=self._values) if y in self._values]
        self._values[x] = NumpyFunction(found, [x])(*(self._values[y] for y in found))[0]
        return self._values[x]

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

    def _linear(self, x: Tensor) -> list[Term] | None:
        one = Term(UNIT)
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
            few = len(pd.unique(positions)) <= min(_LONGEST_TABLE, len(positions) / 8)
            return [Term(inputs[0], positions=positions)] if few else None
        if name not in ("Add", "Sub", "Neg", "Mul", "Mask", "Second") or any(self.linear(y) is None for y in inputs):
            return None
        if name in ("Mul", "Mask"):
            scalars, constants, rest = self.factors(inputs)
            terms = [one] if not rest else self.linear(rest[0]) if len(rest) == 1 else None
            return terms and [term.times(scalars, constants) for term in terms]
        signs = {"Sub": (1, -1), "Neg": (-1,), "Second": (0, 1)}.get(name, (1,) * len(inputs))
        return [
            term if sign > 0 else replace(term, coefficients=self._negated(term.coefficients))
            for sign, y in zip(signs, inputs, strict=True)
            for term in self.linear(y) or ()
            if sign
        ]
