import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose

import bayesurv as bsv
from bayesurv import Prior

EVERY_FORM = [
    Prior("Normal", mu=1, sigma=2),
    Prior("StudentT", nu=3, mu=1, sigma=2),
    Prior("Cauchy", alpha=1, beta=2),
    Prior("Laplace", mu=1, b=2),
    Prior("Logistic", mu=1, s=2),
    Prior("LogNormal", mu=1, sigma=2),
    Prior("Gamma", alpha=3, beta=2),
    Prior("Gamma", mu=3, sigma=2),
    Prior("InverseGamma", alpha=3, beta=2),
    Prior("Exponential", lam=3),
    Prior("Exponential", scale=3),
    Prior("Weibull", alpha=3, beta=2),
    Prior("HalfNormal", sigma=2),
    Prior("HalfStudentT", nu=3, sigma=2),
    Prior("HalfCauchy", beta=2),
    Prior("Uniform", lower=1, upper=3),
    Prior("TruncatedNormal", mu=1, sigma=2, lower=0),
    Prior("Beta", alpha=3, beta=2),
]


@pytest.mark.parametrize("prior", EVERY_FORM, ids=str)
def test_quantiles_are_those_of_pymcs_distribution(prior):
    draws = pm.draw(
        getattr(pm, prior.distribution).dist(**prior.parameters, size=20_000), random_seed=0, mode="FAST_COMPILE"
    )
    for p in (0.1, 0.5, 0.9):
        assert abs((draws < prior.quantile(p)).mean() - p) < 4 * np.sqrt(p * (1 - p) / 20_000)


@pytest.mark.parametrize("prior", EVERY_FORM, ids=str)
def test_every_distribution_can_be_sampled_under(prior, gehan):
    model = bsv.ProportionalHazards("Surv(time, cens) ~ treat", gehan, baseline="exponential", priors={"coef": prior})
    # With the rate's flat log prior integrated out, the likelihood of β is e^(21β)/(359 + 182·e^β)^30.
    grid = np.array([prior.quantile(p) for p in np.linspace(0.0025, 0.9975, 200)])
    weights = np.exp(21 * grid - 30 * np.logaddexp(np.log(359), np.log(182) + grid) + 170)
    summary = model.fit(random_seed=0).summary().iloc[0]
    assert abs(summary["mean"] - grid @ weights / weights.sum()) < 0.12 * summary["sd"]


@pytest.mark.parametrize("name", ["Normal", "Cauchy", "Laplace", "Logistic", "LogNormal", "Gamma", "InverseGamma"])
def test_from_interval(name):
    assert_allclose(Prior.from_interval(name, 0.5, 2).interval(), (0.5, 2))
    assert_allclose(Prior.from_interval(name, 3, 7000, mass=0.8).interval(0.8), (3, 7000))


def test_is_plain_data():
    prior = Prior("Normal", sigma=0.05, mu=0, centred=True)
    assert repr(prior) == "Prior('Normal', mu=0, sigma=0.05, centred=True)"
    assert {Prior.from_json(prior.to_json())} == {prior}
    assert prior != Prior("Normal", mu=0, sigma=0.05)
    with pytest.raises(AttributeError):
        prior.distribution = "Gamma"


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Prior("normal"), "Did you mean 'Normal'"),
        (lambda: Prior("Normal", sd=1), r"\(mu, sigma\), not \(sd\)"),
        (lambda: Prior("Normal", sigma=-1), "must be positive"),
        (lambda: Prior("Gamma", alpha=1, beta=0), "must be positive"),
        (lambda: Prior("Normal", mu=np.nan), "finite number"),
        (lambda: Prior.from_interval("LogNormal", -1, 2), "positive"),
        (lambda: Prior.from_interval("Normal", 2, 1), "must lie below"),
        (lambda: Prior.from_json("{"), "not valid JSON"),
    ],
)
def test_bad_priors(make, message):
    with pytest.raises(bsv.ModelError, match=message):
        make()
