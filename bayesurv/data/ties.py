"""Makes times equal that differ only by the rounding of floating-point arithmetic, as ``67.3 - 66.6`` and 0.7 do."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bayesurv.numerics.arrays import Array

TOLERANCE = float(np.sqrt(np.finfo(float).eps))
"""That of R's ``timefix``. Here it is always relative, so that no unit of time is too small."""
_LEAST_TOLERANCE = 1e-11
_POWERS_OF_TEN = np.array([float(10**k) for k in range(23)])  # those that a float holds exactly


def _distinct(times: Array) -> Array:
    """The positive and finite ones, in order. No share of 0 or of infinity is a distance."""
    return np.unique(times[(times > 0) & np.isfinite(times)])


def _allowance(times: Array, distinct: Array, tolerance: float = TOLERANCE) -> Array:
    """How far from each time another may lie and be the same.

    It is a share of the time itself, or of the span of all times where those are far from 0, as a calendar's are.
    """
    span = distinct[-1] - distinct[0]
    return np.asarray(np.maximum(tolerance * np.minimum(times, span), _LEAST_TOLERANCE * times))


def _down_to_decimals(times: Array) -> Array:
    """A time just above a short decimal becomes that decimal, so that a cut or a question at 0.7 includes it."""
    places = np.clip(5 - np.floor(np.log10(times)), 0, len(_POWERS_OF_TEN) - 1)
    power = _POWERS_OF_TEN[places.astype(int)]
    decimal = np.round(times * power) / power
    return np.where(times - decimal <= _LEAST_TOLERANCE * times, np.minimum(times, decimal), times)


def tolerance_within(entry: Array, exit: Array) -> float:
    """The usual tolerance, or a smaller one if that would leave some row with no time at risk."""
    followed = (entry < exit) & np.isfinite(exit)
    shortest = np.min(1 - entry[followed] / exit[followed], initial=1)
    return min(TOLERANCE, float(shortest) / 2)


def tied(times: Array, tolerance: float = TOLERANCE) -> Array:
    """``times``, of any shape, with each run of nearly equal ones replaced by its earliest."""
    distinct = _distinct(times)
    if not distinct.size:
        return times
    starts_run = np.append(True, np.diff(distinct) > _allowance(distinct[1:], distinct, tolerance))
    earliest = _down_to_decimals(distinct[starts_run])[np.cumsum(starts_run) - 1]
    moved = earliest != distinct
    if not moved.any():
        return times
    old, new = distinct[moved], earliest[moved]
    position = pd.Index(old).get_indexer(times.ravel()).reshape(times.shape)
    return np.where(position < 0, times, new[position])


def snapped(times: Array, known: Array) -> Array:
    """``times``, where each that is one of the ``known`` times but for rounding is replaced by that one."""
    distinct = _distinct(known)
    if not distinct.size:
        return times
    nearest = distinct[np.searchsorted((distinct[:-1] + distinct[1:]) / 2, times)]
    return np.where(np.abs(times - nearest) <= _allowance(nearest, distinct), nearest, times)
