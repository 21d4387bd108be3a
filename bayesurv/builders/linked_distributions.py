"""The logit of a beta variable and the log of a gamma variable.

PyMC's own distributions keep the variable itself, which a vague prior rounds to exactly 0 or 1. PyMC calls
``support_point`` and ``logp`` as plain functions.

Where ``alpha`` and ``beta`` are estimated too, the variable's spread depends on them, which makes a funnel. The
*guided* forms have the same distributions, and two more arguments by which a sampler's coordinates follow that spread.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions import Continuous
from pymc.distributions.transforms import _default_transform
from pymc.logprob.transforms import Transform
from pytensor.tensor.random.op import RandomVariable

from bayesurv.hazards.conjugate import log_gamma_draws
from bayesurv.numerics.arrays import Array, Tensor


class _LogitBetaRV(RandomVariable):
    name = "logit_beta"
    signature = "(),()->()"
    dtype = "float64"
    _print_name = ("LogitBeta", r"\operatorname{LogitBeta}")

    def rng_fn(self, rng: np.random.Generator, alpha: Array, beta: Array, size: tuple[int, ...] | None) -> Array:
        shape = np.broadcast(alpha, beta).shape if size is None else size
        first, second = (log_gamma_draws(np.broadcast_to(x, shape), rng) for x in (alpha, beta))
        return np.asarray(first - second)


class LogitBeta(Continuous):
    """``logit(q)`` for ``q ~ Beta(alpha, beta)``."""

    rv_op = _LogitBetaRV()

    @classmethod
    def dist(cls, alpha: Tensor, beta: Tensor, **options: Any) -> Tensor:
        return super().dist([alpha, beta], **options)

    def support_point(rv: Tensor, size: Any, alpha: Tensor, beta: Tensor, *_: Tensor) -> Tensor:
        return pt.second(rv, pt.clip(pt.log(alpha) - pt.log(beta), -10.0, 10.0))

    def logp(value: Tensor, alpha: Tensor, beta: Tensor, *_: Tensor) -> Tensor:
        log_beta = pt.gammaln(alpha) + pt.gammaln(beta) - pt.gammaln(alpha + beta)
        return -alpha * pt.softplus(-value) - beta * pt.softplus(value) - log_beta


class _LogGammaRV(RandomVariable):
    name = "log_gamma"
    signature = "(),()->()"
    dtype = "float64"
    _print_name = ("LogGamma", r"\operatorname{LogGamma}")

    def rng_fn(self, rng: np.random.Generator, alpha: Array, beta: Array, size: tuple[int, ...] | None) -> Array:
        shape = np.broadcast(alpha, beta).shape if size is None else size
        return np.asarray(log_gamma_draws(np.broadcast_to(alpha, shape), rng) - np.log(beta))


class LogGamma(Continuous):
    """``log(x)`` for ``x ~ Gamma(alpha, beta)``."""

    rv_op = _LogGammaRV()

    @classmethod
    def dist(cls, alpha: Tensor, beta: Tensor, **options: Any) -> Tensor:
        return super().dist([alpha, beta], **options)

    def support_point(rv: Tensor, size: Any, alpha: Tensor, beta: Tensor, *_: Tensor) -> Tensor:
        return pt.second(rv, pt.log(alpha) - pt.log(beta))

    def logp(value: Tensor, alpha: Tensor, beta: Tensor, *_: Tensor) -> Tensor:
        standard = value + pt.log(beta)
        return alpha * standard - pt.exp(standard) - pt.gammaln(alpha)


class _Guided(Transform):
    """Counts from the mode that so many failures in so much exposure would give, in units of about the SD there."""

    name = "guided"
    ndim_supp = 0

    def __init__(self, both_shapes: bool) -> None:
        self.both_shapes = both_shapes

    def _origin_and_unit(self, inputs: tuple[Tensor, ...]) -> tuple[Tensor, Tensor]:
        alpha, beta, failures, exposure = inputs[-4:]
        inverse = 1 / (alpha + failures) + 1 / (beta + exposure) if self.both_shapes else 1 / (alpha + failures)
        return pt.log(alpha + failures) - pt.log(beta + exposure), pt.sqrt(inverse) * pt.sqrt(1 + inverse)

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        origin, unit = self._origin_and_unit(inputs)
        return (value - origin) / unit

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        origin, unit = self._origin_and_unit(inputs)
        return origin + unit * value

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return pt.second(value, pt.log(self._origin_and_unit(inputs)[1]))


class _GuidedLogitBetaRV(_LogitBetaRV):
    name = "guided_logit_beta"
    signature = "(),(),(),()->()"

    def rng_fn(self, rng: np.random.Generator, *arguments: Any) -> Array:
        return super().rng_fn(rng, arguments[0], arguments[1], arguments[-1])


class _GuidedLogGammaRV(_LogGammaRV):
    name = "guided_log_gamma"
    signature = "(),(),(),()->()"

    def rng_fn(self, rng: np.random.Generator, *arguments: Any) -> Array:
        return super().rng_fn(rng, arguments[0], arguments[1], arguments[-1])


_default_transform.register(_GuidedLogitBetaRV, lambda *_: _Guided(both_shapes=True))
_default_transform.register(_GuidedLogGammaRV, lambda *_: _Guided(both_shapes=False))


class _GuidedDistribution(Continuous):
    @classmethod
    def dist(cls, alpha: Tensor, beta: Tensor, failures: Tensor, exposure: Tensor, **options: Any) -> Tensor:
        return super().dist([alpha, beta, failures, exposure], **options)


class GuidedLogitBeta(_GuidedDistribution):
    """`LogitBeta`, where about so many ``failures`` and, as ``exposure``, survivors are to be seen."""

    rv_op, support_point, logp = _GuidedLogitBetaRV(), LogitBeta.support_point, LogitBeta.logp


class GuidedLogGamma(_GuidedDistribution):
    """`LogGamma`, where about so many ``failures`` are to be seen in so much ``exposure``."""

    rv_op, support_point, logp = _GuidedLogGammaRV(), LogGamma.support_point, LogGamma.logp


LINKED = {each.__name__: each for each in (LogitBeta, LogGamma, GuidedLogitBeta, GuidedLogGamma)}
