"""Checks a request for a prediction and fills it block by block."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from itertools import chain, islice

import numpy as np
import pandas as pd

from bayesurv.data import columns
from bayesurv.data.observations import Observations
from bayesurv.errors import DataError, ModelError
from bayesurv.hazards.lifetime import Between
from bayesurv.numerics.arrays import Array, failed_shares, generator, read_grid
from bayesurv.numerics.memory import refuse_too_many_values
from bayesurv.numerics.threads import in_threads
from bayesurv.prediction import quantities
from bayesurv.prediction.blocks import Block, Source
from bayesurv.prediction.fleet import Fleet
from bayesurv.prediction.query import Query
from bayesurv.prediction.result import Prediction
from bayesurv.prediction.rows import read_times
from bayesurv.specification import Specification
from bayesurv.specification.sample import joined_tables

Quantity = Callable[..., Array]
"""From a block and a grid to an array of draw, time and row, with the causes on one more axis if it has any."""

DEFAULT_TIMES = 51
_MOST_DEFAULT_JUMPS = 200
_LEAST_FOR_THREADS = 20_000_000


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
        source = self.source(query)
        if isinstance(times, str):
            return self._predict_at_own(quantity, source, self._own_times("times", times, query), query.average, causes)
        prediction = self._predict(quantity, source, "time", self._grid(times, source), query.average, causes)
        return replace(prediction, _steps=source.between is Between.FLAT)

    def incidence(self, query: Query, times: object) -> Prediction:
        """The chance of having failed by each time."""
        return self.curve(quantities.cumulative_incidence, query, times)

    def quantile(self, query: Query, p: object) -> Prediction:
        """The times by which the shares ``p`` have failed."""
        return self._predict(quantities.quantile, self.source(query), "p", failed_shares(p), query.average)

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
                return self._predict(quantity, source, "time", horizons, query.average, causes)
            if len(horizons) != len(source.given) or len(horizons) == 1:
                raise ModelError(
                    f"The horizon, {horizons.min():g}, is before given, {source.given.max():g}. Both count from time "
                    "0. For each row's own horizon, name a column."
                )
        own = self._own_times("horizon", horizon, query)
        if (early := own < source.given).any():
            where = columns.rows(source.labels, early)
            raise ModelError(f"The horizon is before given in {where}. Both count from time 0.")
        return self._predict_at_own(quantity, source, own, query.average, causes)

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
        self, quantity: Quantity, source: Source, times: Array, average: bool, causes: tuple[str, ...]
    ) -> Prediction:
        """One value for each row, at its own time."""
        return self._predict(quantity, source, None, np.zeros(1), average, causes, own_times=times)

    def limit(self, quantity: Quantity, query: Query, causes: tuple[str, ...] = ()) -> Prediction:
        """Something about the whole lifetime, such as its mean."""
        if self._discrete and quantity not in (quantities.mean, quantities.mean_residual_life):
            raise ModelError(
                "A discrete baseline says nothing about what happens after its last failure time, so it has no "
                f"{quantity.__name__}. Ask for a curve at the end of follow-up, or use a continuous baseline."
            )
        return self._predict(quantity, self.source(query), None, np.zeros(1), query.average, causes)

    def forecast(self, query: Query, fleet: Fleet, random_seed: object) -> Prediction:
        """How many units of a fleet will have failed by the end of each period."""
        query = fleet.settled(query, self.specifications, self.seen)
        source = self.source(query)
        values = self._allocate(1, len(fleet.periods))
        recurs = any(spec.sample.recurrent for spec in self.specifications)
        values[:, 0, :, 0] = fleet.count_failures(source, query, recurs, math.prod(self.shape), generator(random_seed))
        about = ", ".join(filter(None, [source.about, "counting every recurrence" * recurs]))
        return replace(self._result("failures", pd.Index(["fleet"]), "time", fleet.periods, values), about=about)

    def _allocate(self, rows: int, depth: int, causes: int = 1) -> Array:
        shape = (math.prod(self.shape), rows, depth, causes)
        what = f"{shape[0]:,} draws for {rows:,} rows and {depth:,} times"
        mend = "Ask for fewer rows or times, or for their mean with average=True."
        refuse_too_many_values(math.prod(shape), what, mend)
        return np.zeros(shape)

    def _predict(
        self,
        quantity: Quantity,
        source: Source,
        axis: str | None,
        grid: Array,
        average: bool,
        causes: tuple[str, ...] = (),
        own_times: Array | None = None,
    ) -> Prediction:
        values = self._allocate(1 if average else len(source.given), len(grid), len(causes) or 1)
        first, kind = source.distinct()
        if own_times is not None:
            _, first, kind = np.unique(np.c_[kind, own_times], axis=0, return_index=True, return_inverse=True)
            kind = kind.ravel()
        if average:
            if not (counts := np.bincount(kind, source.counts())).any():
                raise DataError("Every weight is 0, so there is nothing to average.")
            first, shares = first[counts > 0], counts[counts > 0] / counts.sum()

        def fill(tile: tuple[slice, slice, Block]) -> tuple[slice, slice, Array]:
            draws, part, block = tile
            with np.errstate(all="ignore"):
                at = grid[None, :, None] if own_times is None else own_times[None, None, first[part]]
                result = quantity(block, at)
                result = result if causes else result[..., None]
                return draws, part, shares[part] @ result if average else result.swapaxes(1, 2)

        tiles, large = source.blocks(first, len(grid)), len(values) * len(first) * len(grid) > _LEAST_FOR_THREADS
        with np.errstate(all="ignore"), closing(in_threads(fill, tiles, large)) as later:
            # The first tile builds the graphs that the others use, which is not for several threads at once.
            for draws, part, result in chain(map(fill, islice(tiles, 1)), later):
                if average:
                    values[draws, 0] += result
                else:
                    values[draws, first[part]] = result
        if not average:
            for row in np.flatnonzero(first[kind] != np.arange(len(kind))):
                values[:, row] = values[:, first[kind[row]]]
        labels = pd.Index(["average"]) if average else source.labels
        return replace(self._result(quantity.__name__, labels, axis, grid, values), causes=causes, about=source.about)

    def _result(self, name: str, labels: pd.Index, axis: str | None, grid: Array, values: Array) -> Prediction:
        return Prediction(name, labels, axis, grid, values.reshape(*self.shape, *values.shape[1:]), self._origin)

    def _plain(self, name: str, labels: pd.Index, values: Array, about: str = "") -> Prediction:
        """From an array of draw and row."""
        return replace(self._result(name, labels, None, np.zeros(1), values[..., None, None]), about=about)
