"""Names for the kinds of array that pass between modules, and checks of numeric arguments."""

from __future__ import annotations

from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bayesurv.errors import ModelError, listing, unknown_name

Array: TypeAlias = NDArray[Any]
Tensor: TypeAlias = Any
"""A PyTensor variable, or a number or array that PyTensor turns into one."""

Times: TypeAlias = ArrayLike | str | None
"""One time, several, or the name of a column of them."""

Seed: TypeAlias = int | np.random.Generator | np.random.SeedSequence | None

MOST_VALUES = 500_000_000
"""The most numbers that one result may hold: 4 GB."""

BATCH_ELEMENTS = 2**15
"""Elements per temporary array in batched work: several such arrays fit in a core's cache."""


def whole_number(name: str, value: object, least: int = 1) -> int:
    """``value`` as an int, or an error that names the argument."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ModelError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def real_number(name: str, value: object, positive: bool = False) -> float:
    """``value`` as a finite float, or an error that names the argument."""
    if isinstance(value, bool) or not isinstance(value, Real) or not np.isfinite(float(value)):
        raise ModelError(f"{name} must be a finite number, not {value!r}.")
    if positive and float(value) <= 0:
        raise ModelError(f"{name} must be positive, not {value!r}.")
    return float(value)


def probability(name: str, value: object) -> float:
    """``value`` as a float strictly between 0 and 1, or an error that names the argument."""
    if not 0 < (number := real_number(name, value)) < 1:
        raise ModelError(f"{name} must lie between 0 and 1, as in 0.95, not {value!r}.")
    return number


def number_vector(name: str, values: object) -> Array:
    """One number or a flat sequence of them, as a float vector."""
    try:
        array = np.atleast_1d(np.asarray(values))
        if array.dtype.kind not in "iufO":
            raise TypeError
        array = array.astype(float)
    except (TypeError, ValueError):
        raise ModelError(f"{name} must be a number or a list of numbers, not {values!r}.") from None
    if array.ndim != 1 or array.size == 0 or np.isnan(array).any():
        raise ModelError(f"{name} must be one number or a flat list of numbers, with none missing.")
    return array


def generator(random_seed: object) -> np.random.Generator:
    """NumPy's generator for a user's ``random_seed``."""
    if random_seed is None or isinstance(random_seed, np.random.Generator | np.random.SeedSequence):
        return np.random.default_rng(random_seed)
    return np.random.default_rng(whole_number("random_seed", random_seed, least=0))


def one_of(name: str, value: object, valid: Iterable[str]) -> str:
    """``value``, or an error that lists the valid names."""
    if not isinstance(value, str) or value not in valid:
        raise ModelError(unknown_name(name, value, valid))
    return value


def read_grid(name: str, times: object) -> Array:
    """One time or several."""
    vector = number_vector(name, times)
    if (vector < 0).any():
        raise ModelError(f"{name} cannot be negative: got {listing(vector[vector < 0])}.")
    return vector


def failed_percentages(percent: object) -> Array:
    """The shares that have failed, from percentages."""
    if (outside := ((percents := number_vector("percent", percent)) < 0) | (percents > 100)).any():
        raise ModelError(f"percent runs from 0 to 100 (B10 is 10), not {listing(percents[outside])}.")
    return percents / 100


def failed_shares(p: object) -> Array:
    """The shares that have failed, for quantiles."""
    shares = number_vector("p", p)
    if (outside := (shares < 0) | (shares > 1)).any():
        raise ModelError(f"p is the share that has failed, from 0 to 1 (B10 is 0.1), not {listing(shares[outside])}.")
    return shares
