"""The exact engine, and the samplers for conjugate and smoothed baselines, against NUTS on the same PyMC model."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayesurv as bsv
from tests.support import assert_same_posterior, slow

GAMMA = {"rate": bsv.Prior("Gamma", alpha=2, beta=20)}


@pytest.mark.parametrize(
    ("right", "baseline", "priors", "engine"),
    [
        slow("strata(treat)", bsv.DirichletProcess(concentration=20, cuts=[4, 9, 23]), None, "exact"),
        slow("1", bsv.BetaProcess(concentration=0.5), None, "exact"),
        pytest.param(
            "strata(treat)",
            bsv.GammaProcess(concentration=5, cuts=[4, 9]),
            None,
            "exact",
            marks=pytest.mark.both_stacks,
        ),
        slow("treat", bsv.PiecewiseConstant([4, 9], "independent"), GAMMA, "laplace_mcmc"),
        ("treat", bsv.MSpline(df=6), None, "laplace_mcmc"),
    ],
    ids=["dirichlet", "beta", "gamma", "piecewise", "mspline"],
)
def test_against_nuts(gehan, right, baseline, priors, engine):
    table = gehan.assign(entry=(gehan.time - 1) * (gehan.pair % 4 == 0) / 2, n=1 + gehan.pair % 2)
    model = bsv.ProportionalHazards(
        f"Surv(entry, time, cens) ~ {right}", table, baseline=baseline, priors=priors, weights="n"
    )
    fit = model.fit(2500, random_seed=1)
    assert fit.engine == engine
    assert_same_posterior(fit, model.fit(2500, engine="nutpie", random_seed=2, target_accept=0.995))


@pytest.mark.parametrize("builder", [bsv.AcceleratedFailureTime, bsv.ProportionalHazards])
@pytest.mark.parametrize(
    ("baseline", "events", "exposure"),
    [
        ("exponential", [9, 21], [359, 182]),
        (bsv.PiecewiseConstant([5], "independent"), [0, 9, 9, 12], [105, 254, 87, 95]),
    ],
)
def test_gamma_priors_on_rates_are_drawn_exactly(gehan, builder, baseline, events, exposure):
    fit = builder("Surv(time, cens) ~ strata(treat)", gehan, baseline=baseline, priors=GAMMA).fit(random_seed=0)
    assert (fit.engine, fit.diagnostics().reason) == ("exact", "the posterior has a closed form")
    draws = fit.idata.posterior["rate"].to_numpy().reshape(4000, -1)
    exact = stats.gamma(np.add(events, 2), scale=1 / np.add(exposure, 20))
    assert stats.kstest(exact.cdf(draws).ravel(), "uniform").pvalue > 1e-3
    assert_allclose(fit.summary()["ess_bulk"], 4000)


@pytest.mark.parametrize(
    ("formula", "baseline"),
    [
        ("Surv(time, cens) ~ treat", "beta_process"),
        ("Surv(time, cens) ~ 1", "weibull"),
        ("Interval(time, time + 1) ~ 1", "gamma_process"),
    ],
)
def test_the_exact_engine_refuses_what_is_not_conjugate(gehan, formula, baseline):
    with pytest.raises(bsv.EngineError, match="needs a conjugate posterior"):
        bsv.ProportionalHazards(formula, gehan, baseline=baseline).fit(engine="exact")
