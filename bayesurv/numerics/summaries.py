"""Summaries of draws that may be infinite, as a quantile that is never reached is."""

from __future__ import annotations

import numpy as np

from bayesurv.numerics.arrays import Array, probability


def summarize(draws: Array, ci_prob: float) -> dict[str, Array]:
    """Mean, SD, median and the equal-tailed interval of each column. An undefined draw makes them all NaN."""
    tail = (1 - probability("ci_prob", ci_prob)) / 2
    position = np.array([0.5, tail, 1 - tail]) * (len(draws) - 1)
    result = np.empty((5, draws.shape[1]))
    width = max(1, 2**20 // len(draws))
    for low in range(0, draws.shape[1], width):
        ordered = np.array(draws[:, low : low + width].T, order="C")
        ordered.sort(axis=1)
        below, above = ordered[:, np.floor(position).astype(int)], ordered[:, np.ceil(position).astype(int)]
        with np.errstate(all="ignore"):
            # NumPy's own interpolation gives NaN between two infinite values.
            share = position - np.floor(position)
            quantiles = np.where(below == above, below, (1 - share) * below + share * above)
            mean = ordered.mean(axis=1)
            sd = np.sqrt(((ordered - mean[:, None]) ** 2).sum(axis=1) / (len(draws) - 1))
        block = np.vstack([mean, np.where(np.isinf(ordered).any(axis=1), np.inf, sd), quantiles.T])
        result[:, low : low + width] = np.where(np.isnan(ordered[:, -1]), np.nan, block)
    return dict(zip(("mean", "sd", "median", "lower", "upper"), result, strict=True))
