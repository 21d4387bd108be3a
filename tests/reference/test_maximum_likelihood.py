import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import bayesurv as bsv


def arm(gehan, name, baseline):
    return bsv.AcceleratedFailureTime("Surv(time, cens) ~ 1", gehan[gehan.treat == name], baseline=baseline).mle()


def test_gehans_exponential_figures(gehan):
    assert_allclose(arm(gehan, "control", "exponential").table.estimate, 21 / 182)
    mle = arm(gehan, "6-MP", "exponential")
    assert_allclose(mle.table.estimate, 0.02507, atol=5e-6)
    assert_allclose(mle.log_likelihood, -42.1749, atol=5e-5)
    assert_allclose(mle.profile_interval("rate"), (0.0120, 0.0452), atol=5e-5)


def test_gehans_weibull_figures(gehan):
    mle = arm(gehan, "6-MP", "weibull")
    assert_allclose(mle.table.estimate["shape"], 1.3537, atol=5e-5)
    assert_allclose(1 / mle.table.estimate["scale"], 0.02962, atol=5e-6)
    assert_allclose(mle.profile_interval("shape"), (0.72, 2.20), atol=5e-3)
    assert_allclose(np.sqrt(mle.score_test({"shape": 1}).statistic), 0.9355, atol=5e-5)


def test_bile_duct_gamma_figures():
    deaths = [30, 67, 95, 148, 170, 171, 176, 193, 200, 221, 243, 261, 262, 263, 399, 414, 446, 464, 777]
    table = {"days": [*deaths, 79, 82, 446], "died": [1] * 19 + [0] * 3}
    mle = bsv.AcceleratedFailureTime("Surv(days, died) ~ 1", table, baseline="gamma").mle()
    assert_allclose(mle.table.estimate["shape"], 2.3647, atol=5e-5)
    assert_allclose(mle.table.estimate["rate"], 0.008378, atol=5e-7)
    assert_allclose(mle.log_likelihood, -123.663, atol=5e-4)


def test_two_exponential_groups_in_closed_form(gehan):
    # 9 events in 359 weeks and 21 in 182. The profile of β is 21β − 30·log(359 + 182·e^β).
    mle = bsv.ProportionalHazards("Surv(time, cens) ~ treat", gehan, baseline="exponential").mle()
    beta, share = np.log(21 / 182 / (9 / 359)), 182 / 541

    def deviance(b):
        return 2 * (21 * (beta - b) - 30 * np.log((359 + 182 * np.exp(beta)) / (359 + 182 * np.exp(b))))

    assert_allclose(mle.covariance, [[1 / 9 + 1 / 21, -1 / 359], [-1 / 359, 9 / 359**2]], rtol=1e-6)
    assert_allclose(mle.wald_test().statistic, beta**2 / (1 / 9 + 1 / 21), rtol=1e-6)
    assert_allclose(mle.likelihood_ratio_test("treat[control]").statistic, deviance(0))
    assert_allclose(mle.score_test().statistic, (21 - 30 * share) ** 2 / (30 * share * (1 - share)), rtol=1e-6)
    assert_allclose(mle.score_test().p_value, stats.chi2.sf(mle.score_test().statistic, 1))
    assert_allclose([deviance(b) for b in mle.profile_interval("coef[treat[control]]", 0.9)], stats.chi2.ppf(0.9, 1))
    # The rate at zero covariates is the 6-MP arm's own.
    assert_allclose(mle.profile_interval("rate"), (0.0120, 0.0452), atol=5e-5)


def test_profile_of_a_main_effect_beside_its_interaction(lung):
    mle = bsv.AcceleratedFailureTime("Surv(time, status == 2) ~ age * sex", lung).mle()
    for bound in mle.profile_interval("sex"):
        held = bsv.AcceleratedFailureTime(f"Surv(time, status == 2) ~ age + age:sex + offset({bound} * sex)", lung)
        assert_allclose(2 * (mle.log_likelihood - held.mle().log_likelihood), stats.chi2.ppf(0.95, 1), rtol=1e-6)


def test_a_profile_that_never_comes_down_is_open():
    # As the rate goes to 0, truncated exponential times become uniform, which these data do not reject.
    times = np.array([0.1, 0.3, 0.4, 0.8])
    mle = bsv.AcceleratedFailureTime("Surv(t, observed_by=1) ~ 1", {"t": times}, baseline="exponential").mle()
    rate = optimize.brentq(lambda r: 1 / r - 1 / np.expm1(r) - times.mean(), 0.1, 10)
    assert_allclose(mle.table.estimate, rate, rtol=1e-6)
    assert mle.profile_interval("rate")[0] == 0


def test_priors_play_no_part(lung_fit):
    held = lung_fit.model.with_priors({"coef": bsv.Prior("HalfNormal", sigma=0.01)})
    assert_allclose(held.mle().table, lung_fit.model.mle().table)


@pytest.mark.parametrize("baseline", ["weibull", "lognormal", "gamma", "gompertz"])
def test_one_inspection_time_cannot_give_two_parameters(baseline):
    table = {"lower": [0, 5, 0, 5], "upper": [5, np.inf, 5, np.inf], "n": [30, 70, 50, 50], "g": [0, 0, 1, 1]}
    with pytest.raises(bsv.ModelError, match="not unique"):
        bsv.AcceleratedFailureTime("Interval(lower, upper) ~ g", table, weights="n", baseline=baseline).mle()


def test_a_factor_is_tested_as_a_whole():
    veteran = bsv.datasets.load("veteran")
    full, reduced = (
        bsv.AcceleratedFailureTime(f"Surv(time, status) ~ karno{x}", veteran).mle() for x in (" + celltype", "")
    )
    test = full.likelihood_ratio_test("celltype")
    assert_allclose([test.statistic, test.df], [2 * (full.log_likelihood - reduced.log_likelihood), 3])
    with pytest.raises(bsv.ModelError, match="A hypothesis is a term"):
        full.wald_test(3)
