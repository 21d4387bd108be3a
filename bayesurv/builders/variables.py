"""Turns a `Prior` into a PyMC variable that a sampler finds well scaled and well started."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import _support_point
from pymc.logprob.transforms import Transform
from pytensor.tensor.random.basic import LogNormalRV

from bayesurv.builders.linked_distributions import LINKED
from bayesurv.errors import ModelError
from bayesurv.hazards.parameters import Dims, FixedPrior
from bayesurv.numerics.arrays import Array, Tensor
from bayesurv.numerics.special import double, log_failure, logit
from bayesurv.priors import Prior


class _Standardized(Transform):
    """Samplers start within ±1 of a point and take steps of about 1, so their coordinates must be free of units."""

    name = "standardized"
    ndim_supp = 0

    def __init__(self, origin: Array, unit: Array) -> None:
        self.origin, self.unit = origin, unit

    def forward(self, value: Tensor, *_: Any) -> Tensor:
        return (value - self.origin) / self.unit

    def backward(self, value: Tensor, *_: Any) -> Tensor:
        return self.origin + value * self.unit

    def log_jac_det(self, value: Tensor, *_: Any) -> Tensor:
        return pt.second(value, np.log(self.unit))


class _Between(Transform):
    """For a parameter that the data cut off. A start outside the range, as PyMC may choose, moves to its middle."""

    name = "between"
    ndim_supp = 0

    def __init__(self, low: Array, high: Array) -> None:
        self.low, self.width = low, high - low

    def forward(self, value: Tensor, *_: Any) -> Tensor:
        share = (value - self.low) / self.width
        return pt.switch((share > 0) & (share < 1), logit(share), 0.0)

    def backward(self, value: Tensor, *_: Any) -> Tensor:
        return self.low + self.width * pt.sigmoid(value)

    def log_jac_det(self, value: Tensor, *_: Any) -> Tensor:
        return np.log(self.width) - pt.softplus(value) - pt.softplus(-value)


class _Rectified(Transform):
    """The logarithm below ``unit``, and a straight line above it."""

    name = "rectified"
    ndim_supp = 0

    def __init__(self, unit: Array) -> None:
        self.unit = unit

    def forward(self, value: Tensor, *_: Any) -> Tensor:
        return value / self.unit + log_failure(value / self.unit)

    def backward(self, value: Tensor, *_: Any) -> Tensor:
        return self.unit * pt.softplus(value)

    def log_jac_det(self, value: Tensor, *_: Any) -> Tensor:
        return np.log(self.unit) - pt.softplus(-value)


class _MedianLogNormalRV(LogNormalRV):
    """PyMC starts a log-normal at its mean, which for a wide prior is hundreds of times its median."""


@_support_point.register(_MedianLogNormalRV)
def _median(op: Any, rv: Tensor, rng: Any, size: Any, mu: Tensor, sigma: Tensor) -> Tensor:
    return pt.second(rv, pt.exp(mu))


class _MedianLogNormal(pm.LogNormal):
    rv_op = _MedianLogNormalRV()


def _inside(start: float, unit: float, support: tuple[float, float]) -> float:
    low, high = support
    if low < start < high:
        return start
    margin = min(0.1 * unit, (high - low) / 2)
    return low + margin if start <= low else high - margin


class Variables:
    """Declares variables in the enclosing ``pm.Model``, and keeps a starting value and the priors of each."""

    def __init__(self) -> None:
        self.starts: dict[str, Array] = {}
        self.priors: dict[str, Sequence[Prior]] = {}

    def add(
        self,
        name: str,
        priors: Sequence[Prior],
        dims: Dims,
        start: Array,
        unit: Array | float,
        ceiling: Array | None = None,
        knee: float | None = None,
    ) -> Tensor:
        """A variable with one prior for all its elements, or one each, which differ only in their numbers.

        Samplers keep it below ``ceiling``, above which the likelihood is zero.
        """
        first, shape, axes = priors[0], start.shape, add_dims(dims)
        unit = np.array(np.broadcast_to(unit, shape), dtype=float)
        each = priors if len(priors) == start.size else [first] * start.size
        inside = [_inside(s, u, prior.support) for s, u, prior in zip(start.ravel(), unit.ravel(), each, strict=True)]
        self.starts[name], self.priors[name] = np.reshape(inside, shape), each
        options: dict[str, Any] = {
            key: double(np.reshape([prior.parameters[key] for prior in each], shape)) for key in first.parameters
        }
        if first.support == (-np.inf, np.inf):
            options["default_transform"] = _Standardized(self.starts[name], unit)
        elif knee and first.support == (0, np.inf):
            options["default_transform"] = _Rectified(np.full(shape, knee))
        if ceiling is not None and np.isfinite(high := np.minimum(ceiling, first.support[1])).all():
            if (high <= first.support[0]).any():
                raise ModelError(f"The data need {name} below {high.min():g}, which its prior {first} rules out.")
            options["default_transform"] = _Between(np.full(shape, float(first.support[0])), high)
            self.starts[name] = (first.support[0] + high) / 2
        distribution = _MedianLogNormal if first.distribution == "LogNormal" else getattr(pm, first.distribution)
        return distribution(name, **options, **({"dims": axes, "shape": shape} if dims else {}))

    def add_fixed(self, name: str, prior: FixedPrior, dims: Dims, start: Array) -> Tensor:
        """A variable whose prior a baseline has worked out, element by element."""
        self.starts[name] = start
        distribution = LINKED.get(prior.distribution) or getattr(pm, prior.distribution)
        options = {key: double(value) for key, value in prior.parameters.items()}
        return distribution(name, **options, dims=add_dims(dims), shape=start.shape)


def add_dims(dims: Mapping[str, Any]) -> tuple[str, ...]:
    """Add labelled axes to the enclosing model, and give their names there."""
    model = pm.modelcontext(None)
    for dim, labels in dims.items():
        model.add_coord(model.name_for(dim), labels)
    return tuple(map(model.name_for, dims))


def deterministic(name: str, value: Tensor, dims: Dims) -> Tensor:
    """``pm.Deterministic``, with labelled axes."""
    return pm.Deterministic(name, value, dims=add_dims(dims) or None)
