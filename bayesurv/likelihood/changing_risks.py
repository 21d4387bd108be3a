"""Sums over risk sets when each row's risk changes with time, without a term for each row and failure time.

Row ``j`` has the risk ``r_j·exp(x_j·b_k)`` in group ``k``. Among groups whose ``b`` lie near some ``c``, that is
``r_j·exp(x_j·c)`` times a short series in ``x_j·(b_k − c)``, each of whose terms is a function of the row times one of
the group. So each takes one running sum. The series is cut below rounding error, anew for each value of ``b``.
"""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.graph.replace import _vectorize_node

from bayesurv.likelihood.risk_sets import RiskSets
from bayesurv.numerics.arrays import Array, Tensor
from bayesurv.numerics.special import double

_WIDEST_EXPONENT = 3.0  # terms of both signs then cancel under three digits
_MOST_TERMS, _FEW_GROUPS = 400, 16
_ROUNDING = 1e-14


def _degree(reach: float) -> int:
    """Where the series of ``exp(u)`` may end, for ``|u| ≤ reach``."""
    degree, error = 0, reach * math.exp(reach)
    while error > _ROUNDING:
        degree += 1
        error *= reach / (degree + 1)
    return degree


def _terms(of_rows: Array, x: Array, of_groups: Array, b: Array, degree: int) -> Iterator[tuple[Array, Array]]:
    """The two factors of each term in the series of ``of_rows·of_groups·exp(x·b)``, up to a total degree."""
    if not len(x):
        yield of_rows, of_groups
        return
    for power in range(degree + 1):
        yield from _terms(of_rows, x[1:], of_groups, b[1:], degree - power)
        of_rows, of_groups = of_rows * x[0], of_groups * b[0] * (1 / (power + 1))


def _leading_sums(counts: Array) -> Callable[[Array], Array]:
    """From a vector to the sum of as many of its first elements as each of ``counts``."""
    least = counts.min()
    further, running = counts - least, np.empty(counts.max() - least + 1)

    def sums(terms: Array) -> Array:
        running[0], running[1:] = terms[:least].sum(), terms[least : least + len(running) - 1]
        return running.cumsum().take(further)

    return sums


@dataclass(frozen=True, eq=False)
class _Panel:
    """Some groups, and the range of groups at which the rows that reach them are at risk, the latest ``stop`` first."""

    groups: Array
    first: Array
    stop: Array

    @abstractmethod
    def over_rows(self, values: Array) -> Array:
        """For each group, the sum over its risk set of ``values·exp(x·b)``."""

    @abstractmethod
    def over_groups(self, values: Array) -> Array:
        """For each row, the sum over the groups at which it is at risk of ``values·exp(x·b)``."""


@dataclass(frozen=True, eq=False)
class _Table(_Panel):
    """``exp(x·b)`` by group and row, and 0 where the row is not at risk."""

    cells: Array

    def over_rows(self, values: Array) -> Array:
        return np.asarray(self.cells @ values)

    def over_groups(self, values: Array) -> Array:
        return np.asarray(values @ self.cells)


@dataclass(frozen=True, eq=False)
class _Series(_Panel):
    """``exp(x·b)`` as ``central`` times a series in the ``offsets`` of ``b``, for ``x`` scaled to at most 1.

    ``staying`` is the number of rows that have not left by each group.
    """

    staying: Array
    central: Array
    x: Array
    offsets: Array
    degree: int

    def over_rows(self, values: Array) -> Array:
        values, totals, leaving = values * self.central, np.zeros(len(self.groups)), _leading_sums(self.staying)
        terms = _terms(values, self.x, np.ones(len(totals)), self.offsets, self.degree)
        if not (late := np.flatnonzero(self.first > self.groups[0])).size:
            for of_rows, of_groups in terms:
                totals += leaving(of_rows) * of_groups
            return totals
        late = late[np.argsort(-self.first[late], kind="stable")]
        not_entered = _leading_sums(np.searchsorted(-self.first[late], -self.groups))
        # As in `RiskSets.sums`, the multiples of a power of two have exact sums, whose differences lose no digits.
        grain = 2.0 ** (np.ceil(np.log2(np.abs(values).sum() + 1e-290)) - 52)
        for of_rows, of_groups in terms:
            coarse = np.rint(of_rows / grain) * grain
            totals += sum(leaving(part) - not_entered(part[late]) for part in (coarse, of_rows - coarse)) * of_groups
        return np.where(np.abs(totals) > 1e-11 * grain * len(values), totals, 0)

    def over_groups(self, values: Array) -> Array:
        until, before = (_leading_sums(np.searchsorted(self.groups, end)) for end in (self.stop, self.first))
        totals = np.zeros(len(self.stop))
        for of_rows, of_groups in _terms(self.central, self.x, values, self.offsets, self.degree):
            totals += (until(of_groups) - before(of_groups)) * of_rows
        return totals


class ChangingRisks:
    """The risk sets of rows that have the covariates ``x``."""

    def __init__(self, sets: RiskSets, x: Array) -> None:
        self._order = order = np.argsort(-sets.stop, kind="stable")
        self._first, self._stop, self._weights = sets.first[order], sets.stop[order], sets.seen.weights[order]
        self._x = np.ascontiguousarray(x[order].T)
        self._staying = np.searchsorted(-self._stop, -np.arange(len(sets.keys)))

    def _panels(self, effects: Array) -> Iterator[_Panel]:
        """The groups, halved until a series is short or they are few."""
        x = self._x
        if len(x) > 1:  # columns that share one function of time act as a single column
            axes = np.linalg.svd(effects, full_matrices=False)[2]
            x, effects = axes @ x, effects @ axes.T
        effects, pending = np.ascontiguousarray(effects.T), [np.arange(len(effects))]
        while pending:
            groups = pending.pop()
            rows = slice(self._staying[groups[0]])
            first, stop, own, b = self._first[rows], self._stop[rows], x[:, rows], effects.take(groups, axis=1)
            low, high, sizes = b.min(axis=1), b.max(axis=1), np.abs(own).max(axis=1)
            reaches = sizes * (high - low) / 2
            moving = reaches > _ROUNDING
            degree = _degree(min(reaches.sum(), _WIDEST_EXPONENT))
            count = math.comb(degree + int(moving.sum()), degree)
            if reaches.sum() <= _WIDEST_EXPONENT and count <= min(_MOST_TERMS, len(groups)):
                centre, sizes = (low + high) / 2, sizes[moving, None]
                yield _Series(
                    groups,
                    first,
                    stop,
                    staying=self._staying[groups],
                    central=np.exp(centre.dot(own)),
                    x=own[moving] / sizes,
                    offsets=(b - centre[:, None])[moving] * sizes,
                    degree=degree,
                )
            elif len(groups) <= _FEW_GROUPS:
                at_risk = (first <= groups[:, None]) & (groups[:, None] < stop)
                yield _Table(groups, first, stop, np.where(at_risk, np.exp(b.T @ own), 0))
            else:
                widest = reaches.argmax()
                lower = b[widest] - low[widest] <= high[widest] - b[widest]
                pending += [groups[lower], groups[~lower]]

    def sums(self, risk: Array, effects: Array) -> list[Array]:
        """For each group, the weighted sum of the risks in its set; 0 if that is lost beside those of other sets."""
        values, sums = risk[self._order] * self._weights, np.empty(len(effects))
        for panel in self._panels(effects):
            sums[panel.groups] = panel.over_rows(values[: len(panel.stop)])
        return [sums]

    def gradients(self, risk: Array, effects: Array, factors: Array) -> list[Array]:
        """Those of ``factors @ sums`` in the risks and in the effects."""
        moments = self._x * risk[self._order] * self._weights
        in_risk, in_effects = np.zeros(len(risk)), np.empty(effects.shape)
        for panel in self._panels(effects):
            rows, groups = slice(len(panel.stop)), panel.groups
            in_risk[self._order[rows]] += panel.over_groups(factors[groups]) * self._weights[rows]
            in_effects[groups] = (factors[groups] * [panel.over_rows(each) for each in moments[:, rows]]).T
        return [in_risk, in_effects]

    def __call__(self, risk: Tensor, effects: Tensor) -> Tensor:
        """`sums` in a graph. ``effects`` has a line for each group and a column for each covariate."""
        return _Sums(self)(double(risk), double(effects))


class _AtEachPoint(Op):
    """Takes risks, effects and perhaps a vector for the groups; or stacks of them, for one point after another."""

    def __init__(self, risks: ChangingRisks) -> None:
        self.risks = risks

    @abstractmethod
    def shapes(self, rows: int | None, groups: int | None, columns: int | None) -> list[tuple[int | None, ...]]:
        """Those of its results at one point."""

    @abstractmethod
    def at(self, *inputs: Array) -> list[Array]:
        """Those results."""

    def make_node(self, *inputs: Tensor) -> Apply:
        stack = (None,) * max(x.ndim - core for x, core in zip(inputs, (1, 2, 1), strict=False))
        shapes = self.shapes(inputs[0].type.shape[-1], *inputs[1].type.shape[-2:])
        return Apply(self, list(inputs), [pt.tensor(shape=(*stack, *shape)) for shape in shapes])

    def perform(self, node: Apply, inputs: list[Array], outputs: list[list[Array]]) -> None:
        cores = [x.shape[-core:] for x, core in zip(inputs, (1, 2, 1), strict=False)]
        stack = np.broadcast_shapes(*(x.shape[: -len(core)] for x, core in zip(inputs, cores, strict=True)))
        inputs = [np.broadcast_to(x, stack + core) for x, core in zip(inputs, cores, strict=True)]
        results = [np.full(stack + shape, np.nan) for shape in self.shapes(*cores[0], *cores[1])]
        with np.errstate(all="ignore"):
            for point in np.ndindex(stack):
                if np.abs(inputs[1][point]).max() < 1e100:
                    for result, value in zip(results, self.at(*(x[point] for x in inputs)), strict=True):
                        result[point] = value
        for output, result in zip(outputs, results, strict=True):
            output[0] = result


class _Sums(_AtEachPoint):
    def shapes(self, rows: int | None, groups: int | None, columns: int | None) -> list[tuple[int | None, ...]]:
        return [(groups,)]

    def at(self, *inputs: Array) -> list[Array]:
        return self.risks.sums(*inputs)

    def pullback(self, inputs: list[Tensor], outputs: list[Tensor], cotangents: list[Tensor]) -> list[Tensor]:
        return list(_Gradients(self.risks)(*inputs, cotangents[0]))

    L_op = pullback  # its name in PyTensor 2


class _Gradients(_AtEachPoint):
    def shapes(self, rows: int | None, groups: int | None, columns: int | None) -> list[tuple[int | None, ...]]:
        return [(rows,), (groups, columns)]

    def at(self, *inputs: Array) -> list[Array]:
        return self.risks.gradients(*inputs)


@_vectorize_node.register(_AtEachPoint)
def _over_a_stack(op: _AtEachPoint, node: Apply, *inputs: Tensor) -> Apply:
    return op.make_node(*inputs)
