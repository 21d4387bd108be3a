import numpy as np
import pytest
from numpy.polynomial.chebyshev import chebval
from numpy.testing import assert_allclose
from scipy.special import iv

from bayesurv.numerics import chebyshev


def test_the_series_of_the_exponential_has_bessel_coefficients():
    # exp(x) = I_0(1) + 2·Σ I_k(1)·T_k(x)
    coefficients, error = chebyshev.checked_series(np.exp(chebyshev.nodes(16)))
    assert_allclose(coefficients, iv(np.arange(17), 1) * np.append(1, np.full(16, 2)), atol=1e-14)
    assert error < 1e-14


def test_the_check_sees_what_the_series_was_not_built_on():
    # At the points that settle a series of degree 8, T_16 is 1, and midway between them it is −1.
    _, error = chebyshev.checked_series(chebval(chebyshev.nodes(8), np.eye(17)[16]))
    assert_allclose(error, 2)


@pytest.mark.parametrize(("degree", "points"), [(1, 5), (8, 20_000), (24, 3000), (40, 1), (128, 100)])
def test_values_and_sums_equal_numpys(degree, points):
    rng = np.random.default_rng(0)
    coefficients, x, weights = rng.normal(size=(5, 3, degree + 1)), rng.uniform(-1, 1, (5, points)), rng.random(points)
    expected = np.array([chebval(own, series.T).T for own, series in zip(x, coefficients, strict=True)])
    assert_allclose(chebyshev.evaluate(coefficients, x), expected, atol=1e-10)
    assert_allclose(chebyshev.weighted_sum(coefficients, x, weights), weights @ expected, atol=1e-9)
