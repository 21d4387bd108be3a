"""A few values that describe a covariate: where its effect is shown, and where it is held while another's is."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable
from contextlib import suppress
from dataclasses import dataclass
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context
from typing import Any

import numpy as np
import pandas as pd

from bayesurv.data import columns
from bayesurv.data.far_values import far_values
from bayesurv.errors import DataError
from bayesurv.numerics.arrays import Array
from bayesurv.saved import Saved

MOST_LEVELS = 7
_SHARES = (0.05, 0.25, 0.5, 0.75, 0.95)
_DIGITS = 3


def _rounded(ends: Array, quantiles: Array) -> tuple[Array, Array]:
    """To three digits that tell the quantiles apart. The ends move inwards, where a spline or a log is defined."""
    width = np.ptp(quantiles) or np.ptp(ends)
    digits = _DIGITS + max(0, math.floor(math.log10(max(abs(quantiles[len(quantiles) // 2]) / width, 1))))

    def rounded(value: float, rule: str) -> float:
        return float(Context(digits, rule).create_decimal(repr(float(value))))

    ends = np.array([rounded(ends[0], ROUND_CEILING), rounded(ends[1], ROUND_FLOOR)])
    return ends, np.clip([rounded(value, ROUND_HALF_EVEN) for value in quantiles], *ends)


@dataclass(frozen=True)
class UsualValues(Saved):
    """Of one column, whose rows count by their weights.

    Attributes
    ----------
    typical
        Its median, or its commonest level.
    levels
        All its values, if it has no more than seven.
    ends, quantiles
        If it holds numbers: their range without any far values, and their 5th, 25th, 50th, 75th and 95th percentiles.
    """

    typical: Any
    levels: tuple[Any, ...] = ()
    ends: tuple[float, ...] = ()
    quantiles: tuple[float, ...] = ()

    @classmethod
    def learn(cls, table: pd.DataFrame, name: str, counts: Array, labels: bool) -> UsualValues:
        """Numbers are rounded, unless they are whole, or few, or ``labels``."""
        values = columns.read_column(table, name)
        distinct = columns.distinct(values)
        levels = tuple(distinct) if len(distinct) <= MOST_LEVELS else ()
        if columns.is_categorical(values) or values.dtype == bool:
            codes = columns.level_codes(values, distinct, name, table.index)
            return cls(distinct[int(np.bincount(codes, counts).argmax())], levels)
        if not (near := np.isfinite(values)).any():
            return cls(distinct[0], levels)
        near[near] = ~far_values(values[near], counts[near])
        order = np.argsort(values[near])
        ordered, reached = values[near][order], np.cumsum(counts[near][order])
        ends, quantiles = ordered[[0, -1]], ordered[np.searchsorted(reached, np.multiply(_SHARES, reached[-1]))]
        if not (levels or labels or (ordered == np.round(ordered)).all()) and np.ptp(ends):
            ends, quantiles = _rounded(ends, quantiles)
        return cls(float(quantiles[_SHARES.index(0.5)]), levels, tuple(ends.tolist()), tuple(quantiles.tolist()))


def usual_values(
    table: pd.DataFrame, names: Iterable[str], counts: Array, labels: Collection[str]
) -> dict[str, UsualValues]:
    """Those of each named column. One that only a user's own term can read, as it may dates, has none."""
    found = {}
    for name in names:
        with suppress(DataError):
            found[name] = UsualValues.learn(table, name, counts, name in labels)
    return found
