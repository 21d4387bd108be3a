"""Averages over rows: the mean of a quantity, and the lifetime of one row that is picked at random."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from itertools import takewhile

import numpy as np

from bayesurv.errors import DataError
from bayesurv.hazards.lifetime import Between
from bayesurv.numerics.arrays import Array
from bayesurv.prediction import quantities
from bayesurv.prediction.blocks import Block, Quantity, Request, Source, sorted_together

NOT_LINEAR = (quantities.hazard, quantities.cumulative_hazard, quantities.quantile)
"""The quantities whose mean over the rows is not that of the rows' mean survival curve."""

_MOSTLY_FAILED = 0.75  # beyond which survival has more correct digits than one minus the incidence


def shares(source: Source, alike: Array, worth: Array | None) -> Array:
    """What each row counts in an average, times its ``worth``. The first of those ``alike`` stands for all."""
    if not (counts := source.counts()).any():
        raise DataError("Every weight is 0, so there is nothing to average.")
    return np.asarray(np.bincount(alike, counts if worth is None else counts * worth) / counts.sum())


def add_up(values: Array, source: Source, request: Request) -> Array:
    """Fill an array of draw, one row, time and cause with the average of the rows that count."""
    assert request.shares is not None
    for piece in source.pieces(request, np.flatnonzero(request.shares)) if request.shares.any() else ():
        values[piece.draws] += piece.values
    return np.minimum(values, request.ceiling)


class Population(Block):
    """The one lifetime whose survival curve is the average of a source's rows, with the shares of a ``request``.

    Its hazard is the mean density over the mean survival, so a row counts for as long as it is likely to be alive.
    """

    def __init__(self, source: Source, request: Request, draws: int, scale: float) -> None:
        assert request.shares is not None
        self._source, self._request, self._rows = source, request, np.flatnonzero(request.shares)
        super().__init__(draws, source.given[self._rows].min(keepdims=True), scale, source.between)

    def _mean(self, quantity: Quantity, t: Array) -> Array:
        ceiling = 1 if quantity in quantities.CHANCES else np.inf
        request = replace(self._request, quantity=quantity, times=t, ceiling=ceiling, linear=True)
        return add_up(np.zeros((self.draws, 1, t.shape[1], 1)), self._source, request)[:, 0]

    def cumulative(self, t: Array) -> Array:
        failed = self._mean(quantities.cumulative_incidence, t)
        if (failed <= _MOSTLY_FAILED).all():
            return -np.log1p(-failed)
        return np.where(failed <= _MOSTLY_FAILED, -np.log1p(-failed), -np.log(self._mean(quantities.survival, t)))

    def accrued(self, t: Array) -> Array:
        return self.cumulative(t)

    def hazards(self, t: Array) -> tuple[Array, Array]:
        cumulative = self.cumulative(t)
        if self.between is Between.FLAT:
            return np.full_like(cumulative, -np.inf), cumulative
        return np.log(self._mean(quantities.density, t)) + cumulative, cumulative

    def break_tables(self) -> list[Array]:
        return [self._jumps[None, :, None]]

    @cached_property
    def _jumps(self) -> Array:
        """Those of all rows, as the first draws have them. A discrete baseline's are the same in every draw."""
        first_draws = takewhile(lambda tile: tile[0].start == 0, self._source.blocks(self._rows, 1))
        return np.unique(
            np.concatenate([np.unique(sorted_together(block.break_tables())) for *_, block in first_draws])
        )
