"""A constant matrix with a line for each row of a table, in which each row uses only a few of many columns."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from bayesurv.numerics.arrays import Array

_SAMPLE = 2000
_MOST_SPELT_OUT = 32


def row_kinds(columns: Sequence[Array], rows: int, most: float) -> Array | None:
    """Each row's number among the distinct rows of these columns; ``None`` if there are more than ``most``."""
    if rows > 2 * _SAMPLE and row_kinds([x[:: rows // _SAMPLE] for x in columns], _SAMPLE, 0.8 * _SAMPLE) is None:
        return None
    kinds, count = np.zeros(len(columns[0]) if columns else rows, dtype=np.int64), 1
    for column in columns:
        codes, values = pd.factorize(column, use_na_sentinel=False)
        if len(values) > 1:
            kinds, distinct = pd.factorize(kinds * len(values) + codes)
            count = len(distinct)
        if count > most:
            return None
    return kinds


def first_of_each(kinds: Array) -> Array:
    """The position of the first row of each kind."""
    first = np.empty(kinds.max() + 1, dtype=np.int64)
    first[kinds[::-1]] = np.arange(len(kinds))[::-1]
    return first


@dataclass(frozen=True, eq=False)
class RowBasis:
    """The ``dense`` columns come first. Of the rest, up to ``width``, a row has ``values`` in its own ``columns``."""

    dense: Array
    columns: Array
    values: Array
    width: int

    def __len__(self) -> int:
        return len(self.dense)

    def take(self, rows: Array | slice) -> RowBasis:
        """Some rows."""
        return RowBasis(self.dense[rows], self.columns[rows], self.values[rows], self.width)

    def times(self, factor: Array) -> RowBasis:
        """Each row times a number."""
        return RowBasis(self.dense * factor[:, None], self.columns, self.values * factor[:, None], self.width)

    def summed(self, kinds: Array) -> RowBasis:
        """The sum of the rows of each kind, which must share their ``columns``."""
        adding = sparse.csr_array((np.ones(len(kinds)), (kinds, np.arange(len(kinds)))))
        return RowBasis(adding @ self.dense, self.columns[first_of_each(kinds)], adding @ self.values, self.width)

    def compact(self) -> CompactRows:
        """For products with a few rows. What they scatter over many columns stays sparse."""
        changes = np.count_nonzero(np.diff(np.sort(self.columns, axis=0), axis=0), axis=0)
        few = changes < _MOST_SPELT_OUT
        used, position = np.unique(self.columns[:, few], return_inverse=True)
        cells = position.reshape(len(self), -1) + len(used) * np.arange(len(self))[:, None]
        own = np.bincount(cells.ravel(), self.values[:, few].ravel(), len(self) * len(used)).reshape(len(self), -1)
        return CompactRows(
            columns=np.append(np.arange(self.dense.shape[1]), used),
            matrix=np.hstack([self.dense, own]) if used.size else self.dense,
            scattered=None if few.all() else sparse_rows(self.columns[:, ~few], self.values[:, ~few], self.width),
        )


def sparse_rows(columns: Array, values: Array, width: int) -> sparse.csr_array:
    """The matrix in which each row has its ``values`` in its ``columns``."""
    rows = np.repeat(np.arange(len(columns)), columns.shape[1])
    return sparse.csr_array((values.ravel(), (rows, columns.ravel())), shape=(len(columns), width))


@dataclass(frozen=True, eq=False)
class CompactRows:
    """Rows of a `RowBasis`, as an ordinary ``matrix`` of some ``columns`` and a sparse one of the rest."""

    columns: Array
    matrix: Array
    scattered: sparse.csr_array | None

    def times(self, coefficients: Array) -> Array:
        """The product with a matrix."""
        product = self.matrix @ coefficients[self.columns]
        if self.scattered is not None:
            product += self.scattered @ coefficients
        return np.asarray(product)

    def add_totals(self, weights: Array, totals: Array) -> None:
        """Add to ``totals`` the sum of the rows under each column of ``weights``."""
        totals[self.columns] += self.matrix.T @ weights
        if self.scattered is not None:
            totals += self.scattered.T @ weights
