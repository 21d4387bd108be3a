"""Lifetimes of a population whose members differ in something unseen: being cured, or a frailty."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad

from bayesurv.hazards.lifetime import Between, Lifetime, Mixing
from bayesurv.numerics.arrays import Array, Tensor
from bayesurv.numerics.special import double, log_sum_exp


class Nodes(NamedTuple):
    """Fixed values of a standard normal variable, and their weights. An average over them is a true distribution."""

    scores: Array
    weights: Array

    def scaled(self, sd: Tensor, like: Tensor) -> tuple[Tensor, Tensor]:
        """The logs of the weights, and the scores times ``sd``, along a new first axis."""
        shape = (-1, *[1] * max(double(like).ndim, 1))
        return np.log(self.weights / self.weights.sum()).reshape(shape), sd * self.scores.reshape(shape)


NORMAL_NODES = 73
_GRID = np.linspace(-9, 9, NORMAL_NODES)
MANY_NODES = Nodes(_GRID, np.exp(-(_GRID**2) / 2))
"""Good to seven digits while the SD moves ``log H`` by less than 2.5."""
FEW_NODES = Nodes(*np.polynomial.hermite_e.hermegauss(11))
"""For a baseline's parameters, which differ far less among clusters than hazards do."""


@dataclass(frozen=True)
class Mixed(Lifetime):
    """``S(t) = E[exp(−w·H(t))]``."""

    conditional: Lifetime
    mixing: Mixing
    nodes: int = 1

    def log_hazard(self, t: Tensor) -> Tensor:
        return self.conditional.log_hazard(t) + self.mixing.log_mean(self.conditional.cumulative_hazard(t))

    def cumulative_hazard(self, t: Tensor) -> Tensor:
        return self.mixing.cumulative_hazard(self.conditional.cumulative_hazard(t))

    @property
    def between(self) -> Between:
        return Between.FLAT if self.conditional.between is Between.FLAT else Between.CURVED

    @property
    def table_size(self) -> int:
        return self.conditional.table_size * self.nodes

    def breaks(self) -> Tensor | None:
        return self.conditional.breaks()

    def unmixed(self) -> tuple[Lifetime, Mixing | None]:
        return self.conditional, self.mixing


@dataclass(frozen=True)
class _Cure(Mixing):
    log_odds: Tensor

    def cumulative_hazard(self, conditional: Tensor) -> Tensor:
        # The first form keeps the digits of a small H, and the second those of a small cured share.
        early = -pt.log1p(pt.sigmoid(-self.log_odds) * pt.expm1(-pt.minimum(conditional, 1.0)))
        late = pt.softplus(-self.log_odds) - pt.softplus(-self.log_odds - conditional)
        return pt.switch(conditional < 1, early, late)

    def log_mean(self, conditional: Tensor) -> Tensor:
        return -pt.softplus(self.log_odds + conditional)


class Cured(Mixed):
    """``S = π + (1 − π)·S_u``, where ``log_odds`` is the logit of the cured share ``π``."""

    def __init__(self, uncured: Lifetime, log_odds: Tensor) -> None:
        super().__init__(uncured, _Cure(double(log_odds)))

    def uncured(self) -> tuple[Lifetime, Mixing | None]:
        return self.unmixed()


@dataclass(frozen=True)
class SomeRows(Mixing):
    """A mixing that applies where ``rows`` holds."""

    mixing: Mixing
    rows: Tensor

    def cumulative_hazard(self, conditional: Tensor) -> Tensor:
        return pt.switch(self.rows, self.mixing.cumulative_hazard(conditional), conditional)

    def log_mean(self, conditional: Tensor) -> Tensor:
        return pt.switch(self.rows, self.mixing.log_mean(conditional), 0.0)


def mixture_cumulative_hazard(log_weights: Tensor, cumulative: Tensor) -> Tensor:
    """``H`` of a mixture whose components run along the first axis."""
    failed = -(pt.exp(log_weights) * pt.expm1(-cumulative)).sum(axis=0)
    return pt.switch(failed < 0.5, -pt.log1p(-pt.minimum(failed, 0.5)), -log_sum_exp(log_weights - cumulative))


def mixture_log_hazard(log_weights: Tensor, log_hazard: Tensor, cumulative: Tensor) -> Tensor:
    """``log h`` of such a mixture: the components' hazards, averaged over the survivors."""
    surviving = log_weights - cumulative
    surviving -= disconnected_grad(surviving.max(axis=0))
    return log_sum_exp(pt.switch(pt.isinf(cumulative), -np.inf, surviving + log_hazard)) - log_sum_exp(surviving)


def mean_log_odds(log_odds: Tensor, sd: Tensor) -> Tensor:
    """The log odds of the mean of a share whose own log odds are normal."""
    log_weights, shifts = MANY_NODES.scaled(sd, log_odds)
    each = log_odds + shifts
    return log_sum_exp(log_weights - pt.softplus(-each)) - log_sum_exp(log_weights - pt.softplus(each))


@dataclass(frozen=True)
class LogNormalMixing(Mixing):
    """A multiplier whose log is normal, with mean 0."""

    sd: Tensor

    def cumulative_hazard(self, conditional: Tensor) -> Tensor:
        log_weights, shifts = MANY_NODES.scaled(self.sd, conditional)
        return mixture_cumulative_hazard(log_weights, conditional * pt.exp(shifts))

    def log_mean(self, conditional: Tensor) -> Tensor:
        log_weights, shifts = MANY_NODES.scaled(self.sd, conditional)
        return mixture_log_hazard(log_weights, shifts, conditional * pt.exp(shifts))


@dataclass(frozen=True)
class Averaged(Lifetime):
    """Any lifetime, averaged over a normal shift of a predictor. ``shifted`` gives the lifetime under a shift."""

    shifted: Callable[[Tensor], Lifetime]
    sd: Tensor
    nodes: Nodes = MANY_NODES

    def _at_nodes(self, t: Tensor) -> tuple[Tensor, Lifetime, Tensor]:
        """The times get the nodes' axis too, so that an average within this one takes another."""
        log_weights, shifts = self.nodes.scaled(self.sd, t)
        return log_weights, self.shifted(shifts), pt.atleast_Nd(double(t), n=log_weights.ndim)

    def log_hazard(self, t: Tensor) -> Tensor:
        log_weights, lifetime, t = self._at_nodes(t)
        return mixture_log_hazard(log_weights, lifetime.log_hazard(t), lifetime.cumulative_hazard(t))

    def cumulative_hazard(self, t: Tensor) -> Tensor:
        log_weights, lifetime, t = self._at_nodes(t)
        return mixture_cumulative_hazard(log_weights, lifetime.cumulative_hazard(t))

    @property
    def table_size(self) -> int:
        return self.shifted(0.0).table_size * len(self.nodes.scores)

    def breaks(self) -> Tensor | None:
        return self.shifted(0.0).breaks()
