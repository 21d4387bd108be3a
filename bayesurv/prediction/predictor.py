"""Checks a request for a prediction and fills it block by block."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pandas as pd

from bayesurv.errors import DataError, ModelError, listing
from bayesurv.numerics.arrays import Array, generator, number_vector
from bayesurv.prediction import quantities
from bayesurv.prediction.blocks import Block, Curves
from bayesurv.prediction.posterior import Posterior
from bayesurv.prediction.result import Prediction
from bayesurv.prediction.rows import Rows
from bayesurv.prediction.simulation import draw_block

Quantity = Callable[[Block, Array], Array]

MOST_VALUES = 500_000_000
_DEFAULT_TIMES = 51


class Predictor:
    """The predictions of one posterior."""

    def __init__(self, posterior: Posterior) -> None:
        self._posterior = posterior
        self._sample = posterior.specification.sample
        self._curves = Curves(posterior.specification)

    def curve(self, quantity: Quantity, data: object, times: object, given: object, average: bool) -> Prediction:
        """A function of time; by default on an even grid from ``given`` to the end of follow-up."""
        rows = Rows.read(self._sample, data, given)
        if times is None:
            first, last = rows.given.min(), self._sample.observations.follow_up
            if first >= last:
                raise ModelError(f"given is not before the end of follow-up, {last:g}, so say which times are wanted.")
            times = np.linspace(first, last, _DEFAULT_TIMES)
        return self._predict(quantity, rows, "time", _times("times", times), average)

    def quantile(self, data: object, p: object, given: object, average: bool) -> Prediction:
        """The times by which the shares ``p`` have failed."""
        shares = number_vector("p", p)
        if (outside := (shares < 0) | (shares > 1)).any():
            raise ModelError(
                f"p is the share that has failed, from 0 to 1 (B10 is 0.1), not {listing(shares[outside])}."
            )
        return self._predict(quantities.quantile, Rows.read(self._sample, data, given), "p", shares, average)

    def rmst(self, data: object, horizon: object, given: object, average: bool) -> Prediction:
        """The restricted mean."""
        rows, horizons = Rows.read(self._sample, data, given), _times("horizon", horizon)
        if np.isinf(horizons).any():
            raise ModelError("The horizon must be finite. For the whole lifetime, use mean().")
        if horizons.min() < rows.given.max():
            raise ModelError(
                f"The horizon, {horizons.min():g}, is before given, {rows.given.max():g}. Both count from time 0."
            )
        return self._predict(quantities.rmst, rows, "time", horizons, average)

    def mean(self, data: object, given: object, average: bool) -> Prediction:
        """The expected time of failure."""
        return self._predict(quantities.mean, Rows.read(self._sample, data, given), None, np.zeros(1), average)

    def lifetimes(self, data: object, given: object, random_seed: object) -> Prediction:
        """One new lifetime for each draw and row."""
        rows, rng = Rows.read(self._sample, data, given), generator(random_seed)
        values = self._allocate(len(rows.given), 1)
        for draws, part, block in self._curves.blocks(self._posterior.centred, rows.covariates, rows.given, 1):
            values[draws, part, 0] = draw_block(block, rng)
        return self._result("lifetime", rows.table.index, None, np.zeros(1), values)

    def _allocate(self, rows: int, depth: int) -> Array:
        shape = (len(self._posterior.centred[0]), rows, depth)
        if (size := np.prod(shape, dtype=float)) > MOST_VALUES:
            raise ModelError(
                f"{shape[0]:,} draws for {rows:,} rows and {depth:,} times would take {size * 8e-9:.0f} GB. "
                "Ask for fewer rows or times, or for their mean with average=True."
            )
        return np.zeros(shape)

    def _predict(self, quantity: Quantity, rows: Rows, axis: str | None, grid: Array, average: bool) -> Prediction:
        values = self._allocate(1 if average else len(rows.given), len(grid))
        first, kind = rows.distinct()
        if average:
            counts = np.bincount(kind, rows.counts(self._sample))
            if not counts.any():
                raise DataError(f"Every weight in {self._sample.weights!r} is 0, so there is nothing to average.")
            first, shares = first[counts > 0], counts[counts > 0] / counts.sum()
        blocks = self._curves.blocks(self._posterior.centred, rows.covariates.take(first), rows.given[first], len(grid))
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
