"""Finds the few values of a covariate that lie far from all the others, as a code of 999 for "unknown" does.

They would decide its mean and its SD, and so the default priors. They stay in the likelihood.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from bayesurv.data.design_matrix import DesignMatrix
from bayesurv.numerics import weighted
from bayesurv.numerics.arrays import Array

_LEAST_DISTANCE = 10
_LEAST_INFLATION = 3


def _most_far(rows: float) -> float:
    """Five rows, or a tenth of them if that is more, but never more than a third."""
    return min(rows / 3, max(5, rows / 10))


def _has_heavy_tail(values: Array, counts: Array) -> bool:
    """Whether the kurtosis is high enough for a few rows to hold nearly all the variance. It saves a sort."""
    share = _most_far(counts.sum()) / counts.sum()
    squares = (values - weighted.mean(values, counts)) ** 2
    held = 1 - 1 / _LEAST_INFLATION**2 - share
    return bool(share * weighted.mean(squares * squares, counts) > (held * weighted.mean(squares, counts)) ** 2)


def far_values(values: Array, counts: Array) -> Array:
    """Where a few values are ten times as far from the median as the others, and triple the SD.

    The others' distance is a root mean square. Rows at the median itself do not count, so that the rare value of an
    indicator is not far, and nor are the doses of a drug that few rows take.
    """
    far = np.zeros(len(values), dtype=bool)
    values = values / (np.abs(values).max() or 1)  # so that no square overflows
    if not _has_heavy_tail(values, counts):
        return far
    distance = np.abs(values - weighted.quantile(values, counts, 0.5))
    sizes, position = np.unique(distance, return_inverse=True)
    rows = np.bincount(position, counts) * (sizes > 0)
    within, squares = np.cumsum(rows)[:-1], np.cumsum(rows * sizes**2)[:-1]
    few = rows.sum() - within <= _most_far(rows.sum())
    apart = sizes[1:] ** 2 * within > _LEAST_DISTANCE**2 * squares
    if not (few & apart).any():
        return far
    near = distance <= sizes[np.argmax(few & apart)]
    return ~near if weighted.sd(values, counts) > _LEAST_INFLATION * weighted.sd(values[near], counts[near]) else far


def usual_means(matrix: DesignMatrix, counts: Array, far: Mapping[int, Array]) -> Array:
    """The mean of each column, without its far rows if it has others."""
    means = matrix.means(counts)
    for j, rows in far.items():
        if not rows.all():
            means[j] = weighted.mean(matrix.column(j)[~rows], counts[~rows])
    return means
