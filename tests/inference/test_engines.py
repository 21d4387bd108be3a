import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayesurv as bsv
from bayesurv.checks.diagnostics import diagnose
from bayesurv.inference import convergence, laplace_mcmc, progress
from bayesurv.inference.draws import Draws, Request
from bayesurv.inference.hamiltonian.transition import Pace
from bayesurv.inference.mixture import StudentMixture
from bayesurv.inference.target import Assembly, Target
from bayesurv.prediction.posterior import Posterior
from tests.support import assert_same_posterior, one_sample


def request():
    return Request(1000, 4, np.random.default_rng(0), False, 1000, 0.9)


def test_the_accept_step_corrects_a_wrong_proposal():
    rng = np.random.default_rng(0)
    proposals = rng.normal(1, 2, 200_000)
    chain = proposals[laplace_mcmc.accept_steps(stats.norm.logpdf(proposals) - stats.norm.logpdf(proposals, 1, 2), rng)]
    assert stats.kstest(chain[::40], "norm").pvalue > 1e-3


def test_a_mixtures_density_and_draws():
    covariance = np.array([[2, 0.8], [0.8, 1]])
    parts = [StudentMixture.single(np.array([m, 0.0]), covariance, nu) for m, nu in ((0, 3), (5, 30))]
    mixture = StudentMixture.blend(parts, [1, 3])
    points = mixture.sample(20_000, np.random.default_rng(0))
    density = sum(
        w * stats.multivariate_t([m, 0], covariance, nu).pdf(points) for w, m, nu in ((0.25, 0, 3), (0.75, 5, 30))
    )
    assert_allclose(mixture.log_density(points), np.log(density))

    def cdf(x):
        return 0.25 * stats.t(3, 0, 2**0.5).cdf(x) + 0.75 * stats.t(30, 5, 2**0.5).cdf(x)

    assert stats.kstest(points[:, 0], cdf).pvalue > 1e-3


@pytest.mark.parametrize("k", [0.2, 1.0])
def test_pareto_k_is_the_index_of_the_upper_tail(k):
    weights = stats.genpareto(k).rvs(100_000, random_state=0)
    assert abs(convergence.pareto_k(np.log(weights)) - k) < 0.2


def test_a_posterior_that_no_proposal_fits_fails_the_checks():
    with pm.Model() as model:
        scale = pm.Normal("scale", 0, 3)
        pm.Normal("funnel", 0, pm.math.exp(scale), shape=12)
    target = Target(Assembly(model, {"scale": np.zeros(()), "funnel": np.zeros(12)}, 12, ("scale", "funnel")))
    assert laplace_mcmc.attempt(target, request(), least_efficiency=0.02).failures


def test_auto_hands_over_and_says_why(lung_fit, monkeypatch):
    monkeypatch.setattr(convergence, "pareto_k", lambda weights: 1.25)
    fit = lung_fit.model.fit(random_seed=3)
    assert fit.engine == "hmc"
    assert "laplace_mcmc failed its checks (Pareto k 1.25)" in repr(fit)
    assert_same_posterior(fit, lung_fit)
    pd.testing.assert_frame_equal(fit.summary(), lung_fit.model.fit(random_seed=3).summary())
    with pytest.warns(bsv.ConvergenceWarning, match="Pareto k 1.25.*hmc"):
        assert not lung_fit.model.fit(engine="laplace_mcmc", random_seed=3).diagnostics().ok


def test_nuts_is_the_last_resort(lung_fit, monkeypatch):
    monkeypatch.setattr(convergence, "pareto_k", lambda weights: 1.25)
    monkeypatch.setattr(Pace, "is_hopeless", True)
    fit = lung_fit.model.fit(random_seed=3)
    assert fit.engine == "nutpie"
    assert "hmc failed its checks (its steps became too small)" in fit.diagnostics().reason
    assert_same_posterior(fit, lung_fit)


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_pymcs_own_sampler(lung_fit):
    fit = lung_fit.model.fit(engine="pymc", chains=2, tune=400, random_seed=3)
    assert (fit.engine, fit.diagnostics().divergences) == ("pymc", 0)
    assert_same_posterior(fit, lung_fit)


def test_a_seed_reproduces_a_fit(lung_fit):
    pd.testing.assert_frame_equal(lung_fit.model.fit(random_seed=1).summary(), lung_fit.summary(), check_exact=True)
    assert not lung_fit.model.fit(random_seed=2).summary().equals(lung_fit.summary())


@pytest.mark.parametrize(("draws", "chains"), [(50, 2), (100, 1), (1, 1)])
def test_few_draws_stay_fast_and_are_warned_about(lung_fit, draws, chains):
    with pytest.warns(bsv.ConvergenceWarning, match="too few effective draws"):
        fit = lung_fit.model.fit(draws, chains, random_seed=0)
    assert (fit.engine, fit.idata.posterior["shape"].shape) == ("laplace_mcmc", (chains, draws))


def test_each_fault_of_sampling_is_found():
    spec, rates = one_sample("exponential").specification, np.random.default_rng(0).gamma(3, size=(4, 1000))

    def findings(values, **statistics):
        return " ".join(map(str, diagnose(Posterior(spec, Draws({"rate": values}, statistics))).findings))

    assert findings(rates) == ""
    assert "chains disagree about 'rate'" in findings(rates + np.arange(4)[:, None])
    assert "too few effective draws" in findings(np.repeat(rates[:, :20], 50, axis=1))
    assert "4 of 4000 draws diverged" in findings(rates, diverging=np.eye(4, 1000, dtype=bool))


def test_progress_goes_to_standard_error_when_asked_for_or_when_a_run_is_long(lung_fit, capsys, monkeypatch):
    lung_fit.model.fit(random_seed=0)
    assert capsys.readouterr() == ("", "")
    lung_fit.model.fit(random_seed=0, progressbar=True)
    out, err = capsys.readouterr()
    assert (out, "Sampling" in err) == ("", True)
    monkeypatch.setattr(progress, "is_watched", lambda: True)
    monkeypatch.setattr(progress, "_PATIENCE", 0)
    lung_fit.model.fit(random_seed=0)
    assert "100%" in capsys.readouterr().err


def test_the_container_is_arvizs_own(lung_fit):
    assert_allclose(
        az.ess(lung_fit.idata, var_names=["coef"])["coef"], lung_fit.summary()["ess_bulk"].iloc[:2], rtol=1e-6
    )
    assert_allclose(az.rhat(lung_fit.idata)["shape"], lung_fit.summary().loc["shape", "r_hat"])
    assert "coef[age]" in az.summary(lung_fit.idata).index
    assert az.loo(lung_fit.idata, pointwise=True).pareto_k.shape == (228,)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"engine": "nuts"}, bsv.EngineError, "'exact', 'laplace_mcmc', 'hmc', 'nutpie', 'pymc'"),
        ({"draws": 0}, bsv.ModelError, "draws must be a whole number"),
        ({"chains": 1.5}, bsv.ModelError, "chains must be a whole number"),
        ({"random_seed": -1}, bsv.ModelError, "random_seed"),
    ],
)
def test_bad_requests(lung_fit, options, error, message):
    with pytest.raises(error, match=message):
        lung_fit.model.fit(**options)
