"""Sampling weights and cluster() in the classical estimates, and Gray's test, against R."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesurv as bsv
from bayesurv.classical import aalen_johansen, gray_test, kaplan_meier, logrank_test, nelson_aalen, state_occupancy
from tests.weighted import R, table

LUNG, EYES, HEART, MGUS = map(table, ("lung", "retinopathy", "heart", "mgus2"))
ANY_CAUSE = "Surv(time, cause != 'censored')"


@pytest.mark.parametrize(
    ("name", "formula", "rows", "weights", "times"),
    [
        ("lung", "Surv(time, status == 2) ~ sex", LUNG, "w", [100, 300, 600]),
        ("eyes", "Surv(futime, status) ~ cluster(id)", EYES, None, [10, 30, 60]),
        ("heart", "Surv(start, stop, event) ~ cluster(id)", HEART, "w", [10, 100, 600]),
    ],
)
@pytest.mark.parametrize(("estimator", "column"), [(kaplan_meier, "survival"), (nelson_aalen, "cumulative_hazard")])
def test_a_curve_is_survfits(estimator, column, name, formula, rows, weights, times):
    found, expected = estimator(formula, rows, sampling_weights=weights).at(times), R[estimator.__name__][name]
    assert_allclose(found[column], expected["estimate"], rtol=1e-7)
    assert_allclose(found.se, expected["se"], rtol=1e-7)


@pytest.mark.parametrize(("name", "right"), [("weights", "1"), ("both", "cluster(family)")])
def test_aalen_johansen_is_survfits(name, right):
    found = aalen_johansen(f"{ANY_CAUSE} ~ {right}", MGUS, cause="cause", sampling_weights="w").at([60, 120, 240])
    for column, key in (("incidence", "estimate"), ("se", "se")):
        assert_allclose(found[column], np.fliplr(R["aalen_johansen"][name][key]).ravel(), rtol=1e-7)


def test_several_states_are_survfits():
    ill = MGUS[(MGUS.pstat == 1) & (MGUS.futime > MGUS.ptime)]
    first = MGUS.assign(start=0, stop=MGUS.time, state="well", to=MGUS.cause.replace("censored", None))
    second = ill.assign(start=ill.ptime, stop=ill.futime, state="progression", to=np.where(ill.death, "death", None))
    stays = pd.concat([first, second], ignore_index=True)
    found, r = state_occupancy("Surv(start, stop) ~ 1", stays, subject="id", sampling_weights="w"), R["occupancy"]
    for column, key in (("occupancy", "estimate"), ("se", "se")):
        own = found.at([60, 120, 240]).pivot(index="time", columns="state", values=column)
        assert_allclose(own[["progression", "death"]], r[key], rtol=1e-7)
    stay = found.length_of_stay(240).set_index("state").loc[["well", "progression", "death"], ["estimate", "se"]]
    assert_allclose(stay, r["stay"], rtol=1e-7)
    with pytest.raises(bsv.ModelError, match="MultiState takes the likelihood"):
        bsv.MultiState.from_rows("Surv(start, stop) ~ age", stays, sampling_weights="w")


def test_restricted_means_allow_for_clusters_that_span_the_groups():
    curves = kaplan_meier("Surv(futime, status) ~ trt + cluster(id)", EYES, sampling_weights="w")
    found = pd.concat([curves.rmst(50), curves.rmst_difference(50)])
    assert_allclose(found[["estimate", "se"]].T, [R["rmst"]["estimate"], R["rmst"]["se"]], rtol=1e-4)


@pytest.mark.parametrize(
    ("name", "formula", "rows"),
    [
        ("lung", "Surv(time, status == 2) ~ sex", LUNG),
        ("eyes", "Surv(futime, status) ~ risk + strata(laser) + cluster(id)", EYES),
        ("heart", "Surv(start, stop, event) ~ transplant + cluster(id)", HEART),
    ],
)
def test_the_log_rank_test_is_coxphs_robust_score_test(name, formula, rows):
    assert_allclose(logrank_test(formula, rows, sampling_weights="w").statistic, R["logrank"][name], rtol=1e-7)


def test_the_scale_changes_nothing_and_counts_are_of_rows():
    formula, tiny = "Surv(time, status == 2) ~ sex", LUNG.assign(w=LUNG.w * 1e-9)
    one, other = (kaplan_meier(formula, x, sampling_weights="w") for x in (LUNG, tiny))
    pd.testing.assert_frame_equal(one.table, other.table)
    counts = ["at_risk", "events", "censored"]
    pd.testing.assert_frame_equal(one.table[counts], kaplan_meier(formula, LUNG).table[counts])
    assert "robust for sampling weights w" in repr(one)
    tests = [logrank_test(formula, x, sampling_weights="w", weighting="peto") for x in (LUNG, tiny)]
    assert repr(tests[0]) == repr(tests[1])


def test_a_weighted_curve_reaches_zero_exactly():
    assert kaplan_meier("Surv(time) ~ 1", LUNG, sampling_weights="w").at([5000]).survival.item() == 0


def test_what_has_no_robust_form_is_refused():
    with pytest.raises(bsv.FormulaError, match="takes no cluster"):
        bsv.classical.turnbull("Surv(futime, status) ~ cluster(id)", EYES)
    with pytest.raises(bsv.ModelError, match="ties='breslow'"):
        nelson_aalen("Surv(futime, status) ~ cluster(id)", EYES, ties="efron")
    with pytest.raises(bsv.ModelError, match="no likelihood ratio"):
        kaplan_meier("Surv(futime, status) ~ cluster(id)", EYES, interval="likelihood-ratio")
    with pytest.warns(bsv.DataWarning, match="effective sample size"):
        kaplan_meier("Surv(time) ~ 1", LUNG.assign(w=LUNG.time**4.0), sampling_weights="w")


@pytest.mark.parametrize(
    ("name", "right", "rho"), [("sex", "sex", 0), ("bands", "band", 0), ("strata", "band + strata(sex)", 1)]
)
def test_grays_test_is_cumincs(name, right, rho):
    found = [
        gray_test(f"{ANY_CAUSE} ~ {right}", MGUS, cause="cause", of=of, rho=rho) for of in ("progression", "death")
    ]
    assert_allclose([each.statistic for each in found], R["gray"][name], rtol=1e-7)


def test_grays_test_takes_counts_and_has_a_direction():
    rows, options = MGUS.assign(n=1 + MGUS.id % 3), {"cause": "cause", "of": "death"}
    counted = gray_test(f"{ANY_CAUSE} ~ sex", rows, weights="n", **options)
    assert_allclose(counted.z, gray_test(f"{ANY_CAUSE} ~ sex", rows.loc[rows.index.repeat(rows.n)], **options).z)
    assert counted.z > 0
    with pytest.raises(bsv.DataError, match="delayed entry"):
        gray_test("Surv(age, age + time, death) ~ sex", MGUS, **options)
