"""Evaluates a model's own two functions for single rows, whose covariates may change along a path."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property

import numpy as np
import pytensor.tensor as pt

from bayesurv.data.design import Covariates
from bayesurv.errors import ModelError
from bayesurv.hazards.lifetime import Between, Lifetime
from bayesurv.numerics.arrays import Array, Tensor
from bayesurv.numerics.evaluation import NumpyFunction, batched_function
from bayesurv.numerics.roots import FOREVER
from bayesurv.prediction.blocks import Block, Source, tiles
from bayesurv.prediction.posterior import Posterior
from bayesurv.prediction.rows import Period, Rows
from bayesurv.specification import Specification
from bayesurv.specification.dependence import View


def covariate_symbols(spec: Specification) -> Covariates:
    """Free tensors for the covariates of any rows."""
    like = spec.sample.covariates.as_list()
    return Covariates(*(pt.tensor(dtype=str(a.dtype), shape=(None,) * a.ndim) for a in like))


class Curves:
    """A lifetime as a function of ``symbols``, for any draws of those and any rows."""

    def __init__(
        self, spec: Specification, symbols: Mapping[str, Tensor], lifetime: Callable[[Covariates], Lifetime]
    ) -> None:
        self._spec, self._make = spec, lifetime
        self._t, self.symbols, self._covariates = pt.dmatrix("t"), symbols, covariate_symbols(spec)
        self._lifetime, self._eta = lifetime(self._covariates), spec.linear_predictor(symbols, self._covariates)
        self.scale, self.between = spec.sample.observations.time_scale.typical, self._lifetime.between
        self.per_draw = max(sum(math.prod(symbol.type.shape) for symbol in symbols.values()), spec.size // 8, 1)
        self.per_row = self._lifetime.table_size

    @classmethod
    def of(cls, spec: Specification, view: View) -> Curves:
        """The lifetime that a model predicts."""
        symbols = spec.symbols() | spec.later_symbols(view)
        return cls(spec, symbols, lambda covariates: spec.predicted(symbols, covariates, view))

    def _function(self, *outputs: Tensor) -> NumpyFunction:
        inputs = [self._t, *self.symbols.values()]
        return batched_function(inputs, [pt.atleast_2d(output) for output in outputs], self._covariates.as_list())

    @cached_property
    def _unmixed(self) -> Curves:
        """What adds up along a path."""
        return Curves(self._spec, self.symbols, lambda covariates: self._make(covariates).unmixed()[0])

    @cached_property
    def mixing(self) -> NumpyFunction:
        """From the ``H`` that has added up along a path, in place of a time, to the log mean frailty and ``H``."""
        mixing = self._lifetime.unmixed()[1]
        assert mixing is not None
        return self._function(mixing.log_mean(self._t), mixing.cumulative_hazard(self._t))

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

    def block(self, values: list[Array], draws: slice, rows: Rows, part: slice) -> Block:
        """Some rows, at the values of the symbols in some draws."""
        periods, count = [period.take(part) for period in rows.periods], draws.stop - draws.start
        if len(periods) > 1 and not self._spec.regression.follows_paths:
            return _ClockedPath(self, values, count, periods, rows.given[part])
        if len(periods) == 1 or self._lifetime.unmixed()[1] is None:
            return _RowBlock(self, values, count, periods, rows.given[part])
        return _MixedPath(self, values, _RowBlock(self._unmixed, values, count, periods, rows.given[part]), periods[0])


class _Stretch:
    """The hazards of some draws under the covariates of one period."""

    def __init__(self, curves: Curves, values: list[Array], period: Period) -> None:
        self._curves, self._arguments = curves, [*values, *period.covariates.as_list()]
        self.start = period.start[None, None, :]
        self.eta, self.breaks = curves.fixtures(np.ones((1, 1, 1)), *self._arguments)
        if np.isnan(self.eta).any():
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


class _RowBlock(Block):
    def __init__(self, curves: Curves, values: list[Array], draws: int, periods: list[Period], given: Array) -> None:
        super().__init__(draws, given, curves.scale, curves.between)
        self._stretches = [_Stretch(curves, values, period) for period in periods]

    def break_tables(self) -> list[Array]:
        return [self._stretches[0].breaks, *(stretch.start for stretch in self._stretches[1:])]

    def cumulative(self, t: Array) -> Array:
        if len(self._stretches) == 1:
            return self._full(self._stretches[0].cumulative(t), t)
        stops: list[Array | float] = [*(stretch.start for stretch in self._stretches[1:]), np.inf]
        gains = (
            s.cumulative(np.clip(t, s.start, stop)) - s.at_start for s, stop in zip(self._stretches, stops, strict=True)
        )
        return self._full(sum(gains, np.zeros(())), t)

    def hazards(self, t: Array) -> tuple[Array, Array]:
        log_hazard, cumulative = self._stretches[0].both(t)
        for stretch in self._stretches[1:]:
            log_hazard = np.where((t > stretch.start) | (stretch.start == 0), stretch.both(t)[0], log_hazard)
        return self._full(log_hazard, t), self._full(cumulative if len(self._stretches) == 1 else self.cumulative(t), t)


class _ClockedPath(Block):
    """Under accelerated failure time, time is counted as what it would have taken under the first covariates."""

    def __init__(self, curves: Curves, values: list[Array], draws: int, periods: list[Period], given: Array) -> None:
        super().__init__(draws, given, curves.scale, Between.CURVED)
        self._first, *later = (_Stretch(curves, values, period) for period in periods)
        stops = [*(stretch.start for stretch in later), np.full((1, 1, 1), np.inf)]
        self._spans = [
            (s.start, stop, self._first.eta - s.eta) for s, stop in zip((self._first, *later), stops, strict=True)
        ]

    def _age(self, t: Array) -> Array:
        gains = ((np.clip(t, start, stop) - start) * np.exp(log_pace) for start, stop, log_pace in self._spans)
        return sum(gains, np.zeros(()))

    def break_tables(self) -> list[Array]:
        breaks = self._first.breaks
        spent = (
            np.clip((breaks - self._age(start)) * np.exp(-pace), 0, stop - start) for start, stop, pace in self._spans
        )
        return [sum(spent, np.zeros(())), *(start for start, *_ in self._spans[1:])]

    def cumulative(self, t: Array) -> Array:
        return self._full(self._first.cumulative(self._age(t)), t)

    def hazards(self, t: Array) -> tuple[Array, Array]:
        (log_hazard, cumulative), present = self._first.both(self._age(t)), np.zeros(())
        for start, _, log_pace in self._spans:
            present = np.where((t > start) | (start == 0), log_pace, present)
        return self._full(log_hazard + present, t), self._full(cumulative, t)


class _MixedPath(Block):
    """An unseen frailty stays with its subject, so the hazard is added up along the path first and averaged after."""

    def __init__(self, curves: Curves, values: list[Array], conditional: Block, period: Period) -> None:
        super().__init__(conditional.draws, conditional.given, curves.scale, curves.between)
        self._conditional, self._mix = conditional, curves.mixing.with_last(*values, *period.covariates.as_list())

    def break_tables(self) -> list[Array]:
        return self._conditional.break_tables()

    def cumulative(self, t: Array) -> Array:
        return self._mix(self._conditional.cumulative(t))[1]

    def hazards(self, t: Array) -> tuple[Array, Array]:
        log_hazard, conditional = self._conditional.hazards(t)
        log_mean, cumulative = self._mix(conditional)
        return log_hazard + log_mean, cumulative


class RowSource(Source):
    """Each row's own lifetime."""

    def __init__(self, posterior: Posterior, curves: Curves, rows: Rows, about: str) -> None:
        self.posterior, self.curves, self.rows = posterior, curves, rows
        self.labels, self.given, self.between, self.about = rows.table.index, rows.given, curves.between, about

    def counts(self) -> Array:
        return self.rows.counts(self.posterior.specification.sample)

    def distinct(self) -> tuple[Array, Array]:
        return self.rows.distinct()

    def block(self, draws: slice, chosen: Array) -> Block:
        """One block."""
        return self.curves.block(
            self.posterior.values(self.curves.symbols, draws), draws, self.rows.take(chosen), slice(None)
        )

    @property
    def sizes(self) -> tuple[int, int]:
        """How many values it tabulates for each draw, and for each row."""
        return self.curves.per_draw, self.curves.per_row

    def blocks(self, chosen: Array, depth: int) -> Iterator[tuple[slice, slice, Block]]:
        curves, rows = self.curves, self.rows.take(chosen)
        stacks, parts = tiles(self.posterior.count, len(rows), depth, curves.per_draw, curves.per_row)
        for draws in stacks:
            values = self.posterior.values(curves.symbols, draws)
            yield from ((draws, part, curves.block(values, draws, rows, part)) for part in parts)
