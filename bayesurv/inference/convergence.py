"""ArviZ's measures of convergence on plain arrays, the same on every version."""

from __future__ import annotations

import warnings

import numpy as np
from arviz_stats.base import array_stats

from bayesurv.numerics.arrays import Array

LARGEST_R_HAT = 1.01
LARGEST_PARETO_K = 0.7


def mixing(draws: Array) -> dict[str, Array]:
    """Bulk ESS, tail ESS and rank-normalised R-hat, from an array of chain, draw and element.

    One chain is compared with itself in halves. With fewer than eight draws all three are NaN.
    """
    series = np.moveaxis(draws, -1, 0)
    if series.shape[-1] < 8 or not len(series):
        return dict.fromkeys(("ess_bulk", "ess_tail", "r_hat"), np.full(len(series), np.nan))
    half = series.shape[-1] // 2
    chains = series if series.shape[1] > 1 else series[..., : 2 * half].reshape(-1, 2, half)
    with np.errstate(all="ignore"):
        return {
            "ess_bulk": array_stats.ess(series, method="bulk"),
            "ess_tail": array_stats.ess(series, method="tail", prob=(0.05, 0.95)),
            "r_hat": array_stats.rhat(chains),
        }


def pareto_k(log_weights: Array) -> float:
    """The tail index of importance weights. Above 0.7 the proposal's tails are too light for the target."""
    finite = log_weights[np.isfinite(log_weights)]
    if finite.size < 100:
        return np.inf
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        # psislw is made for leave-one-out, where the weights are the negatives of its argument.
        k = float(array_stats.psislw(finite.max() - finite)[1])
    return np.inf if np.isnan(k) else k
