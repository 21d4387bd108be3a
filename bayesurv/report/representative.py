"""A few rows whose mean curve is close to that of very many, so that a report stays quick."""

from __future__ import annotations

import numpy as np

from bayesurv.numerics.arrays import Array

_EQUAL_SHARES = 2**17


def representative_rows(risks: Array, weights: Array, count: int) -> Array:
    """The positions of ``count`` rows, a power of two, that each stand for an equal share of the total weight.

    ``risks`` has some predictions for each row. The rows are halved again and again, at the median of the prediction
    that varies most among them, and each final group is represented by the row nearest to its mean. A mean over those
    rows is far closer to the whole table's than one over a random sample would be.
    """
    order = np.argsort(risks[:, 0], kind="stable")
    middles = (np.arange(_EQUAL_SHARES) + 0.5) / _EQUAL_SHARES * weights.sum()
    groups = order[np.searchsorted(np.cumsum(weights[order]), middles)][None]
    while len(groups) < count:
        widest = risks[groups].var(axis=1).argmax(axis=1)
        ranks = np.argsort(risks[groups, widest[:, None]], axis=1, kind="stable")
        groups = np.take_along_axis(groups, ranks, axis=1).reshape(2 * len(groups), -1)
    distances = ((risks[groups] - risks[groups].mean(axis=1, keepdims=True)) ** 2).sum(axis=2)
    return np.asarray(groups[np.arange(count), distances.argmin(axis=1)])
