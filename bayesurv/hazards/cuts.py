"""Checks and chooses the times that divide a flexible baseline."""

from __future__ import annotations

from numbers import Integral

import numpy as np

from bayesurv.data.observations import Observations
from bayesurv.errors import ModelError, listing
from bayesurv.numerics.arrays import Array, number_vector, whole_number

MOST_CUTS = 10_000

Cuts = int | tuple[float, ...] | None
"""Stated times, a number of them to put at quantiles of the failure times, or the baseline's default."""


def read_times(name: str, times: object) -> tuple[float, ...]:
    """Stated times, which must be positive, finite and increasing."""
    if isinstance(times, list | tuple | np.ndarray) and not np.size(times):
        return ()
    vector = number_vector(name, times)
    if (bad := (vector <= 0) | np.isinf(vector)).any():
        raise ModelError(
            f"{name} must be positive and finite, but they include {listing(vector[bad])}. "
            "Leave out 0 and infinity: the first piece starts at 0 and the last has no end."
        )
    if len(np.unique(vector)) < len(vector):
        values, counts = np.unique(vector, return_counts=True)
        raise ModelError(f"{name} must be distinct, but {listing(values[counts > 1])} is repeated.")
    if (backwards := np.flatnonzero(np.diff(vector) < 0)).size:
        earlier, later = vector[backwards[0] : backwards[0] + 2]
        raise ModelError(f"{name} must be sorted in increasing order, but {later:g} follows {earlier:g}.")
    _refuse_too_many(name, len(vector))
    return tuple(vector.tolist())


def read_cuts(cuts: object) -> Cuts:
    """What a user gave as ``cuts``."""
    if cuts is None:
        return None
    if isinstance(cuts, Integral):
        _refuse_too_many("cuts", count := whole_number("The number of cuts", cuts, least=0))
        return count
    return read_times("cuts", cuts)


def _refuse_too_many(name: str, count: int) -> None:
    if count > MOST_CUTS:
        raise ModelError(f"There can be {MOST_CUTS:,} {name}, not {count:,}.")


def inside_data(name: str, times: tuple[float, ...], observations: Observations, closed: bool = False) -> Array:
    """Stated times as an array, if all lie within the time under observation; with ``closed``, its end included."""
    vector, first, last = np.array(times, dtype=float), observations.entry.min(), observations.follow_up
    if (outside := (vector <= first) | (vector > last) | ((vector == last) & (not closed))).any():
        raise ModelError(
            f"The {name} {listing(vector[outside])} lie outside the data, which run from {first:g} to {last:g}: they "
            f"would make a piece in which nobody is at risk. Keep {name} inside that range, in the data's unit of time."
        )
    return vector


def inner_quantiles(count: int, observations: Observations, end: float) -> Array:
    """Up to ``count`` times before ``end`` that divide the failures into equal shares; fewer where they are tied."""
    found = observations.failure_quantiles(np.linspace(0, 1, count + 2)[1:-1])
    return found[(found > observations.entry.min()) & (found < end)]


def time_labels(times: Array) -> list[str]:
    """The times as text, with as few digits, from six up, as tell them apart."""
    for digits in range(6, 17):
        if len(set(labels := [f"{time:.{digits}g}" for time in times])) == len(times):
            return labels
    return [repr(float(time)) for time in times]
