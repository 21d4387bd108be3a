"""Predicts for many rows from a few values of ``η``.

Rows that differ in nothing but ``η`` lie on one *line*, along which any prediction of one draw is a function of that
number. The function is tabulated over the rows' range and interpolated. Nothing is assumed of its shape: each table is
compared with the function between its nodes, and what no table serves is evaluated directly.
"""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayesurv.numerics import chebyshev
from bayesurv.numerics.arrays import BATCH_ELEMENTS, Array
from bayesurv.prediction import quantities
from bayesurv.prediction.blocks import Piece, Request, tiles
from bayesurv.prediction.curves import RowSource
from bayesurv.prediction.pooling import pooled_pieces
from bayesurv.prediction.posterior import evenly_spaced

ACCURACY = 1e-6
"""The relative error that an interpolated value may have."""

_TOLERANCE = ACCURACY / 4  # at the checked points, between which the error may be somewhat larger
_ROUNDING = 1e-14
_DEGREES = (8, 16, 24, 32, 40, 48, 64, 96, 128)
_FEWEST_ROWS, _FEWEST_VALUES = 128, 2**17  # of a line, and of its rows times the draws
_ROWS_PER_NODE = 3
_TRIAL_DRAWS = 8
_MOST_HALVINGS = 2
_FAR_SHARE = 0.02
_ROWS_IN_ROOM_OF_NODE = 64  # an interpolated row needs no temporary arrays, so this many get the room of one node


@dataclass(frozen=True, eq=False)
class _Table:
    """For each draw and time, a series for the rise of a quantity above its ``least`` value.

    The rise is in logs for single rows, whose relative errors matter, and plain for an average, which is then linear in
    the series. A constant has no rise, so 0, 1 and inf stay exact.
    """

    least: Array
    coefficients: Array
    error: Array
    spread: Array

    @classmethod
    def of(cls, values: Array, in_logs: bool) -> _Table:
        """From an array of draw, time and node."""
        least = values.min(axis=2, keepdims=True)
        rise = np.where(values == least, 0, np.log(values / least) if in_logs else values - least)
        return cls(least[..., 0], *chebyshev.checked_series(rise), rise.max(axis=2))

    def serves(self, size: Array | float) -> Array:
        """Whether each draw's errors are small beside this size, and beside the spread, for rows to be compared."""
        allowed = _TOLERANCE * np.minimum(size, self.spread) + _ROUNDING * size
        return np.asarray(((self.error <= allowed) & np.isfinite(self.spread)).all(axis=1))


class _Line:
    """Those of a request's ``rows`` that are at the places ``part``, and differ in ``η`` alone."""

    def __init__(self, source: RowSource, request: Request, rows: Array, part: Array) -> None:
        self._source, self._request, self._rows, self._part = source, request, rows, part
        covariates, count = source.rows.periods[0].covariates.take(rows[part]), source.posterior.count
        self._eta = source.curves.eta.with_last(*covariates.as_list())
        self._trial = evenly_spaced(count, min(_TRIAL_DRAWS, count))

    def _etas(self, values: list[Array], count: int) -> Iterator[tuple[slice, Array]]:
        """The rows' ``η``, a few draws at a time."""
        step = max(8, 4 * BATCH_ELEMENTS // len(self._part))
        for low in range(0, count, step):
            draws = slice(low, min(low + step, count))
            (eta,) = self._eta(*(value[draws] for value in values))
            yield draws, np.broadcast_to(eta, (draws.stop - low, len(self._part)))

    def _at(self, draws: Array, values: list[Array], shifts: Array) -> Array:
        """The quantity by draw, time and node, where a node is the first row with a shift of its ``η``."""
        first = self._rows[self._part[:1]]
        nodes = self._source.rows.take(first.repeat(shifts.shape[1]))
        block = self._source.curves.shifted.block([*values, shifts], slice(0, len(shifts)), nodes, slice(None))
        return self._request.quantity(block, self._request.times_of(draws, first))

    def _interpolated(self, draws: Array, values: list[Array], degree: int) -> Piece:
        """The piece for those of the draws whose tables pass their check."""
        ends = [np.c_[eta.min(axis=1), eta.max(axis=1), eta[:, 0]] for _, eta in self._etas(values, len(draws))]
        low, high, first = np.hsplit(np.vstack(ends), 3)
        middle, reach, finite = (low + high) / 2, (high - low) / 2, np.isfinite(high - low)
        at_nodes = self._at(draws, values, np.where(finite, middle + reach * chebyshev.nodes(degree) - first, 0))
        shares, reach = self._request.shares, np.where(reach > 0, reach, 1)
        places = ((some, (eta - middle[some]) / reach[some]) for some, eta in self._etas(values, len(draws)))
        if shares is None:
            served, result = self._each(_Table.of(at_nodes, in_logs=True), places)
        else:
            served, result = self._sum(_Table.of(at_nodes, in_logs=False), places, shares[self._rows[self._part]])
        served &= finite[:, 0]
        return Piece(draws[served], self._part, (result if served.all() else result[served])[..., None])

    def _each(self, table: _Table, places: Iterator[tuple[slice, Array]]) -> tuple[Array, Array]:
        """Which draws the table serves, and an array of draw, row and time."""
        served, result = table.serves(1), np.empty((len(table.least), len(self._part), self._request.depth))
        for some, x in places if served.any() else ():
            values = np.exp(chebyshev.evaluate(table.coefficients[some], x), out=result[some])
            values *= table.least[some, None]
            np.minimum(values, self._request.ceiling, out=values)
        return served, result

    def _sum(self, table: _Table, places: Iterator[tuple[slice, Array]], shares: Array) -> tuple[Array, Array]:
        """The same with one row: the sum of the rows' values times their shares."""
        rises = [chebyshev.weighted_sum(table.coefficients[some], x, shares) for some, x in places]
        total = shares.sum() * table.least + np.vstack(rises)
        return table.serves(total / shares.sum()), total[:, None]

    def _pieces_of_degree(self, draws: Array, degree: int) -> Iterator[Piece]:
        request, curves, posterior = self._request, self._source.curves, self._source.posterior.subset(draws)
        nodes, rows = 2 * degree + 1, len(self._part) if request.shares is None else 1
        depth = request.depth * max(nodes, rows // _ROWS_IN_ROOM_OF_NODE)
        stacks = tiles(len(draws), 1, depth, curves.per_draw, nodes * curves.per_row)[0]
        work = ((draws[stack], posterior.values(curves.symbols, stack), degree) for stack in stacks)
        return request.map(self._interpolated, work)

    def degrees(self) -> list[int]:
        """Those that need far fewer nodes than there are rows, from the least that serves most of a few draws."""

        def serves_most(degree: int) -> bool:
            served = sum(len(piece.draws) for piece in self._pieces_of_degree(self._trial, degree))
            return served >= 0.75 * len(self._trial)

        degrees = [degree for degree in _DEGREES if _ROWS_PER_NODE * (2 * degree + 1) <= len(self._part)]
        return degrees[bisect_left(degrees, True, key=serves_most) :]

    def halves(self) -> list[Array]:
        """The rows on each side of the middle of the range, in the widest of a few draws; none if it has no middle."""
        trial = self._source.posterior.subset(self._trial)
        (etas,) = self._eta(*trial.values(self._source.curves.symbols, slice(0, trial.count)))
        eta = etas[np.ptp(etas, axis=1).argmax()]
        below = eta < (eta.min() + eta.max()) / 2
        return [self._part[below], self._part[~below]] if below.any() else []

    def pieces(self, degrees: list[int]) -> Iterator[Piece]:
        """Each draw from the first of these tables that serves it, or else directly."""
        pending = np.arange(self._source.posterior.count)
        for degree in degrees:
            for piece in self._pieces_of_degree(pending, degree):
                pending = np.setdiff1d(pending, piece.draws, assume_unique=True)
                yield piece
            if not pending.size:
                return
        yield from _directly(self._source, self._request, self._rows, self._part, pending)


def _directly(source: RowSource, request: Request, rows: Array, part: Array, draws: Array) -> Iterator[Piece]:
    some = RowSource(source.posterior.subset(draws), source.curves, source.rows, source.about)
    for piece in some.pieces(replace(request, times=request.times_of(draws, slice(None))), rows[part]):
        yield replace(piece, draws=draws[piece.draws], part=part[piece.part])


def _repays(rows: int, draws: int) -> bool:
    return rows >= _FEWEST_ROWS and rows * draws >= _FEWEST_VALUES


def _by_line(source: RowSource, request: Request, rows: Array, lines: list[Array]) -> Iterator[Piece]:
    """A line that no table serves is halved, as is one whose range a few far rows make. What is left is direct."""
    count, left, pending = source.posterior.count, [], [(part, 0) for part in lines]
    while pending:
        part, failures = pending.pop()
        if failures > _MOST_HALVINGS or not _repays(len(part), count):
            left.append(part)
            continue
        line = _Line(source, request, rows, part)
        halves = line.halves()
        if any(len(half) < min(_FAR_SHARE * len(part), _FEWEST_ROWS) for half in halves):
            pending += [(half, failures) for half in halves]
        elif degrees := line.degrees():
            yield from line.pieces(degrees)
        elif halves:
            pending += [(half, failures + 1) for half in halves]
        else:
            left.append(part)
    if left:
        yield from _directly(source, request, rows, np.sort(np.concatenate(left)), np.arange(count))


class TabulatedSource(RowSource):
    """Each row's own lifetime, read from tables where many rows share a line."""

    def pieces(self, request: Request, rows: Array) -> Iterator[Piece]:
        if (pooled := pooled_pieces(self, request, rows)) is not None:
            return pooled
        # A single row's formula is quicker than a table.
        if request.shares is None and request.quantity in quantities.FORMULAS and self.curves.per_row == 1:
            return super().pieces(request, rows)
        # A path has an η for each of its periods, so it lies on no line.
        if len(self.rows.periods) > 1 or not _repays(len(rows), self.posterior.count):
            return super().pieces(request, rows)
        others = self.curves.apart_from_eta(self.rows.periods[0].covariates.take(rows))
        own_times = np.broadcast_to(request.times_of(slice(1), rows)[0, 0], len(rows))
        keys = pd.DataFrame(np.column_stack([*others, self.given[rows], own_times]))
        line = keys.groupby(list(keys), dropna=False).ngroup().to_numpy()
        lines = np.split(np.argsort(line, kind="stable"), np.cumsum(np.bincount(line))[:-1])
        return _by_line(self, request, rows, lines)
