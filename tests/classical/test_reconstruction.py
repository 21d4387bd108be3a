"""Rows from the points of a Kaplan–Meier curve give back the table from which it was drawn."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesurv as bsv
from bayesurv.classical import reconstruct
from validation.reconstruction import PIXEL, TRIALS, at_risk, errors, estimate, points, trial

# Of ten, one fails at each of 2, 5 and 9, among 10, 9 and 5 at risk: S = 9/10, 9/10 · 8/9 and 8/10 · 4/5.
TIMES, SURVIVAL = [2, 5, 9, 12], [0.9, 0.8, 0.64, 0.64]
AT_RISK = {0: 10, 3: 9, 6: 8, 8: 5, 12: 4}


def test_a_table_derived_on_paper():
    rows = reconstruct(TIMES, SURVIVAL, AT_RISK)
    assert rows.time.tolist() == [2, 5, 6.5, 7, 7.5, 9, 12, 12, 12, 12]
    assert rows.event.tolist() == [1, 1, 0, 0, 0, 1, 0, 0, 0, 0]


@pytest.mark.parametrize(("published", "noise"), [("numbers", 0), ("numbers", PIXEL), ("numbers and total", 0)])
@pytest.mark.parametrize("name", TRIALS)
def test_a_trial_is_given_back(name, published, noise):
    error = errors(name, published, noise, seed=0)
    assert error.mean_gap < 0.01
    assert noise or error.largest_gap < 0.02
    assert error.at_risk == 0
    assert error.events <= (0 if "total" in published else 0.05)
    assert error.log_ratio_in_se < 0.2
    assert error.its_se < 0.02


def test_a_slip_of_the_hand_puts_no_failure_at_zero():
    rows = reconstruct([0, -0.05, 12], [1, 0.9, 0.9], {0: 10, 12: 9})
    assert 0 < rows.time.min() < 0.05


def test_without_censoring_the_table_is_exact():
    controls = bsv.datasets.load("gehan").query("treat == 'control'").rename(columns={"cens": "event"})
    rows = reconstruct(*points(controls), at_risk(controls, [0, 5, 10, 15, 20, 25]))
    assert_allclose(rows.time, np.sort(controls.time))
    assert rows.event.all()


@pytest.mark.parametrize("name", ["lung", "veteran"])
def test_the_size_and_the_total_are_enough(name):
    own = trial(name).query("arm == 0")
    rows = reconstruct(*points(own), len(own), events=int(own.event.sum()))
    assert (len(rows), rows.event.sum()) == (len(own), own.event.sum())
    assert_allclose(estimate(rows, own.time), estimate(own, own.time), atol=0.02)


@pytest.mark.parametrize(
    ("times", "survival", "options"),
    [
        ([12, 5, 2, 9], [64, 80, 90, 64], {}),
        ([0, 2, 2, 2, 5, 5, 9, 9, 12, 12], [1, 1, 0.9, 0.9, 0.9, 0.8, 0.8, 0.64, 0.64, 0.64], {}),
        ([-0.01, 2.02, 2, 3.5, 5, 7, 9, 11.9], [1.004, 0.997, 0.9, 0.91, 0.8, 0.805, 0.64, 0.65], {}),
        ([0, 2, 5, 9, 12], [1, 1, 0.9, 0.8, 0.64], {"corners": "upper"}),
    ],
    ids=["unsorted percentages", "both corners and duplicates", "an unsteady hand", "upper corners"],
)
def test_messy_points_give_the_same_rows(times, survival, options):
    rows = reconstruct(times, survival, pd.Series(AT_RISK).iloc[::-1], **options)
    assert_allclose(rows, reconstruct(TIMES, SURVIVAL, AT_RISK), atol=0.011)


@pytest.mark.parametrize("empty", [11, 12, 20])
def test_numbers_at_risk_that_reach_zero(empty):
    numbers = {0: 10, 3: 9, 6: 8, 8: 5, empty: 0, 30: 0}
    rows = reconstruct(TIMES, SURVIVAL, numbers)
    assert at_risk(rows, numbers) == numbers
    assert_allclose(rows.time.max(), min(empty, 12))


def test_censoring_goes_on_at_its_rate_after_the_last_number():
    """Twenty are censored in the first ten units, so twenty are in the next ten, and sixty outlast the curve."""
    rows = reconstruct([20], [1], {0: 100, 10: 80})
    assert at_risk(rows, [10, 15, 20]) == {10: 80, 15: 70, 20: 60}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"at_risk": 10}, "nobody is censored"),
        ({"at_risk": AT_RISK | {24: 3}}, "3 are at risk at 24"),
        ({"at_risk": {0: 10, 0.5: 8, 1: 4}}, "in one unit"),
        ({"at_risk": {0: 100, 6: 99, 12: 98}}, "leave room for a fall to 0.98"),
        ({"events": 8}, "no nearer to 8 events than 3"),
        ({"times": [2, 5, 9, 12], "survival": [1, 0.9, 0.8, 0.64]}, "corners='upper'"),
        ({"times": [0, 5, 9, 12], "at_risk": {0: 10, 12: 4}}, "starts at 0.9"),
    ],
)
def test_a_doubt_is_named(changes, words):
    with pytest.warns(bsv.DataWarning) as caught:
        rows = reconstruct(**{"times": TIMES, "survival": SURVIVAL, "at_risk": AT_RISK} | changes)
    assert any(words in str(each.message) for each in caught)
    assert len(rows) in (10, 100)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"survival": [0.1, 0.2, 0.36, 0.36]}, "1 minus that"),
        ({"survival": [0.9, 0.3, 0.64, 0.64]}, "from 0.3 at time 5"),
        ({"times": SURVIVAL, "survival": TIMES}, "order of the arguments"),
        ({"survival": [0.9, 0.8]}, "there are 4 and 2"),
        ({"survival": [0.9, np.nan, 0.6, 0.6]}, "none missing"),
        ({"times": [-3, 5, 9, 12]}, "start at 0"),
        ({"at_risk": [10, 8, 4]}, "the number at each time"),
        ({"at_risk": {6: 8, 12: 4}}, "at time 0"),
        ({"at_risk": {0: 10, 6: 12}}, "rises from 10"),
        ({"at_risk": {0: 10, 6: 7.5}}, "whole numbers"),
        ({"at_risk": pd.Series([10, 9], [0, 0])}, "two numbers"),
        ({"at_risk": {0: 10, 4: 0}}, "goes on falling"),
        ({"events": 11}, "among 10"),
        ({"corners": "top"}, "Unknown corners"),
    ],
)
def test_bad_input_is_refused(changes, words):
    with pytest.raises(bsv.BayesurvError, match=words):
        reconstruct(**{"times": TIMES, "survival": SURVIVAL, "at_risk": AT_RISK} | changes)
