"""Left sides that are easily misread, and right sides that use the outcome."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesurv as bsv

TABLE = pd.DataFrame(
    {"s": [0, 1, 0, 2, 0, 1], "t": [2, 3, 4, 5, 6, 8], "e": [1, 0, 1, 1, 0, 1], "z": [0, 1, 1, 0, 1, 0]}
).eval("gap = t - s")


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("Surv(time=s, time2=t, event=e)", "Surv(s, t, e)"),
        ("Surv(s, event=e, time2=t, type='counting')", "Surv(s, t, e)"),
        ("Surv(time=t, time2=e)", "Surv(t, e)"),
        ("Surv(event=e, time=t)", "Surv(t, e)"),
        ("Surv(time=s, time2=t, type='interval2')", "Interval(s, t)"),
    ],
)
def test_the_keywords_of_r(written, meant):
    ours, expected = (bsv.read_observations(left, TABLE) for left in (written, meant))
    for name in ("entry", "lower", "upper"):
        assert_allclose(getattr(ours, name), getattr(expected, name))


@pytest.mark.parametrize("values", [["DECEASED", "LIVING"], ["Failed", "Running"], [0, 2]])
def test_the_hint_for_an_event_picks_no_value(values):
    with pytest.raises(bsv.DataError, match="write s == value in its place") as caught:
        bsv.read_observations("Surv(t, s)", {"t": [1, 2], "s": values})
    assert str(caught.value).count("==") == 1


@pytest.mark.parametrize("name", ["CNSR", "censored", "is_censored", "isCensored", "PFS.CENSOR", "alive"])
def test_an_event_that_is_named_for_censoring_is_warned_of(name):
    table = {"t": [1, 2], name: [0, 1]}
    with pytest.warns(bsv.DataWarning, match=f"write {name} == 0"):
        bsv.classical.kaplan_meier(f"Surv(t, {name}) ~ 1", table)
    assert bsv.read_observations(f"Surv(t, {name} == 0)", table).failed.tolist() == [True, False]


@pytest.mark.parametrize("name", ["cens", "uncensored", "not_censored", "sensor"])
def test_other_names_are_events(name):
    assert bsv.read_observations(f"Surv(t, {name})", {"t": [1, 2], name: [0, 1]}).failed.tolist() == [False, True]


@pytest.mark.parametrize(
    ("builder", "formula", "options", "used"),
    [
        (bsv.Cox, "Surv(t, e) ~ z + z:log(t)", {}, "t"),
        (bsv.Cox, "Surv(s, t, e) ~ z + z:t", {}, "t"),
        (bsv.Cox, "Surv(t - gap, t, e) ~ z + gap", {}, "gap"),
        (bsv.Cox, "Surv((t - s) / 7, e) ~ z + strata(t > 4)", {}, "t"),
        (bsv.AcceleratedFailureTime, "Surv(t, e == 1) ~ e", {}, "e"),
        (bsv.AcceleratedFailureTime, "Interval(s, t) ~ t", {}, "t"),
        (bsv.AcceleratedFailureTime, "Surv(t, e) ~ z", {"cure": "~ t"}, "t"),
        (bsv.classical.logrank_test, "Surv(t, e) ~ I(t > 4)", {}, "t"),
    ],
)
def test_the_outcome_as_a_covariate_is_warned_of(builder, formula, options, used):
    with pytest.warns(bsv.DataWarning, match=f"uses '{used}'.*varying"):
        builder(formula, TABLE, **options)


@pytest.mark.parametrize("left", ["Surv(s, t, e)", "Surv(t - s, e)", "Surv(s + t, e, entry=s)"])
def test_an_entry_time_is_a_sound_covariate(left):
    assert bsv.Cox(f"{left} ~ z + z:s", TABLE).specification.terms == ("z", "z:s")


def test_a_start_that_is_counted_back_from_the_stop_is_a_sound_covariate():
    assert len(bsv.Cox("Surv(t - gap, t, e) ~ I(t - gap)", TABLE).specification.terms) == 1


def test_the_stop_is_sound_only_in_a_cox_model_split_at_every_failure(gehan):
    whole = gehan.assign(z=(gehan["treat"] == "control") * 1.0, id=np.arange(len(gehan)))
    visits = whole[["id"]].merge(pd.DataFrame({"at": whole["time"][whole["cens"] == 1].unique()}), how="cross")
    split = bsv.start_stop_rows("Surv(time, cens)", whole, visits, subject="id", at="at")
    formula = "Surv(start, stop, event) ~ z + z:log(stop)"
    varying = bsv.Cox("Surv(time, cens) ~ varying(z, form='log')", whole)
    assert_allclose(bsv.Cox(formula, split).mle().log_likelihood, varying.mle().log_likelihood)
    with pytest.warns(bsv.DataWarning, match="varying"):
        bsv.ProportionalHazards(formula, split, baseline="weibull")
