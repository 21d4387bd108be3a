"""The linear map under which a posterior is nearest to a standard normal distribution."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from bayesurv.inference.hamiltonian.curvature import Matrix
from bayesurv.numerics.arrays import Array
from bayesurv.numerics.lockstep.sparse_map import for_products

_INERTIA = 3.0  # the old metric counts as so many draws


def matrix_power(matrix: Array, exponent: float) -> Array:
    """That of a symmetric, positive definite matrix, or of each in a stack."""
    values, axes = np.linalg.eigh(matrix)
    powers = np.maximum(values, 1e-14 * values.max(initial=0)) ** exponent
    return np.asarray((axes * powers[..., None, :]) @ axes.mT)


@dataclass(frozen=True, eq=False)
class Metric:
    """A point is its standard coordinates times ``root``. One that is sparse stays so, and is only rescaled."""

    root: Matrix

    @cached_property
    def _map(self) -> Matrix:
        return for_products(self.root)

    def to_points(self, standard: Array) -> Array:
        """For a stack of them."""
        return np.asarray(standard @ self._map)

    def to_standard(self, points: Array) -> Array:
        """The inverse of `to_points`."""
        if sparse.issparse(self.root):
            return np.asarray(splu(self.root.T.tocsc()).solve(points.T).T)
        return np.asarray(np.linalg.solve(self.root.T, points.T).T)

    def pull_back(self, gradients: Array) -> Array:
        """The gradients in the standard coordinates."""
        return np.asarray(gradients @ self._map.T)

    def improved(self, deviations: Array, gradients: Array) -> Metric:
        """From centred draws and their gradients, both in the standard coordinates.

        For a normal posterior the draws' covariance is the inverse of the gradients'. Their geometric mean is exact
        with no more draws than coordinates, and otherwise least in Fisher's divergence, as in nutpie.
        """
        if sparse.issparse(self.root):
            ratio = ((deviations**2).sum(axis=0) + _INERTIA) / ((gradients**2).sum(axis=0) + _INERTIA)
            return Metric(sparse.diags_array(ratio**0.25) @ self.root)
        spread, steepness = (x.T @ x + _INERTIA * np.eye(len(self.root)) for x in (deviations, gradients))
        half = matrix_power(spread, 0.5)
        covariance = half @ matrix_power(half @ steepness @ half, -0.5) @ half
        return Metric(matrix_power(covariance, 0.5) @ self.root)
