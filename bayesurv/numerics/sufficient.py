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
from bayesurv.numerics.linear_forms import LinearForms, dependents, is_one_number, operation, stacked
from bayesurv.numerics.row_sums import row_sums
from bayesurv.numerics.special import double, take

FEWEST_ROWS = 500


def _weighted(weights: Array, factor: Array) -> Array:
    """The product, which is 0 in a row of weight 0 even if the factor is undefined there."""
    return np.multiply(weights, factor, out=np.zeros(len(weights)), where=weights != 0)


class _Rewriter(LinearForms):
    def __init__(self, graph: Tensor, inputs: Sequence[Tensor]) -> None:
        super().__init__(graph, inputs)
        self.dense = cache(self._dense)

    def _dense(self, x: Tensor) -> Tensor:
        """``x`` as it is, but with each long chain of linear steps as one product."""
        if x not in self.moving or x.owner is None or is_one_number(x):
            return x
        if x.ndim == 1 and (rows := x.type.shape[0] or 0) >= FEWEST_ROWS and len(terms := self.linear(x) or ()) > 2:
            coefficients, basis = stacked(terms, rows)
            return pt.dot(basis, coefficients)
        inputs = [self.dense(y) for y in x.owner.inputs]
        if all(new is old for new, old in zip(inputs, x.owner.inputs, strict=True)):
            return x
        return x.owner.clone_with_new_inputs(inputs, strict=False).outputs[x.index]

    def total(self, x: Tensor, weights: Array) -> Tensor:
        """The weighted sum of a vector. A row of weight 0 adds nothing, whatever its value."""
        if not weights.any():
            return double(0.0)
        if (terms := self.linear(x)) is not None:
            return pt.add(*(term.total(weights) for term in terms))
        name, inputs = self.operands(x)
        if name in ("Add", "Sub", "Neg"):
            signs = {"Sub": (1, -1), "Neg": (-1,)}.get(name, (1,) * len(inputs))
            return pt.add(*(self.total(y, sign * weights) for sign, y in zip(signs, inputs, strict=True)))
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
            return row_sums(np.log, *stacked(terms, len(weights)), weights[:, None]).sum()
        scalars, constants, rest = self.factors(inputs if name in ("Mul", "Mask") else [x])
        if name in ("Mul", "Mask", "Exp") and rest:
            weights = reduce(_weighted, constants, weights)
            if not weights.any():
                return double(0.0)
            if (product := self._with_exponentials(rest, weights)) is None:
                peeled = len(rest) == 1 and rest[0] is not x
                product = self.total(rest[0], weights) if peeled else self._plain(rest, weights)
            return reduce(pt.mul, scalars, product).sum()
        return self._plain([x], weights)

    def _with_exponentials(self, factors: list[Tensor], weights: Array) -> Tensor | None:
        """The total of a product of exponentials of linear forms, and of at most one linear form itself."""
        exponents = {y: self.linear(y.owner.inputs[0]) for y in factors if operation(y) == "Exp"}
        others = [self.linear(y) for y in factors if not exponents.get(y)]
        if len(others) > 1 or not all(others) or len(others) == len(factors):
            return None
        rows = len(weights)
        exponent = stacked([term for y in factors for term in exponents.get(y) or ()], rows)
        outer, columns = stacked(others[0] or (), rows) if others else (1.0, 1.0)
        return (outer * row_sums(np.exp, *exponent, columns * weights[:, None])).sum()

    def _plain(self, factors: list[Tensor], weights: Array) -> Tensor:
        values = reduce(pt.mul, map(self.dense, factors))
        if not weights.all():
            values, weights = take(values, np.flatnonzero(weights)), weights[weights != 0]
        return pt.dot(values, weights)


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
