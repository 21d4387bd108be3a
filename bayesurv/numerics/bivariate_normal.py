"""Normal scores and the bivariate normal distribution function, both on the log scale and accurate in the tail."""

from __future__ import annotations

import numpy as np
import pytensor.tensor as pt
from scipy import special

from bayesurv.numerics.arrays import Array, Tensor
from bayesurv.numerics.broadcast_op import BroadcastOp
from bayesurv.numerics.quadrature import gauss_legendre
from bayesurv.numerics.special import LOG_SQRT_TWO_PI, normal_hazards

_NODES, _WEIGHTS = (values[:, None] for values in gauss_legendre(48))


def log_normal_cdf(z: Tensor) -> Tensor:
    """``log Φ(z)``."""
    return -normal_hazards(-z)[1]


class _NormalScore(BroadcastOp):
    kernel = staticmethod(lambda log_p: (special.ndtri_exp(log_p),))

    def slopes(self, inputs: list[Tensor], outputs: list[Tensor]) -> list[list[Tensor]]:
        return [[pt.exp(-normal_hazards(-outputs[0])[0])]]


def normal_score(log_p: Tensor) -> Tensor:
    """The ``z`` at which ``log Φ(z)`` is ``log_p``."""
    return _NormalScore()(log_p)


def _in_the_tail(a: Array, b: Array, rho: Array) -> Array:
    """``∫ φ(x)·Φ((b − ρx)/s) dx`` up to ``a ≤ b``. The integrand is log-concave, and here it is largest at ``a``."""
    s = np.sqrt(1 - rho**2)
    y = (b - rho * a) / s
    mills = np.sqrt(2 / np.pi) / special.erfcx(-y / np.sqrt(2))
    slope = -a - rho / s * mills
    bend = 1 + np.where(rho < 0, (rho / s) ** 2 * np.clip(mills * (y + mills), 0, 1), 0)
    reach = 80 / (slope + np.sqrt(slope**2 + 80 * bend))  # over which its log falls by 40 or more
    x = a - reach * _NODES**2
    logs = special.log_ndtr((b - rho * x) / s) - x**2 / 2 - LOG_SQRT_TWO_PI
    return np.asarray(special.logsumexp(logs, b=2 * reach * _NODES * _WEIGHTS, axis=0))


def _log_cdf(h: Array, k: Array, rho: Array) -> tuple[Array]:
    """Owen's formula, except where it would be a small difference of large terms."""
    h, k, rho = np.broadcast_arrays(np.where(h == 0, 1e-100, h), np.where(k == 0, 1e-100, k), rho)
    s, first, second = np.sqrt(1 - rho**2), special.ndtr(h), special.ndtr(k)
    owen = special.owens_t(h, (k - rho * h) / (h * s)) + special.owens_t(k, (h - rho * k) / (k * s))
    p = (first + second - ((h > 0) != (k > 0))) / 2 - owen
    result = np.array(np.log(p))
    if (tail := p < 1e-5 * np.maximum(first, second) + 1e-280).any():
        result[tail] = _in_the_tail(np.minimum(h, k)[tail], np.maximum(h, k)[tail], rho[tail])
    return (result,)


class _LogBivariateCdf(BroadcastOp):
    kernel = staticmethod(_log_cdf)

    def slopes(self, inputs: list[Tensor], outputs: list[Tensor]) -> list[list[Tensor]]:
        h, k, rho = inputs
        s = pt.sqrt(1 - rho * rho)
        edges = [log_normal_cdf((y - rho * x) / s) - x * x / 2 - LOG_SQRT_TWO_PI for x, y in ((h, k), (k, h))]
        density = -(h * h + ((k - rho * h) / s) ** 2) / 2 - pt.log(s) - 2 * LOG_SQRT_TWO_PI
        return [[pt.exp(term - outputs[0])] for term in (*edges, density)]


def log_bivariate_cdf(h: Tensor, k: Tensor, rho: Tensor) -> Tensor:
    """``log P(X ≤ h, Y ≤ k)`` for standard normal variables with correlation ``rho``."""
    return _LogBivariateCdf()(h, k, rho)
