"""How a design's columns vary within strata, found without ever holding all of them in full."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from bayesurv.data.design_matrix import DesignMatrix
from bayesurv.numerics.arrays import Array

_ROWS_AT_ONCE = 8192
_LEAST_EIGENVALUE = 1e-5  # above which sums of products, which square the condition number, keep ten digits


class WithinStrata:
    """Design columns in ``units`` of their range, less their weighted mean in each stratum. A weight may be 0."""

    def __init__(self, matrix: DesignMatrix, stratum: Array, weights: Array) -> None:
        ranges, self._held = np.ptp(matrix.extremes, axis=0), matrix.packing.plain
        self.units, self._stratum, self._weights = np.where(ranges > 0, ranges, 1), stratum, weights
        self._totals = np.bincount(stratum, weights)
        shares = weights / np.where(self._totals > 0, self._totals, 1)[stratum]
        averaging = sparse.csr_array((shares, (stratum, np.arange(len(stratum)))))
        self._plain = matrix.plain - matrix.plain[0]
        self._plain /= self.units[self._held]
        self._plain -= (averaging @ self._plain)[stratum]
        self._indexed = sparse.csr_array(matrix.indexed.multiply(1 / self.units))
        self._means = averaging @ self._indexed

    def blocks(self) -> Iterator[tuple[slice, Array]]:
        """Some rows at a time."""
        for low in range(0, len(self._stratum), _ROWS_AT_ONCE):
            rows = slice(low, low + _ROWS_AT_ONCE)
            block = self._indexed[rows].toarray() - self._means[self._stratum[rows]].toarray()
            block[:, self._held] = self._plain[rows]
            yield rows, block

    def _products(self) -> tuple[Array, Array]:
        """The weighted sums of products of the columns, and the sums of squares to which their rounding is relative."""
        held, weighted = self._held, self._plain * self._weights[:, None]
        products = (self._indexed.T.multiply(self._weights) @ self._indexed).toarray()
        products[:, held] = self._indexed.T @ weighted
        products[held] = products[:, held].T
        products[np.ix_(held, held)] = self._plain.T @ weighted
        return products - (self._means.T.multiply(self._totals) @ self._means).toarray(), np.diag(products)

    def triangle(self) -> Array:
        """The ``R`` of their weighted QR decomposition. Its few rows give the same regressions as all of theirs."""
        products, squares = self._products()
        scales = np.sqrt(np.where(squares > 0, squares, 1))
        if (np.linalg.eigvalsh(products / np.outer(scales, scales)) > _LEAST_EIGENVALUE).all():
            return np.linalg.cholesky(products).T
        triangle = np.zeros((0, len(self.units)))
        for rows, block in self.blocks():
            weights = self._weights[rows]
            counted = block[weights > 0] * np.sqrt(weights[weights > 0, None])
            triangle = np.asarray(np.linalg.qr(np.vstack([triangle, counted]), mode="r"))
        return triangle
