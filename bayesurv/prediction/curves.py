"""Evaluates a model's own two functions for single rows, whose covariates may change along a path."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property, lru_cache

import numpy as np
import pandas as pd
import pytensor.tensor as pt

from bayesurv.errors import ModelError
from bayesurv.hazards.clock import Aged, Clock
from bayesurv.hazards.lifetime import Between, Lifetime
from bayesurv.numerics.arrays import Array, Tensor
from bayesurv.numerics.evaluation import NumpyFunction, batched_function
from bayesurv.numerics.roots import FOREVER
from bayesurv.prediction.blocks import Block, InSeries, Source, tiles
from bayesurv.prediction.posterior import Posterior
from bayesurv.prediction.rows import Period, Rows
from bayesurv.prediction.waning import TABLE_SIZE, Waned, Waning
from bayesurv.specification import Specification
from bayesurv.terms.covariates import Covariates
from bayesurv.terms.frailty import Frailty, View

_ACROSS_BIRTHDAYS = 1e-4
"""The tolerance of an integral over a year in which many rows have birthdays. The error is about a tenth of it."""


def covariate_symbols(spec: Specification) -> Covariates:
    """Free tensors for the covariates of any rows."""
    return spec.sample.covariates.map(lambda array: pt.tensor(dtype=str(array.dtype), shape=(None,) * array.ndim))


@lru_cache(maxsize=16)
def _paces(periods: int, rows: int) -> NumpyFunction:
    """`Clock.pace`, from ``η`` in each draw and from the starts, with the periods of all rows end to end."""
    eta, start = pt.dvector("eta"), pt.dvector("start")
    previous = np.maximum(np.arange(periods * rows) - rows, -1)
    return batched_function([eta], [Clock(start, previous).pace(eta)], [start])


class Curves:
    """A lifetime as a function of ``symbols``, for any draws of those and any rows."""

    def __init__(
        self,
        spec: Specification,
        symbols: Mapping[str, Tensor],
        lifetime: Callable[[Covariates], Lifetime],
        covariates: Covariates | None = None,
    ) -> None:
        self._spec, self._make = spec, lifetime
        self._t, self.symbols, self._covariates = pt.dmatrix("t"), symbols, covariates or covariate_symbols(spec)
        self._lifetime, self._eta = lifetime(self._covariates), spec.hazard.eta(symbols, self._covariates)
        self.scale, self.between = spec.sample.observations.time_scale.typical, self._lifetime.between
        sizes = [math.prod(length or 1 for length in symbol.type.shape) for symbol in symbols.values()]
        self.per_draw = max(sum(sizes), spec.size // 8, 1)
        self.per_row, self.background = self._lifetime.table_size, spec.hazard.predictors.background

    def _function(self, *outputs: Tensor) -> NumpyFunction:
        inputs = [self._t, *self.symbols.values()]
        return batched_function(inputs, [pt.atleast_2d(output) for output in outputs], self._covariates.as_list())

    @cached_property
    def _unmixed(self) -> Curves:
        """What adds up along a path."""
        return Curves(self._spec, self.symbols, lambda covariates: self._make(covariates).unmixed()[0])

    @cached_property
    def _aged(self) -> Curves:
        """The lifetime in one period of an accelerated path, given that period's start and pace."""
        start, pace = pt.dvector("start"), pt.dvector("pace")
        covariates, symbols = self._covariates.with_arrays(start=start), {**self.symbols, "pace of the clock": pace}
        return Curves(self._spec, symbols, lambda own: Aged(self._make(own), start, pace), covariates)

    def _clocked_path(self, values: list[Array], draws: int, periods: list[Period], given: Array) -> Block:
        shape = (draws, 1, len(given))
        eta = np.dstack([np.broadcast_to(_Stretch(self, values, period).eta, shape) for period in periods])
        (paces,) = _paces(len(periods), len(given))(eta[:, 0], np.concatenate([period.start for period in periods]))
        stretches = [
            _Stretch(
                self._aged, [*values, pace], replace(each, covariates=each.covariates.with_arrays(start=each.start))
            )
            for each, pace in zip(periods, np.split(paces, len(periods), axis=1), strict=True)
        ]
        return _ClockedPath(stretches, draws, given, self.scale, Between.CURVED)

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

    @cached_property
    def _background(self) -> Curves:
        background = self.background
        assert background is not None
        return Curves(self._spec, self.symbols, lambda own: background.lifetime(self.symbols, own["background"]))

    def background_block(self, values: list[Array], rows: Rows) -> Block:
        """The background hazard alone."""
        stretch, draws = _Stretch(self._background, values, rows.periods[0]), len(values[0])
        return _RowBlock([stretch], draws, rows.given, self.scale, self._background.between)

    def _waned(self, values: list[Array], draws: int, rows: Rows, waning: Waning) -> Block:
        """Only the model's own hazard wanes, given any frailty. That is averaged over, or a background added, after."""
        if self.background is not None and rows.periods[0].covariates["background"].any():
            return InSeries([self._waned(values, draws, rows.net(), waning), self.background_block(values, rows)])
        mixed = self._spec.hazard.shift_multiplies and self._lifetime.unmixed()[1] is not None
        curves = self._unmixed if mixed else self
        own, reference = (
            _RowBlock([_Stretch(curves, values, period)], draws, rows.given, self.scale, curves.between)
            for period in rows.periods
        )
        block = Waned(own, reference, waning)
        return _MixedPath(self, values, block, rows.periods[0]) if mixed else block

    def block(self, values: list[Array], draws: slice, rows: Rows, part: slice) -> Block:
        """Some rows, at the values of the symbols in some draws."""
        periods, count = [period.take(part) for period in rows.periods], draws.stop - draws.start
        if rows.waning is not None:
            return self._waned(values, count, rows.take(np.arange(len(rows))[part]), rows.waning)
        if len(periods) > 1 and self._spec.regression.stretches_time:
            return self._clocked_path(values, count, periods, rows.given[part])
        mixed = len(periods) > 1 and self._lifetime.unmixed()[1] is not None
        curves = self._unmixed if mixed else self
        stretches = [_Stretch(curves, values, period) for period in periods]
        block = _RowBlock(stretches, count, rows.given[part], self.scale, curves.between)
        return _MixedPath(self, values, block, periods[0]) if mixed else block


class ModelCurves(Curves):
    """The lifetime that a model predicts under a view, and how that depends on ``η``."""

    def __init__(self, spec: Specification, view: View) -> None:
        symbols, self._view = spec.symbols(view), view
        super().__init__(spec, symbols, lambda covariates: spec.lifetimes.predicted(symbols, covariates, view))

    @cached_property
    def eta(self) -> NumpyFunction:
        """Each row's ``η`` as the regression gets it, with the effects of its known clusters."""
        hazard, eta = self._spec.hazard, 0.0 if self._eta is None else self._eta
        if hazard.baseline.largest_eta is not None:
            eta = pt.minimum(eta, hazard.baseline.largest_eta)
        if hazard.frailty and self._view.known:
            eta = eta + hazard.frailty.shift(self.symbols["log_frailty"], self._covariates)
        return batched_function(list(self.symbols.values()), [eta], self._covariates.as_list())

    def apart_from_eta(self, covariates: Covariates) -> list[Array]:
        """All else on which the lifetimes of these rows depend."""
        hazard, predictor = self._spec.hazard, self._spec.hazard.predictors.eta
        # Known slopes, like known clusters, act through η alone.
        own = {"cluster", *predictor.keys} - ({Frailty.key} if self._view.unseen else set())
        others = [array for key, array in covariates.arrays.items() if key not in own]
        clusters = [covariates.cluster < 0, *(covariates.cluster[:, each.places] for each in hazard.side_effects)]
        return [*others, *clusters, *predictor.varying_columns(covariates, hazard.reference)]

    @cached_property
    def shifted(self) -> Curves:
        """The same with one more symbol: a number for each row, which is added to its ``η``."""
        spec, symbols, added = self._spec, self.symbols, pt.dvector("added")

        def lifetime(covariates: Covariates) -> Lifetime:
            return spec.lifetimes.predicted(symbols, covariates, self._view, added)

        return Curves(spec, {**symbols, "added to eta": added}, lifetime)


class _Stretch:
    """The hazards of some draws under the covariates of one period."""

    def __init__(self, curves: Curves, values: list[Array], period: Period) -> None:
        self._curves, self._arguments = curves, [*values, *period.covariates.as_list()]
        self._covariates = period.covariates
        self.start = period.start[None, None, :]
        self.eta, self.breaks = curves.fixtures(np.ones((1, 1, 1)), *self._arguments)
        if np.isnan(self.eta).any():
            raise ModelError(
                "The relative risk 1 + xβ is negative for some of these rows in some draws, so they have no hazard. "
                "Keep covariates within the fitted range, or use relative_risk='softplus'."
            )

    @cached_property
    def known_jumps(self) -> tuple[Array, bool]:
        """As `Background.jumps`."""
        background = self._curves.background
        return (np.zeros(0), True) if background is None else background.jumps(self._covariates["background"])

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
    def __init__(self, stretches: list[_Stretch], draws: int, given: Array, scale: float, between: Between) -> None:
        super().__init__(draws, given, scale, between)
        self._stretches = stretches
        self._stops: list[Array | float] = [*(stretch.start for stretch in stretches[1:]), np.inf]

    def break_tables(self) -> list[Array]:
        known = self._stretches[0].known_jumps[0][None, :, None]
        return [self._stretches[0].breaks, known, *(stretch.start for stretch in self._stretches[1:])]

    @property
    def tolerance(self) -> float:
        return super().tolerance if self._stretches[0].known_jumps[1] else _ACROSS_BIRTHDAYS

    def cumulative(self, t: Array) -> Array:
        if len(self._stretches) == 1:
            return self._full(self._stretches[0].cumulative(t), t)
        spans = zip(self._stretches, self._stops, strict=True)
        gains = (own.cumulative(np.clip(t, own.start, stop)) - own.at_start for own, stop in spans)
        return self._full(sum(gains, np.zeros(())), t)

    def hazards(self, t: Array) -> tuple[Array, Array]:
        log_hazard, cumulative = self._stretches[0].both(t)
        for stretch in self._stretches[1:]:
            log_hazard = np.where((t > stretch.start) | (stretch.start == 0), stretch.both(t)[0], log_hazard)
        return self._full(log_hazard, t), self._full(cumulative if len(self._stretches) == 1 else self.cumulative(t), t)


class _ClockedPath(_RowBlock):
    """Under accelerated failure time, the time at which a break is reached adds up over the periods."""

    def break_tables(self) -> list[Array]:
        spans = zip(self._stretches, self._stops, strict=True)
        spent = (np.clip(own.breaks, own.start, stop) - own.start for own, stop in spans)
        return [sum(spent, np.zeros(())), *super().break_tables()[1:]]


class _MixedPath(Block):
    """An unseen frailty stays with its subject, so the hazard is added up along the path first and averaged after."""

    def __init__(self, curves: Curves, values: list[Array], conditional: Block, period: Period) -> None:
        super().__init__(conditional.draws, conditional.given, curves.scale, max(curves.between, conditional.between))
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

    def __init__(self, posterior: Posterior, curves: ModelCurves, rows: Rows, about: str) -> None:
        self.posterior, self.curves, self.rows = posterior, curves, rows
        self.labels, self.given, self.between, self.about = rows.table.index, rows.given, curves.between, about

    @property
    def covariates(self) -> pd.DataFrame | None:
        sample, table = self.posterior.specification.sample, self.rows.table
        if self.rows.is_path:
            return None
        clusters = [name for grouping in sample.groupings for name in grouping.columns]
        codes = {*clusters, *(name for each in sample.predictors.every for name in each.design.formula.label_columns)}
        table = table[[name for name in dict.fromkeys([*sample.covariate_columns, *clusters]) if name in table]]
        # A number that only names a level or a cluster is no amount, and must not become the axis of a figure.
        return table.astype({name: object for name in table.select_dtypes("number") if name in codes})

    @property
    def table(self) -> pd.DataFrame:
        return self.rows.table

    @property
    def follow_up(self) -> float:
        return self.posterior.specification.sample.follow_up_of(self.rows.periods[-1].covariates.stratum)

    def counts(self) -> Array:
        return self.rows.weights(self.posterior.specification.sample)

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
        return self.curves.per_draw, self.curves.per_row + (0 if self.rows.waning is None else TABLE_SIZE)

    def blocks(self, chosen: Array, depth: int) -> Iterator[tuple[slice, slice, Block]]:
        curves, rows = self.curves, self.rows.take(chosen)
        stacks, parts = tiles(self.posterior.count, len(rows), depth, *self.sizes)
        for draws in stacks:
            values = self.posterior.values(curves.symbols, draws)
            yield from ((draws, part, curves.block(values, draws, rows, part)) for part in parts)
