"""Cox, and the flexible and process baselines, against coxph, survfit and the equivalent GLMs."""

from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bayesurv as bsv
from tests.recorded import answers, hazards_case

R = answers("semiparametric")
PROCESSES = ["dirichlet_process", "beta_process", "gamma_process"]
TABLES = ["lung", "veteran", "colon", "heart"]


def assert_equals_r(mle, r):
    table = mle.table.iloc[: len(r["estimate"])]
    assert_allclose(mle.log_likelihood, r["log_likelihood"], atol=1e-6, rtol=0)
    assert_allclose(table["estimate"], r["estimate"], rtol=1e-5)
    assert_allclose(table["se"], r["se"], rtol=1e-5)


def assert_near_coxph(fit, r):
    summary, se = fit.summary().iloc[: len(r["se"])], np.array(r["se"])
    assert fit.diagnostics().ok
    assert (np.abs(summary["mean"] - r["estimate"]) < 0.5 * se).all()
    assert (np.abs(summary["sd"] / se - 1) < 0.15).all()


@pytest.mark.parametrize("ties", ["efron", "breslow", "exact"])
@pytest.mark.parametrize("case", R["cox"])
def test_cox_equals_coxph(case, ties):
    formula, table, options = hazards_case(case)
    mle, r = bsv.Cox(formula, table, ties=ties, **options).mle(), R["cox"][case][ties]
    assert_equals_r(mle, r)
    assert_allclose(mle.score_test().statistic, r["score"], rtol=1e-5)
    assert_allclose(
        mle.likelihood_ratio_test().statistic, 2 * (r["log_likelihood"] - r["null_log_likelihood"]), rtol=1e-6
    )


@pytest.mark.parametrize(
    ("terms", "log_likelihood", "estimates", "errors"),
    [
        ("1", -86.00, [], []),
        ("z1", -82.23, [-1.12], [0.41]),
        ("z2", -81.66, [0.40], [0.14]),
        ("z1 + z2", -78.68, [-1.02, 0.36], [0.42, 0.14]),
        ("z1 + z2 + z3", -77.03, [-1.14, 0.40, 0.50], [0.43, 0.14, 0.28]),
    ],
)
def test_feigl_and_zelens_table(terms, log_likelihood, estimates, errors):
    leuk = bsv.datasets.load("leuk")
    z1, z2 = leuk.ag == "present", np.log(leuk.wbc) - 9.531
    mle = bsv.Cox(f"Surv(time) ~ {terms}", leuk.assign(z1=z1, z2=z2, z3=(z1 - 0.5152) * z2), ties="breslow").mle()
    assert_allclose(
        [mle.log_likelihood, *mle.table.estimate, *mle.table.se], [log_likelihood, *estimates, *errors], atol=0.005
    )


def test_feigl_and_zelens_log_rank_statistic_is_the_score_test_with_exact_ties():
    mle = bsv.Cox("Surv(time) ~ ag", bsv.datasets.load("leuk"), ties="exact").mle()
    assert_allclose(mle.score_test().statistic, 8.45, atol=0.005)


@pytest.mark.parametrize("case", R["curves"])
def test_cox_posterior_and_bands_follow_survfit(case):
    formula, table, options = hazards_case(case)
    fit, r = bsv.Cox(formula, table, **options).fit(random_seed=1), R["curves"][case]
    assert_near_coxph(fit, R["cox"][case]["efron"])
    # survfit's error is the delta method's, so the two are compared on the log scale, where both are nearly normal.
    logs = np.log(fit.cumulative_hazard(table.head(1), r["times"]).draws.to_numpy().reshape(-1, 4))
    se = np.divide(r["se"], r["cumulative_hazard"])
    assert (np.abs(logs.mean(axis=0) - np.log(r["cumulative_hazard"])) < 0.3 * se).all()
    assert_allclose(logs.std(axis=0), se, rtol=0.08)


# With 27 to 48 rows a stratum, only the gamma process is in theory Cox's model: a smoothed baseline is stiffer, and the
# beta priors differ from it where risk sets are small.
@pytest.mark.parametrize(
    ("case", "baseline"),
    [*product(TABLES, ["mspline", "piecewise", *PROCESSES]), ("veteran_strata", "gamma_process")],
)
def test_default_baselines_follow_coxph_and_survfit(case, baseline):
    formula, table, options = hazards_case(case)
    fit, r = bsv.ProportionalHazards(formula, table, baseline=baseline, **options).fit(random_seed=1), R["curves"][case]
    assert fit.engine == "laplace_mcmc"
    assert_near_coxph(fit, R["cox"][case]["efron"])
    median = fit.cumulative_hazard(table.head(1), r["times"]).summary()["median"]
    assert (np.abs(median - r["cumulative_hazard"]) < r["se"]).all()


@pytest.mark.parametrize(
    ("case", "right"),
    [
        ("plain", "age + transplant"),
        ("strata", "age + strata(transplant)"),
        ("step", "age + varying(surgery, 'step', at=60)"),
    ],
)
def test_piecewise_equals_the_poisson_glm(case, right):
    baseline = bsv.PiecewiseConstant(cuts=[20, 60, 200])
    model = bsv.ProportionalHazards(
        f"Surv(start, stop, event) ~ {right}", bsv.datasets.load("heart"), baseline=baseline
    )
    mle, r = model.mle(), R["poisson"][case]
    assert_equals_r(mle, r)
    if case != "step":  # there the rates are reported at the covariates' means
        assert_allclose(mle.table.estimate.iloc[len(r["estimate"]) :], r["rate"], rtol=1e-5)


@pytest.mark.parametrize("baseline", ["dirichlet_process", "beta_process"])
@pytest.mark.parametrize(
    ("case", "formula"),
    [("lung", "Surv(time, status == 2) ~ age + sex"), ("heart", "Surv(start, stop, event) ~ age + transplant")],
)
def test_the_beta_priors_likelihood_is_the_complementary_log_log_glm(case, formula, baseline):
    table, r = bsv.datasets.load(case), R["cloglog"][case]
    mle = bsv.ProportionalHazards(formula, table, baseline=baseline).mle()
    assert_allclose(mle.log_likelihood, r["log_likelihood"], atol=1e-6, rtol=0)
    assert_allclose(mle.table.estimate.iloc[:2], r["estimate"], rtol=1e-5)
    # glm's errors come from the expected information, and these from the observed.
    assert_allclose(mle.table.se.iloc[:2], r["se"], rtol=1e-2)


def test_varying_effects_equal_coxph_with_tt():
    veteran, r = bsv.datasets.load("veteran"), R["varying"]

    def cox(form):
        return bsv.Cox(f"Surv(time, status) ~ trt + varying(karno, form='{form}')", veteran)

    assert_equals_r(cox("log").mle(), r["log"])
    assert_near_coxph(cox("log").fit(random_seed=1), r["log"])
    step = bsv.Cox("Surv(start, stop, event) ~ age + varying(surgery, form='step', at=60)", bsv.datasets.load("heart"))
    assert_equals_r(step.mle(), r["step"])
    # R's spline has another basis for the same curves, and R's transient fit holds the decay at its best value.
    spline, transient = cox("spline").mle(), cox("transient").mle()
    assert_allclose(spline.log_likelihood, r["spline"]["log_likelihood"], atol=1e-6, rtol=0)
    assert_allclose(spline.table.iloc[0, :2], [r["spline"]["estimate"][0], r["spline"]["se"][0]], rtol=1e-5)
    assert_allclose(transient.log_likelihood, r["transient"]["log_likelihood"], atol=1e-6, rtol=0)
    assert_allclose(transient.table.estimate, [*r["transient"]["estimate"], r["transient"]["decay"]], rtol=1e-4)


@pytest.mark.parametrize("baseline", ["mspline", "weibull"])
def test_a_varying_effect_under_a_full_likelihood_follows_coxph(baseline):
    formula = "Surv(start, stop, event) ~ age + varying(surgery, form='step', at=60)"
    model = bsv.ProportionalHazards(formula, bsv.datasets.load("heart"), baseline=baseline)
    assert_near_coxph(model.fit(random_seed=1), R["varying"]["step"])
