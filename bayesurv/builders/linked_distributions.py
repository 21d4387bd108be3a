"""The logit of a beta variable and the log of a gamma variable.

PyMC's own distributions keep the variable itself, which a vague prior rounds to exactly 0 or 1. PyMC calls
``support_point`` and ``logp`` as plain functions.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions import Continuous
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

    def support_point(rv: Tensor, size: Any, alpha: Tensor, beta: Tensor) -> Tensor:
        return pt.second(rv, pt.clip(pt.log(alpha) - pt.log(beta), -10.0, 10.0))

    def logp(value: Tensor, alpha: Tensor, beta: Tensor) -> Tensor:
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

    def support_point(rv: Tensor, size: Any, alpha: Tensor, beta: Tensor) -> Tensor:
        return pt.second(rv, pt.log(alpha) - pt.log(beta))

    def logp(value: Tensor, alpha: Tensor, beta: Tensor) -> Tensor:
        standard = value + pt.log(beta)
        return alpha * standard - pt.exp(standard) - pt.gammaln(alpha)


LINKED = {"LogitBeta": LogitBeta, "LogGamma": LogGamma}
