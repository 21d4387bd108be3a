"""The hazards of Prentice's standardised log-gamma distribution, from which the gamma families are built.

``W = log(Q²·G)/Q`` with ``G ~ Gamma(Q⁻², 1)``; it is standard normal at ``Q = 0``. PyTensor's incomplete
gamma function cannot serve: its logarithm underflows, it has no limit at ``Q = 0``, and in PyTensor 2 its
gradient in the shape is wrong for shapes of 30 and more. Below, ``y = Q·w`` and the *outer* probability is
that of lying further from the mode, 0, than ``w`` does.
"""

from __future__ import annotations

import numpy as np
import pytensor.tensor as pt
from numpy.polynomial.polynomial import polyval
from scipy import special

from bayesurv.numerics.arrays import Array, Tensor
from bayesurv.numerics.broadcast_op import BroadcastOp
from bayesurv.numerics.operations import log1mexp
from bayesurv.numerics.special import LOG_SQRT_TWO_PI

_REMAINDER_SERIES = 1 / special.factorial(np.arange(2, 8))
_STIRLING_SERIES = (0, 1 / 12, 0, -1 / 360, 0, 1 / 1260, 0, -1 / 1680, 0, 1 / 1188)
_TEMME_FIRST = (-1 / 3, 1 / 12, -2 / 135, 1 / 864, 1 / 2835, -139 / 777600)
_TEMME_SECOND = (-1 / 540, -1 / 288, 1 / 378)
_FRACTION_TERMS = 10


def _deviance(w: Array, y: Array) -> Array:
    """``(exp(y) − 1 − y)/Q²``: how far the log density lies below its maximum."""
    ratio = (np.expm1(y) - y) / (y * y)
    if (small := np.abs(y) < 0.02).any():
        ratio[small] = polyval(y[small], _REMAINDER_SERIES)
    return w * w * ratio


def log_density_at_mode(q: Array) -> Array:
    """The log density at 0: that of the normal, less Stirling's remainder for the shape ``Q⁻²``."""
    shape = 1 / (q * q)
    direct = (shape - 0.5) * np.log(shape) - shape - special.gammaln(shape)
    if (large := shape > 20).any():
        return np.where(large, -LOG_SQRT_TWO_PI - polyval(q * q, _STIRLING_SERIES), direct)
    return direct


def _log_outer_incomplete(y: Array, q: Array) -> Array:
    shape = 1 / (q * q)
    x, above = shape * np.exp(y), y > 0
    outer = np.empty_like(y)
    outer[above] = special.gammaincc(shape[above], x[above])
    outer[~above] = special.gammainc(shape[~above], x[~above])
    return np.log(outer)


def _log_outer_near_normal(w: Array, q: Array, deviance: Array) -> Array:
    """Two terms of Temme's uniform expansion (DLMF 8.12), whose error is of order ``Q⁵``."""
    side, root = np.where(w > 0, 1.0, -1.0), np.sqrt(2 * deviance)
    eta, mu = q * side * root, np.expm1(q * w)
    series = polyval(eta, _TEMME_FIRST) + q * q * polyval(eta, _TEMME_SECOND)
    direct = 1 / mu - 1 / eta + q * q * (eta**-3 - mu**-3 - mu**-2 - 1 / (12 * mu))
    mills = np.sqrt(np.pi / 2) * special.erfcx(np.sqrt(deviance))
    return np.log(mills + side * q * np.where(np.abs(eta) < 0.02, series, direct)) - deviance - LOG_SQRT_TWO_PI


def _log_density_over_outer(w: Array, y: Array, q: Array) -> Array:
    """The continued fractions of the incomplete gamma functions, scaled to have a limit at ``Q = 0``."""
    size, above = np.abs(q), y > 0
    lead = np.abs(w) * special.exprel(y) + np.where(above, size, 0)
    step, below_factor = np.where(above, 2 * size, size), np.exp(np.minimum(y, 0))
    fraction = lead + _FRACTION_TERMS * step
    for n in range(_FRACTION_TERMS, 0, -1):
        fraction = lead + (n - 1) * step + n * np.where(above, 1 - n * q * q, below_factor) / fraction
    return np.log(fraction)


def hazard_values(w: Array, q: Array) -> tuple[Array, Array]:
    """The log hazard and the cumulative hazard."""
    y = q * w
    shape = y.shape
    y, w = np.atleast_1d(y), np.atleast_1d(w)
    deviance = _deviance(w, y)
    log_density = log_density_at_mode(q) - deviance
    w, q = np.broadcast_to(w, y.shape), np.broadcast_to(q, y.shape)
    far = ~(deviance < 600) | (y < -50)
    near_normal = ~far & (np.abs(q) < 0.01)
    # At w = 0 the sign of Q must still say which incomplete function is the lower tail.
    signed_y = np.where(w == 0, -q * 1e-300, y)
    body, log_outer = ~(far | near_normal), np.empty_like(y)
    log_outer[body] = _log_outer_incomplete(signed_y[body], q[body])
    if near_normal.any():
        log_outer[near_normal] = _log_outer_near_normal(w[near_normal], q[near_normal], deviance[near_normal])
    log_ratio = log_density - log_outer
    if far.any():
        log_ratio[far] = _log_density_over_outer(w[far], y[far], q[far])
        log_outer[far] = log_density[far] - log_ratio[far]
    log_inner = log1mexp(log_outer)
    log_hazard = np.where(w > 0, log_ratio, log_density - log_inner)
    return log_hazard.reshape(shape), -np.where(w > 0, log_outer, log_inner).reshape(shape)


def _slopes_in_q(w: Array, q: Array) -> tuple[Array, Array]:
    """Central differences: at a fixed ``w`` both hazards are smooth in ``Q``, good to about ten digits."""
    step = 1e-5 * np.maximum(1, np.abs(q))
    log_hazard, cumulative = hazard_values(w[None], np.stack([q + step, q - step]))
    return (log_hazard[0] - log_hazard[1]) / (2 * step), (cumulative[0] - cumulative[1]) / (2 * step)


class _SlopesInQ(BroadcastOp):
    kernel, outputs = staticmethod(_slopes_in_q), 2


class _LogGammaHazards(BroadcastOp):
    kernel, outputs = staticmethod(hazard_values), 2

    def slopes(self, inputs: list[Tensor], outputs: list[Tensor]) -> list[list[Tensor]]:
        w, q = inputs
        hazard, at_zero = pt.exp(outputs[0]), pt.eq(q, 0)
        density_slope = -pt.switch(at_zero, w, pt.expm1(q * w) / pt.switch(at_zero, 1.0, q))
        return [[density_slope + hazard, hazard], _SlopesInQ()(w, q)]


def log_gamma_hazards(w: Tensor, q: Tensor) -> tuple[Tensor, Tensor]:
    """The log hazard and the cumulative hazard of ``W`` at ``w``."""
    log_hazard, cumulative = _LogGammaHazards()(w, q)
    return log_hazard, cumulative
