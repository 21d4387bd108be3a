"""The numbers of a prediction, which are kept if they are few, and else worked out for some rows at a time."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from bayesurv.errors import ModelError
from bayesurv.numerics.arrays import Array
from bayesurv.numerics.memory import refuse_too_many_values

MOST_AT_ONCE = 2**24
"""The values that are held without being asked for: 134 MB."""

MOST_STREAMED = 10_000_000_000
"""The most values that a summary may go through, which takes some minutes."""

_MEND = "Ask for fewer rows or times, for fewer draws with draws=, or for the rows' mean with average=True."


def _in_words(shape: tuple[int, ...]) -> str:
    return f"{shape[0]:,} draws for {shape[1]:,} rows and {shape[2]:,} times"


def allocate(*shape: int) -> Array:
    """Zeros by draw, row, time and cause, unless they would not fit."""
    refuse_too_many_values(math.prod(shape), _in_words(shape), _MEND)
    return np.zeros(shape)


class Stream:
    """An array of draw, row, time and cause.

    Parameters
    ----------
    compute
        From a slice of the rows to the array for those.
    lazy
        Whether even a few values wait until they are asked for.
    """

    def __init__(self, shape: tuple[int, ...], compute: Callable[[slice], Array], lazy: bool = False) -> None:
        if math.prod(shape) > MOST_STREAMED:
            raise ModelError(f"{_in_words(shape)} are more than {MOST_STREAMED:,} values. {_MEND}")
        self.shape, self._compute, self._lazy = shape, compute, lazy
        self._kept: Array | None = None
        if math.prod(shape) <= MOST_AT_ONCE and not lazy:
            self.whole()

    @classmethod
    def of(cls, values: Array) -> Stream:
        """Of values that are at hand."""
        return cls(values.shape, lambda rows: values[:, rows])

    def __reduce__(self) -> tuple[Any, ...]:
        return Stream.of, (self.whole(),)

    def whole(self) -> Array:
        """All the values, which are kept from then on."""
        if self._kept is None:
            refuse_too_many_values(math.prod(self.shape), _in_words(self.shape), _MEND)
            self._kept = kept = self._compute(slice(None))
            self._compute = lambda rows: kept[:, rows]
        return self._kept

    def take(self, rows: slice) -> Array:
        """The values of some rows. A single row stands for any."""
        return self.whole() if self.shape[1] == 1 else self._compute(rows)

    def batches(self) -> Iterator[slice]:
        """Slices of the rows whose values can be held at once."""
        rows = self.shape[1]
        count = min(rows, math.ceil(math.prod(self.shape) / MOST_AT_ONCE))
        return (slice(k * rows // count, (k + 1) * rows // count) for k in range(count))

    def reduce(self, function: Callable[[Array], dict[str, Array]]) -> dict[str, Array]:
        """Statistics of each row, time and cause, by a function of an array with the draws of one in each column."""
        cells, done, found = math.prod(self.shape[1:]), 0, dict[str, Array]()
        refuse_too_many_values(cells, f"A summary of {cells:,} lines", _MEND, copies=8)
        for rows in self.batches():
            for name, values in function(self.take(rows).reshape(self.shape[0], -1)).items():
                found.setdefault(name, np.empty(cells))[done : done + len(values)] = values
            done += len(values)
        return found

    def combine(self, function: Callable[[Array, Array], Array], other: Stream) -> Stream:
        """An elementwise function of the two, which broadcast as arrays do."""

        def compute(rows: slice) -> Array:
            with np.errstate(all="ignore"):
                return function(self.take(rows), other.take(rows))

        return Stream(np.broadcast_shapes(self.shape, other.shape), compute, self._lazy)
