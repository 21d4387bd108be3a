"""The first of several causes of failure, and how its chances divide among them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Self

import numpy as np
import pandas as pd
from scipy.special import exprel

from bayesurv.data.observations import Observations
from bayesurv.errors import ModelError
from bayesurv.hazards.lifetime import Between
from bayesurv.numerics.arrays import Array, generator
from bayesurv.numerics.quadrature import integrate
from bayesurv.numerics.roots import FOREVER, invert
from bayesurv.prediction.blocks import Block, InSeries, Quantity, Source, between_all, sorted_together, tiles
from bayesurv.prediction.curves import RowSource
from bayesurv.prediction.predictor import Predictor
from bayesurv.prediction.query import Query
from bayesurv.prediction.result import Prediction
from bayesurv.prediction.single_model import ModelPredictor
from bayesurv.specification import Specification
from bayesurv.specification.sample import joined_tables

_CERTAIN = 45.0  # a cumulative hazard that nothing survives, to the last digit
_CELLS = 16  # about how many cells the breaks add to those of the times


class _Cells:
    """``∫ exp(power·H) dH_k`` for each cause, from the start to each of ``t``, on cells that end at every break.

    The total over the causes has a closed form in each cell. Quadrature only divides it among them, so that the
    incidences and the survival function add up to one whatever the times. Causes run along the first axis.
    """

    def __init__(self, block: InSeries, t: Array, power: float, timed: bool = False) -> None:
        self._block, self._power = block, power
        if np.isinf(t).any():
            end = invert(block.hazards, np.full((1, 1, 1), _CERTAIN), block.start, block.scale, block.atoms)
            t = np.where(np.isinf(t), np.minimum(end, FOREVER), t)
        last = np.maximum(t.max(axis=1, keepdims=True), block.start)
        right = np.clip(sorted_together([block.start, block.breaks, t]), block.start, last)
        right = right[:, np.append(True, (np.diff(right, axis=1) > 0).any(axis=(0, 2)))]
        left = np.hstack([right[:, :1], right[:, :-1]])
        self._passed = np.stack([(right <= t[:, k : k + 1]).sum(axis=1) for k in range(t.shape[1])], axis=1)
        gains = np.diff([part.accrued(right) for part in block.parts], axis=2, prepend=0)
        gains = np.clip(np.nan_to_num(gains, nan=0), 0, 1e300)
        flat = np.reshape([part.between is Between.FLAT for part in block.parts], (-1, 1, 1, 1))
        smooth, jumps = gains * ~flat, gains * flat
        after = np.cumsum(gains.sum(axis=0), axis=1)
        before = np.hstack([0 * after[:, :1], after[:, :-1]])
        middle, when = before + smooth.sum(axis=0), (left + right) / 2
        if not flat.all():
            smooth, when = self._divided(left, right, before if power < 0 else middle, smooth, timed)
        self._logs = [self._log_mass(smooth, before, middle), self._log_mass(jumps, middle, after)]
        self._times = [when, right]

    def _divided(self, left: Array, right: Array, level: Array, gains: Array, timed: bool) -> tuple[Array, Array]:
        """Each cause's part of each cell's total, in proportion, and the mean time at which that part falls."""
        block, at_start = self._block, self._block.cumulative(self._block.start)

        def integral(low: Array, high: Array, level: Array, smooth: bool) -> Array:
            def curve(t: Array) -> Array:
                log_hazards, cumulatives = zip(*(part.hazards(t) for part in block.parts), strict=True)
                logs = np.array(log_hazards) + self._power * (np.sum(cumulatives, axis=0) - at_start - level)
                heights = np.nan_to_num(np.exp(logs), nan=0, posinf=0)
                return np.array([heights, heights * t]) if timed else heights[None]

            return integrate(curve, low, high, block.scale, smooth, block.tolerance)

        # A hazard may be infinite at 0, so the one cell that starts there has a rule of its own.
        opening = (left == 0) & (right > 0)
        masses = integral(np.where(left == 0, np.maximum(right, block.scale), left), right, level, smooth=True)
        if opening.any():
            end, own = (np.where(opening, x, 0).sum(axis=1, keepdims=True) for x in (right, level))
            masses = np.where(opening, integral(0 * end, end, own, smooth=False), masses)
        found = masses[0].sum(axis=0) > 0
        return np.where(found, masses[0], gains), np.where(masses[0] > 0, masses[-1] / masses[0], left)

    def _log_mass(self, parts: Array, before: Array, after: Array) -> Array:
        top, gain = after if self._power > 0 else before, after - before
        total = self._power * top + np.log(gain * exprel(-abs(self._power) * gain))
        return np.where(parts > 0, np.log(parts / parts.sum(axis=0)) + total, -np.inf)

    def _at_times(self, running: Array, empty: float) -> Array:
        padded = np.concatenate([np.full_like(running[:, :, :1], empty), running], axis=2)
        return np.moveaxis(np.take_along_axis(padded, self._passed[None], axis=2), 0, -1)

    def total(self, timed: bool = False) -> Array:
        """The integral, or that of the time: an array of draw, time, row and cause."""
        terms = [np.exp(log) * (t if timed else 1) for log, t in zip(self._logs, self._times, strict=True)]
        return self._at_times(np.cumsum(terms[0] + terms[1], axis=2), 0)

    def log_total(self) -> Array:
        """The log of the integral."""
        return self._at_times(np.logaddexp.accumulate(np.logaddexp(*self._logs), axis=2), -np.inf)


def cumulative_incidence(block: InSeries, t: Array) -> Array:
    """``∫ h_k·S``: the chance of having failed from each cause."""
    return _Cells(block, t, -1).total()


def cause_probability(block: InSeries, _: Array) -> Array:
    """The chance that each cause is the one, in the end."""
    return cumulative_incidence(block, np.full((1, 1, 1), np.inf))


def time_lost(block: InSeries, horizon: Array) -> Array:
    """The area under each incidence curve."""
    cells = _Cells(block, horizon, -1, timed=True)
    return np.asarray(horizon[..., None] * cells.total() - cells.total(timed=True))


def lower_bound(block: InSeries, t: Array) -> Array:
    """Peterson's: each cause would have struck just after the failure that came first."""
    return np.repeat(np.exp(-block.accrued(t))[..., None], len(block.parts), axis=-1)


def upper_bound(block: InSeries, t: Array) -> Array:
    """Peterson's: a cause would never have struck those who failed from another."""
    return 1 - cumulative_incidence(block, t)


def net_survival_under(theta: float) -> Quantity:
    """``(1 + θ·∫ h_k·exp(θH))^(−1/θ)``: each cause's margin, if a Clayton copula joins the causes."""

    def net_survival(block: InSeries, t: Array) -> Array:
        if theta == 0:
            return np.exp(-np.stack([part.accrued(t) for part in block.parts], axis=-1))
        return np.asarray(np.exp(-np.logaddexp(0, np.log(theta) + _Cells(block, t, theta).log_total()) / theta))

    return net_survival


class _CompetingSource(Source):
    def __init__(self, parts: list[RowSource]) -> None:
        self._parts, self.labels, self.given = parts, parts[0].labels, parts[0].given
        self.between, self.about = between_all([part.between for part in parts]), max(part.about for part in parts)

    @property
    def covariates(self) -> pd.DataFrame | None:
        each = [table for part in self._parts if (table := part.covariates) is not None]
        named = {name: table[name].array for table in each for name in table}
        return pd.DataFrame(named, self.labels) if each else None

    @property
    def table(self) -> pd.DataFrame:
        return self._parts[0].table

    @property
    def follow_up(self) -> float:
        return min(part.follow_up for part in self._parts)

    def counts(self) -> Array:
        return self._parts[0].counts()

    def distinct(self) -> tuple[Array, Array]:
        return self._parts[0].rows.distinct(*(part.rows for part in self._parts[1:]))

    def block(self, draws: slice, chosen: Array) -> Block:
        """One block."""
        return InSeries([part.block(draws, chosen) for part in self._parts])

    @property
    def sizes(self) -> tuple[int, int]:
        """How many values it tabulates for each draw, and for each row."""
        atoms = sum(len(p.posterior.specification.observations) for p in self._parts if p.between is Between.FLAT)
        return sum(part.sizes[0] for part in self._parts), sum(part.sizes[1] for part in self._parts) + atoms

    def blocks(self, chosen: Array, depth: int) -> Iterator[tuple[slice, slice, Block]]:
        curves, rows = [part.curves for part in self._parts], [part.rows.take(chosen) for part in self._parts]
        stacks, parts = tiles(self._parts[0].posterior.count, len(chosen), depth + _CELLS, *self.sizes)
        for draws in stacks:
            values = [part.posterior.values(part.curves.symbols, draws) for part in self._parts]
            for part in parts:
                each = zip(curves, values, rows, strict=True)
                yield draws, part, InSeries([c.block(v, draws, r, part) for c, v, r in each])


class CompetingPredictor(Predictor):
    """The predictions of one posterior for each cause. ``seen`` counts a failure from any of them."""

    def __init__(self, causes: Mapping[str, ModelPredictor], origin: object, seen: Observations) -> None:
        self._causes, self._specs = causes, [each.posterior.specification for each in causes.values()]
        shape = next(iter(causes.values())).posterior.shape
        super().__init__(origin, shape, seen, any(spec.baseline.discrete for spec in self._specs))

    def _queries(self, query: Query) -> list[Query]:
        """The request as each cause's model takes it."""
        query = query.settled(self._specs)
        if query.joint:
            raise ModelError("Competing risks have no joint predictions, so leave out of= and others=.")
        samples, frail = (
            [spec.sample for spec in self._specs],
            [bool(spec.hazard.random_effects) for spec in self._specs],
        )
        by_row = query.along_path or isinstance(query.given, str) or query.frailty == "cluster"
        if query.data is None and (by_row or any(sample.covariate_columns for sample in samples)):
            query = replace(query, data=joined_tables(samples))
        return [query if own or not any(frail) else replace(query, frailty=None) for own in frail]

    def source(self, query: Query) -> Source:
        pairs = zip(self._causes.values(), self._queries(query), strict=True)
        return _CompetingSource([each.row_source(own) for each, own in pairs])

    @property
    def specifications(self) -> list[Specification]:
        return self._specs

    def incidence(self, query: Query, times: object) -> Prediction:
        return self.curve(cumulative_incidence, query, times, tuple(self._causes))

    def taking(self, chosen: Array) -> CompetingPredictor:
        """The same with some of the draws."""
        return CompetingPredictor({k: each.taking(chosen) for k, each in self._causes.items()}, self._origin, self.seen)

    def _subset(self, chosen: Array) -> Self:
        return type(self)({k: each._subset(chosen) for k, each in self._causes.items()}, self._origin, self.seen)

    def lifetimes(self, query: Query, random_seed: object) -> Prediction:
        """The lifetime under the cause that ended it, and inf under the others."""
        rng, pairs = generator(random_seed), zip(self._causes.values(), self._queries(query), strict=True)
        latent = [each.lifetimes(own, rng) for each, own in pairs]
        times = np.stack([each.draws.to_numpy() for each in latent], axis=-1)
        values = np.where(first_cause(times, rng)[..., None] == np.arange(len(latent)), times, np.inf)
        result = self._result(
            "lifetime", latent[0].labels, None, np.zeros(1), values.reshape(-1, times.shape[2], 1, len(latent))
        )
        return replace(result, causes=tuple(self._causes), about=max(each.about for each in latent))


def first_cause(times: Array, rng: np.random.Generator) -> Array:
    """The position of the least time along the last axis. Lots are drawn where discrete causes tie."""
    return np.asarray(np.where(times == times.min(axis=-1, keepdims=True), rng.random(times.shape), 2).argmin(axis=-1))
