"""Recognises, in a graph, a long vector that has few distinct rows, as it has when times are rounded."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache, reduce

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import equal_computations
from pytensor.tensor.elemwise import Elemwise

from bayesurv.numerics.arrays import Array, Tensor
from bayesurv.numerics.linear_forms import LinearForms, Term, dependents, is_one_number, stacked
from bayesurv.numerics.row_basis import first_of_each, row_kinds
from bayesurv.numerics.row_sums import row_values

_FEW = 1 / 8  # of the rows

Separated = tuple[list[Term], Tensor]
"""A vector as the exponential of these terms, times a vector with few distinct rows."""


Kinds = Callable[[Tensor], Array | None]
"""From a vector to the kind of each of some rows, if there are few."""


def _few_kinds(columns: Sequence[Array], rows: Array | slice = slice(None)) -> Array | None:
    columns = [column[rows] for column in columns]
    return row_kinds(columns, len(columns[0]), _FEW * len(columns[0])) if columns else None


def _shared(vectors: Sequence[Tensor], kinds_of: Kinds) -> Array | None:
    each = []
    for vector in (y for y in vectors if not is_one_number(y)):
        if (kinds := kinds_of(vector)) is None:
            return None
        each.append(kinds)
    return each[0] if len(each) == 1 else _few_kinds(each)


def _same_terms(first: Sequence[Term], second: Sequence[Term]) -> bool:
    return len(first) == len(second) and all(
        equal_computations([one.coefficients], [other.coefficients])
        and len(one.varying) == len(other.varying)
        and all(map(np.array_equal, one.varying, other.varying))
        for one, other in zip(first, second, strict=True)
    )


class RepeatedRows(LinearForms):
    """Rows are of one *kind* if the data make their values equal, whatever the parameters are."""

    def __init__(self, graph: Tensor, inputs: Sequence[Tensor]) -> None:
        super().__init__(graph, inputs)
        self._inputs, self.kinds = inputs, self._kinds_among(slice(None))

    def _kinds_among(self, rows: Array | slice) -> Kinds:
        @cache
        def kinds(x: Tensor) -> Array | None:
            if x.ndim != 1:
                return None
            if (value := self.known(x)) is not None:
                return _few_kinds([value], rows)
            if (terms := self.linear(x)) is not None:
                return _few_kinds([column for term in terms for column in term.varying], rows)
            return _shared(x.owner.inputs, kinds) if x.owner and isinstance(x.owner.op, Elemwise) else None

        return kinds

    def shared_kinds(self, vectors: Sequence[Tensor]) -> Array | None:
        """The kinds of row in several vectors together, if there are few."""
        return _shared(vectors, self.kinds)

    def in_rows(self, x: Tensor, rows: Array) -> Tensor:
        """Some rows of a vector that has `kinds`, without the work of the others."""

        @cache
        def part(y: Tensor) -> Tensor:
            if is_one_number(y):
                return y
            if (value := self.known(y)) is not None:
                return pt.as_tensor(value[rows])
            if (terms := self.linear(y)) is not None and y.dtype == "float64":
                return row_values(*stacked([term.take(rows) for term in terms], len(rows)))
            return y.owner.op.make_node(*map(part, y.owner.inputs)).outputs[y.index]

        return part(x)

    def logarithm(self, x: Tensor, counted: Array) -> list[Term] | None:
        """``log x`` in the ``counted`` rows as a linear form, if `_separated` can take it apart.

        The hazard that a row gains in its interval is one such: a relative risk of its own, times the baseline's gain.
        """
        kinds_of = self._kinds_among(counted)
        if (separated := self._separated(x, counted, kinds_of)) is None:
            return None
        terms, repeated = separated
        self.moving |= dependents(repeated, self._inputs)
        if is_one_number(repeated) or (kinds := kinds_of(repeated)) is None:
            return None
        rows, positions = np.flatnonzero(counted), np.zeros(len(counted), dtype=np.int64)
        positions[rows] = kinds
        table = self.in_rows(repeated, rows[first_of_each(positions[rows])])
        return [*terms, Term(pt.log(table), positions=positions)]

    def _separated(self, x: Tensor, counted: Array, kinds_of: Kinds) -> Separated | None:
        if is_one_number(x) or kinds_of(x) is not None:
            return [], x
        name, inputs = self.operands(x)
        if name == "Exp" and (terms := self.linear(inputs[0])):
            own = [term for term in terms if term.varying and _few_kinds(term.varying, counted) is None]
            shared = [term for term in terms if term not in own]
            return own, pt.exp(row_values(*stacked(shared, len(counted)))) if shared else pt.ones(1)
        if name == "Switch" and (chosen := self.known(inputs[0])) is not None and ((chosen != 0) | ~counted).all():
            return self._separated(inputs[1], counted, kinds_of)
        if name not in ("Mul", "Mask", "Sub"):
            return None
        parts = [part for y in inputs if (part := self._separated(y, counted, kinds_of)) is not None]
        if len(parts) < len(inputs):
            return None
        terms_of, repeated = zip(*parts, strict=True)
        if name == "Sub":
            return (terms_of[0], repeated[0] - repeated[1]) if _same_terms(*terms_of) else None
        product = pt.switch(repeated[0], repeated[1], 0.0) if name == "Mask" else reduce(pt.mul, repeated)
        return [term for terms in terms_of for term in terms], product
