"""Rewrites a sum over many rows so that whatever is linear in the data is summed once, and not for every draw.

A vector that is a combination of constant vectors, with coefficients that depend on the parameters, is kept in that
form. Its sum is then a sufficient statistic, and the sum of its exponentials or logarithms takes two matrix products.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache, reduce

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import ancestors
from pytensor.tensor.math import Sum

from bayesurv.numerics.arrays import Array, Tensor
from bayesurv.numerics.linear_forms import UNIT, Term, dependents, is_one_number, operation, stacked, weighted_total
from bayesurv.numerics.repeated_rows import RepeatedRows
from bayesurv.numerics.row_basis import first_of_each
from bayesurv.numerics.row_sums import EXP, LOG, LOG_FAILURE, RowFunction, row_sum, row_values
from bayesurv.numerics.special import double, take

FEWEST_ROWS = 500


def _weighted(weights: Array, factor: Array) -> Array:
    """The product, which is 0 in a row of weight 0 even if the factor is undefined there."""
    return np.multiply(weights, factor, out=np.zeros(len(weights)), where=weights != 0)


def _argument_of(x: Tensor, *names: str) -> Tensor | None:
    """``y``, if ``x`` is these functions of it, the outermost first."""
    for name in names:
        if operation(x) != name:
            return None
        x = x.owner.inputs[0]
    return x


class _Rewriter(RepeatedRows):
    def __init__(self, graph: Tensor, inputs: Sequence[Tensor]) -> None:
        super().__init__(graph, inputs)
        self.dense = cache(self._dense)

    def _dense(self, x: Tensor) -> Tensor:
        """``x`` as it is, but with equal rows worked out once, and each long chain of linear steps as one product."""
        if x not in self.moving or x.owner is None or is_one_number(x):
            return x
        if x.ndim == 1 and (rows := x.type.shape[0] or 0) >= FEWEST_ROWS:
            if (kinds := self.kinds(x)) is not None:
                return take(self.in_rows(x, first_of_each(kinds)), kinds)
            if len(terms := self.linear(x) or ()) > 2:
                return row_values(*stacked(terms, rows))
        inputs = [self.dense(y) for y in x.owner.inputs]
        if all(new is old for new, old in zip(inputs, x.owner.inputs, strict=True)):
            return x
        return x.owner.clone_with_new_inputs(inputs, strict=False).outputs[x.index]

    def _summands(self, x: Tensor, weights: Array) -> list[tuple[Tensor, Array]] | None:
        """The parts of a sum, or the branches of a choice on constant rows, each with its own weights."""
        name, inputs = self.operands(x)
        if name in ("Add", "Sub", "Neg"):
            signs = {"Sub": (1, -1), "Neg": (-1,)}.get(name, (1,) * len(inputs))
            return [(y, sign * weights) for sign, y in zip(signs, inputs, strict=True)]
        if name == "Switch" and (chosen := self.known(inputs[0])) is not None:
            return [(inputs[1], weights * (chosen != 0)), (inputs[2], weights * (chosen == 0))]
        return None

    def total(self, x: Tensor, weights: Array) -> Tensor:
        """The weighted sum of a vector. A row of weight 0 adds nothing, whatever its value."""
        if not weights.any():
            return double(0.0)
        if (terms := self.linear(x)) is not None:
            return weighted_total(terms, weights)
        if parts := self._summands(x, weights):
            return pt.add(*(self.total(y, own) for y, own in parts if own.any()))
        name, inputs = self.operands(x)
        if (
            name == "Switch"
            and operation(inputs[0]) == "IsNan"
            and inputs[0].owner.inputs[0] is inputs[2]
            and np.all(self.known(inputs[1]) == -np.inf)
        ):
            return pt.switch(pt.isnan(plain := self.total(inputs[2], weights)), inputs[1].sum(), plain)
        if (positions := self.positions(x)) is not None and (size := inputs[0].type.shape[0]):
            return self.total(inputs[0], np.bincount(positions % size, weights, size))
        if name == "Log" and (terms := self.linear(inputs[0])):
            return _row_sum(LOG, terms, [Term(UNIT)], weights)
        if (gained := _argument_of(x, "Log", "Neg", "Expm1", "Neg")) is not None and (
            terms := self.logarithm(gained, weights != 0)
        ):
            return _row_sum(LOG_FAILURE, terms, [Term(UNIT)], weights)
        if name in ("Mul", "Mask", "Exp"):
            return self._product(inputs if name != "Exp" else [x], weights, x)
        return self._plain([x], weights)

    def _product(self, factors: list[Tensor], weights: Array, whole: Tensor | None = None) -> Tensor:
        """The weighted sum of a product, which is the vector ``whole`` if there is one."""
        scalars, constants, rest = self.factors(factors)
        weights = reduce(_weighted, constants, weights)
        if not weights.any():
            return double(0.0)
        if not rest:
            product = double(weights.sum())
        elif (product := self._with_exponentials(rest, weights)) is None:
            peeled = len(rest) == 1 and rest[0] is not whole
            product = self.total(rest[0], weights) if peeled else self._plain(rest, weights)
        return reduce(pt.mul, scalars, product).sum()

    def _with_exponentials(self, factors: list[Tensor], weights: Array) -> Tensor | None:
        """The total of a product of exponentials of linear forms, and of a linear form or a choice between such."""
        exponents = {y: self.linear(y.owner.inputs[0]) for y in factors if operation(y) == "Exp"}
        exponentials, others = [y for y in factors if exponents.get(y)], [y for y in factors if not exponents.get(y)]
        if len(others) > 1 or not exponentials:
            return None
        if outer := self.linear(others[0]) if others else [Term(UNIT)]:
            return _row_sum(EXP, [term for y in exponentials for term in exponents[y] or ()], outer, weights)
        if operation(others[0]) == "Switch" and (parts := self._summands(others[0], weights)):
            return pt.add(*(self._product([y, *exponentials], own) for y, own in parts if own.any()))
        return None

    def _plain(self, factors: list[Tensor], weights: Array) -> Tensor:
        if (kinds := self.shared_kinds(factors)) is not None:
            weights = np.bincount(kinds, weights)
            rows = first_of_each(kinds)[weights != 0]
            return pt.dot(reduce(pt.mul, [self.in_rows(y, rows) for y in factors]), weights[weights != 0])
        values = reduce(pt.mul, map(self.dense, factors))
        if not weights.all():
            values, weights = take(values, np.flatnonzero(weights)), weights[weights != 0]
        return pt.dot(values, weights)


def _row_sum(function: RowFunction, inner: Sequence[Term], outer: Sequence[Term], weights: Array) -> Tensor:
    """The weighted sum of a function of one linear form times another, over the rows that have a weight."""
    rows: Array | slice = slice(None) if weights.all() else weights != 0
    coefficients, basis = stacked(outer, len(weights), rows)
    return row_sum(function, stacked(inner, len(weights), rows), (coefficients, basis.times(weights[rows])))


def with_sufficient_statistics(graph: Tensor, inputs: Sequence[Tensor]) -> Tensor:
    """``graph``, with each sum over many rows rewritten, but for one that lies within another."""
    made = [x for x in ancestors([graph], blockers=inputs) if x.owner]
    sums = [x for x in made if isinstance(x.owner.op, Sum) and x.ndim == 0 and x.dtype == "float64"]
    long = {
        x: terms for x in sums if (terms := x.owner.inputs[0]).ndim == 1 and (terms.type.shape[0] or 0) >= FEWEST_ROWS
    }
    if not long:
        return graph
    rewriter, inner = _Rewriter(graph, inputs), set(ancestors(long.values(), blockers=inputs))
    totals = {x: rewriter.total(terms, np.ones(terms.type.shape[0])) for x, terms in long.items() if x not in inner}
    return graph_replace(graph, totals, strict=False)


def longest_vector(graph: Tensor, inputs: Sequence[Tensor]) -> float:
    """The length of the longest axis of anything that depends on ``inputs``; inf if one is not known."""
    moving = dependents(graph, inputs)
    return max((np.inf if size is None else size for x in moving for size in x.type.shape), default=1)
