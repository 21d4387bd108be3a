"""Checks a request for a prediction and fills it block by block."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayesurv.errors import DataError, ModelError, listing, unknown_name
from bayesurv.hazards.lifetime import Between
from bayesurv.numerics.arrays import Array, generator, number_vector
from bayesurv.numerics.evaluation import batched_function
from bayesurv.numerics.special import double
from bayesurv.prediction import quantities
from bayesurv.prediction.blocks import Block, Curves
from bayesurv.prediction.posterior import Posterior
from bayesurv.prediction.result import Prediction
from bayesurv.prediction.rows import Rows
from bayesurv.prediction.simulation import draw_block

Quantity = Callable[[Block, Array], Array]

MOST_VALUES = 500_000_000
_DEFAULT_TIMES = 51
_MOST_DEFAULT_JUMPS = 200


@dataclass(frozen=True)
class Query:
    """The arguments that every prediction takes, as the user gave them."""

    data: object
    given: object
    average: bool
    path: object


class Predictor:
    """The predictions of one posterior."""

    def __init__(self, posterior: Posterior) -> None:
        self._posterior, self._spec = posterior, posterior.specification
        self._sample, self._count = self._spec.sample, math.prod(posterior.shape)
        self._curves = Curves(self._spec)

    def _rows(self, query: Query) -> Rows:
        if query.path is False or query.path is None:
            return Rows.read(self._sample, query.data, query.given)
        if not self._spec.regression.follows_paths:
            raise ModelError(
                f"Under {self._spec.regression.name} the whole history sets a subject's clock, which this model does "
                "not follow. Use ProportionalHazards or Cox to predict along a path."
            )
        return Rows.read_paths(self._sample, query.data, query.given, query.path)

    def _grid(self, times: object, first: float) -> Array:
        """The stated times; by default an even grid to the end of follow-up, or the few times at which curves jump."""
        if times is not None:
            return _times("times", times)
        if first >= (last := self._sample.observations.follow_up):
            raise ModelError(f"given is not before the end of follow-up, {last:g}, so say which times are wanted.")
        seen = self._sample.observations
        jumps = np.unique(seen.upper[seen.failed & (seen.upper > first)])
        if self._curves.between is Between.FLAT and len(jumps) <= _MOST_DEFAULT_JUMPS:
            return np.union1d(jumps, [first, last])
        return np.linspace(first, last, _DEFAULT_TIMES)

    def curve(self, quantity: Quantity, query: Query, times: object) -> Prediction:
        """A function of time."""
        if self._spec.baseline.discrete and quantity in (quantities.hazard, quantities.density):
            raise ModelError(
                f"This baseline is discrete: it gives the chance of failing at each of some times, so it has no "
                f"{quantity.__name__}. Use cumulative_hazard or survival, or fit baseline='mspline'."
            )
        rows = self._rows(query)
        prediction = self._predict(quantity, rows, "time", self._grid(times, rows.given.min()), query.average)
        return replace(prediction, _steps=self._curves.between is Between.FLAT)

    def hazard_ratio(self, term: object, times: object) -> Prediction:
        """The exponential of each chosen term's coefficient over time."""
        spec, names = self._spec, self._sample.design.names
        if spec.regression.measure != "hazard_ratio":
            raise ModelError(
                f"The effects of {spec.regression.name} are not hazard ratios. Divide two hazard() predictions."
            )
        chosen = [term] if isinstance(term, str) else term if isinstance(term, list | tuple) else None
        if term is None:
            chosen = [names[column] for column in spec.varying.columns] or list(names)
        if not chosen or (unknown := [name for name in chosen if name not in names]):
            raise ModelError(unknown_name("term", unknown[0] if chosen else term, names))
        grid = _times("times", times) if times is not None else self._failure_times()
        symbols = spec.symbols()
        effects = {effect.column: effect.at(symbols, double(grid)) for effect in spec.varying.effects}
        curves = [symbols["coef"][j] + effects.get(j, 0 * np.ones_like(grid)) for j in map(names.index, chosen)]
        values = self._allocate(len(chosen), len(grid))
        with np.errstate(over="ignore"):
            values[:] = np.exp(
                np.stack(batched_function(list(symbols.values()), curves)(*self._posterior.centred), axis=1)
            )
        return self._result("hazard_ratio", pd.Index(chosen), "time", grid, values)

    def _failure_times(self) -> Array:
        seen = self._sample.observations
        return np.linspace(seen.midpoint[seen.failed].min(initial=seen.follow_up), seen.follow_up, 4 * _DEFAULT_TIMES)

    def quantile(self, query: Query, p: object) -> Prediction:
        """The times by which the shares ``p`` have failed."""
        shares = number_vector("p", p)
        if (outside := (shares < 0) | (shares > 1)).any():
            raise ModelError(
                f"p is the share that has failed, from 0 to 1 (B10 is 0.1), not {listing(shares[outside])}."
            )
        return self._predict(quantities.quantile, self._rows(query), "p", shares, query.average)

    def rmst(self, query: Query, horizon: object) -> Prediction:
        """The restricted mean."""
        rows, horizons = self._rows(query), _times("horizon", horizon)
        if np.isinf(horizons).any():
            raise ModelError("The horizon must be finite. For the whole lifetime, use mean().")
        if horizons.min() < rows.given.max():
            raise ModelError(
                f"The horizon, {horizons.min():g}, is before given, {rows.given.max():g}. Both count from time 0."
            )
        return self._predict(quantities.rmst, rows, "time", horizons, query.average)

    def mean(self, query: Query) -> Prediction:
        """The expected time of failure."""
        return self._predict(quantities.mean, self._rows(query), None, np.zeros(1), query.average)

    def lifetimes(self, query: Query, random_seed: object) -> Prediction:
        """One new lifetime for each draw and row."""
        rows, rng = self._rows(query), generator(random_seed)
        values = self._allocate(len(rows), 1)
        for draws, part, block in self._curves.blocks(self._posterior.prediction_values, self._count, rows, 1):
            values[draws, part, 0] = draw_block(block, rng)
        return self._result("lifetime", rows.table.index, None, np.zeros(1), values)

    def _allocate(self, rows: int, depth: int) -> Array:
        shape = (self._count, rows, depth)
        if (size := np.prod(shape, dtype=float)) > MOST_VALUES:
            raise ModelError(
                f"{shape[0]:,} draws for {rows:,} rows and {depth:,} times would take {size * 8e-9:.0f} GB. "
                "Ask for fewer rows or times, or for their mean with average=True."
            )
        return np.zeros(shape)

    def _predict(self, quantity: Quantity, rows: Rows, axis: str | None, grid: Array, average: bool) -> Prediction:
        values = self._allocate(1 if average else len(rows), len(grid))
        first, kind = rows.distinct()
        if average:
            counts = np.bincount(kind, rows.counts(self._sample))
            if not counts.any():
                raise DataError(f"Every weight in {self._sample.weights!r} is 0, so there is nothing to average.")
            first, shares = first[counts > 0], counts[counts > 0] / counts.sum()
        blocks = self._curves.blocks(self._posterior.prediction_values, self._count, rows.take(first), len(grid))
        with np.errstate(all="ignore"):
            for draws, part, block in blocks:
                result = quantity(block, grid[None, :, None])
                if average:
                    values[draws, 0] += result @ shares[part]
                else:
                    values[draws, first[part]] = result.transpose(0, 2, 1)
        if not average:
            for row in np.flatnonzero(first[kind] != np.arange(len(kind))):
                values[:, row] = values[:, first[kind[row]]]
        return self._result(
            quantity.__name__, pd.Index(["average"]) if average else rows.table.index, axis, grid, values
        )

    def _result(self, name: str, labels: pd.Index, axis: str | None, grid: Array, values: Array) -> Prediction:
        return Prediction(
            name,
            labels,
            axis,
            grid,
            values.reshape(*self._posterior.shape, *values.shape[1:]),
            self._posterior,
        )


def _times(name: str, times: object) -> Array:
    vector = number_vector(name, times)
    if (vector < 0).any():
        raise ModelError(f"{name} cannot be negative: got {listing(vector[vector < 0])}.")
    return vector
