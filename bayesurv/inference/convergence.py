"""ArviZ's measures of convergence on plain arrays, the same on every version.

ArviZ takes one element at a time, and ranks it afresh for each measure, which can take longer than the sampling. The
ESS and R-hat here are those of Vehtari and others (2021) too, for an array of element, chain and draw at once.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from arviz_stats.base import array_stats
from scipy import fft
from scipy.special import ndtri

from bayesurv.numerics.arrays import BATCH_ELEMENTS, Array

LARGEST_R_HAT = 1.01
LARGEST_PARETO_K = 0.7
WANTED_ESS = 1000
_FEWEST_TO_JUDGE = 200
_HARMLESS, _HARMLESS_IF_TIED = 2.0, 10.0  # the largest weight, as a multiple of the mean


def _normal_scores(series: Array) -> Array:
    """Blom's scores of each element's draws, ties sharing their mean rank."""
    flat = series.reshape(len(series), -1)
    size = flat.shape[1]
    order = (flat.argsort(axis=1) + size * np.arange(len(flat))[:, None]).ravel()
    ordered, begins_run = flat.take(order), np.ones(flat.size, bool)
    begins_run[1:], begins_run[::size] = ordered[1:] > ordered[:-1], True
    firsts = np.flatnonzero(begins_run)
    lengths = np.diff(firsts, append=flat.size)
    by_double_rank = ndtri((np.arange(2 * size - 1) / 2 + 5 / 8) / (size + 1 / 4))
    scores = np.empty(flat.shape)
    scores.ravel()[order] = by_double_rank[2 * (firsts % size) + lengths - 1].repeat(lengths)
    scores[np.isnan(flat).any(axis=1)] = np.nan
    return scores.reshape(series.shape)


def _halves(series: Array) -> Array:
    half = series.shape[-1] // 2
    return np.concatenate([series[..., :half], series[..., -half:]], axis=1)


def _autocorrelations(series: Array) -> Array:
    """Those of each element at every lag, over all its chains, with their differences counted as correlation."""
    draws, means = series.shape[-1], series.mean(axis=2, keepdims=True)
    spectra = fft.rfft(series - means, length := fft.next_fast_len(2 * draws, real=True))
    covariances = fft.irfft((spectra.real**2 + spectra.imag**2).mean(axis=1), length)[:, :draws] / draws
    within = covariances[:, :1]
    correlations = 1 - (within * draws / (draws - 1) - covariances) / (within + means.var(axis=1, ddof=1))
    correlations[:, 0] = 1
    return np.asarray(correlations)


def _ess(series: Array) -> Array:
    """By Geyer's initial monotone sequence: sums of adjacent autocorrelations, for as long as they are positive."""
    correlations, size = _autocorrelations(series), series[0].size
    lags = 2 * np.arange((series.shape[-1] - 1) // 2)
    even, pairs = correlations[:, lags], correlations[:, lags] + correlations[:, lags + 1]
    initial = np.logical_and.accumulate(pairs[:, :-1] > 0, axis=1)
    total = np.minimum.accumulate(pairs[:, :-1], axis=1).sum(axis=1, where=initial)
    following = np.arange(len(series)), initial.sum(axis=1)
    remainder = np.where(pairs[following] >= 0, even[following], np.maximum(even[following], 0))
    ess = size / np.maximum(2 * total - 1 + remainder, 1 / np.log10(size))
    spread = np.ptp(series, axis=(1, 2))
    return np.select([spread > 0, spread == 0], [ess, size], np.nan)


def _tail_ess(series: Array) -> Array:
    quantiles = np.quantile(series, (0.05, 0.95), axis=(1, 2), keepdims=True)
    least = np.minimum(*(_ess(1.0 * (_halves(series) <= quantile)) for quantile in quantiles))
    return np.where(np.isnan(series).any(axis=(1, 2)), np.nan, least)


def _r_hat(series: Array) -> Array:
    between, within = series.mean(axis=2).var(axis=1, ddof=1), series.var(axis=2, ddof=1).mean(axis=1)
    return np.asarray(np.sqrt(between / within + 1 - 1 / series.shape[-1]))


def _measures(series: Array) -> Array:
    split = _halves(series)
    scores, folded = _normal_scores(split), _normal_scores(np.abs(split - np.median(split, (1, 2), keepdims=True)))
    return np.array([_ess(scores), _tail_ess(series), np.fmax(_r_hat(scores), _r_hat(folded))])


def mixing(draws: Array) -> dict[str, Array]:
    """Bulk ESS, tail ESS and rank-normalised R-hat, from an array of chain, draw and element.

    One chain is compared with itself in halves. With fewer than eight draws all three are NaN.
    """
    series, names = np.moveaxis(draws, -1, 0), ("ess_bulk", "ess_tail", "r_hat")
    if series.shape[-1] < 8 or not len(series):
        return dict.fromkeys(names, np.full(len(series), np.nan))
    step = max(1, 2 * BATCH_ELEMENTS // series[0].size)
    with np.errstate(all="ignore"):
        parts = [_measures(np.ascontiguousarray(series[low : low + step])) for low in range(0, len(series), step)]
    return dict(zip(names, np.hstack(parts), strict=True))


def _constant(draws: Array) -> Array:
    return np.asarray((draws == draws[:1, :1]).all(axis=(0, 1)))


def mixing_with_fixed(draws: Array) -> dict[str, Array]:
    """`mixing`, where an element that never changes was fixed and is known without error. It must not be stuck."""
    count = draws.shape[0] * draws.shape[1]
    perfect = {"ess_bulk": count, "ess_tail": count, "r_hat": 1}
    return {name: np.where(_constant(draws), perfect[name], values) for name, values in mixing(draws).items()}


def mixing_of(variables: Mapping[str, Array], names: Sequence[str], points: Array) -> tuple[dict[str, Array], bool]:
    """That of the named variables, and whether it is: those that round to 0, 1 or inf give way to the ``points``."""
    parts = [variables[name].reshape(*points.shape[:2], -1) for name in names]
    elements = np.concatenate([points[..., :0], *parts], axis=2)
    usable = np.isfinite(elements).all() and not ((elements == 0) | (elements == 1)).any()
    measure = mixing if _constant(points).any() else mixing_with_fixed
    return measure(elements if usable else points), bool(usable)


def failures(measures: Mapping[str, Array], draws: int) -> list[str]:
    """The checks that a run fails, in words. A short run is asked for less, and its R-hat is too noisy to judge."""
    r_hat, bulk, tail = measures["r_hat"].max(), measures["ess_bulk"].min(), measures["ess_tail"].min()
    checks = {
        f"R-hat {r_hat:.3f}": r_hat <= LARGEST_R_HAT or draws < 2 * WANTED_ESS,
        f"bulk ESS {bulk:.0f}": bulk >= min(WANTED_ESS, draws / 4),
        f"tail ESS {tail:.0f}": tail >= min(WANTED_ESS, draws / 4),
    }
    return [text for text, passed in checks.items() if not (passed or draws < _FEWEST_TO_JUDGE)]


def pareto_smoothed(log_weights: Array) -> tuple[Array, float]:
    """The logs of importance weights with their tail smoothed by ArviZ, up to a constant, and that tail's index.

    No tail can be fitted where the largest weights are tied, and the index ignores how little they differ. Weights that
    are too even to matter are left as they are, with an index of 0.
    """
    with np.errstate(all="ignore"):
        largest_over_mean = 1 / np.exp(log_weights - log_weights.max()).mean()
        try:
            # psislw is made for leave-one-out, where the weights are the negatives of its argument.
            smoothed, k = array_stats.psislw(-log_weights)
        except ValueError:  # all in the tail are tied
            smoothed, k = log_weights, np.nan
    if not np.isfinite(k) or np.isnan(smoothed).any():
        return log_weights, 0.0 if largest_over_mean < _HARMLESS_IF_TIED else np.inf
    if k > LARGEST_PARETO_K and largest_over_mean < _HARMLESS:
        return log_weights, 0.0
    return smoothed, float(k)


def pareto_k(log_weights: Array) -> float:
    """The tail index of importance weights. Above 0.7 the proposal's tails are too light for the target."""
    finite = log_weights[np.isfinite(log_weights)]
    return np.inf if finite.size < 100 else pareto_smoothed(finite)[1]
