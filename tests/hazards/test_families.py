import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayesurv as bsv
from bayesurv.numerics.evaluation import evaluate
from bayesurv.numerics.log_f import log_f_hazards
from tests.support import assert_recovers, first, fit_at, one_sample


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
    ("generalized_f", {"mu": 1, "sigma": 0.8, "Q": 1.7, "P": 0}, prentice(1, 0.8, 1.7)),
    ("generalized_f", {"mu": 1, "sigma": 0.8, "Q": 0, "P": 1}, stats.fisk(2**0.5 / 0.8, scale=np.e)),
    # At sigma = δ it is a scaled F distribution. Q = ±1 and P = 1.5 give δ = 2 and shapes of 1/3 and 1.
    ("generalized_f", {"mu": 1, "sigma": 2, "Q": 1, "P": 1.5}, stats.f(2 / 3, 2, scale=np.e)),
    ("generalized_f", {"mu": 1, "sigma": 2, "Q": -1, "P": 1.5}, stats.f(2, 2 / 3, scale=np.e)),
    ("generalized_f", {"mu": 1, "sigma": 0.5, "Q": 0.3, "P": 0.08}, stats.f(10, 40, scale=np.e)),
    ("gompertz_makeham", {"constant": 0, "shape": 0.4, "rate": 0.05}, stats.gompertz(0.05 / 0.4, scale=1 / 0.4)),
    ("gompertz_makeham", {"constant": 0.1, "shape": 0, "rate": 0.2}, stats.expon(scale=1 / 0.3)),
    ("lomax", {"shape": 2.5, "scale": 4}, stats.lomax(2.5, scale=4)),
    ("inverse_gaussian", {"mean": 3, "shape": 0.5}, stats.invgauss(3 / 0.5, scale=0.5)),
    ("inverse_gaussian", {"mean": 3, "shape": 40}, stats.invgauss(3 / 40, scale=40)),
    ("linear_hazard", {"intercept": 0, "slope": 1 / 9}, stats.rayleigh(scale=3)),
    ("linear_hazard", {"intercept": 0.3, "slope": 0}, stats.expon(scale=1 / 0.3)),
    # h = (t + 2)/9 is the hazard of a Rayleigh that has reached the age of 2.
    ("linear_hazard", {"intercept": 2 / 9, "slope": 1 / 9}, stats.truncweibull_min(2, 2 / 18**0.5, 30, -2, 18**0.5)),
    ("exponential_power", {"shape": 0.6, "scale": 5}, stats.exponpow(0.6, scale=5)),
    ("laguerre", {"rate": 0.7, "k1": 0, "k2": 0}, stats.expon(scale=1 / 0.7)),
    ("laguerre", {"rate": 0.7, "k1": 1, "k2": 0}, stats.gamma(2, scale=1 / 0.7)),
    ("laguerre", {"rate": 0.7, "k1": 2, "k2": 0.5}, stats.gamma(3, scale=1 / 0.7)),
    ("normal", {"mu": 2, "sigma": 3}, stats.truncnorm(-2 / 3, np.inf, 2, 3)),
    ("normal", {"mu": -4, "sigma": 3}, stats.truncnorm(4 / 3, np.inf, -4, 3)),
]


@pytest.mark.parametrize(("name", "parameters", "reference"), CASES)
def test_equals_scipy(name, parameters, reference):
    fit, t, p = fit_at(one_sample(name), parameters), np.array([0.2, 1, 3, 11]), [0.01, 0.5, 0.99]
    assert_allclose(first(fit.survival(times=t)), reference.sf(t), rtol=1e-10)
    assert_allclose(first(fit.density(times=t)), reference.pdf(t), rtol=1e-10)
    assert_allclose(first(fit.quantile(p=p)), reference.ppf(p), rtol=1e-9)
    assert_allclose(first(fit.mean()), reference.mean(), rtol=1e-6)


def test_laguerre_has_its_polynomial_density():
    fit, x = fit_at(one_sample("laguerre"), {"rate": 2, "k1": 0.9, "k2": 0.15}), np.array([0.1, 1, 6])
    assert_allclose(first(fit.density(times=x / 2)), 2 * np.exp(-x) * (1 + 0.9 * (x - 1) + 0.15 * (x * x - 4 * x + 2)))
    with pytest.raises(bsv.ModelError, match="out of order or out of range"):
        fit_at(one_sample("laguerre"), {"rate": 2, "k1": 0.1, "k2": 0.15})


@pytest.mark.parametrize(
    ("mean", "shape", "t"), [(1, 2, 1500), (1, 2, 1900), (1, 2, 1e9), (1, 3000, 0.7), (2, 1e-3, 1e6)]
)
def test_the_inverse_gaussian_in_its_tails(mean, shape, t):
    with mpmath.workdps(80):
        root = mpmath.sqrt(mpmath.mpf(shape) / t)
        a, b = (root * (mpmath.mpf(t) / mean + sign) for sign in (-1, 1))
        log_s = mpmath.log(mpmath.ncdf(-a) - mpmath.exp(2 * mpmath.mpf(shape) / mean) * mpmath.ncdf(-b))
        expected = [float(root / t * mpmath.npdf(a) / mpmath.exp(log_s)), float(-log_s)]
    lifetime = bsv.hazards.inverse_gaussian(mean=mean, shape=shape)
    log_hazard, cumulative = evaluate(lifetime.log_hazard(t), lifetime.cumulative_hazard(t))
    assert_allclose([np.exp(log_hazard), cumulative], expected, rtol=1e-9, atol=1e-70)


@pytest.mark.parametrize("w", [-900, -40, -0.3, 0, 2, 12, 900])
@pytest.mark.parametrize(("q", "p"), [(0.7, 2), (-1.5, 0.01), (0, 0.002), (2, 1e-4)])
def test_the_generalized_f_in_its_tails(w, q, p):
    with mpmath.workdps(60):
        delta = mpmath.sqrt(q * q + 2 * mpmath.mpf(p))
        a, b = 2 / (delta * (delta + q)), 2 / (delta * (delta - q))
        y = delta * w + mpmath.log(a / b)
        log_f = mpmath.log(delta) + a * y - (a + b) * mpmath.log1p(mpmath.exp(y)) - mpmath.log(mpmath.beta(a, b))
        # The tail beyond y, as the density times a hypergeometric series (DLMF 8.17.8).
        own, x = (b, 1 / (1 + mpmath.exp(y))) if w > 0 else (a, 1 / (1 + mpmath.exp(-y)))
        outer = mpmath.exp(log_f) / (delta * own) * mpmath.hyp2f1(a + b, 1, own + 1, x, maxterms=10**7)
        log_s = mpmath.log(outer) if w > 0 else mpmath.log1p(-outer)
        expected = [float(log_f - log_s), float(-log_s)]
    assert_allclose(evaluate(*log_f_hazards(w, q, p)), expected, rtol=1e-7, atol=1e-300)


RECOVERED = {
    "generalized_f": {"mu": 1, "sigma": 0.6, "Q": 0.5, "P": 1.5},
    "gompertz_makeham": {"constant": 0.05, "shape": 0.8, "rate": 0.004},
    "lomax": {"shape": 1.5, "scale": 3},
    "inverse_gaussian": {"mean": 4, "shape": 6},
    "linear_hazard": {"intercept": 0.1, "slope": 0.06},
    "exponential_power": {"shape": 0.6, "scale": 7},
    "laguerre": {"rate": 0.8, "k1": 1.15, "k2": 0.25},
    "normal": {"mu": 4, "sigma": 3},
}


@pytest.mark.parametrize("name", RECOVERED)
def test_simulated_parameters_are_recovered(name):
    table = one_sample(name).simulate(RECOVERED[name], repeat=500, censor_at=12, random_seed=0)
    assert_recovers(bsv.AcceleratedFailureTime("Surv(time, event) ~ 1", table, baseline=name), RECOVERED[name])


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
