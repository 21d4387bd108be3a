"""A design matrix that keeps a factor of many levels as an index, and never as a column for each level."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from bayesurv.numerics.arrays import Array, Tensor
from bayesurv.numerics.row_basis import sparse_rows


@dataclass(frozen=True, eq=False)
class Packing:
    """Where the ``width`` columns of a design lie in the narrower array that holds them.

    That array has the ``plain`` columns as they are. Of the others a row uses at most one for each of some *slots*, so
    next come the position of the column in each slot, and then the value there.

    Attributes
    ----------
    indexed
        For each term that is kept so, its columns and its number of slots.
    """

    width: int
    indexed: Sequence[tuple[Sequence[int], int]] = ()

    @cached_property
    def plain(self) -> Array:
        """The positions of the columns that are held in full."""
        return np.delete(np.arange(self.width), [j for columns, _ in self.indexed for j in columns])

    @property
    def slots(self) -> int:
        """How many of the other columns a row may use."""
        return sum(slots for _, slots in self.indexed)

    @property
    def size(self) -> int:
        """How many numbers a row takes."""
        return len(self.plain) + 2 * self.slots

    def pack(self, matrix: Array | sparse.csc_array) -> Array:
        """The array for a matrix, which is sparse if any term is indexed."""
        if isinstance(matrix, np.ndarray):
            return np.ascontiguousarray(matrix, dtype=float)
        packed, first = np.zeros((matrix.shape[0], self.size)), len(self.plain)
        packed[:, :first] = matrix[:, self.plain].toarray()
        for columns, slots in self.indexed:
            own = sparse.csr_array(matrix[:, columns])
            own.eliminate_zeros()
            rows = np.repeat(np.arange(len(packed)), np.diff(own.indptr))
            slot = first + np.arange(len(rows)) - own.indptr[rows]
            packed[rows, slot], packed[rows, slot + self.slots] = np.asarray(columns)[own.indices], own.data
            first += slots
        return packed


@dataclass(frozen=True, eq=False)
class DesignMatrix:
    """Some rows of a design, from their ``packed`` array or a tensor that stands for it.

    Attributes
    ----------
    origin
        A row that is taken from each of them when they are multiplied by coefficients.
    """

    packing: Packing
    packed: Tensor
    origin: Array | None = None

    def __len__(self) -> int:
        return len(self.packed)

    def __sub__(self, row: Array) -> DesignMatrix:
        return replace(self, origin=row if self.origin is None else self.origin + row)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        """Every column in full."""
        full = self.columns(range(self.packing.width))
        return np.asarray(full if self.origin is None else full - self.origin, dtype)

    @property
    def plain(self) -> Tensor:
        """The columns that are held in full."""
        return self.packed[:, : len(self.packing.plain)] if self.packing.indexed else self.packed

    def slot(self, k: int) -> tuple[Tensor, Tensor]:
        """The column that each row uses in one slot, and its value there."""
        place = len(self.packing.plain) + k
        return self.packed[:, place].astype("int64"), self.packed[:, place + self.packing.slots]

    @cached_property
    def indexed(self) -> sparse.csc_array:
        """The matrix with zeros in the place of its plain columns."""
        positions, values = np.hsplit(self.packed[:, len(self.packing.plain) :], 2)
        matrix = sparse_rows(positions.astype(np.int64), values, self.packing.width).tocsc()
        matrix.eliminate_zeros()
        return matrix

    def take(self, rows: Array | slice) -> DesignMatrix:
        """Some rows."""
        return replace(self, packed=self.packed[rows])

    def columns(self, positions: Sequence[int]) -> Tensor:
        """Some columns in full. A tensor gives only plain ones."""
        held, place = np.isin(positions, self.packing.plain), np.searchsorted(self.packing.plain, positions)
        if held.all():
            return self.packed[:, place]
        full = self.indexed[:, positions].toarray()
        full[:, held] = self.packed[:, place[held]]
        return full

    def column(self, position: int) -> Array:
        """One column."""
        return np.asarray(self.columns([position])[:, 0])

    def means(self, counts: Array) -> Array:
        """The weighted mean of each column."""
        totals = counts @ self.indexed if self.packing.indexed else np.zeros(self.packing.width)
        totals[self.packing.plain] = counts @ self.plain
        return np.asarray(totals / counts.sum())

    @cached_property
    def extremes(self) -> Array:
        """The least value of each column, and the greatest."""
        ends = np.zeros((2, self.packing.width))
        if self.packing.indexed:
            ends[:] = self.indexed.min(axis=0).toarray().ravel(), self.indexed.max(axis=0).toarray().ravel()
        ends[:, self.packing.plain] = self.plain.min(axis=0), self.plain.max(axis=0)
        return ends
