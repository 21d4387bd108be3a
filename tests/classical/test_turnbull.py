"""Turnbull's estimate: its special cases, and the conditions that make it the maximum."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesurv as bsv
from bayesurv import classical
from tests.support import rows


def test_a_small_case_and_where_it_is_undetermined():
    # The cells are (1, 2] and (3, 4], and the likelihood is p·1·(1 − p)².
    table = rows("lower upper", (0, 2), (1, 4), (3, 5), (3, np.inf))
    estimate = classical.turnbull("Interval(lower, upper) ~ 1", table)
    assert_allclose(estimate.table[["start", "time", "mass"]], [[1, 2, 1 / 3], [3, 4, 2 / 3]], rtol=1e-7)
    at = estimate.at([1, 1.5, 2, 3, 3.5, 9])
    assert_allclose(at.survival, [1, np.nan, 2 / 3, 2 / 3, np.nan, 0], rtol=1e-7)
    assert_allclose(at[["at_least", "at_most"]].iloc[[1, 4]], [[2 / 3, 1], [0, 2 / 3]], rtol=1e-7)
    assert_allclose(estimate.median()[["at_least", "estimate", "at_most"]], [[3, 3.5, 4]])
    assert_allclose(estimate.rmst(3.5)[["at_least", "at_most"]], [[7 / 3, 3]], rtol=1e-7)
    assert_allclose(estimate.log_likelihood, np.log(4 / 27))
    with pytest.raises(bsv.ModelError, match="undetermined at given"):
        classical.turnbull("Interval(lower, upper) ~ 1", table, given=1.5)


def test_it_is_kaplan_meier_for_exact_and_right_censored_times():
    formula, heart = "Surv(start, stop, event) ~ surgery", bsv.datasets.load("heart")
    times = [0, 1, 5.5, 100, 900, 1400, 5000]
    ours = classical.turnbull(formula, heart, bootstrap=300, random_seed=1).at(times)
    theirs = classical.kaplan_meier(formula, heart).at(times)
    assert_allclose(ours.survival, theirs.survival, rtol=1e-7)
    assert_allclose(ours.se[3:5], theirs.se[3:5], rtol=4 / np.sqrt(2 * 300))


def test_right_truncation_gives_lynden_bells_estimate():
    aids = bsv.datasets.load("aids").query("adult == 1")
    table = classical.turnbull("Surv(induct, observed_by=8 - infect) ~ 1", aids).table
    t, seen, limit = table.time.to_numpy()[:, None], aids.induct.to_numpy(), 8 - aids.infect.to_numpy()
    backwards = 1 - (seen == t).sum(axis=1) / ((seen <= t) & (t <= limit)).sum(axis=1)
    assert_allclose(1 - table.survival[:-1], np.cumprod(backwards[::-1])[::-1][1:], rtol=1e-6)


@pytest.mark.parametrize("truncation", ["", ", entry=entry", ", observed_by=limit", ", entry=entry, observed_by=limit"])
@pytest.mark.parametrize("exact", [0, 0.3])
@pytest.mark.parametrize("seed", [0, 30])  # under truncation on both sides, these leave the last cells empty
def test_no_mass_anywhere_would_raise_the_likelihood(truncation, exact, seed):
    rng = np.random.default_rng(seed)
    time, phase = np.ceil(300 * rng.weibull(1.5, 600)), rng.integers(0, 90, 600)
    entry = np.maximum(rng.integers(-200, 400, 600), 0) * ("entry" in truncation)
    limit = entry + rng.integers(200, 1200, 600) + (0 if "limit" in truncation else np.inf)
    visit = phase + 90 * np.ceil((time - phase) / 90)
    bounds = np.where(rng.random(600) < exact, time, np.clip([visit - 90, visit], entry, limit))
    lower, upper, entry, limit = np.vstack([bounds, entry, limit])[:, (entry < time) & (time <= limit)]
    table = pd.DataFrame({"lower": lower, "upper": upper, "entry": entry, "limit": limit})
    estimate = classical.turnbull(f"Interval(lower, upper{truncation}) ~ 1", table, iterations=200)

    def holds(t):
        t = np.asarray(t)[:, None]
        return ((lower < t) & (t <= upper)) | ((lower == t) & (t == upper)), (entry < t) & (t <= limit)

    chance, seen = (estimate.table.mass.to_numpy() @ part for part in holds(estimate.table.time))
    assert_allclose(estimate.log_likelihood, np.log(chance / seen).sum())
    grid = np.union1d(points := np.r_[lower, upper, entry, limit[np.isfinite(limit)]], points + 0.001)[1:]
    inside, window = holds(grid)
    assert (inside @ (1 / chance) <= window @ (1 / seen) * (1 + 1e-6)).all()


def test_it_says_when_it_has_not_converged_or_is_degenerate():
    with pytest.warns(bsv.ConvergenceWarning, match="after 2 iterations"):
        estimate = classical.turnbull("Interval(lower, upper) ~ 1", bsv.datasets.load("bcdeter"), iterations=2)
    assert "NOT CONVERGED" in repr(estimate)
    with pytest.warns(bsv.DataWarning, match="no mass to some observed failures"):
        classical.turnbull("Surv(time, observed_by=limit) ~ 1", rows("time limit", (1, 2), (3, 9), (4, 9)))
