"""A sparse matrix that multiplies the vectors of a few chains, many times over."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import sparse

from bayesurv.numerics.arrays import Array

# One pass over the matrix for all chains needs two transpositions. For the usual small ensembles and a thin matrix,
# it is quicker to lay the chains end to end and give each a copy of the matrix.
_COPIES, _MOST_ENTRIES_PER_ELEMENT, _MOST_ENTRIES = (4, 8), 4.5, 100_000


class SparseMap:
    """Stands for the matrix in ``vectors @ matrix``, which SciPy would transpose anew for every product."""

    __array_ufunc__ = None  # NumPy then leaves the product to this class

    def __init__(self, matrix: sparse.sparray) -> None:
        self._transposed = sparse.csc_array(matrix.T)
        self._is_thin = matrix.nnz <= min(_MOST_ENTRIES_PER_ELEMENT * sum(matrix.shape), _MOST_ENTRIES)
        self._copies: dict[int, sparse.csr_array] = {}

    @cached_property
    def T(self) -> SparseMap:
        """The transpose."""
        return SparseMap(self._transposed)

    def _along_diagonal(self, count: int) -> sparse.csr_array:
        if count not in self._copies:
            self._copies[count] = sparse.block_diag([self._transposed] * count, format="csr")
        return self._copies[count]

    def __rmatmul__(self, vectors: Array) -> Array:
        if self._is_thin and len(vectors) in _COPIES:
            return np.asarray(self._along_diagonal(len(vectors)) @ vectors.ravel()).reshape(len(vectors), -1)
        return np.ascontiguousarray((self._transposed @ np.ascontiguousarray(vectors.T)).T)


def for_products(matrix: Array | sparse.sparray) -> Array | SparseMap:
    """A full matrix as it is, and a sparse one as a `SparseMap`."""
    return SparseMap(matrix) if sparse.issparse(matrix) else matrix
