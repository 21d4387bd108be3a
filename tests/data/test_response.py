import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import bayesurv as bsv
from bayesurv.specification.sample import read_sample
from tests.support import rows

INF = np.inf


def bounds(response, table, **options):
    seen = bsv.read_observations(response, table, **options)
    return np.column_stack([seen.lower, seen.upper, seen.entry, seen.observed_by])


@pytest.mark.parametrize(
    ("response", "expected"),
    [
        ("Surv(t)", [[2, 2, 0, INF], [5, 5, 0, INF]]),
        ("Surv(t, e)", [[2, 2, 0, INF], [5, INF, 0, INF]]),
        ("Surv(time=t / 2, event=e == 0)", [[1, INF, 0, INF], [2.5, 2.5, 0, INF]]),
        ("Surv(s, t, e)", [[2, 2, 1, INF], [5, INF, 0, INF]]),
        ("Surv(s, t, event=e)", [[2, 2, 1, INF], [5, INF, 0, INF]]),
        ("Surv(t, e, entry=s)", [[2, 2, 1, INF], [5, INF, 0, INF]]),
        ("Surv(t, e, observed_by=r)", [[2, 2, 0, 4], [5, 8, 0, 8]]),
        ("Interval(l, u)", [[0, 2, 0, INF], [5, INF, 0, INF]]),
        ("Surv(l, u, type='interval2')", [[0, 2, 0, INF], [5, INF, 0, INF]]),
        ("Interval(l, u, entry=s, observed_by=r)", [[1, 2, 1, 4], [5, 8, 0, 8]]),
        ("Interval(t, t)", [[2, 2, 0, INF], [5, 5, 0, INF]]),
    ],
)
def test_every_left_side(response, expected):
    table = rows("s t e l u r", (1, 2, 1, np.nan, 2, 4), (0, 5, 0, 5, np.nan, 8))
    assert_array_equal(bounds(response, table), expected)


@pytest.mark.parametrize(
    ("status", "event"),
    [
        ([True, False, True, False], "status"),
        ([1.0, 0, 1, 0], "status"),
        ([2, 1, 2, 1], "status == 2"),
        ([2, 0, 1, 0], "status in (1, 2)"),
        ([2, 0, 1, 0], "(status == 1) | (status > 1)"),
        (["dead", "alive"] * 2, "status == 'dead'"),
        (["dead", "alive"] * 2, '"alive" != status'),
        (pd.Categorical([2, 1, 2, 1]), "status == 2"),
    ],
)
def test_status_codes(status, event):
    assert_array_equal(bounds(f"Surv(t, {event})", {"t": [1, 2, 3, 4], "status": status})[:, 1], [1, INF, 3, INF])


@pytest.mark.parametrize(
    ("status", "event", "message"),
    [
        ([2, 1], "status", r"values found are 1, 2\..*status == 2"),
        ([2, 2], "status", "values found are 2"),
        (["dead", "alive"], "status", "'alive', 'dead'.*status == value"),
        (["1", "0"], "status", "'0', '1'"),
        (["dead", "alive"], "status == 'died'", "'died', which never occurs.*'alive', 'dead'"),
        (["dead", "alive"], "status != 'Alive'", "never occurs"),
        (["dead", "alive"], "status == 1", "never occurs"),
        ([2, 1], "status == '2'", "never occurs.*1, 2"),
        ([2, 1], "status == 3", "never occurs.*1, 2"),
        ([2, np.nan], "status == 2", "'status' is missing in row 1"),
    ],
)
def test_a_coding_is_never_guessed(status, event, message):
    with pytest.raises(bsv.DataError, match=message):
        bounds(f"Surv(t, {event})", {"t": [1, 2], "status": status})


@pytest.mark.parametrize(
    ("response", "a", "b", "message"),
    [
        ("Surv(a)", -1, 0, "'a' is negative"),
        ("Surv(a)", INF, 0, "'a' is infinite"),
        ("Surv(log(a))", -1, 0, "undefined"),
        ("Surv(b, entry=a)", -1, 3, "'a' is negative"),
        ("Surv(b, entry=a)", 3, 3, "'a' is not before 'b'"),
        ("Surv(a, b, 0)", 4, 3, "'a' is not before 'b'"),
        ("Interval(a, b)", -1, 3, "'a' is negative"),
        ("Interval(a, b)", 4, 3, "is empty"),
        ("Interval(a, b)", np.nan, 0, "is empty"),
        ("Interval(a, b)", np.nan, np.nan, "both bounds of the interval are missing"),
        ("Interval(0, b, entry=a)", 3, 3, "not before"),
        ("Surv(a, observed_by=b)", 4, 3, "not before the truncation time"),
        ("Surv(a, 0, observed_by=b)", 3, 3, "not before the truncation time"),
    ],
)
def test_impossible_rows_are_named(response, a, b, message):
    with pytest.raises(bsv.DataError, match=f"{message}.* row 'bad'"):
        bounds(response, pd.DataFrame({"a": [2, a], "b": [3, b]}, index=["good", "bad"]))


@pytest.mark.parametrize(
    ("column", "message"),
    [
        (pd.to_timedelta([1, 2], unit="D"), "need a unit"),
        (pd.to_datetime(["2024-02-20", "2024-03-01"]), "holds dates"),
        (["1", "<2"], "holds text: '<2' in row 1"),
        ([1, "two"], "only one of these"),
        ([True, False], "truth values"),
    ],
)
def test_columns_that_are_not_times(column, message):
    with pytest.raises(bsv.DataError, match=message):
        bounds("Surv(t)", {"t": column})


@pytest.mark.parametrize(
    ("weight", "message"), [(0.5, "fraction in row 1.*count"), (-1, "negative"), (INF, "infinite")]
)
def test_weights_are_counts(weight, message):
    with pytest.raises(bsv.DataError, match=message):
        bounds("Surv(t)", {"t": [1, 2], "n": [1, weight]}, weights="n")


def test_missing_values_raise_or_are_dropped_aloud(lung):
    formula = "Surv(time, status == 2) ~ meal.cal + ph.ecog"
    with pytest.raises(bsv.DataError, match=r"'meal.cal' is missing in rows 2, 4, 11, .* 42 more.*missing='drop'"):
        read_sample(formula, lung)
    with pytest.warns(bsv.DataWarning, match="Dropped 48 of 228") as caught:
        sample = read_sample(formula, lung, missing="drop")
    assert caught[0].filename == __file__
    assert list(sample.table.index) == list(lung.dropna(subset=["meal.cal", "ph.ecog"]).index)


def test_rows_of_one_subject():
    table = rows("id start stop event x", (1, 0, 4, 0, 0), (2, 0, 3, 1, 1), (1, 4, 9, 1, 1))
    formula = "Surv(start, stop, event) ~ x"
    with pytest.raises(bsv.ModelError, match=r"change in row 2.*cure="):
        bsv.AcceleratedFailureTime(formula, table, subject="id", cure="~ 1")
    assert "of 2 subjects" in repr(bsv.AcceleratedFailureTime(formula, table.assign(x=[0, 1, 0]), subject="id"))
    with pytest.raises(bsv.DataError, match="overlap in rows 0, 2"):
        bsv.ProportionalHazards(formula, table.assign(start=[0, 0, 3]), subject="id")
