"""The form in which every prediction is computed: hazards over draws, times and rows, a cache-sized block at a time."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from bayesurv.hazards.lifetime import Between
from bayesurv.hazards.series import in_series
from bayesurv.numerics.arrays import BATCH_ELEMENTS, Array
from bayesurv.numerics.quadrature import TOLERANCE
from bayesurv.numerics.roots import FOREVER
from bayesurv.numerics.threads import in_threads

_TILE, _LARGEST_TABLE = 4 * BATCH_ELEMENTS, 32 * BATCH_ELEMENTS
LOST = 1e9
"""Past this cumulative hazard, a hazard that is the difference of two logs has too few digits."""


class Block(ABC):
    """Some draws and some rows. Times go in, and results come out, as arrays of draw, time and row.

    ``given`` is the time that each row is known to have survived, and ``scale`` a typical lifetime.
    """

    def __init__(self, draws: int, given: Array, scale: float, between: Between) -> None:
        self.draws, self.given, self.scale, self.between = draws, given, scale, between
        self.start = given[None, None, :]

    @abstractmethod
    def hazards(self, t: Array) -> tuple[Array, Array]:
        """``log h`` and ``H``, at positive and finite times."""

    @abstractmethod
    def cumulative(self, t: Array) -> Array:
        """``H``, at any time from 0 to infinity."""

    @abstractmethod
    def break_tables(self) -> list[Array]:
        """`breaks`, in pieces that are the same for all draws or rows where that axis has length one."""

    @cached_property
    def breaks(self) -> Array:
        """The times, in order, between which each hazard keeps one formula."""
        return sorted_together(self.break_tables())

    @property
    def tolerance(self) -> float:
        """That of an integral between two breaks. It is wider if the hazard has small jumps that are not among them."""
        return TOLERANCE

    @property
    def atoms(self) -> Array | None:
        """The only times at which a failure can happen, if lifetimes are discrete."""
        return np.unique(self.breaks) if self.between is Between.FLAT else None

    def _full(self, result: Array, t: Array) -> Array:
        return np.broadcast_to(result, (max(self.draws, len(t)), t.shape[1], len(self.given)))

    @cached_property
    def _at_start(self) -> Array:
        return self.cumulative(self.start)

    def accrued(self, t: Array) -> Array:
        """The hazard accumulated from ``start`` to any time from 0 to infinity."""
        if self.between is Between.FLAT:
            t = np.maximum(t, 1 / FOREVER)  # an atom at 0 has been passed at time 0
        if not self.given.any():
            return self.cumulative(t)
        return np.where(t > self.start, self.cumulative(t) - self._at_start, 0)


def between_all(kinds: list[Between]) -> Between:
    """What a sum of cumulative hazards of these kinds does between its breaks."""
    return kinds[0] if len(set(kinds)) == 1 else Between.CURVED


class InSeries(Block):
    """The hazards of its ``parts`` add up."""

    def __init__(self, parts: list[Block]) -> None:
        first = parts[0]
        super().__init__(first.draws, first.given, min(p.scale for p in parts), between_all([p.between for p in parts]))
        self.parts = parts

    def break_tables(self) -> list[Array]:
        return [table for part in self.parts for table in part.break_tables()]

    @property
    def tolerance(self) -> float:
        return max(part.tolerance for part in self.parts)

    def cumulative(self, t: Array) -> Array:
        return np.asarray(np.sum([part.cumulative(t) for part in self.parts], axis=0))

    def accrued(self, t: Array) -> Array:
        return np.asarray(np.sum([part.accrued(t) for part in self.parts], axis=0))

    def hazards(self, t: Array) -> tuple[Array, Array]:
        return in_series([part.hazards(t) for part in self.parts])


def sorted_together(parts: list[Array]) -> Array:
    """Arrays of draw, time and row as one, in order of time."""
    draws, _, rows = np.broadcast_shapes(*((len(part), 1, part.shape[2]) for part in parts))
    return np.sort(np.hstack([np.broadcast_to(part, (draws, part.shape[1], rows)) for part in parts]), axis=1)


def tiles(count: int, rows: int, depth: int, per_draw: int, per_row: int) -> tuple[list[slice], list[slice]]:
    """Slices of ``count`` draws and of the rows, for ``depth`` times and tables of these sizes."""
    width = min(rows, max(64, _TILE // (16 * depth)), max(1, _LARGEST_TABLE // per_row))
    height = max(1, min(_TILE // (width * depth), _LARGEST_TABLE // max(per_draw, width * per_row)))
    return (
        [slice(low, min(low + height, count)) for low in range(0, count, height)],
        [slice(low, low + width) for low in range(0, rows, width)],
    )


Quantity = Callable[..., Array]
"""From a block and a grid to an array of draw, time and row, with the causes on one more axis if it has any."""


@dataclass(frozen=True, eq=False)
class Piece:
    """An array of draw, row, time and cause, for some ``draws`` and a ``part`` of the rows that were asked for.

    For an average it has one row: what that part adds.
    """

    draws: Array
    part: Array
    values: Array


@dataclass(frozen=True, eq=False)
class Request:
    """What to work out for the rows of a source.

    Attributes
    ----------
    times
        An array of draw, time and row. An axis has length one if the times are the same all along it.
    shares
        What each row counts in the average, if that is wanted.
    ceiling
        A value that the quantity cannot exceed.
    large
        Whether the work repays threads.
    linear
        Whether the quantity of a mean of survival curves is the mean of theirs.
    """

    quantity: Quantity
    times: Array
    shares: Array | None
    ceiling: float
    large: bool
    linear: bool = False

    @property
    def depth(self) -> int:
        """The number of times for each row."""
        return int(self.times.shape[1])

    def times_of(self, draws: Array | slice, rows: Array | slice) -> Array:
        """As a block of these draws and rows takes them."""
        times = self.times if len(self.times) == 1 else self.times[draws]
        return times if times.shape[2] == 1 else times[:, :, rows]

    def map(self, function: Callable[..., Piece], work: Iterator[tuple[Any, ...]]) -> Iterator[Piece]:
        """The function of each tuple of arguments, in order."""

        def quietly(arguments: tuple[Any, ...]) -> Piece:
            with np.errstate(all="ignore"):
                return function(*arguments)

        # The first call builds the graphs that the others use, which is not for several threads at once.
        yield from map(quietly, islice(work, 1))
        with closing(in_threads(quietly, work, self.large)) as later:
            yield from later


class Source(ABC):
    """The lifetimes that one request is about.

    Attributes
    ----------
    labels, given
        For each row of the result: its label, and the time that it is known to have survived.
    about
        Whose lifetime it is, in words, where there is a choice.
    """

    labels: pd.Index
    given: Array
    between: Between
    about: str = ""

    @property
    def covariates(self) -> pd.DataFrame | None:
        """The rows' values of the model's columns, where they are rows of a table."""
        return None

    @property
    def table(self) -> pd.DataFrame | None:
        """All their columns."""
        return None

    @property
    def follow_up(self) -> float:
        """When the data end for the strata that its rows are in, if it knows that."""
        return np.inf

    @abstractmethod
    def counts(self) -> Array:
        """How much each row counts in an average."""

    def distinct(self) -> tuple[Array, Array]:
        """The position of one row of each distinct kind, and each row's kind."""
        return np.arange(len(self.given)), np.arange(len(self.given))

    @abstractmethod
    def blocks(self, chosen: Array, depth: int) -> Iterator[tuple[slice, slice, Block]]:
        """Blocks that cover all draws and the ``chosen`` rows, sized for ``depth`` times, with the slices of each."""

    def pieces(self, request: Request, rows: Array) -> Iterator[Piece]:
        """Pieces that cover all draws and these rows."""

        def evaluate(draws: slice, part: slice, block: Block) -> Piece:
            result = request.quantity(block, request.times_of(draws, rows[part]))
            result = result if result.ndim == 4 else result[..., None]
            if request.shares is not None:
                result = (request.shares[rows[part]] @ result)[:, :, None]
            return Piece(np.arange(draws.start, draws.stop), np.arange(*part.indices(len(rows))), result.swapaxes(1, 2))

        return request.map(evaluate, self.blocks(rows, request.depth))
