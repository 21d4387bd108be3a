import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import gamma, gammainc

from bayesurv.numerics import weighted
from bayesurv.numerics.optimization import maximize
from bayesurv.numerics.quadrature import integrate
from bayesurv.numerics.roots import invert
from bayesurv.numerics.summaries import summarize

SHAPES = np.array([0.05, 0.5, 1, 8, 200])[:, None]
SCALES = np.array([1e-6, 1, 1e5])


def weibull(t):
    return np.log(SHAPES / SCALES) + (SHAPES - 1) * np.log(t / SCALES), (t / SCALES) ** SHAPES


@pytest.mark.parametrize("level", [1e-5, 0.7, 40])
def test_inversion_far_from_the_starting_guess(level):
    assert_allclose(invert(weibull, np.array(level), np.zeros((1, 1)), 1.0), SCALES * level ** (1 / SHAPES), rtol=1e-10)


def test_inversion_finds_the_edge_of_a_jump():
    def step(t):
        return np.full_like(t, -np.inf), np.where(t >= 3, 1.0, 0.0)

    assert_allclose(invert(step, np.array([0.5, 1, 1.5]), np.zeros(1), 1.0), [3, 3, np.inf], rtol=1e-11)


@pytest.mark.parametrize("end", [0.5, 1e3, 1e12])
def test_each_integral_has_its_own_relative_accuracy(end):
    # ∫ exp(−(t/s)^k) dt from 0 to b is s·Γ(1 + 1/k)·P(1/k, (b/s)^k); it is b while (b/s)^k underflows.
    with np.errstate(all="ignore"):
        result = integrate(lambda t: np.exp(-weibull(t)[1]), np.zeros(1), np.array(end), 1.0)
        reach = (end / SCALES) ** SHAPES
    expected = np.where(reach < 1e-20, end, SCALES * gamma(1 + 1 / SHAPES) * gammainc(1 / SHAPES, reach))
    assert_allclose(result, expected, rtol=1e-7)


def test_a_badly_scaled_peak_is_found_with_its_curvature():
    precision = np.array([[1e6, 999.0], [999.0, 1.0]])
    peak = maximize(lambda x: (-0.5 * (x - 2) @ precision @ (x - 2), -precision @ (x - 2)), np.zeros(2))
    assert peak.found
    assert_allclose(peak.point, 2)
    assert_allclose(peak.covariance, np.linalg.inv(precision), rtol=1e-5)


def test_a_ridge_that_rises_for_ever_is_not_a_peak():
    assert not maximize(lambda x: (-np.exp(-x[0]) - x[1] ** 2, np.array([np.exp(-x[0]), -2 * x[1]])), np.ones(2)).found


def test_weighted_summaries_equal_numpy_on_repeated_values():
    values, counts, p = np.array([3.0, 1, 7, 4]), np.array([2.0, 3, 1, 4]), np.linspace(0, 1, 14)
    repeated = np.repeat(values, counts.astype(int))
    assert_allclose(weighted.quantile(values, counts, p), np.quantile(repeated, p))
    assert_allclose(weighted.sd(values, counts, 1), repeated.std(ddof=1))


def test_summaries_of_infinite_and_undefined_draws():
    draws = np.column_stack([np.arange(101.0), np.r_[np.arange(60.0), [np.inf] * 41], np.r_[np.nan, np.ones(100)]])
    summary = summarize(draws, 0.95)
    assert_allclose(summary["lower"], [2.5, 2.5, np.nan])
    assert_allclose(summary["upper"], [97.5, np.inf, np.nan])
    assert_allclose(summary["mean"], [50, np.inf, np.nan])
    assert_allclose(summary["sd"], [np.arange(101).std(ddof=1), np.inf, np.nan])
