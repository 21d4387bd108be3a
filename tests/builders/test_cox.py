import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import bayesurv as bsv
from tests.support import rows

FORMULA = "Surv(time, status == 2) ~ age + sex"


@pytest.mark.parametrize(("ties", "jumps"), [("breslow", [1 / 6, 2 / 5, 1]), ("efron", [1 / 6, 1 / 5 + 1 / 4, 1])])
def test_with_no_covariates_it_is_nelson_and_aalens_estimate(ties, jumps):
    table = rows("time event", (0, 1), (2, 1), (2, 1), (3, 0), (5, 0), (7, 1))
    fit = bsv.Cox("Surv(time, event) ~ 1", table, ties=ties).fit(draws=5000, random_seed=0)
    summary = fit.cumulative_hazard(times=[0, 1.9, 2, 7, 99]).summary()
    expected = np.cumsum(jumps)[[0, 0, 1, 2, 2]]
    assert (np.abs(summary["mean"] - expected) < 4 * summary["sd"] / np.sqrt(20_000)).all()
    assert_allclose(summary["sd"][2] ** 2, 1 / 36 + (2 / 25 if ties == "breslow" else 1 / 25 + 1 / 16), rtol=0.06)
    assert set(np.unique(fit.median().draws)) == {0, 2, 7, np.inf}
    assert "(none)" in repr(fit)


def test_every_prediction_sees_the_same_draws_of_the_baseline(lung):
    fit = bsv.Cox(FORMULA, lung).fit(draws=500, random_seed=0)
    row = lung.head(1)
    ratio = fit.cumulative_hazard(row.assign(sex=2), 300) / fit.cumulative_hazard(row, 300)
    assert_allclose(ratio.draws.squeeze(), np.exp(fit.idata.posterior["coef"].sel(term="sex")))
    assert_array_equal(fit.survival(row, 300).draws, pickle.loads(pickle.dumps(fit)).survival(row, 300).draws)
    # A matrix product of another shape may round its last digit differently.
    assert_allclose(fit.survival(lung, 300).draws[:, :, :1], fit.survival(row, 300).draws, rtol=1e-14)
    days = fit.survival(row, np.arange(400)).draws.sum("time")
    assert_allclose(fit.rmst(row, 400).draws.squeeze(), days.squeeze())
    median = fit.median(row).draws[0, 0].item()
    before, at = fit.survival(row, [median - 1e-9, median]).draws[0, 0, 0]
    assert before > 0.5 >= at


@pytest.mark.parametrize("form", ["linear", "softplus"])
def test_other_relative_risks(gehan, form):
    # With two groups every form can make any risk ratio, so the maximum is the same.
    model = bsv.Cox("Surv(time, cens) ~ treat", gehan, relative_risk=form)
    assert_allclose(model.mle().log_likelihood, bsv.Cox("Surv(time, cens) ~ treat", gehan).mle().log_likelihood)
    fit = model.fit(random_seed=0)
    beta = fit.idata.posterior["coef"].to_numpy()
    risk = (lambda eta: 1 + eta) if form == "linear" else (lambda eta: np.log1p(np.exp(eta)))
    ratio = fit.cumulative_hazard({"treat": "control"}, 10) / fit.cumulative_hazard({"treat": "6-MP"}, 10)
    assert_allclose(ratio.draws[..., 0], risk(beta / 2) / risk(-beta / 2))
    assert_allclose(fit.effects()["median"], np.median(beta))
    assert list(fit.effects().measure) == ["coefficient"]


def test_a_negative_linear_risk_is_refused(lung):
    fit = bsv.Cox(FORMULA, lung, relative_risk="linear").fit(random_seed=0)
    with pytest.raises(bsv.ModelError, match="negative"):
        fit.survival({"age": 60, "sex": 9}, 100)


@pytest.mark.parametrize(
    ("events", "named"), [(lambda g: g.cens * (g.treat == "control"), "treat = '6-MP'"), (0, "no events at all")]
)
def test_no_events(gehan, events, named):
    model = bsv.Cox("Surv(time, cens) ~ treat", gehan.assign(cens=events))
    with pytest.raises(bsv.ModelError, match=f"does not exist.*{named}"):
        model.mle()
    with pytest.warns(bsv.DataWarning, match=named):
        assert np.isfinite(model.fit(random_seed=0).summary()).all(axis=None)


def test_a_stratum_with_no_failures_is_warned_of_and_drops_out_of_the_maximum():
    table = pd.DataFrame({"t": range(1, 8), "e": [1] * 4 + [0] * 3, "x": [1, 0, 1, 0, 0, 1, 0], "s": list("aaaabbb")})
    model = bsv.Cox("Surv(t, e) ~ x + strata(s)", table)
    with pytest.warns(bsv.DataWarning, match="no events in the group s = 'b'"):
        model.fit(random_seed=0)
    assert_allclose(model.mle().table, bsv.Cox("Surv(t, e) ~ x", table[:4]).mle().table, rtol=1e-6)


def test_a_covariate_that_orders_the_failures_has_no_maximum():
    with pytest.raises(bsv.ModelError, match="does not exist"):
        bsv.Cox("Surv(time) ~ x", {"time": [1, 2, 3, 4], "x": [4, 3, 2, 1]}).mle()


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda t: bsv.Cox("Interval(time, time + 1) ~ age", t), "interval-censored.*ProportionalHazards"),
        (lambda t: bsv.Cox("Surv(time, observed_by=2000) ~ age", t), "truncation.*ProportionalHazards"),
        (lambda t: bsv.Cox(FORMULA, t, ties="efrom"), "Did you mean 'efron'"),
        (lambda t: bsv.Cox(FORMULA, t, relative_risk="log"), "'linear', 'softplus'"),
        (
            lambda t: bsv.Cox(FORMULA, t, relative_risk="linear", priors={"effect": bsv.Prior("LogNormal")}),
            "Unknown key",
        ),
        (lambda t: bsv.Cox("Surv(time) ~ varying(age)", t, relative_risk="linear"), "default relative risk"),
        (lambda t: bsv.Cox(FORMULA, t).simulate({"coef": 0}), "only after fit"),
        (lambda t: bsv.Cox(FORMULA, t).sample_prior().survival(times=5), "only after fit"),
        (lambda t: bsv.Cox(FORMULA, t).fit(random_seed=0).hazard(), "discrete.*cumulative_hazard"),
    ],
)
def test_what_has_no_meaning_is_refused(lung, ask, message):
    with pytest.raises(bsv.BayesurvError, match=message):
        ask(lung)
