import mpmath as mp
import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from bayesurv.numerics.evaluation import NumpyFunction
from bayesurv.numerics.log_gamma import log_gamma_hazards

mp.mp.dps = 40


def exact(w, q):
    """The log hazard and the cumulative hazard, by integrating the density outwards from w in 40 digits."""
    w, q = mp.mpf(w), mp.mpf(q)

    def log_density(v):
        a = q**-2
        return mp.log(abs(q)) + a * mp.log(a) - mp.loggamma(a) + a * (q * v - mp.exp(q * v))

    step = (1 if w > 0 else -1) / max(abs(mp.expm1(q * w) / q), min(1, 1 / abs(q)))
    edges = [0, 1, 4, 16, 64, 200]
    ratio = mp.quad(lambda s: mp.exp(max(log_density(w + step * s) - log_density(w), -1000)), edges) * abs(step)
    log_outer = log_density(w) + mp.log(ratio)
    log_survival = log_outer if w > 0 else mp.log1p(-mp.exp(log_outer))
    return log_density(w) - log_survival, -log_survival


W, Q = pt.dscalars("w", "q")
OUTPUTS = log_gamma_hazards(W, Q)
VALUES = NumpyFunction([W, Q], OUTPUTS)
GRADIENTS = NumpyFunction([W, Q], [g for output in OUTPUTS for g in pt.grad(output, [W, Q])])


@pytest.mark.parametrize("q", [-3, -0.4, -0.011, -0.009, -1e-5, 1e-8, 0.003, 0.0101, 0.1, 1, 6])
def test_values_in_every_regime(q):
    for w in (-60, -34, -6, -0.5, 0, 0.01, 2.5, 8, 33, 37):
        if q * w < 25:
            (log_hazard, cumulative), expected = VALUES(w, q), np.array(exact(w, q), dtype=float)
            assert_allclose(log_hazard, expected[0], rtol=1e-9, atol=1e-15, err_msg=str(w))
            assert_allclose(cumulative, expected[1], rtol=1e-9, atol=1e-300, err_msg=str(w))


def test_is_normal_at_zero():
    w = np.array([-30, -2, 0, 1.5, 34, 36, 300])
    log_hazard, cumulative = VALUES(w, np.zeros(7))
    assert_allclose(cumulative, -stats.norm.logsf(w), rtol=1e-12)
    assert_allclose(log_hazard, stats.norm.logpdf(w) - stats.norm.logsf(w), rtol=1e-10)


def test_is_the_extreme_value_law_at_one():
    w = np.array([-600, -40, 3, 50, 600])
    assert_allclose(VALUES(w, np.ones(5)), [w, np.exp(w)], rtol=1e-12)


# Q = 0.1826 and 0.1 are the shapes 30 and 100, at which PyTensor 2's own gradient is wrong.
@pytest.mark.parametrize(("w", "q"), [(0.18, 0.1826), (-1.05, 0.1), (1, 1e-6), (50, 0.02), (-2, -1.5), (9, 1.2)])
def test_gradients(w, q):
    h = mp.mpf("1e-10")
    in_w, in_q = ((np.array(exact(w + a, q + b)) - exact(w - a, q - b)) / (2 * h) for a, b in ((h, 0), (0, h)))
    assert_allclose(GRADIENTS(w, q), np.array([in_w[0], in_q[0], in_w[1], in_q[1]], dtype=float), rtol=2e-7, atol=1e-9)


def test_a_shared_q_sums_its_gradient_under_pytensors_own_compiler():
    w = pt.dvector("w")
    gradient = pytensor.function([w, Q], pt.grad(log_gamma_hazards(w, Q)[1].sum(), Q), mode="FAST_COMPILE")
    assert_allclose(gradient([0.3, -1.0], 0.7), GRADIENTS(0.3, 0.7)[3] + GRADIENTS(-1.0, 0.7)[3])
