"""The default prior for three failures or fewer, against the binomial bounds of Clopper and Pearson."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayesurv as bsv

FORMULA = "Surv(t, e) ~ 1"


def life_test(units, failures=()):
    """So many units on a test of 1,000 hours."""
    rows = [(time, 1, 1) for time in failures] + [(1000, 0, units - len(failures))]
    return pd.DataFrame(rows, columns=["t", "e", "n"])


def failure_bound(model, time=1000):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "There are no events at all", bsv.DataWarning)
        warnings.filterwarnings("ignore", "The data push '(shape|sigma)'", bsv.DataWarning)  # by close failures
        fit = model.fit(random_seed=1)
    return 1 - fit.survival(times=time).lower_bound(0.9)


@pytest.mark.parametrize("units", [5, 22, 59, 100_000])
def test_a_success_run_has_the_bound_of_a_uniform_prior(units):
    # Survival has the posterior Beta(units + 1, 1), whatever the shape is.
    model = bsv.AcceleratedFailureTime(FORMULA, life_test(units), weights="n")
    assert_allclose(failure_bound(model), 1 - 0.1 ** (1 / (units + 1)), rtol=0.08)
    assert "survival[1000] ~ Beta(alpha=1, beta=1)  (default)" in repr(model)


@pytest.mark.parametrize("baseline", ["weibull", "lognormal", "gamma", "exponential", "piecewise", "mspline"])
@pytest.mark.parametrize(("units", "failures"), [(1, []), (30, [20]), (5, [990, 995]), (200, [300, 620, 900])])
def test_the_bound_is_near_that_of_clopper_and_pearson(baseline, units, failures):
    model = bsv.ProportionalHazards(FORMULA, life_test(units, failures), weights="n", baseline=baseline)
    exact = stats.beta.ppf(0.9, len(failures) + 1, units - len(failures))
    assert 0.8 < failure_bound(model) / exact < 1.2


@pytest.mark.parametrize("baseline", ["inverse_gaussian", "dirichlet_process", "gamma_process"])
def test_a_baseline_that_cannot_take_that_prior_says_how_hopeful_it_is(baseline):
    model = bsv.ProportionalHazards(FORMULA, life_test(22), weights="n", baseline=baseline)
    with pytest.warns(bsv.DataWarning, match=r"too hopeful.*the counts alone allow 0\.099"):
        model.fit(random_seed=1)


def test_the_usual_default_stays_where_that_prior_has_no_place():
    late = {"s": 1000, "t": [1001, 1002, 1003], "e": 1}
    models = [
        bsv.AcceleratedFailureTime(FORMULA, life_test(30, [100, 200, 300, 400]), weights="n"),
        bsv.AcceleratedFailureTime("Surv(t, e) ~ x", life_test(30, [100]).assign(x=[0, 1]), weights="n"),
        bsv.AcceleratedFailureTime("Surv(s, t, e) ~ 1", late),
    ]
    assert all(list(model.priors)[-2:] == ["shape", "scale"] for model in models)


def test_stated_priors_replace_it_or_join_it():
    model, prior = bsv.AcceleratedFailureTime(FORMULA, life_test(22), weights="n"), bsv.Prior("Gamma", alpha=2, beta=1)
    assert list(model.with_priors({"scale": prior}).priors) == ["shape", "scale"]
    assert list(model.with_priors({"B10": prior}).priors) == ["shape", "B10"]
    assert list(model.with_priors({"shape": prior}).priors) == ["shape", "survival[1000]"]
    assert dict(model.with_priors(model.priors).priors) == dict(model.priors)


@pytest.mark.parametrize("data", [True, False])
@pytest.mark.parametrize("priors", [None, {"scale": bsv.Prior("LogNormal", mu=9, sigma=1)}])
def test_a_saved_fit_keeps_its_prior(priors, data, tmp_path):
    model = bsv.AcceleratedFailureTime(FORMULA, life_test(22, [400, 700]), weights="n", priors=priors)
    fit = model.fit(random_seed=1)
    fit.save(tmp_path / "fit.nc", data=data)
    loaded = bsv.load_fit(tmp_path / "fit.nc")
    if data:
        assert repr(loaded.model.priors) == repr(model.priors)
    assert np.array_equal(loaded.survival(times=500).draws, fit.survival(times=500).draws)


@pytest.mark.parametrize(("baseline_at", "row"), [(None, "x = 2"), ({"x": 5}, "x = 5")])
@pytest.mark.parametrize("key", ["B10", "survival[2]"])
def test_the_printed_model_names_the_row_that_a_prior_on_the_curve_describes(key, baseline_at, row):
    priors = {key: bsv.Prior("Beta", alpha=2, beta=2)}
    table = {"t": [1, 3, 2], "x": [1, 2, 3]}
    model = bsv.AcceleratedFailureTime("Surv(t) ~ x", table, priors=priors, baseline_at=baseline_at)
    for text in (repr(model), model._repr_html_()):
        assert f"{key} describes a unit with {row}" in text
