"""Small, tied and broken samples, on which an estimate must not claim more than the data say."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayesurv as bsv
from bayesurv import classical
from tests.support import rows

ONE, LATE = "Surv(time, event) ~ 1", "Surv(entry, time, event) ~ 1"


def test_kendalls_test_in_a_small_sample_has_the_permutation_variance():
    table = pd.DataFrame({"time": [*range(1, 6)] * 2, "id": [*range(5)] * 2, "side": [0] * 5 + [1] * 5})
    test = classical.kendall_tau("Surv(time) ~ 1", table, pair="id", margin="side")
    assert_allclose(test.statistic, 10**2 / (5 * 4 * 15 / 18))


def test_a_life_table_is_the_same_for_rows_that_are_cut_at_its_breaks():
    whole = rows("entry time event", (0, 2, 1), (0, 7, 1), (0, 8, 1), (0, 12, 0))
    cut = rows("entry time event", (0, 2, 1), *[(0, 5, 0)] * 3, (5, 7, 1), (5, 8, 1), (5, 10, 0), (10, 12, 0))
    pd.testing.assert_frame_equal(*(classical.life_table(LATE, t, breaks=[0, 5, 10, 15]).table for t in (whole, cut)))


def test_a_life_table_where_all_fail_or_the_end_is_open():
    ended = classical.life_table("Surv(time) ~ 1", {"time": [1, 2, 3]}, breaks=[0, 5, 10])
    assert_allclose(ended.median()[["lower", "estimate", "upper"]], [[0, 2.5, np.inf]])
    assert_allclose(ended.at(2)[["lower", "survival", "upper"]], [[0, 0.6, 1]])
    table = rows("time event", (1, 1), (12, 1), (13, 1), (14, 1))
    assert np.isnan(classical.life_table(ONE, table, breaks=[0, 5, np.inf]).median().estimate[0])
    assert np.isnan(
        classical.life_table(ONE, table.assign(event=[1, 1, 0, 0]), breaks=[0, 5, np.inf]).table.survival[1]
    )
    with pytest.warns(bsv.DataWarning, match="more fail than count as exposed"):
        classical.life_table(LATE, rows("entry time event", (1, 3, 1), *[(1, 9, 0)] * 9), breaks=[0, 10])
    with pytest.warns(bsv.DataWarning, match="no Weibull's does"):
        classical.life_table_from_counts([0, 1, 2, 3], [60, 3, 1], entering=100).fit("weibull")


def test_rounding_among_tied_times_is_no_evidence():
    table = pd.DataFrame({"time": [0.3] * 10 + [1], "event": [1] * 10 + [0], "cause": [*"ab" * 5, None]})
    assert classical.proportional_causes_test(ONE, table, cause="cause").p_value == 1
    assert_allclose(classical.kernel_hazard(ONE, table).bandwidth, np.sqrt(5) * 1.06 / 4 * 10**-0.2)


def test_turnbulls_intervals_cover_what_is_undetermined_and_a_gap_has_no_mass():
    table = rows("lower upper n", (0, 10, 20), (10, 20, 60), (20, np.inf, 20))
    estimate = classical.turnbull("Interval(lower, upper) ~ 1", table, weights="n", bootstrap=50, random_seed=1)
    assert_allclose(estimate.median()[["lower", "upper"]], [[10, 20]])
    assert estimate.rmst(20).lower[0] < 10 < 18 < estimate.rmst(20).upper[0]
    with pytest.warns(bsv.DataWarning, match="Nobody is at risk"):
        gap = classical.turnbull(LATE, rows("entry time event", (0, 2, 1), (1, 3, 0), (6, 8, 1), (6, 9, 0), (7, 10, 1)))
    assert_allclose(gap.at(7).survival, 0.5)


def test_a_curve_that_ends_before_later_rows_enter_says_so():
    table = rows("entry time event arm", (0, 2, 1, "a"), (2, 5, 1, "a"), (2, 6, 1, "b"), (2, 7, 0, "b"))
    with pytest.warns(bsv.DataWarning, match="set given=2"):
        classical.kaplan_meier(LATE, table)
    with pytest.warns(bsv.DataWarning, match="later failures get no weight"):
        classical.logrank_test(
            "Surv(entry, time, event) ~ arm", pd.concat([table, table.head(1).assign(time=1, arm="b")]), rho=1
        )


def test_a_trend_goes_by_labels_and_never_by_the_alphabet():
    table, scores = (
        pd.DataFrame({"time": range(1, 16), "dose": np.repeat(["high", "mid", "low"], 5)}),
        {"low": 0, "mid": 1, "high": 2},
    )
    ordered = table.assign(dose=pd.Categorical(table.dose, list(scores)))
    cases = ((table, scores), (table, pd.Series(scores)), (ordered, True))
    assert_allclose(
        [classical.logrank_test("Surv(time) ~ dose", t, trend=trend).z for t, trend in cases[1:]],
        classical.logrank_test("Surv(time) ~ dose", table, trend=scores).z,
    )
    with pytest.raises(bsv.ModelError, match="no order but the alphabet's"):
        classical.logrank_test("Surv(time) ~ dose", table, trend=True)


@pytest.mark.parametrize("size", [5, 22, 23])
def test_one_causes_incidence_ends_at_one(size):
    table = classical.aalen_johansen("Surv(time) ~ 1", {"time": range(1, size + 1), "c": ["a"] * size}, cause="c").table
    assert list(table[["incidence", "se", "lower", "upper"]].iloc[-1]) == [1, 0, table.lower.iloc[-2], 1]


def test_extreme_counts():
    rare = classical.standardized_mortality_ratio("Surv(time) ~ 1", {"time": [1]}, rate=0.1).table
    assert_allclose(rare.exact_p_value, 2 * stats.poisson.sf(0, 0.1))
    many = classical.exponential_rate("Surv(time) ~ 1", {"time": [1], "n": [10**10]}, weights="n")
    assert_allclose(many.upper - 1, 1.959964e-5, rtol=1e-4)
    with pytest.raises(bsv.DataError, match="too long to tell apart"):
        classical.kaplan_meier("Surv(time) ~ id", {"time": [1, 2], "id": [10**17, 10**17 + 1]})
