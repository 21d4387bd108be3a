"""A constant matrix with a line for each row of a table, in which each row uses only a few of many columns."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from bayesurv.numerics.arrays import Array

_SAMPLE = 2000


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

    def compact(self) -> tuple[Array, Array]:
        """The columns that these rows use, and the ordinary matrix of just those."""
        used, position = np.unique(self.columns, return_inverse=True)
        if not used.size:
            return np.arange(self.dense.shape[1]), self.dense
        cells = position.reshape(self.columns.shape) + len(used) * np.arange(len(self))[:, None]
        own = np.bincount(cells.ravel(), self.values.ravel(), len(self) * len(used)).reshape(len(self), -1)
        return np.append(np.arange(self.dense.shape[1]), used), np.hstack([self.dense, own])
