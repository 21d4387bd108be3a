"""Checks a request for a prediction and fills it block by block."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import replace
from functools import partial
from typing import Self

import numpy as np
import pandas as pd

from bayesurv.data import columns
from bayesurv.data.observations import Observations
from bayesurv.errors import ModelError
from bayesurv.hazards.lifetime import Between
from bayesurv.numerics.arrays import Array, failed_shares, generator, read_grid, whole_number
from bayesurv.prediction import averages, cautions, discounting, quantities
from bayesurv.prediction.blocks import Quantity, Request, Source
from bayesurv.prediction.extrapolation import Extrapolation, until
from bayesurv.prediction.fleet import Count, Fleet
from bayesurv.prediction.posterior import evenly_spaced
from bayesurv.prediction.query import POPULATION, Query
from bayesurv.prediction.result import Prediction
from bayesurv.prediction.rows import read_times
from bayesurv.prediction.streaming import Stream, allocate
from bayesurv.specification import Specification
from bayesurv.specification.sample import joined_tables

DEFAULT_TIMES = 51
_MOST_DEFAULT_JUMPS = 200
_LEAST_FOR_THREADS = 20_000_000
_OF_POPULATION = "of the population, whose survival curve is the rows' average"
_OF_ROWS = "as the mean of each row's own, which is conditional and not the population's (see average='population')"


def wanted_draws(draws: object, count: int) -> int:
    """A prediction's ``draws=``, where there are ``count`` to choose from."""
    if (wanted := count if draws is None else whole_number("draws", draws)) > count:
        raise ModelError(f"draws={wanted:,} is more than the {count:,} that there are. Leave it out to use them all.")
    return wanted


def _fill(values: Array, source: Source, request: Request, rows: Array) -> Array:
    """The values of some of the source's rows. One that is asked for several times is worked out once."""
    distinct, place, kind = np.unique(rows, return_index=True, return_inverse=True)
    for piece in source.pieces(request, distinct):
        values[np.ix_(piece.draws, place[piece.part])] = piece.values
    copies = np.flatnonzero(place[kind] != np.arange(len(rows)))
    for draw in values if copies.size else ():
        draw[copies] = draw[place[kind[copies]]]
    return values


class Predictor(ABC):
    """The predictions of one set of draws.

    Parameters
    ----------
    origin
        What two predictions must share for their draws to pair up.
    shape
        The numbers of chains and of draws in each.
    discrete
        Whether lifetimes have no hazard.
    """

    def __init__(self, origin: object, shape: tuple[int, ...], seen: Observations, discrete: bool) -> None:
        self._origin, self.shape, self.seen, self._discrete = origin, shape, seen, discrete

    @abstractmethod
    def source(self, query: Query) -> Source:
        """The lifetimes that are asked about."""

    @abstractmethod
    def lifetimes(self, query: Query, random_seed: object) -> Prediction:
        """One new lifetime for each draw and row."""

    @property
    @abstractmethod
    def specifications(self) -> list[Specification]:
        """The models of the rows to which it was fitted."""

    @abstractmethod
    def _subset(self, chosen: Array) -> Self:
        """The same predictions in some of the draws, whose positions rise."""

    def with_draws(self, draws: object) -> Self:
        """The predictions from so many draws, evenly spaced along the chains laid end to end; or from all."""
        count = math.prod(self.shape)
        return self if draws is None else self._subset(evenly_spaced(count, wanted_draws(draws, count)))

    def _grid(self, times: object, source: Source) -> Array:
        """The stated times; by default an even grid to the end of follow-up, or the few times at which curves jump."""
        if times is not None:
            return read_grid("times", times)
        seen, first = self.seen, source.given.min()
        if first >= (last := seen.follow_up):
            raise ModelError(f"given is not before the end of follow-up, {last:g}, so say which times are wanted.")
        jumps = np.unique(seen.upper[seen.failed & (seen.upper > first)])
        if source.between is Between.FLAT and len(jumps) <= _MOST_DEFAULT_JUMPS:
            return np.union1d(jumps, [first, last])
        return np.linspace(first, last, DEFAULT_TIMES)

    def curve(self, quantity: Quantity, query: Query, times: object, causes: tuple[str, ...] = ()) -> Prediction:
        """A function of time."""
        if self._discrete and quantity in (quantities.hazard, quantities.density):
            raise ModelError(
                f"This baseline is discrete: it gives the chance of failing at each of some times, so it has no "
                f"{quantity.__name__}. Use cumulative_hazard or survival, or fit baseline='mspline'."
            )
        source = self.source(
            replace(query, integrated=quantity is not quantities.hazard or query.average == POPULATION)
        )
        if isinstance(times, str):
            return self._predict_at_own(quantity, source, self._own_times("times", times, query), query, causes)
        prediction = self._predict(quantity, source, "time", self._grid(times, source), query, causes)
        return replace(prediction, _steps=source.between is Between.FLAT)

    def incidence(self, query: Query, times: object) -> Prediction:
        """The chance of having failed by each time."""
        return self.curve(quantities.cumulative_incidence, query, times)

    def quantile(self, query: Query, p: object) -> Prediction:
        """The times by which the shares ``p`` have failed."""
        return self._predict(quantities.quantile, self.source(query), "p", failed_shares(p), query)

    def area(self, quantity: Quantity, query: Query, horizon: object, causes: tuple[str, ...] = ()) -> Prediction:
        """An integral up to a horizon, such as the restricted mean.

        Numbers are horizons for every row. A column holds each row's own, and so do as many numbers as there are
        rows if they cannot be for every row, because one is before another row's ``given``.
        """
        source = self.source(query)
        if not isinstance(horizon, str):
            horizons = read_grid("horizon", horizon)
            if np.isinf(horizons).any():
                raise ModelError("The horizon must be finite. For the whole lifetime, use mean().")
            if horizons.min() >= source.given.max():
                return self._predict(quantity, source, "time", horizons, query, causes)
            if len(horizons) != len(source.given) or len(horizons) == 1:
                raise ModelError(
                    f"The horizon, {horizons.min():g}, is before given, {source.given.max():g}. Both count from time "
                    "0. For each row's own horizon, name a column."
                )
        own = self._own_times("horizon", horizon, query)
        if (early := own < source.given).any():
            where = columns.rows(source.labels, early)
            raise ModelError(f"The horizon is before given in {where}. Both count from time 0.")
        return self._predict_at_own(quantity, source, own, query, causes)

    def _own_times(self, name: str, times: object, query: Query) -> Array:
        """One time for each row."""
        if query.along_path or query.of is not None:
            raise ModelError(f"With path= or of=, several rows make one lifetime, so {name} cannot be a row's own.")
        if query.data is not None:
            return read_times(name, times, columns.as_table(query.data))
        samples = [spec.sample for spec in self.specifications]
        if isinstance(query.given, str) or any(sample.covariate_columns for sample in samples):
            return read_times(name, times, joined_tables(samples))
        raise ModelError(f"For each row's own {name}, give the rows as data.")

    def _predict_at_own(
        self, quantity: Quantity, source: Source, times: Array, query: Query, causes: tuple[str, ...]
    ) -> Prediction:
        """One value for each row, at its own time."""
        return self._predict(quantity, source, None, np.zeros(1), query, causes, own_times=times)

    def limit(self, quantity: Quantity, query: Query, causes: tuple[str, ...] = ()) -> Prediction:
        """Something about the whole lifetime, such as its mean."""
        if self._discrete and quantity not in (quantities.mean, quantities.mean_residual_life):
            raise ModelError(
                "A discrete baseline says nothing about what happens after its last failure time, so it has no "
                f"{quantity.__name__}. Ask for a curve at the end of follow-up, or use a continuous baseline."
            )
        return self._predict(quantity, self.source(query), None, np.zeros(1), query, causes)

    def forecast(self, query: Query, fleet: Fleet, random_seed: object) -> Prediction:
        """How many units of a fleet will have failed by the end of each period."""
        discounting.refuse_unless_time_lived(quantities.cumulative_incidence, query)
        values, rng = self._allocate(1, len(fleet.periods)), generator(random_seed)
        recurs = any(spec.sample.recurrent for spec in self.specifications)
        values[...], notes = 0, []
        for part, own in fleet.parts(query.settled(self.specifications), self.specifications, self.seen):
            notes.append((source := self.source(own)).about)
            values[:, 0, :, 0] += part.count_failures(source, own, recurs, math.prod(self.shape), rng)
        notes += ["counting every recurrence" * recurs, "with the shipments to come" * (fleet.shipments is not None)]
        about = ", ".join(filter(None, dict.fromkeys(notes)))
        labels, stream = pd.Index([fleet.label]), Stream.of(values)
        return Count(
            "failures", labels, "time", fleet.periods, stream, self._origin, about=about, _chains=self.shape[0]
        )

    def _allocate(self, rows: int, depth: int, causes: int = 1) -> Array:
        return allocate(math.prod(self.shape), rows, depth, causes)

    def _predict(
        self,
        quantity: Quantity,
        source: Source,
        axis: str | None,
        grid: Array,
        query: Query,
        causes: tuple[str, ...] = (),
        own_times: Array | None = None,
    ) -> Prediction:
        discounting.refuse_unless_time_lived(quantity, query)
        (first, kind), average, worth = source.distinct(), query.average, discounting.read_worth(query, source)
        if own_times is not None:
            _, first, kind = np.unique(np.c_[kind, own_times], axis=0, return_index=True, return_inverse=True)
        alike, count = first[kind.ravel()], math.prod(self.shape)
        force = discounting.read_force(query.discount, self.seen)
        request = Request(
            discounting.discounted(quantity, force),
            times=grid[None, :, None] if own_times is None else own_times[None, None, :],
            shares=averages.shares(source, alike, worth) if average else None,
            ceiling=1 if quantity in quantities.CHANCES else np.inf,
            large=count * len(first) * len(grid) > _LEAST_FOR_THREADS,
            linear=quantity not in averages.NOT_LINEAR,
        )
        labels, inner, about = (
            source.labels,
            (len(grid), len(causes) or 1),
            [source.about, *discounting.in_words(query)],
        )
        if quantity not in (quantities.hazard, quantities.cumulative_hazard):
            about += cautions.assumptions(self.specifications, source.given)
        of_population = average == POPULATION and quantity in averages.NOT_LINEAR
        if of_population and own_times is not None:
            raise ModelError("The population has one curve, so its times cannot be each row's own. Give numbers.")
        if average:
            labels = pd.Index([POPULATION if average == POPULATION else "average"])
        if average and quantity in averages.NOT_LINEAR:
            about.insert(0, _OF_POPULATION if of_population else _OF_ROWS)

        def compute(request: Request, rows: slice) -> Array:
            values = allocate(count, len(labels[rows]), *inner)
            with np.errstate(all="ignore"):
                if of_population:
                    population = averages.Population(source, request, count, self.seen.time_scale.typical)
                    values[:, 0] = quantity(population, request.times)
                    return values
                if average:
                    return averages.add_up(values, source, request)
                _fill(values, source, request, alike[rows])
                return values if worth is None else values * worth[rows, None, None]

        shape, reach = (count, len(labels), *inner), self._extrapolation(quantity, axis, query.compared, source)
        stream = within = Stream(shape, partial(compute, request))
        if reach is not None and reach.kind == "area":
            if quantity is not quantities.rmst or request.times.max() > reach.end:
                part = replace(request, quantity=discounting.discounted(until(quantity, reach.end), force))
                within = Stream(shape, partial(compute, part), lazy=True)
            reach = replace(reach, within=within)
        return replace(
            self._streamed(quantity.__name__, labels, axis, grid, stream),
            causes=causes,
            about=", ".join(filter(None, about)),
            covariates=None if average else source.covariates,
            _extrapolation=reach,
        )

    def _extrapolation(
        self, quantity: Quantity, axis: str | None, compared: str | None, source: Source
    ) -> Extrapolation | None:
        """None for a system, whose components' evidence ends at several times, or where there is no one time."""
        if not (specs := self.specifications):
            return None
        if quantity in quantities.TIMES_LIVED:
            return Extrapolation.of(specs, "area", compared, source.follow_up)
        if quantity is quantities.quantile:
            return Extrapolation.of(specs, "time", compared, source.follow_up)
        return (
            Extrapolation.of(specs, "curve", compared, source.follow_up)
            if axis == "time" and quantity is not quantities.mission_reliability
            else None
        )

    def _streamed(self, name: str, labels: pd.Index, axis: str | None, grid: Array, values: Stream) -> Prediction:
        return Prediction(name, labels, axis, grid, values, self._origin, _chains=self.shape[0])

    def _result(self, name: str, labels: pd.Index, axis: str | None, grid: Array, values: Array) -> Prediction:
        return self._streamed(name, labels, axis, grid, Stream.of(values))

    def _plain(self, name: str, labels: pd.Index, values: Array, about: str = "") -> Prediction:
        """From an array of draw and row."""
        return replace(self._result(name, labels, None, np.zeros(1), values[..., None, None]), about=about)
