"""Priors that tie a flexible baseline's rates together."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt

from bayesurv.data.observations import TimeScale
from bayesurv.hazards.baseline import Values
from bayesurv.hazards.parameters import Dims, FixedPrior, Link, Parameter
from bayesurv.numerics.arrays import Array, Tensor
from bayesurv.numerics.special import log
from bayesurv.priors import Prior

_PRIOR_EVENTS = 0.01


class Smoothing(ABC):
    """How the rates arise from parameters. The one named ``scale`` multiplies them all."""

    scale: str

    @abstractmethod
    def declare(self, dims: Dims, time: TimeScale) -> list[Parameter]:
        """The parameters behind rates with these labels."""

    @abstractmethod
    def rates(self, values: Values, centres: Array, exposure: Array) -> Tensor:
        """The rates, which act around ``centres`` after the first entry, on these shares of the time at risk."""


class Independent(Smoothing):
    """Each rate has a gamma prior of its own, by default worth a hundredth of a failure."""

    scale = "rate"

    def declare(self, dims: Dims, time: TimeScale) -> list[Parameter]:
        prior = Prior("Gamma", alpha=_PRIOR_EVENTS, beta=_PRIOR_EVENTS / time.rate)
        return [Parameter("rate", Link.LOG, time.rate, prior, dims=dims, local=True)]

    def rates(self, values: Values, centres: Array, exposure: Array) -> Tensor:
        return values["rate"]


@dataclass(frozen=True)
class RandomWalk(Smoothing):
    """The log rates take random steps, and ``level`` is the mean of the rates over the time at risk.

    The data fix that mean whatever the steps are, so the two are nearly independent in the posterior.

    A step's share is the distance that it covers on the scale of the square root of time, because hazards change
    fastest early on. With no ``direction`` the steps are normal, their variances are in those shares, and
    ``smoothing_sd`` is the SD of their sum. With a direction of ±1 they are log-normal, their means are in those
    shares, and ``smoothing_sd`` is the mean of their sum. Either way, 0 is a constant hazard.
    """

    direction: int = 0

    scale = "level"

    def declare(self, dims: Dims, time: TimeScale) -> list[Parameter]:
        ((dim, labels),) = dims.items()
        kind = {0: "random walk", 1: "rising walk", -1: "falling walk"}[self.direction]
        steps = FixedPrior("Normal", {"mu": 0, "sigma": 1}, {"rate": f"level × exp({kind} scaled by smoothing_sd)"})
        return [
            Parameter("level", Link.LOG, time.rate, Prior("LogNormal", mu=math.log(time.rate), sigma=3)),
            Parameter("smoothing_sd", Link.LOG, 1.0, Prior("Gamma", alpha=2, beta=1), smoothing=True),
            Parameter("steps", Link.IDENTITY, 0.0, steps, dims={f"later_{dim}": labels[1:]}, hidden=True),
        ]

    def rates(self, values: Values, centres: Array, exposure: Array) -> Tensor:
        gaps = np.diff(np.sqrt(np.maximum(centres, 0)))
        shares, steps = gaps / gaps.sum(), values["steps"]
        sizes = self.direction * shares * pt.exp(steps - 0.5) if self.direction else np.sqrt(shares) * steps
        taken = np.triu(np.ones((len(gaps), len(centres))), k=1)
        walk = values["smoothing_sd"] * pt.dot(sizes, taken - (taken @ exposure)[:, None])
        return pt.exp((log(values["level"]) - pt.log((pt.exp(walk) * exposure).sum(axis=-1)))[..., None] + walk)


SMOOTHINGS: dict[str, Smoothing] = {
    "random_walk": RandomWalk(),
    "independent": Independent(),
    "increasing": RandomWalk(1),
    "decreasing": RandomWalk(-1),
}
