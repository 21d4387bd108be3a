import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayesurv as bsv
from tests.support import first, fit_at, one_sample


def prentice(mu, sigma, Q):
    return stats.gengamma(Q**-2, Q / sigma, scale=np.exp(mu) * (Q * Q) ** (sigma / Q))


CASES = [
    ("exponential", {"rate": 0.3}, stats.expon(scale=1 / 0.3)),
    ("weibull", {"shape": 0.4, "scale": 3}, stats.weibull_min(0.4, scale=3)),
    ("weibull", {"shape": 2.5, "scale": 6}, stats.weibull_min(2.5, scale=6)),
    ("gamma", {"shape": 0.2, "rate": 0.1}, stats.gamma(0.2, scale=10)),
    ("gamma", {"shape": 30, "rate": 8}, stats.gamma(30, scale=1 / 8)),
    ("lognormal", {"mu": 1, "sigma": 3}, stats.lognorm(3, scale=np.e)),
    ("loglogistic", {"shape": 1.05, "scale": 2}, stats.fisk(1.05, scale=2)),
    ("gompertz", {"shape": 0.4, "rate": 0.05}, stats.gompertz(0.05 / 0.4, scale=1 / 0.4)),
    ("gompertz", {"shape": 0, "rate": 0.3}, stats.expon(scale=1 / 0.3)),
    ("generalized_gamma", {"mu": 1, "sigma": 0.8, "Q": 1.7}, prentice(1, 0.8, 1.7)),
    ("generalized_gamma", {"mu": 1, "sigma": 0.8, "Q": -0.9}, prentice(1, 0.8, -0.9)),
    ("generalized_gamma", {"mu": 1, "sigma": 0.8, "Q": 0}, stats.lognorm(0.8, scale=np.e)),
]


@pytest.mark.parametrize(("name", "parameters", "reference"), CASES)
def test_equals_scipy(name, parameters, reference):
    fit, t, p = fit_at(one_sample(name), parameters), np.array([0.2, 1, 3, 11]), [0.01, 0.5, 0.99]
    assert_allclose(first(fit.survival(times=t)), reference.sf(t), rtol=1e-10)
    assert_allclose(first(fit.density(times=t)), reference.pdf(t), rtol=1e-10)
    assert_allclose(first(fit.quantile(p=p)), reference.ppf(p), rtol=1e-9)
    assert_allclose(first(fit.mean()), reference.mean(), rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "parameters"),
    [
        ("loglogistic", {"shape": 1, "scale": 2}),
        ("loglogistic", {"shape": 0.9, "scale": 2}),
        ("generalized_gamma", {"mu": 0, "sigma": 1, "Q": -1.1}),
    ],
)
def test_a_mean_that_does_not_exist_is_infinite(name, parameters):
    assert first(fit_at(one_sample(name), parameters).mean()) == np.inf


def test_a_gompertz_plateau():
    half, quarter = (fit_at(one_sample("gompertz"), {"shape": -0.5, "rate": rate}) for rate in (0.5, 0.25))
    assert_allclose(first(half.survival(times=np.inf)), 0.367879, atol=1e-6)
    assert_allclose(first(half.median()), 2.362774, atol=1e-6)
    assert first(quarter.median()) == first(half.mean()) == first(quarter.mean()) == np.inf
    lifetimes = half.model.simulate({"shape": -0.5, "rate": 0.5}, repeat=1000, random_seed=0)
    assert np.isinf(lifetimes.time[~lifetimes.event]).all()
    assert abs(1 - lifetimes.event.mean() - 0.367879) < 4 * np.sqrt(0.25 / 3000)


@pytest.mark.parametrize(("shape", "hazard"), [(0.5, np.inf), (1, 0.25), (2, 0)])
def test_curves_at_time_zero(shape, hazard):
    fit = fit_at(one_sample("weibull"), {"shape": shape, "scale": 4})
    assert first(fit.survival(times=0)) == 1
    assert_allclose([first(fit.hazard(times=0)), first(fit.density(times=0))], hazard)


@pytest.mark.parametrize(
    ("builder", "expected"),
    [
        (bsv.AcceleratedFailureTime, lambda s, t: s(t / 2)),
        (bsv.ProportionalHazards, lambda s, t: s(t) ** 2),
        (bsv.ProportionalOdds, lambda s, t: 1 / (1 + 2 * (1 - s(t)) / s(t))),
    ],
)
def test_each_regression_has_its_definition(builder, expected):
    table = {"time": [1.0, 2, 3], "x": [0, 1, 3]}
    model = builder("Surv(time) ~ x", table, baseline="lognormal", baseline_at={"x": 0})
    fit, t = fit_at(model, {"x": np.log(2), "mu": 0, "sigma": 1}), np.array([0.5, 4])
    assert_allclose(first(fit.survival({"x": 1}, t)), expected(stats.lognorm(1).sf, t))
