"""The hazards of Prentice's standardised log-F distribution, from which the generalised F family is built.

With ``δ = √(Q² + 2P)``, ``δ·W + log(a/b)`` is the logit of a ``Beta(a, b)`` variable, where ``a = 2/(δ(δ + Q))`` and
``b = 2/(δ(δ − Q))``. At ``P = 0`` it is the log-gamma distribution. PyTensor's incomplete beta function underflows in
the tails and has no such limit. A negative ``Q`` mirrors ``W``, so the work is done for ``|Q|``, where ``a ≤ b``.
"""

from __future__ import annotations

import numpy as np
import pytensor.tensor as pt
from scipy import special

from bayesurv.numerics import log_gamma
from bayesurv.numerics.arrays import Array, Tensor
from bayesurv.numerics.broadcast_op import BroadcastOp
from bayesurv.numerics.operations import log1mexp, sigmoid

_LEAST_P = 1e-9


def _deviance(u: Array, a: Array, b: Array) -> Array:
    """How far the log density lies below its maximum, where the logit is ``u`` above its mode."""
    share = a / (a + b)
    log_mean = np.log1p(share * np.expm1(u))
    if (large := u >= 30).any():
        log_mean = np.where(large, np.logaddexp(np.log1p(-share), np.log(share) + u), log_mean)
    return np.asarray((a + b) * log_mean - a * u)


def _log_incomplete_beta(a: Array, b: Array, x: Array, rest: Array, wanted: Array) -> Array:
    """SciPy's complement is slow, so it serves only where ``x`` is too near 1 to keep the digits of the ``rest``."""
    result, direct, complement = np.ones_like(x), wanted & (rest > 1e-4), wanted & (rest <= 1e-4)
    result[direct] = special.betainc(a[direct], b[direct], x[direct])
    result[complement] = special.betaincc(b[complement], a[complement], rest[complement])
    return np.log(result)


def _general(w: Array, q: Array, p: Array) -> tuple[Array, Array, Array]:
    """The log hazard, the cumulative hazard, and the slope of the log density."""
    delta, side = np.sqrt(q * q + 2 * p), np.where(q < 0, -1.0, 1.0)
    a, b = 2 / (delta * (delta + np.abs(q))), (delta + np.abs(q)) / (delta * p)
    u = side * delta * w
    deviance, below = _deviance(u, a, b), u < 0
    at_mode = [log_gamma.log_density_at_mode(shape**-0.5) for shape in (a, b, a + b)]
    log_density = at_mode[0] + at_mode[1] - at_mode[2] - deviance
    # The outer probability is that of lying further from the mode: a lower tail, once the upper side is mirrored.
    sign, own, other = np.where(below, 1.0, -1.0), np.where(below, a, b), np.where(below, b, a)
    logit = sign * (u + np.log(a / b))
    x, rest = sigmoid(logit), sigmoid(-logit)
    fall = own * np.expm1(sign * u) * rest
    far = ~(deviance < 600) | (np.abs(logit) > 600)
    log_outer = _log_incomplete_beta(own, other, x, rest, ~far)
    log_ratio = log_density - log_outer
    if far.any():
        bend = (a + b) * x * rest / fall**2
        asymptotic = np.log(delta * np.abs(fall)) - np.log1p(bend * (3 * bend - 1 - (rest - x) / fall))
        log_ratio, log_outer = np.where(far, asymptotic, log_ratio), np.where(far, log_density - asymptotic, log_outer)
    log_inner, upper = log1mexp(log_outer), below == (side < 0)
    log_hazard = np.where(upper, log_ratio, log_density - log_inner)
    return log_hazard, -np.where(upper, log_outer, log_inner), -side * delta * sign * fall


def _values(w: Array, q: Array, p: Array) -> tuple[Array, ...]:
    shape = np.broadcast_shapes(w.shape, q.shape, p.shape)
    w, q, p = np.atleast_1d(w, q, p)
    limit = p < _LEAST_P
    results = _general(w, np.where(limit, 1, q), np.where(limit, 1, p))
    if limit.any():
        w, q, limit = np.broadcast_arrays(w, q, limit)
        own = *log_gamma.hazard_values(w[limit], q[limit]), -w[limit] * special.exprel((q * w)[limit])
        for result, values in zip(results, own, strict=True):
            result[limit] = values
    return tuple(result.reshape(shape) for result in results)


def _shape_slopes(w: Array, q: Array, p: Array) -> tuple[Array, ...]:
    """Central differences of both hazards, in ``Q`` and then in ``P``."""
    q, p = np.broadcast_arrays(q, np.maximum(p, 2 * _LEAST_P))
    dq, dp = 1e-5 * np.maximum(1, np.abs(q)), p * np.where(p > 1e-3, 1e-4, 1e-2)
    hazards = _values(w[None], np.stack([q + dq, q - dq, q, q]), np.stack([p, p, p + dp, p - dp]))[:2]
    return tuple((x[k] - x[k + 1]) / (2 * step) for k, step in ((0, dq), (2, dp)) for x in hazards)


class _ShapeSlopes(BroadcastOp):
    kernel, outputs = staticmethod(_shape_slopes), 4


class _LogFHazards(BroadcastOp):
    kernel, outputs = staticmethod(_values), 3

    def slopes(self, inputs: list[Tensor], outputs: list[Tensor]) -> list[list[Tensor]]:
        hazard, in_shapes = pt.exp(outputs[0]), _ShapeSlopes()(*inputs)
        return [[outputs[2] + hazard, hazard, 0.0], [*in_shapes[:2], 0.0], [*in_shapes[2:], 0.0]]


def log_f_hazards(w: Tensor, q: Tensor, p: Tensor) -> tuple[Tensor, Tensor]:
    """The log hazard and the cumulative hazard of ``W`` at ``w``."""
    log_hazard, cumulative, _ = _LogFHazards()(w, q, p)
    return log_hazard, cumulative
