"""The models are real PyMC models, and the likelihood serves in anybody's own."""

import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayesurv as bsv
from bayesurv.hazards import Proportional, exponential
from tests.support import rows, target_of

pytestmark = pytest.mark.filterwarnings("ignore:Numba will use object mode")


# Early steps of warm-up are far too long and overflow, which NUTS takes as a divergence.
@pytest.mark.filterwarnings("ignore:(invalid value|overflow) encountered:RuntimeWarning")
def test_pymcs_own_workflow(lung_fit, lung):
    with lung_fit.model.to_pymc() as model:
        assert ([variable.name for variable in model.observed_RVs], model.potentials) == (["lifetime"], [])
        trace = pm.sample(500, tune=500, chains=2, cores=1, nuts_sampler="pymc", random_seed=1, progressbar=False)
        pm.compute_log_likelihood(trace, progressbar=False)
        prior = pm.sample_prior_predictive(20, random_seed=1)
        predictive = pm.sample_posterior_predictive(trace, random_seed=1, progressbar=False)
    assert list(trace.posterior["coef"].term) == ["age", "sex"]
    ours = lung_fit.summary().iloc[:2]
    assert (np.abs(trace.posterior["coef"].mean(("chain", "draw")).to_numpy() - ours["mean"]) < 0.2 * ours["sd"]).all()

    draw = trace.posterior.isel(chain=0, draw=7)
    stated = {name: draw[name].to_numpy()[()] for name in ("coef", "shape", "scale")}
    assert trace.log_likelihood["lifetime"].dims == ("chain", "draw", "row")
    assert_allclose(trace.log_likelihood["lifetime"][0, 7], lung_fit.model.log_likelihood(stated))

    assert prior.prior_predictive["lifetime"].shape == (1, 20, 228)
    alive = (predictive.posterior_predictive["lifetime"] > 365).mean().item()
    assert abs(alive - lung_fit.survival(times=365, average=True).summary()["mean"].item()) < 0.01


def test_the_fits_draws_work_in_pymc(lung_fit):
    idata = lung_fit.idata.sel(draw=slice(0, 4))
    computed = pm.compute_log_likelihood(
        idata, model=lung_fit.model.to_pymc(), extend_inferencedata=False, progressbar=False
    )
    assert_allclose(computed["lifetime"], idata.log_likelihood["lifetime"])


@pytest.mark.parametrize("baseline", ["gompertz", "gamma"])
@pytest.mark.slow
def test_pymcs_compiled_density_and_gradient_equal_the_uncompiled_ones(baseline):
    table = rows("entry lower upper x", (0, 1, 99999, 0.0), (1, 2, 2, 1), (1, 0, 3, 2), (0, 4, np.inf, 1.5))
    model = bsv.ProportionalOdds("Interval(lower, upper, entry=entry, observed_by=1e6) ~ x", table, baseline=baseline)
    target = target_of(model)
    point = target.start + 0.3
    compiled = target.model.compile_fn([target.model.logp(), target.model.dlogp(target.model.free_RVs)])
    for theirs, ours in zip(compiled(target.as_point(point)), target.exact_objective(point), strict=True):
        assert_allclose(theirs, ours, rtol=1e-8, equal_nan=False)


def test_the_likelihood_in_ones_own_model():
    table = rows("entry time event n x", (1, 3, 1, 3, 0), (2, 6, 0, 2, 0), (0, 5, 1, 1, 0), (0, 9, 1, 0, 1))
    seen = bsv.read_observations("Surv(entry, time, event)", table, weights="n")
    with pm.Model() as model:
        rate, x = pm.Gamma("rate", 2, 3), pm.Data("x", table.x.to_numpy(float))
        bsv.CensoredLifetime("t", Proportional(exponential(rate=rate), x), seen)
    density = model.compile_logp(model["t"], sum=False, mode="FAST_COMPILE")
    assert_allclose(density({"rate_log__": np.log(0.2)})[0], [-6.028314, -1.6, -2.609438, 0], atol=1e-6)


def test_predictive_draws_respect_entry_and_truncation():
    seen = bsv.read_observations("Surv(time, entry=2, observed_by=5)", {"time": np.full(3000, 3.0)})
    with pm.Model():
        variable = bsv.CensoredLifetime("t", exponential(rate=0.5), seen)
    draws = pm.draw(variable, random_seed=0, mode="FAST_COMPILE")
    assert stats.kstest(draws, stats.truncexpon(1.5, loc=2, scale=2).cdf).pvalue > 1e-3
