"""Averages over rows that differ in nothing but their background hazard, as patients of many ages in one arm do.

Survival is the model's own times the background's, and the second is the same in every draw. So such rows are pooled
into one, whose background survival is their mean, and the model is evaluated once for all of them.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from bayesurv.hazards.lifetime import Between
from bayesurv.numerics.arrays import Array
from bayesurv.prediction.blocks import Block, InSeries, Piece, Request, Source, tiles
from bayesurv.prediction.curves import RowSource

_LEAST_GAIN = 3


class _MeanBackground(Block):
    """One row for each pool. The ``members`` stand pool by pool, and their ``weights`` add up to 1 in each."""

    def __init__(self, members: Block, pool: Array, weights: Array, draws: int) -> None:
        self._members, self._pool, self._weights = members, pool, weights
        self._firsts = np.flatnonzero(np.diff(pool, prepend=-1))
        super().__init__(draws, members.given[self._firsts], members.scale, Between.CURVED)

    def break_tables(self) -> list[Array]:
        return self._members.break_tables()

    @property
    def tolerance(self) -> float:
        return self._members.tolerance

    def _of_members(self, t: Array, function: Callable[[Array], Array]) -> Array:
        return function(t if t.shape[2] == 1 else t[:, :, self._pool])

    def _mean(self, values: Array) -> Array:
        return np.add.reduceat(self._weights * values, self._firsts, axis=2)

    def _cumulative(self, accrued: Array) -> Array:
        failed = self._mean(-np.expm1(-accrued))
        return np.where(failed < 0.5, -np.log1p(-failed), -np.log(self._mean(np.exp(-accrued))))

    def cumulative(self, t: Array) -> Array:
        return self._full(self._cumulative(self._of_members(t, self._members.accrued)), t)

    def hazards(self, t: Array) -> tuple[Array, Array]:
        accrued = self._of_members(t, self._members.accrued)
        log_hazards = self._of_members(t, lambda own: self._members.hazards(own)[0])
        cumulative = self._cumulative(accrued)
        log_hazard = np.log(self._mean(np.exp(log_hazards - accrued))) + cumulative
        return self._full(log_hazard, t), self._full(cumulative, t)


class _Pools(Source):
    """Its rows are the pools of some of a source's ``rows``, which have these ``shares``."""

    def __init__(self, source: RowSource, rows: Array, pool: Array, shares: Array) -> None:
        order = np.argsort(pool, kind="stable")
        self._source, self._rows, self._pool = source, rows[order], pool[order]
        self._totals = np.bincount(pool, shares)
        self._weights = shares[order] / self._totals[self._pool]
        self._heads = source.rows.take(self._rows[np.flatnonzero(np.diff(self._pool, prepend=-1))]).net()
        self.given, self.between = self._heads.given, Between.CURVED

    def counts(self) -> Array:
        return self._totals

    def blocks(self, chosen: Array, depth: int) -> Iterator[tuple[slice, slice, Block]]:
        curves, posterior, (per_draw, per_row) = self._source.curves, self._source.posterior, self._source.sizes
        stacks, parts = tiles(posterior.count, len(chosen), depth, max(per_draw, depth * len(self._rows)), per_row)
        for part in parts:
            members = np.isin(self._pool, chosen[part])
            known = curves.background_block(
                posterior.values(curves.symbols, slice(0, 1)), self._source.rows.take(self._rows[members])
            )
            pool = np.searchsorted(chosen[part], self._pool[members])
            for draws in stacks:
                own = curves.block(posterior.values(curves.symbols, draws), draws, self._heads.take(chosen), part)
                yield draws, part, InSeries([own, _MeanBackground(known, pool, self._weights[members], own.draws)])


def pooled_pieces(source: RowSource, request: Request, rows: Array) -> Iterator[Piece] | None:
    """The pieces of an average over some rows, if pooling those is right and repays itself."""
    background, shares = source.curves.background, request.shares
    if background is None or background.parameters() or source.rows.is_path:
        return None
    if shares is None or not request.linear or request.times.shape[2] > 1 or (shares < 0).any():
        return None
    pool = source.rows.take(rows).net().distinct()[1]
    if _LEAST_GAIN * (pool.max() + 1) > len(rows):
        return None
    pools = _Pools(source, rows, pool, shares[rows])
    return pools.pieces(replace(request, shares=pools.counts()), np.arange(len(pools.given)))
