"""Evaluates a model's hazards over draws, times and rows, a cache-sized block at a time."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pytensor.tensor as pt

from bayesurv.data.design import Covariates
from bayesurv.errors import ModelError
from bayesurv.hazards.lifetime import Between
from bayesurv.numerics.arrays import BATCH_ELEMENTS, Array, Tensor
from bayesurv.numerics.evaluation import NumpyFunction, batched_function
from bayesurv.numerics.roots import FOREVER
from bayesurv.prediction.rows import Period, Rows
from bayesurv.specification import Specification

_LARGEST_TABLE = 32 * BATCH_ELEMENTS


class Curves:
    """The specification's own two functions, for any draws and any rows."""

    def __init__(self, spec: Specification) -> None:
        self._t, self._symbols = pt.dmatrix("t"), spec.prediction_symbols()
        like = spec.sample.covariates.as_list()
        self._covariates = Covariates(*(pt.tensor(dtype=str(a.dtype), shape=(None,) * a.ndim) for a in like))
        self._lifetime = spec.lifetime(self._symbols, self._covariates)
        self._eta = spec.linear_predictor(self._symbols, self._covariates)
        self.scale, self.between = spec.sample.observations.time_scale.typical, self._lifetime.between
        self._per_draw = max(sum(math.prod(symbol.type.shape) for symbol in self._symbols.values()), spec.size // 8, 1)
        self._per_row = self._lifetime.table_size

    def _function(self, *outputs: Tensor) -> NumpyFunction:
        inputs = [self._t, *self._symbols.values()]
        return batched_function(inputs, [pt.atleast_2d(output) for output in outputs], self._covariates.as_list())

    @cached_property
    def cumulative(self) -> NumpyFunction:
        """``H`` alone."""
        return self._function(self._lifetime.cumulative_hazard(self._t))

    @cached_property
    def both(self) -> NumpyFunction:
        """``log h`` and ``H``."""
        return self._function(self._lifetime.log_hazard(self._t), self._lifetime.cumulative_hazard(self._t))

    @cached_property
    def fixtures(self) -> NumpyFunction:
        """What does not depend on time: the log relative risk, and the breaks."""
        breaks = self._lifetime.breaks()
        return self._function(0.0 if self._eta is None else self._eta, np.zeros((0, 1)) if breaks is None else breaks)

    def blocks(
        self, values: Callable[[range], list[Array]], count: int, rows: Rows, depth: int
    ) -> Iterator[tuple[slice, slice, Block]]:
        """Blocks that cover ``count`` draws and all rows, sized for ``depth`` times, with the slices of each."""
        width = min(len(rows), max(64, BATCH_ELEMENTS // (16 * depth)), max(1, _LARGEST_TABLE // self._per_row))
        height = max(
            1, min(BATCH_ELEMENTS // (width * depth), _LARGEST_TABLE // max(self._per_draw, width * self._per_row))
        )
        parts = [slice(low, low + width) for low in range(0, len(rows), width)]
        pieces = [([period.take(part) for period in rows.periods], rows.given[part]) for part in parts]
        for low in range(0, count, height):
            draws = range(low, min(low + height, count))
            chosen = values(draws)
            for part, (periods, given) in zip(parts, pieces, strict=True):
                stretches = [_Stretch(self, chosen, period) for period in periods]
                yield slice(draws.start, draws.stop), part, Block(self, stretches, given, len(draws))


class _Stretch:
    """The hazards of some draws under the covariates of one period."""

    def __init__(self, curves: Curves, values: list[Array], period: Period) -> None:
        self._curves, self._arguments = curves, [*values, *period.covariates.as_list()]
        self.start = period.start[None, None, :]
        log_risk, self.breaks = curves.fixtures(np.ones((1, 1, 1)), *self._arguments)
        if np.isnan(log_risk).any():
            raise ModelError(
                "The relative risk 1 + xβ is negative for some of these rows in some draws, so they have no hazard. "
                "Keep covariates within the fitted range, or use relative_risk='softplus'."
            )

    @cached_property
    def both(self) -> NumpyFunction:
        return self._curves.both.with_last(*self._arguments)

    @cached_property
    def _cumulative(self) -> NumpyFunction:
        return self._curves.cumulative.with_last(*self._arguments)

    def cumulative(self, t: Array) -> Array:
        """``H`` at any time from 0 to infinity."""
        if t.min() > 0:
            return self._cumulative(np.minimum(t, FOREVER))[0]
        return np.where(t > 0, self.cumulative(np.where(t > 0, t, self._curves.scale)), 0)

    @cached_property
    def at_start(self) -> Array:
        return self.cumulative(self.start)


@dataclass(frozen=True, eq=False)
class Block:
    """Some draws and some rows. Times go in, and results come out, as arrays of draw, time and row."""

    curves: Curves
    stretches: list[_Stretch]
    given: Array
    draws: int

    @property
    def start(self) -> Array:
        """The time that each row is known to have survived."""
        return self.given[None, None, :]

    @cached_property
    def breaks(self) -> Array:
        """The times, in order, between which each hazard keeps one formula."""
        parts = [self.stretches[0].breaks, *(stretch.start for stretch in self.stretches[1:])]
        draws, _, rows = np.broadcast_shapes(*((len(part), 1, part.shape[2]) for part in parts))
        return np.sort(
            np.concatenate([np.broadcast_to(part, (draws, part.shape[1], rows)) for part in parts], axis=1), axis=1
        )

    @property
    def atoms(self) -> Array | None:
        """The only times at which a failure can happen, if lifetimes are discrete."""
        return np.unique(self.stretches[0].breaks) if self.curves.between is Between.FLAT else None

    def _full(self, result: Array, t: Array) -> Array:
        return np.broadcast_to(result, (self.draws, t.shape[1], len(self.given)))

    def _cumulative(self, t: Array) -> Array:
        if len(self.stretches) == 1:
            return self._full(self.stretches[0].cumulative(t), t)
        stops: list[Array | float] = [*(stretch.start for stretch in self.stretches[1:]), np.inf]
        gains = (
            s.cumulative(np.clip(t, s.start, stop)) - s.at_start for s, stop in zip(self.stretches, stops, strict=True)
        )
        return self._full(sum(gains, np.zeros(())), t)

    def hazards(self, t: Array) -> tuple[Array, Array]:
        """``log h`` and ``H`` from time 0, at positive and finite times."""
        log_hazard, cumulative = self.stretches[0].both(t)
        for stretch in self.stretches[1:]:
            log_hazard = np.where((t > stretch.start) | (stretch.start == 0), stretch.both(t)[0], log_hazard)
        return self._full(log_hazard, t), self._full(cumulative if len(self.stretches) == 1 else self._cumulative(t), t)

    @cached_property
    def _at_start(self) -> Array:
        return self._cumulative(self.start)

    def accrued(self, t: Array) -> Array:
        """The hazard accumulated from `start` to any time from 0 to infinity."""
        if self.curves.between is Between.FLAT:
            t = np.maximum(t, 1 / FOREVER)  # an atom at 0 has been passed at time 0
        if not self.given.any():
            return self._cumulative(t)
        return np.where(t > self.start, self._cumulative(t) - self._at_start, 0)
