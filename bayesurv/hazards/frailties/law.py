"""What a likelihood needs from the distribution of a frailty ``w`` that multiplies a cluster's hazards."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pytensor.tensor as pt

from bayesurv.hazards.conjugate import log_gamma_draws
from bayesurv.hazards.lifetime import Mixing
from bayesurv.hazards.parameters import Link, Parameter
from bayesurv.numerics.arrays import Array, Tensor
from bayesurv.numerics.segments import Segments
from bayesurv.numerics.special import take
from bayesurv.priors import Prior

Sampler = tuple[list[Tensor], Callable[..., Array]]
"""Graphs, and a function of their values at some draws and of a generator, which gives an array of draw and cluster."""

# Its density is highest at independence, and its tail leaves room for a Kendall's tau of 0.9.
VARIANCE = Parameter("frailty_variance", Link.LOG, 0.5, Prior("HalfStudentT", nu=3, sigma=2), local=True)


@dataclass(frozen=True)
class FrailtyLaw(Mixing):
    """The distribution at one value of its parameter.

    A cluster enters through its number of ``events`` ``d``, which is known, and its summed cumulative hazard
    ``exposure`` ``A``. Clusters run along the last axis.
    """

    value: Tensor

    parameter: ClassVar[Parameter]
    cost: ClassVar[int] = 1

    @abstractmethod
    def log_moment(self, events: Array, exposure: Tensor) -> Tensor:
        """``log E[w^d·exp(−w·A)]``."""

    @abstractmethod
    def tau(self) -> Tensor:
        """Kendall's τ between two members of a cluster that have the same covariates."""

    @abstractmethod
    def sampler(self, events: Array, exposure: Tensor) -> Sampler:
        """Draws ``log w`` given ``d`` and ``A``."""


class JumpingLaw(FrailtyLaw):
    """A sum of independent jumps with Lévy density ``∝ x^(−1 − index)``, exponentially tilted or not.

    The moment is the Laplace transform, times the ``d``-th power of the survivors' mean frailty, times a polynomial
    with positive terms. Term ``j`` is the case in which the ``d`` events fell on ``d − j`` distinct jumps.
    """

    @abstractmethod
    def _log_terms(self, events: Array, power: Array, exposure: Tensor) -> Tensor:
        """The log of each term, given its cluster's ``d`` and ``A``, and its ``j``."""

    @abstractmethod
    def _jumps(self, exposure: Tensor) -> tuple[Tensor, Tensor]:
        """The index, and the rate at which the Lévy density decays given ``A``."""

    @staticmethod
    @abstractmethod
    def _draw_untouched(value: Array, exposure: Array, rng: np.random.Generator) -> Array:
        """``log w`` given no events."""

    def _polynomial(self, events: Array, exposure: Tensor) -> tuple[Segments, Tensor]:
        sizes = np.maximum(events, 1).astype(int)
        terms = Segments(cluster := np.repeat(np.arange(len(sizes)), sizes))
        power = np.arange(len(cluster)) - (np.cumsum(sizes) - sizes)[cluster]
        return terms, self._log_terms(sizes[cluster], power, take(exposure, cluster))

    def log_moment(self, events: Array, exposure: Tensor) -> Tensor:
        safe = pt.switch(events > 0, exposure, 1.0)
        moment = events * self.log_mean(safe) - self.cumulative_hazard(exposure)
        if events.max() < 2:
            return moment
        terms, logs = self._polynomial(events, safe)
        return moment + terms.log_sum_exp(logs)

    def sampler(self, events: Array, exposure: Tensor) -> Sampler:
        terms, logs = self._polynomial(events, pt.switch(events > 0, exposure, 1.0))
        starts = np.cumsum(terms.sizes) - terms.sizes

        def draw(
            value: Array, exposure: Array, index: Array, rate: Array, logs: Array, rng: np.random.Generator
        ) -> Array:
            scores = logs + rng.gumbel(size=(len(exposure), logs.shape[1]))
            best = scores == np.maximum.reduceat(scores, starts, axis=1)[:, terms.codes]
            power = np.maximum.reduceat(best * np.arange(best.shape[1]), starts, axis=1) - starts
            shape = np.where(events > 0, events - (events - power) * index[:, None], 1)
            touched = np.where(events > 0, log_gamma_draws(shape, rng) - np.log(rate), -np.inf)
            untouched = self._draw_untouched(np.broadcast_to(value[:, None], exposure.shape), exposure, rng)
            return np.asarray(np.logaddexp(touched, untouched))

        return [self.value, exposure, *self._jumps(exposure), logs], draw
