"""A model's parameters, and the kinds of parameter that a family can have."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pytensor.tensor as pt

from bayesurv.data.observations import TimeScale
from bayesurv.numerics.arrays import Array, Tensor
from bayesurv.priors import Prior


def element_names(name: str, dims: Mapping[str, Sequence[str]]) -> list[str]:
    """``shape``, ``coef[age]`` or ``rate[male, 3]``: one name for each element, in C order."""
    return [f"{name}[{', '.join(cell)}]" if cell else name for cell in itertools.product(*dims.values())]


@dataclass(frozen=True, eq=False)
class Parameter:
    """One parameter of a baseline, possibly an array.

    Attributes
    ----------
    positive
        Whether it must be positive. Searches and samplers then work on its logarithm.
    start
        A plausible value for the data at hand.
    unit
        The size of a substantial change, for a parameter that is not positive.
    prior
        The default prior, for a baseline at the covariates' means.
    dims
        The labels along each axis.
    """

    name: str
    positive: bool
    start: float | Array
    unit: float
    prior: Prior
    dims: Mapping[str, Sequence[str]] = field(default_factory=dict)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of its value."""
        return tuple(map(len, self.dims.values()))

    @property
    def starts(self) -> Array:
        """``start``, in the shape of its value."""
        return np.array(np.broadcast_to(self.start, self.shape), dtype=float)


@dataclass(frozen=True)
class Kind:
    """How a family's parameter depends on the unit of time, from which its default prior follows.

    It has the unit ``time ** power``; if ``logarithmic``, it is the logarithm of such a quantity.
    """

    positive: bool
    power: float = 0
    logarithmic: bool = False

    def stretched(self, value: Tensor, log_factor: Tensor) -> Tensor:
        """The parameter after every lifetime has been multiplied by ``exp(log_factor)``."""
        return value + self.power * log_factor if self.logarithmic else value * pt.exp(self.power * log_factor)

    def parameter(self, name: str, scale: TimeScale) -> Parameter:
        """A parameter of this kind for lifetimes of the given size."""
        centre, sigma = self.power * math.log(scale.typical), 3 * abs(self.power) or 1.5
        if self.positive:
            return Parameter(name, True, math.exp(centre), 1, Prior("LogNormal", mu=centre, sigma=sigma))
        if self.logarithmic:
            return Parameter(name, False, centre, 1, Prior("Normal", mu=centre, sigma=sigma))
        prior = Prior("Normal", mu=0, sigma=sigma * scale.spread**self.power)
        return Parameter(name, False, 0, scale.failure**self.power, prior)


KINDS = {
    "shape": Kind(positive=True),
    "real": Kind(positive=False),
    "time": Kind(positive=True, power=1),
    "rate": Kind(positive=True, power=-1),
    "log_time": Kind(positive=False, power=1, logarithmic=True),
    "signed_rate": Kind(positive=False, power=-1),
}
