"""Pareto k raises the alarm for heavy tails, and not for weights that are tied."""

import numpy as np
import pandas as pd
import pytest
from arviz_stats.base import array_stats
from numpy.testing import assert_allclose
from scipy.special import logsumexp

import bayesurv as bsv
from bayesurv.inference.convergence import pareto_k, pareto_smoothed

pytestmark = pytest.mark.both_stacks


def test_psislw_takes_the_negatives_of_the_log_weights():
    """ArviZ does not document this sign. Below the smoothed tail, what it returns is its argument negated."""
    log_weights = np.sort(np.random.default_rng(0).normal(size=1000))
    for smoothed in (array_stats.psislw(-log_weights)[0], pareto_smoothed(log_weights)[0]):
        assert_allclose(np.diff(smoothed[:800]), np.diff(log_weights[:800]), atol=1e-12)


@pytest.mark.parametrize(
    "largest", [[], [1e-15] * 300, np.linspace(0, 0.5, 20), np.linspace(0, 1.5, 100), 0.8 ** np.arange(5, 300)]
)
def test_even_weights_are_no_alarm(largest):
    log_weights = np.append(np.zeros(4000), largest)
    smoothed, k = pareto_smoothed(log_weights)
    assert k <= 0.7
    assert np.isfinite(smoothed).all()


def test_a_few_huge_weights_among_tied_ones_are():
    assert pareto_k(np.append(np.zeros(4000), [6, 7, 9])) > 0.7


@pytest.mark.parametrize("seed", range(4))
def test_a_conjugate_posterior_under_independent_proposals(gehan, seed):
    priors = {"rate": bsv.Prior("Gamma", alpha=2, beta=20)}
    model = bsv.ProportionalHazards("Surv(time, cens) ~ 1", gehan, baseline="exponential", priors=priors)
    assert model.fit(engine="laplace_mcmc", random_seed=seed).diagnostics().ok


def test_rows_censored_near_a_threshold_can_be_left_out():
    """Their likelihood is exactly 1 in most draws, so plain importance sampling, the harmonic mean, is accurate."""
    failures = 5 + 3 * np.random.default_rng(0).weibull(2, 80)
    table = pd.DataFrame({"t": np.append(failures, np.linspace(2, 5.6, 30)), "e": np.arange(110) < 80})
    fit = bsv.AcceleratedFailureTime("Surv(t, e) ~ 1", table, baseline=bsv.Threshold("weibull")).fit(random_seed=1)
    terms = fit.idata.log_likelihood["lifetime"].to_numpy().reshape(4000, -1)[:, 80:]
    loo = fit.loo()
    assert_allclose(loo.pointwise[80:], np.log(4000) - logsumexp(-terms, axis=0), atol=1e-4)
    assert "above 0.7" not in repr(loo)
