"""The check that every fit makes of itself."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesurv as bsv
from bayesurv.checks.misfit import LEAST_SURPRISE, find_gap, find_ties
from bayesurv.checks.tallies import Tallies
from tests.support import fit_at, rows
from validation.false_alarms import SCHEMES

PH = bsv.ProportionalHazards
CHURN = pd.DataFrame({"t": [1, 2, 3, 4, 5, 6, 6], "e": [1] * 6 + [0], "n": [120, 60, 40, 30, 20, 15, 215]})


def misfits(fit):
    return [finding for finding in fit.diagnostics() if "does not follow the data" in finding.problem]


def test_a_wrong_family_is_a_finding_but_no_warning():
    times = np.random.default_rng(0).weibull(3, 500)
    fit = PH("Surv(t) ~ 1", {"t": times}, baseline="exponential").fit(random_seed=0)
    (finding,) = misfits(fit)
    assert fit.diagnostics().ok
    assert "mspline" in finding.advice
    assert "does not follow the data" in repr(fit)
    gap = find_gap(fit._posterior)
    assert_allclose(gap.estimated, (times <= gap.time).mean())
    assert_allclose(gap.modelled, 1 - np.exp(-gap.time / times.mean()), rtol=0.05)


@pytest.mark.parametrize(
    "baseline",
    [
        bsv.MSpline(df=10),
        bsv.PiecewiseConstant(11),
        bsv.GammaProcess(concentration=1e4),
        bsv.DirichletProcess(concentration=1e4),
    ],
)
def test_a_flexible_baseline_that_misses_warns(baseline):
    model = PH("Surv(t) ~ 1", {"t": np.random.default_rng(1).weibull(10, 1000)}, baseline=baseline)
    with pytest.warns(bsv.DataWarning, match="does not follow the data.*Kaplan–Meier"):
        assert model.fit(random_seed=0).diagnostics().ok


def test_a_gap_beyond_chance_but_too_small_to_matter_is_none():
    times = np.random.default_rng(0).weibull(1.04, 15_000)
    fit = PH("Surv(t) ~ 1", {"t": times}, baseline="exponential").fit(random_seed=0)
    assert Tallies.of(fit._posterior).surprise().max() > LEAST_SURPRISE
    assert not misfits(fit)


def test_rare_failures_in_a_large_table_are_all_looked_at():
    times = 20 * np.random.default_rng(0).weibull(2, 100_000)
    table = pd.DataFrame({"t": np.minimum(times, 1), "e": times < 1})
    fits = {name: PH("Surv(t, e) ~ 1", table, baseline=name).fit(random_seed=0) for name in ("exponential", "weibull")}
    assert Tallies.of(fits["weibull"]._posterior).seen.events == table["e"].sum()
    assert misfits(fits["exponential"])
    assert not misfits(fits["weibull"])


@pytest.mark.parametrize("name", SCHEMES)
def test_every_scheme_passes_the_true_model_and_catches_a_wrong_one(name):
    scheme = SCHEMES[name]
    table = scheme.simulate(600, np.random.default_rng(0))
    assert not misfits(scheme.model(table, "weibull").fit(random_seed=0))
    (finding,) = misfits(scheme.model(table, "exponential").fit(random_seed=0))
    assert scheme.estimator in finding.problem


def test_the_excess_is_the_score_for_a_factor_on_the_hazard():
    table = rows("entry lower upper limit", (0, 1, 1, np.inf), (1, 2, np.inf, np.inf), (0, 1, 3, 5), (0.5, 0.5, 2, 4))
    model = PH("Interval(lower, upper, entry=entry, observed_by=limit) ~ 1", table, baseline="exponential")
    tallies = Tallies.of(fit_at(model, {"rate": 0.4}, copies=2)._posterior)
    assert list(tallies.times) == [1, 2, 3]
    stepped = PH(model.formula, table, baseline=bsv.PiecewiseConstant([2], "independent"))
    up, down = (stepped.log_likelihood({"rate": [0.4 * np.exp(step), 0.4]}) for step in (1e-6, -1e-6))
    assert_allclose(tallies._by_row[1][1], (up - down) / 2e-6, atol=1e-7)


@pytest.mark.parametrize("baseline", ["mspline", "piecewise", "weibull", "gamma_process"])
def test_heavy_ties_warn_and_name_the_resolution(baseline):
    with pytest.warns(bsv.DataWarning, match=r"Of 500 at risk, 120 fail at exactly 1\..*resolution=1\)"):
        PH("Surv(t, e) ~ 1", CHURN, baseline=baseline, weights="n").fit(random_seed=0)


def test_times_at_the_middles_of_months_are_told_from_half_months():
    middles = CHURN.assign(t=(CHURN.t - 0.5) / 12)
    with pytest.warns(bsv.DataWarning, match=r"add 1/24 to each failure's and write Surv\(\.\.\., resolution=1/12\)"):
        PH("Surv(t, e) ~ 1", middles, baseline="weibull", weights="n").fit(random_seed=0)


def test_a_family_that_stated_priors_put_grossly_off_warns():
    in_years = {"scale": bsv.Prior("LogNormal", mu=0, sigma=0.01), "shape": 1.3}
    model = bsv.AcceleratedFailureTime("Surv(time, status == 2) ~ 1", bsv.datasets.load("lung"), priors=in_years)
    with pytest.warns(bsv.DataWarning, match="does not follow the data.*another unit of time"):
        model.fit(random_seed=0)


def test_that_advice_mends_it():
    fit = PH("Surv(t, e, resolution=1) ~ 1", CHURN, weights="n").fit(random_seed=0)
    assert not fit.diagnostics().findings
    assert_allclose(fit.survival(times=1).summary()["mean"], 0.76, atol=0.01)


def test_ties_are_heavy_beside_a_low_risk_too():
    table = pd.DataFrame({"t": [3, 6, 9, 12, 12], "e": [1, 1, 1, 1, 0], "n": [50, 50, 50, 50, 9800]})
    ties = find_ties(PH("Surv(t, e) ~ 1", table, weights="n").specification)
    assert (ties.heavy, ties.spacing) == (True, 3)


def test_a_discrete_baseline_takes_ties_as_they_are():
    assert find_ties(bsv.Cox("Surv(t, e) ~ 1", CHURN, weights="n").specification) is None
    assert find_ties(PH("Surv(t, e) ~ 1", CHURN, weights="n", baseline="beta_process").specification) is None


@pytest.mark.parametrize(
    ("name", "outcome"),
    [("gehan", "time, cens"), ("lung", "time, status == 2"), ("veteran", "time, status"), ("mgus2", "futime, death")],
)
def test_the_ties_of_textbook_tables_are_not_heavy(name, outcome):
    ties = find_ties(PH(f"Surv({outcome}) ~ 1", bsv.datasets.load(name)).specification)
    assert ties is None or not ties.heavy


@pytest.mark.parametrize("times", [np.minimum(np.random.default_rng(0).exponential(20, 400), 12), np.full(50, 5.0)])
def test_a_mass_of_failures_at_the_last_time_suggests_censoring(times):
    with pytest.warns(bsv.DataWarning, match="fail at exactly.*event column"):
        PH("Surv(t) ~ 1", {"t": times}, baseline="exponential").fit(random_seed=0)


def test_one_early_row_does_not_hide_ties_under_delayed_entry():
    table = pd.concat([rows("a t e n", (0, 1, 1, 1)), CHURN.assign(a=2, t=CHURN["t"] + 2)], ignore_index=True)
    ties = find_ties(PH("Surv(a, t, e) ~ 1", table, weights="n").specification)
    assert (ties.time, ties.failures, ties.heavy) == (3, 120, True)
