"""The distribution of one correlation, which PyMC has only for whole matrices."""

from __future__ import annotations

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions import Continuous
from pymc.distributions.transforms import Interval, _default_transform
from pytensor.tensor.random.op import RandomVariable

from bayesurv.numerics.arrays import Array, Tensor


class _CorrelationRV(RandomVariable):
    name = "correlation"
    signature = "()->()"
    dtype = "float64"
    _print_name = ("LKJ", r"\operatorname{LKJ}")

    def rng_fn(self, rng: np.random.Generator, eta: Array, size: tuple[int, ...] | None) -> Array:
        return np.asarray(2 * rng.beta(eta, eta, size) - 1)


class Correlation(Continuous):
    """The correlation of two variables whose matrix is ``LKJ(eta)``."""

    rv_op = _CorrelationRV()

    @classmethod
    def dist(cls, eta: Tensor, **options: Any) -> Tensor:
        return super().dist([eta], **options)

    def support_point(rv: Tensor, size: Any, eta: Tensor) -> Tensor:
        return pt.zeros_like(rv)

    def logp(value: Tensor, eta: Tensor) -> Tensor:
        log_beta = pt.gammaln(eta) + np.log(np.pi) / 2 - pt.gammaln(eta + 0.5)
        return (eta - 1) * pt.log((1 - value) * (1 + value)) - log_beta


@_default_transform.register(_CorrelationRV)
def _between_minus_one_and_one(op: Any, rv: Tensor) -> Interval:
    return Interval(-1.0, 1.0)
