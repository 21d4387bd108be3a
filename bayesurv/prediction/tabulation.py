"""Predicts for many rows from a few values of ``η``.

Rows that differ in nothing but ``η`` lie on one *line*, along which any prediction of one draw is a function of that
number. The function is tabulated over the rows' range and interpolated. Nothing is assumed of its shape: each table is
compared with the function between its nodes, and what no table serves is evaluated directly.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayesurv.numerics import chebyshev
from bayesurv.numerics.arrays import BATCH_ELEMENTS, Array
from bayesurv.prediction.blocks import Piece, Request, tiles
from bayesurv.prediction.curves import RowSource
from bayesurv.prediction.posterior import evenly_spaced

ACCURACY = 1e-6
"""The relative error that an interpolated value may have."""

_TOLERANCE = ACCURACY / 4  # at the checked points, between which the error may be somewhat larger
_ROUNDING = 1e-14
_DEGREES = (4, 8, 12, 16, 24, 32, 48, 64, 96, 128)
_FEWEST_ROWS, _FEWEST_VALUES = 128, 2**17  # of a line, and of its rows times the draws
_ROWS_PER_NODE = 3
_TRIAL_DRAWS = 8
_LARGEST_PIECE = 2**22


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

    def _serves(self, draws: slice, size: Array | float) -> Array:
        """The error must be small beside the spread too, so that rows with nearly equal values can be compared."""
        allowed = _TOLERANCE * np.minimum(size, self.spread[draws]) + _ROUNDING * size
        return np.asarray(((self.error[draws] <= allowed) & np.isfinite(self.spread[draws])).all(axis=1))

    def each(self, draws: slice, x: Array) -> tuple[Array, Array]:
        """Whether the table serves each of these draws, and an array of draw, row and time."""
        values = chebyshev.evaluate(self.coefficients[draws], x)
        np.exp(values, out=values)
        values *= self.least[draws, None]
        return self._serves(draws, 1), values

    def average(self, draws: slice, x: Array, shares: Array) -> tuple[Array, Array]:
        """The same with one row: the sum of the rows' values times their shares."""
        total = shares.sum() * self.least[draws] + chebyshev.weighted_sum(self.coefficients[draws], x, shares)
        return self._serves(draws, total / shares.sum()), total[:, None]


class _Line:
    """Those of a request's ``rows`` that are at the places ``part``, and differ in ``η`` alone."""

    def __init__(self, source: RowSource, request: Request, rows: Array, part: Array) -> None:
        self._source, self._request, self._rows, self._part = source, request, rows, part
        covariates = source.rows.periods[0].covariates.take(rows[part])
        self._eta = source.curves.eta.with_last(*covariates.as_list())

    def _etas(self, values: list[Array], count: int) -> Iterator[tuple[slice, Array]]:
        """The rows' ``η``, a few draws at a time."""
        step = max(4, 4 * BATCH_ELEMENTS // len(self._part))
        for low in range(0, count, step):
            draws = slice(low, min(low + step, count))
            (eta,) = self._eta(*(value[draws] for value in values))
            yield draws, np.broadcast_to(eta, (draws.stop - low, len(self._part)))

    def _interpolated(self, draws: Array, values: list[Array], degree: int) -> Piece:
        """The piece for those of the draws whose tables pass their check."""
        request, first, nodes = self._request, self._rows[self._part[:1]], chebyshev.nodes(degree)
        ends = [np.c_[eta.min(axis=1), eta.max(axis=1), eta[:, 0]] for _, eta in self._etas(values, len(draws))]
        low, high, own = np.hsplit(np.vstack(ends), 3)
        middle, reach, finite = (low + high) / 2, (high - low) / 2, np.isfinite(high - low)
        shifts = np.where(finite, middle + reach * nodes - own, 0)
        copies = self._source.rows.take(first.repeat(len(nodes)))
        block = self._source.curves.shifted.block([*values, shifts], slice(0, len(draws)), copies, slice(None))
        table = _Table.of(request.quantity(block, request.times_of(first)), in_logs=request.shares is None)
        served = finite[:, 0]
        result = np.empty((len(draws), len(self._part) if request.shares is None else 1, request.depth))
        for some, eta in self._etas(values, len(draws)):
            x = (eta - middle[some]) / np.where(reach[some] > 0, reach[some], 1)
            if request.shares is None:
                serves, result[some] = table.each(some, x)
            else:
                serves, result[some] = table.average(some, x, request.shares[self._rows[self._part]])
            served[some] &= serves
        np.minimum(result, request.ceiling, out=result)
        return Piece(draws[served], self._part, (result if served.all() else result[served])[..., None])

    def _pieces_of_degree(self, draws: Array, degree: int) -> Iterator[Piece]:
        request, curves, posterior = self._request, self._source.curves, self._source.posterior.subset(draws)
        nodes, rows = 2 * degree + 1, len(self._part) if request.shares is None else 1
        depth = request.depth * max(nodes, rows * 4 * BATCH_ELEMENTS // _LARGEST_PIECE)
        stacks = tiles(len(draws), 1, depth, curves.per_draw, nodes * curves.per_row)[0]
        work = ((draws[stack], posterior.values(curves.symbols, stack), degree) for stack in stacks)
        return request.map(self._interpolated, work)

    def _degrees(self, trial: Array) -> list[int]:
        """Those that cost less than the rows themselves, from the first that serves most of the trial draws."""
        degrees = [degree for degree in _DEGREES if _ROWS_PER_NODE * (2 * degree + 1) <= len(self._part)]
        for k, degree in enumerate(degrees):
            if sum(len(piece.draws) for piece in self._pieces_of_degree(trial, degree)) >= 0.75 * len(trial):
                return degrees[k:]
        return []

    def _halves(self, trial: Array) -> list[Array]:
        """The rows on each side of the middle of the range, which parts far rows from the rest."""
        values = self._source.posterior.subset(trial).values(self._source.curves.symbols, slice(0, len(trial)))
        eta = np.mean(self._eta(*values)[0], axis=0)
        below = eta < (eta.min() + eta.max()) / 2
        return [self._part[below], self._part[~below]] if below.any() else []

    def pieces(self) -> Iterator[Piece]:
        """Each draw from the coarsest table that serves it; if few are served, each half of the rows from its own."""
        source, request, pending = self._source, self._request, np.arange(self._source.posterior.count)
        trial = evenly_spaced(len(pending), min(_TRIAL_DRAWS, len(pending)))
        degrees = self._degrees(trial)
        if not degrees and (halves := self._halves(trial)):
            yield from _by_line(source, request, self._rows, halves)
            return
        for degree in degrees:
            for piece in self._pieces_of_degree(pending, degree):
                pending = np.setdiff1d(pending, piece.draws, assume_unique=True)
                yield piece
            if not pending.size:
                return
        yield from _directly(source, request, self._rows, self._part, pending)


def _directly(source: RowSource, request: Request, rows: Array, part: Array, draws: Array) -> Iterator[Piece]:
    some = RowSource(source.posterior.subset(draws), source.curves, source.rows, source.about)
    for piece in some.pieces(request, rows[part]):
        yield replace(piece, draws=draws[piece.draws], part=part[piece.part])


def _repays(rows: int, draws: int) -> bool:
    return rows >= _FEWEST_ROWS and rows * draws >= _FEWEST_VALUES


def _by_line(source: RowSource, request: Request, rows: Array, lines: list[Array]) -> Iterator[Piece]:
    """Each long line from its tables, and the short ones together, directly."""
    count, short = source.posterior.count, []
    for part in lines:
        if _repays(len(part), count):
            yield from _Line(source, request, rows, part).pieces()
        else:
            short.append(part)
    if short:
        yield from _directly(source, request, rows, np.sort(np.concatenate(short)), np.arange(count))


class TabulatedSource(RowSource):
    """Each row's own lifetime, read from tables where many rows share a line."""

    def pieces(self, request: Request, rows: Array) -> Iterator[Piece]:
        # A path has an η for each of its periods, so it lies on no line.
        if len(self.rows.periods) > 1 or not _repays(len(rows), self.posterior.count):
            return super().pieces(request, rows)
        others = self.curves.apart_from_eta(self.rows.periods[0].covariates.take(rows))
        own_times = np.broadcast_to(request.times_of(rows)[0, 0], len(rows))
        keys = pd.DataFrame(np.column_stack([*others, self.given[rows], own_times]))
        line = keys.groupby(list(keys), dropna=False).ngroup().to_numpy()
        lines = np.split(np.argsort(line, kind="stable"), np.cumsum(np.bincount(line))[:-1])
        return _by_line(self, request, rows, lines)
