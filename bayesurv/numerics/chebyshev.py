"""Chebyshev series on [−1, 1], many at once.

Coefficients are arrays of series, curve and order: all the curves of a series are read at the same points, which are an
array of series and point. NumPy's own routines read every series at every point.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.polynomial.chebyshev import chebpts2, chebvander

from bayesurv.numerics.arrays import BATCH_ELEMENTS, Array


def nodes(degree: int) -> Array:
    """The points that settle a series of this degree, with one more between each two by which to check it."""
    return np.asarray(chebpts2(2 * degree + 1))


def checked_series(values: Array) -> tuple[Array, Array]:
    """From curves at the `nodes`, the series through every other value, and its largest error at the rest."""
    degree = values.shape[-1] // 2
    basis = chebvander(nodes(degree), degree)
    coefficients = values[..., ::2] @ np.linalg.inv(basis[::2]).T
    return coefficients, np.abs(coefficients @ basis[1::2].T - values[..., 1::2]).max(axis=-1)


def _patches(x: Array, size: int) -> Iterator[tuple[slice, slice]]:
    """Slices of the series and of the points, so that each patch stays in the processor's cache."""
    width = min(x.shape[1], size)
    for top in range(0, len(x), size // width):
        for left in range(0, x.shape[1], width):
            yield slice(top, top + size // width), slice(left, left + width)


def evaluate(coefficients: Array, x: Array) -> Array:
    """An array of series, point and curve."""
    result = np.empty((*x.shape, coefficients.shape[1]))
    for series, points in _patches(x, BATCH_ELEMENTS // 4):
        twice = 2 * x[series, points]
        basis = np.empty((coefficients.shape[2], *twice.shape))
        basis[0], basis[1] = 1, x[series, points]
        for k in range(2, len(basis)):
            np.multiply(twice, basis[k - 1], out=basis[k])
            basis[k] -= basis[k - 2]
        np.matmul(basis.transpose(1, 2, 0), coefficients[series].swapaxes(1, 2), out=result[series, points])
    return result


def weighted_sum(coefficients: Array, x: Array, weights: Array) -> Array:
    """`evaluate`, summed over the points with positive weights, at a cost that does not grow with the curves.

    It needs only the moments ``Σ w·T_k(x)``. Since ``2·T_j·T_k = T_(j+k) + T_(j−k)``, those up to an even degree follow
    from the polynomials up to half of it.
    """
    products, roots = np.zeros((len(x), coefficients.shape[2])), np.sqrt(weights)
    for series, points in _patches(x, BATCH_ELEMENTS // 2):
        twice = 2 * x[series, points]
        lower, upper = np.tile(roots[points], (len(twice), 1)), x[series, points] * roots[points]
        products[series, 0] += weights[points].sum()
        for k in range(1, products.shape[1], 2):
            products[series, k] += (upper[:, None, :] @ lower[:, :, None])[:, 0, 0]
            products[series, k + 1] += (upper[:, None, :] @ upper[:, :, None])[:, 0, 0]
            lower, upper = upper, np.subtract(twice * upper, lower, out=lower)
    moments = 2 * products - products[:, np.arange(products.shape[1]) % 2]
    return np.asarray((coefficients * moments[:, None, :]).sum(axis=2))
