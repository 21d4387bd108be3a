"""Everything that R's survival package also computes."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bayesurv as bsv
from bayesurv import classical
from tests.recorded import answers, hazards_case, mgus2

R = answers("classical")
FORMULAS = {
    "gehan": "Surv(time, cens) ~ treat",
    "gehan_pairs": "Surv(time, cens) ~ treat + strata(pair)",
    "veteran": "Surv(time, status) ~ celltype",
    "veteran_strata": "Surv(time, status) ~ celltype + strata(trt)",
    "lung_weights": "Surv(time, status == 2) ~ sex",
    "heart": "Surv(start, stop, event) ~ surgery",
    "channing": "Surv(ageentry, age, death) ~ 1",
}


def run(function, case, **options):
    if case == "channing":
        return function(FORMULAS[case], bsv.datasets.load(case).query("ageentry < age and gender == 2"), **options)
    _, table, stated = hazards_case(case)
    return function(FORMULAS[case], table, weights=stated.get("weights"), **options)


def assert_equal(ours, theirs):
    """R has no standard error and no band where survival is 0, nor a log-log one where it is 1."""
    theirs = np.array(theirs, dtype=float)
    known = ~np.isnan(theirs)
    assert known.mean() > 0.9
    assert_allclose(np.asarray(ours)[known], theirs[known], rtol=1e-8, atol=1e-10)


@pytest.mark.parametrize("interval", ["log-log", "log", "plain"])
@pytest.mark.parametrize("case", R["curves"])
def test_kaplan_meier(case, interval):
    estimate, r = run(classical.kaplan_meier, case, interval=interval), R["curves"][case]
    for name in ("time", "at_risk", "events", "censored", "survival", "se"):
        assert_equal(estimate.table[name], r[name])
    quantiles, band = estimate.quantile([0.25, 0.5, 0.75]), r["bands"][interval]
    for name in ("lower", "upper"):
        assert_equal(estimate.table[name], band[name])
    for ours, theirs in (("estimate", "quantile"), ("lower", "lower"), ("upper", "upper")):
        expected = np.nan_to_num(np.array(band["quantiles"][theirs], dtype=float), nan=np.inf)
        if (case, interval, ours) == ("channing", "log-log", "lower"):
            # This band rises again as more enter. Its first crossing is the bound, and R reports a later one.
            expected[0] = next(t for t, x in zip(r["time"], band["lower"], strict=True) if x is not None and x <= 0.75)
        assert_allclose(quantiles[ours], expected)
    assert_equal(estimate.rmst(r["horizon"]).estimate, r["rmst"])
    assert_equal(estimate.rmst(r["horizon"]).se, r["rmst_se"])


def test_conditional_survival(lung):
    formula = FORMULAS["lung_weights"]
    for table in (
        classical.kaplan_meier(formula, lung).at([300, 500], given=200.5),
        classical.kaplan_meier(formula, lung, given=200.5).at([300, 500]),
    ):
        assert_equal(table.survival, R["conditional"]["survival"])
        assert_equal(table.se, R["conditional"]["se"])


@pytest.mark.parametrize("ties", ["breslow", "efron"])
@pytest.mark.parametrize("case", R["curves"])
def test_nelson_aalen(case, ties):
    table = run(classical.nelson_aalen, case, ties=ties).table
    for name, values in R["curves"][case][ties].items():
        assert_equal(table[name], values)


@pytest.mark.parametrize(
    ("case", "formula", "weights"),
    [
        ("plain", "Surv(time, cause != 'censored') ~ sex", None),
        ("late", "Surv(12 * age, 12 * age + time, cause != 'censored') ~ 1", "copies"),
    ],
)
def test_aalen_johansen(case, formula, weights):
    table, r = mgus2().assign(copies=lambda t: 1 + t.id % 2), R["incidences"][case]
    ours = classical.aalen_johansen(formula, table, cause="cause", weights=weights).at(r["times"])
    assert_equal(ours.incidence, r["incidence"])
    assert_equal(ours.se, r["se"])
    survival = classical.kaplan_meier(formula, table, weights=weights).at(r["times"]).survival
    assert_allclose(ours.incidence.to_numpy().reshape(-1, 2).sum(axis=1) + survival, 1)


@pytest.mark.parametrize("case", R["ranks"])
def test_survdiff(case):
    for r in R["ranks"][case]:
        test = run(classical.logrank_test, case, **({"rho": r["rho"]} if r["rho"] else {}))
        assert test.df == len(r["score"]) - 1
        assert_equal([test.statistic, *test.table.score], [r["statistic"], *r["score"]])
        assert_equal(test.table.variance, np.diag(r["covariance"]))


def test_delayed_entry_trend_pairs_and_one_sample(gehan, lung):
    heart, veteran = bsv.datasets.load("heart"), bsv.datasets.load("veteran")
    late = classical.logrank_test("Surv(start, stop, event) ~ transplant + strata(surgery)", heart)
    trend = classical.logrank_test("Surv(time, status) ~ karno + strata(trt)", veteran, trend=True)
    pairs = classical.matched_pairs_test(FORMULAS["gehan"], gehan, pair="pair")
    ratio = classical.standardized_mortality_ratio(
        "Surv(time, status == 2) ~ 1", lung.assign(h=lung.age / 25000), rate="h"
    )
    expected = [R["scores"]["heart"], R["scores"]["trend"], R["ranks"]["gehan_pairs"][0]["statistic"], R["one_sample"]]
    assert_equal([test.statistic for test in (late, trend, pairs, ratio)], expected)
    assert trend.z < 0 < pairs.z


def test_turnbull_reaches_rs_likelihood():
    for treat, table in bsv.datasets.load("bcdeter").groupby("treat"):
        gain = classical.turnbull("Interval(lower, upper) ~ 1", table).log_likelihood - R["turnbull"][str(treat)]
        assert -1e-9 < gain < 0.05


@pytest.mark.parametrize(("case", "given"), [("whole", None), ("later", 100)])
def test_the_mean_number_of_recurrences_with_its_robust_error(case, given):
    cgd = bsv.datasets.load("cgd")
    cgd = cgd[np.arange(len(cgd)) % 3 != 2].assign(copies=1 + cgd.id % 2).iloc[::-1]
    options = {"weights": "copies", "subject": "id", "given": given}
    table = classical.nelson_aalen("Surv(tstart, tstop, status) ~ treat", cgd, **options).table
    for name, expected in R["recurrences"][case].items():
        assert_equal(table[name], expected)
    with pytest.raises(bsv.DataError, match=r"column 'id'\) overlap"):
        classical.nelson_aalen("Surv(tstop, status) ~ treat", cgd, **options)
