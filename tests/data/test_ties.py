"""Times that are equal but for floating-point rounding. The expected values are R's, with its default timefix."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesurv as bsv

AGES = pd.DataFrame(
    {
        "a": [60.1, 50.2, 70.4, 45.3, 66.6, 58.7, 61.9, 49.5],
        "b": [60.4, 50.5, 70.7, 45.6, 67.3, 59.4, 62.6, 50.7],
        "e": [1, 0, 1, 0, 1, 1, 0, 1],
        "x": [1, 0, 0, 1, 1, 0, 1, 0],
    }
)


@pytest.mark.parametrize("unit", [1, 1e-12, 1e9])
def test_differences_of_ages_are_tied_in_any_unit(unit):
    table = AGES.assign(t=(AGES["b"] - AGES["a"]) * unit)
    line = bsv.classical.kaplan_meier("Surv(t, e) ~ 1", table).at(0.7 * unit).iloc[0]
    assert_allclose([line["survival"], line["at_risk"]], [0.375, 4])
    assert_allclose(bsv.classical.logrank_test("Surv(t, e) ~ x", table).statistic, 0, atol=1e-12)
    assert_allclose(bsv.Cox("Surv(t, e) ~ x", table).mle().table["estimate"], 0, atol=1e-6)


def test_periods_in_years_do_not_overlap():
    kidney = bsv.datasets.load("kidney")
    kidney["stop"] = (kidney["time"] / 365.25).groupby(kidney["id"]).cumsum()
    kidney["start"] = kidney["stop"] - kidney["time"] / 365.25
    model = bsv.Cox("Surv(start, stop, status) ~ sex", kidney, subject="id")
    assert_allclose(model.mle().table["estimate"], -0.886638, atol=1e-6)


def test_entries_and_bounds_are_tied_with_the_other_times():
    nearly = 0.1 + 0.2
    seen = bsv.read_observations(
        "Interval(l, u, entry=s)", {"s": [0, 0, 0.3], "l": [nearly, 0.1, 1], "u": [0.3, nearly, 2]}
    )
    assert seen.lower.tolist() == [0.3, 0.1, 1]
    assert seen.upper.tolist() == [0.3, 0.3, 2]
    with pytest.raises(bsv.DataError, match="is not before"):
        bsv.read_observations("Surv(s, t, e)", {"s": [0.3], "t": [nearly], "e": [1]})


def test_a_very_short_row_keeps_its_time_at_risk():
    table = {"s": [0, 1000, 0], "t": [1000, 1000 + 1e-6, 1000.1 - 0.1 + 1e-13], "e": [1, 1, 1]}
    assert bsv.read_observations("Surv(s, t, e)", table).lower.tolist() == [1000, 1000 + 1e-6, 1000]


def test_a_time_just_off_a_break_or_a_measurement_is_on_it():
    table = {"id": [1, 2], "t": [59.4 - 58.7, 0.1 + 0.2], "e": [1, 1]}
    counted = bsv.classical.life_table("Surv(t, e) ~ 1", table, breaks=[0, 0.3, 0.7, 1]).table
    assert counted["events"].tolist() == [0, 1, 1]
    measured = {"id": [2], "at": [0.7 - 0.4], "x": [1]}
    assert len(bsv.start_stop_rows("Surv(t, e)", table, measured, subject="id", at="at")) == 2


@pytest.mark.parametrize(
    "times",
    [np.random.default_rng(0).weibull(0.3, 2000), 1e-12 * np.arange(1, 9), 1.7e9 + np.arange(1000), [0, 1e-300, 1]],
)
def test_times_that_differ_stay_as_they_are(times):
    assert np.array_equal(bsv.read_observations("Surv(t)", {"t": times}).lower, times)


def test_a_fit_saved_with_its_near_ties_apart_keeps_them_apart(tmp_path):
    # The first release saved this fit of AGES, and gave these values.
    fit = bsv.load_fit(Path(__file__).with_name("saved") / "cox-with-near-ties.nc")
    fit.save(tmp_path / "again.nc")
    for each in (fit, bsv.load_fit(tmp_path / "again.nc")):
        means = each.survival({"x": [0]}, times=[0.3, 0.7, 1]).summary()["mean"]
        assert_allclose(means, [0.7330876419435999, 0.6381269695659574, 0.4639539023846365])
        assert_allclose(each.model.mle().table["estimate"], -0.1707, atol=1e-4)
