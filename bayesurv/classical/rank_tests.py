"""Weighted log-rank tests, and Cox's F test."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesurv.classical.counting import entry_positions
from bayesurv.classical.significance import ChiSquareTest, FTest
from bayesurv.data.groups import Grouped, read_groups
from bayesurv.errors import DataError, DataWarning, ModelError, listing, warn
from bayesurv.numerics.arrays import Array, number_vector, one_of, real_number

_NAMES = {
    "logrank": "Log-rank",
    "gehan": "Gehan–Breslow",
    "tarone_ware": "Tarone–Ware",
    "peto": "Peto–Peto–Prentice",
    "fleming_harrington": "Fleming–Harrington",
    "efron": "Efron",
}
_MOST_CELLS = 100_000_000


def _risk_sets(grouped: Grouped) -> tuple[Array, Array, Array]:
    """For each failure time of each stratum: the stratum, and each group's numbers at risk and failing."""
    seen, strata, count = grouped.observations, grouped.strata.codes, len(grouped.groups.labels)
    times, keys = np.unique(seen.lower, return_inverse=True)
    entries, keys = strata * len(times) + entry_positions(times, seen.entry), strata * len(times) + keys
    distinct, line = np.unique(keys, return_inverse=True) if strata.any() else (np.arange(len(times)), keys)
    failing = np.bincount(line, seen.failed) > 0
    if (size := int(failing.sum()) + 1) * count > _MOST_CELLS:
        raise DataError(f"{count:,} groups at {size:,} failure times are too many to compare. Pool groups, or use Cox.")
    first, after = np.searchsorted(distinct[failing], entries), np.cumsum(failing)[line]

    def tally(lines: Array, weights: Array) -> Array:
        return np.bincount(lines * count + grouped.groups.codes, weights, size * count).reshape(size, count)

    at_risk = np.cumsum(tally(first, seen.weights) - tally(after, seen.weights), axis=0)
    return distinct[failing] // len(times), at_risk[:-1], tally(after, seen.weights * seen.failed)[1:]


def _weights(grouped: Grouped, weighting: str, powers: tuple[float, float], strata: Array, n: Array, d: Array) -> Array:
    if weighting in ("logrank", "gehan", "tarone_ware"):
        return np.asarray(n ** {"logrank": 0, "gehan": 1, "tarone_ware": 0.5}[weighting])
    if weighting == "peto":
        return np.asarray(pd.Series(1 - d / (n + 1)).groupby(strata).cumprod())
    before = pd.Series(1 - d / n).groupby(strata).cumprod().groupby(strata).shift(fill_value=1).to_numpy()
    if (weighting == "efron" or powers[0]) and not before.all():
        warn(
            f"The pooled survival curve reaches 0 while few have entered, so the {int(d[before == 0].sum()):,} later "
            "failures get no weight. Use weighting='peto', or start follow-up later.",
            DataWarning,
        )
    if weighting == "efron":
        return np.asarray((np.bincount(grouped.strata.codes, grouped.observations.weights)[strata] * before) ** 2 / n)
    return np.asarray(before ** powers[0] * (1 - before) ** powers[1])


def _trend_scores(trend: object, grouped: Grouped) -> Array:
    labels = grouped.groups.labels
    if trend is True:
        numeric = all(isinstance(label, int | float) for label in labels)
        ordered = grouped.groups.name in grouped.table and grouped.table[grouped.groups.name].dtype == "category"
        if not (numeric or ordered or len(labels) == 2 or labels != sorted(labels, key=str)):
            raise ModelError(
                f"Text has no order but the alphabet's. Give trend= a dict of scores for {listing(labels)}."
            )
        return np.array(labels if numeric else range(len(labels)), dtype=float)
    if isinstance(trend, Mapping | pd.Series):
        trend = [trend.get(label, np.nan) for label in labels]
    scores = number_vector("trend", trend)
    if len(scores) != len(labels) or np.isinf(scores).any() or not np.ptp(scores):
        raise ModelError(f"trend must be True, or a score for each of {listing(labels, 20)}, not all equal.")
    return scores


def logrank_test(
    formula: str,
    data: Any,
    *,
    weights: str | None = None,
    weighting: str | None = None,
    rho: float | None = None,
    gamma: float | None = None,
    trend: Any = False,
    missing: str = "raise",
) -> ChiSquareTest:
    """Test that groups have the same hazard, within each of the formula's ``strata()``.

    The result's ``table`` has each group's ``n``, ``observed`` and ``expected`` failures, and its weighted ``score``
    with that score's ``variance``. With two groups or a trend, ``z`` is positive if the hazard rises along the groups.

    Parameters
    ----------
    weighting
        The weight of a failure time with ``n`` at risk, where the pooled survival just before is ``S``: ``"logrank"``
        (1, the default), ``"gehan"`` (``n``), ``"tarone_ware"`` (``√n``), ``"peto"`` (``Π (1 − d/(n + 1))``),
        ``"fleming_harrington"`` (``S^rho·(1 − S)^gamma``) or ``"efron"`` (``S²/n``).
    rho, gamma
        Fleming and Harrington's powers, 0 unless given. Giving one chooses that weighting.
    trend
        Test a trend over the groups: ``True`` for their values if they are numbers or their order as categories, or a
        score for each.
    """
    powered = rho is not None or gamma is not None
    weighting = one_of("weighting", weighting or ("fleming_harrington" if powered else "logrank"), _NAMES)
    powers = real_number("rho", rho or 0), real_number("gamma", gamma or 0)
    if powered != (weighting == "fleming_harrington") or min(powers) < 0:
        raise ModelError("weighting='fleming_harrington' needs rho= or gamma=, of 0 or more, and no other takes them.")
    name = f"{_NAMES[weighting]} test" + f" (rho = {powers[0]:g}, gamma = {powers[1]:g})" * powered
    grouped = read_groups(f"The {_NAMES[weighting]} test", formula, data, weights, missing, stratified=True)
    grouped.require_two(f"The {_NAMES[weighting]} test", exactly=False)
    strata, at_risk, events = _risk_sets(grouped)
    n, d = at_risk.sum(axis=1), events.sum(axis=1)
    w, shares = _weights(grouped, weighting, powers, strata, n, d), at_risk / n[:, None]
    score, spread = w @ events - (w * d) @ shares, w * w * d * (n - d) / np.maximum(n - 1, 1)
    covariance = -(shares.T * spread) @ shares
    np.fill_diagonal(covariance, spread @ (shares * (1 - shares)))
    if not covariance.any():
        raise DataError(
            "There is no comparison: at every failure time, if there is any, one group alone was at risk in the "
            "stratum, everyone at risk failed, or the weight was 0."
        )
    sizes = np.bincount(grouped.groups.codes, grouped.observations.weights)
    counts = {"n": sizes.astype(np.int64), "observed": events.sum(axis=0).astype(np.int64), "expected": d @ shares}
    table = pd.DataFrame({"group": grouped.groups.labels, **counts, "score": score, "variance": np.diag(covariance)})
    name += f", in {len(grouped.strata.labels):,} strata" * (len(grouped.strata.labels) > 1)
    if (ordered := trend is not False and trend is not None) or len(score) == 2:
        scores = _trend_scores(trend, grouped) if ordered else np.arange(2.0)
        scores, name = scores - scores.mean(), name + f", for a trend in {listing(scores.tolist(), 12)}" * ordered
        return ChiSquareTest.of_score(name, scores @ score, scores @ covariance @ scores, table)
    scale = 1 / np.sqrt(np.where(np.diag(covariance) > 0, np.diag(covariance), np.inf))
    values, vectors = np.linalg.eigh(covariance * np.outer(scale, scale))
    rank = values > 1e-9
    return ChiSquareTest(
        name, float(((score * scale) @ vectors[:, rank]) ** 2 @ (1 / values[rank])), int(rank.sum()), table=table
    )


def cox_f_test(formula: str, data: Any, *, weights: str | None = None, missing: str = "raise") -> FTest:
    """Cox's F test of two groups: the ratio of their exponential scores per failure, first over second.

    A row's score is the pooled Nelson–Aalen hazard that it lived through, within its stratum.
    """
    grouped = read_groups("Cox's F test", formula, data, weights, missing, stratified=True, two_groups=True)
    _, at_risk, events = _risk_sets(grouped)
    failures, scores = events.sum(axis=0).astype(np.int64), events.sum(axis=1) / at_risk.sum(axis=1) @ at_risk
    if not failures.all():
        raise DataError("Cox's F test needs a failure in each group. Use logrank_test.")
    table = pd.DataFrame({"group": grouped.groups.labels, "events": failures, "score": scores})
    ratio = scores[0] / failures[0] / (scores[1] / failures[1])
    return FTest("Cox's F test", float(ratio), (2 * int(failures[0]), 2 * int(failures[1])), table)
