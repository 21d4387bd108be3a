"""An array whose elements are linear in some numbered values."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from bayesurv.numerics.arrays import Array


@dataclass(frozen=True, eq=False)
class Affine:
    """Element ``i`` is its ``offset`` plus the sum of ``weights * values[columns]`` over the entries of row ``i``.

    The entries are sorted by row and column, and none is zero. SciPy's sparse matrices would take longer to check their
    arguments than a small model takes to sample.
    """

    rows: Array
    columns: Array
    weights: Array
    offset: Array

    @classmethod
    def constant(cls, value: ArrayLike) -> Affine:
        """One with no entries."""
        return cls(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0), np.asarray(value, float))

    @classmethod
    def of_values(cls, first: int, shape: tuple[int, ...]) -> Affine:
        """Consecutive values, as they are."""
        rows = np.arange(math.prod(shape))
        return cls(rows, first + rows, np.ones(len(rows)), np.zeros(shape))

    @classmethod
    def _of_entries(cls, rows: Array, columns: Array, weights: Array, offset: Array) -> Affine:
        """From entries in any order, of which those in one place are added."""
        places = rows * (columns.max(initial=0) + 1) + columns
        if not (places[1:] > places[:-1]).all():
            order = np.argsort(places, kind="stable")
            starts = np.flatnonzero(np.diff(places[order], prepend=-1))
            rows, columns = rows[order[starts]], columns[order[starts]]
            weights = np.add.reduceat(weights[order], starts)
        if not weights.all():
            rows, columns, weights = (x[weights != 0] for x in (rows, columns, weights))
        return cls(rows, columns, weights, np.asarray(offset))

    @classmethod
    def joined(cls, parts: Sequence[Affine]) -> Affine:
        """All their elements, end to end."""
        firsts = np.cumsum([0, *(part.size for part in parts)])
        return cls(
            rows=np.concatenate([first + part.rows for first, part in zip(firsts, parts, strict=False)]),
            columns=np.concatenate([part.columns for part in parts]),
            weights=np.concatenate([part.weights for part in parts]),
            offset=np.concatenate([part.offset.ravel() for part in parts]),
        )

    @property
    def shape(self) -> tuple[int, ...]:
        """That of the array."""
        return self.offset.shape

    @property
    def size(self) -> int:
        """Its number of elements."""
        return self.offset.size

    @property
    def is_constant(self) -> bool:
        """Whether it depends on no value."""
        return not len(self.rows)

    @cached_property
    def counts(self) -> Array:
        """The number of entries in each row."""
        return np.bincount(self.rows, minlength=self.size)

    @cached_property
    def is_selection(self) -> bool:
        """Whether each element is a multiple of one value, or else 0."""
        return self.counts.max(initial=0) <= 1 and not self.offset.any()

    @cached_property
    def key(self) -> Hashable:
        """The same for two that have the same elements."""
        return tuple(x.tobytes() for x in (self.rows, self.columns, self.weights, self.offset + 0.0))  # no -0.0

    def fingerprints(self) -> Array:
        """A number for each element. Equal elements have the same one, and others seldom do."""
        return np.bincount(self.rows, self.weights * np.sin(1.0 + self.columns), self.size) + self.offset.ravel()

    def reshaped(self, shape: tuple[int, ...]) -> Affine:
        """The same elements in the same order."""
        return self if shape == self.shape else replace(self, offset=self.offset.reshape(shape))

    def mapped(self, targets: Array, sources: Array, factors: Array, shape: tuple[int, ...]) -> Affine:
        """An array of zeros, to whose elements at ``targets`` those at ``sources`` are added, times ``factors``."""
        counts = self.counts[sources]
        pair = np.repeat(np.arange(len(sources)), counts)
        entry = np.arange(len(pair)) + (np.cumsum(self.counts)[sources] - np.cumsum(counts))[pair]
        offset = np.bincount(targets, factors * self.offset.ravel()[sources], math.prod(shape)).reshape(shape)
        return Affine._of_entries(targets[pair], self.columns[entry], factors[pair] * self.weights[entry], offset)

    def take(self, positions: Array) -> Affine:
        """The elements at some positions of the flattened array."""
        sources, everything = positions.ravel(), np.arange(positions.size)
        if positions.size == self.size and (sources == everything).all():
            return self.reshaped(positions.shape)
        return self.mapped(everything, sources, np.ones(positions.size), positions.shape)

    def broadcast(self, shape: tuple[int, ...]) -> Affine:
        """As NumPy would."""
        if self.size == math.prod(shape):
            return self.reshaped(shape)
        return self.take(np.broadcast_to(np.arange(self.size).reshape(self.shape), shape))

    def times(self, factor: ArrayLike) -> Affine:
        """The product with numbers that broadcast to its shape. A factor of 0 removes even an infinite element."""
        factors = np.asarray(factor, float) + np.zeros(self.shape)
        offset = np.where(factors == 0, 0.0, self.offset * factors)
        return Affine._of_entries(self.rows, self.columns, self.weights * factors.ravel()[self.rows], offset)

    def __add__(self, other: Affine) -> Affine:
        pairs = (self.rows, other.rows), (self.columns, other.columns), (self.weights, other.weights)
        rows, columns, weights = map(np.concatenate, pairs)
        return Affine._of_entries(rows, columns, weights, self.offset + other.offset)

    def factored(self) -> tuple[Array, Affine]:
        """Numbers and a simpler array whose product it is: for a selection, its weights and the values themselves."""
        if not self.is_selection or self.is_constant:
            return np.ones(()), self
        weights = np.bincount(self.rows, self.weights, self.size).reshape(self.shape)
        if (self.columns == self.columns[0]).all():
            return weights, Affine.of_values(self.columns[0], ())
        return weights, replace(self, weights=np.ones(len(self.rows)))
