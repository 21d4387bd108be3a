"""Chebyshev series on [−1, 1], many at once.

Coefficients are arrays of series, curve and order: all the curves of a series are read at the same points, which are an
array of series and point. NumPy's own routines read every series at every point.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from numpy.polynomial.chebyshev import chebpts2, chebvander

from bayesurv.numerics.arrays import BATCH_ELEMENTS, Array

_PATCH = BATCH_ELEMENTS // 4


def nodes(degree: int) -> Array:
    """The points that settle a series of this degree, with one more between each two by which to check it."""
    return np.asarray(chebpts2(2 * degree + 1))


def checked_series(values: Array) -> tuple[Array, Array]:
    """From curves at the `nodes`, the series through every other value, and its largest error at the rest."""
    degree = values.shape[-1] // 2
    basis = chebvander(nodes(degree), degree)
    coefficients = values[..., ::2] @ np.linalg.inv(basis[::2]).T
    return coefficients, np.abs(coefficients @ basis[1::2].T - values[..., 1::2]).max(axis=-1)


def _patches(x: Array) -> Iterator[tuple[slice, slice]]:
    """Slices of the series and of the points, so that each patch's polynomials stay in the processor's cache."""
    width = min(x.shape[1], _PATCH)
    for top in range(0, len(x), _PATCH // width):
        for left in range(0, x.shape[1], width):
            yield slice(top, top + _PATCH // width), slice(left, left + width)


def _polynomials(x: Array, degree: int, factor: Array | float = 1) -> Array:
    """``factor·T_k(x)`` up to a degree of at least 1, as an array of series, order and point."""
    result, twice = np.empty((degree + 1, *x.shape)), 2 * x
    result[0] = factor
    np.multiply(x, factor, out=result[1])
    for k in range(2, degree + 1):
        np.multiply(twice, result[k - 1], out=result[k])
        result[k] -= result[k - 2]
    return result.swapaxes(0, 1)


def evaluate(coefficients: Array, x: Array) -> Array:
    """An array of series, point and curve."""
    result = np.empty((*x.shape, coefficients.shape[1]))
    for series, points in _patches(x):
        basis = _polynomials(x[series, points], coefficients.shape[2] - 1)
        np.matmul(basis.swapaxes(1, 2), coefficients[series].swapaxes(1, 2), out=result[series, points])
    return result


def weighted_sum(coefficients: Array, x: Array, weights: Array) -> Array:
    """`evaluate`, summed over the points with these weights, at a cost that does not grow with the curves.

    It needs only the moments ``Σ w·T_k(x)``. As ``T_(n+j) = 2·T_n·T_j − T_(n−j)``, they all follow from one matrix
    product of the first few polynomials with those whose orders ``n`` are multiples of a step.
    """
    degree = coefficients.shape[2] - 1
    step = math.isqrt(degree)
    products = np.zeros((len(x), degree // step + 1, step))
    for series, points in _patches(x):
        first = _polynomials(x[series, points], step)
        products[series] += _polynomials(first[:, step], degree // step, weights[points]) @ first[:, :step].swapaxes(
            1, 2
        )
    moments = products.reshape(len(x), -1)
    for n in range(step, degree + 1, step):
        moments[:, n + 1 : n + step] = 2 * moments[:, n + 1 : n + step] - moments[:, n - 1 : n - step : -1]
    return np.asarray((coefficients * moments[:, None, : degree + 1]).sum(axis=2))
