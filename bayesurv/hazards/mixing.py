"""Lifetimes of a population whose members differ in something unseen: being cured, or a frailty."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad

from bayesurv.hazards.lifetime import Between, Lifetime, Mixing
from bayesurv.numerics.arrays import Tensor
from bayesurv.numerics.special import double, log_sum_exp

_Z = np.linspace(-9, 9, 73)
_LOG_WEIGHTS = -(_Z**2) / 2 - np.log(np.exp(-(_Z**2) / 2).sum())
NORMAL_NODES = len(_Z)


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


def _normal_nodes(sd: Tensor, like: Tensor) -> tuple[Tensor, Tensor]:
    """Fixed nodes give a true distribution, good to seven digits while ``sd`` moves ``log H`` by less than 2.5."""
    shape = (-1, *[1] * max(double(like).ndim, 1))
    return _LOG_WEIGHTS.reshape(shape), sd * _Z.reshape(shape)


@dataclass(frozen=True)
class LogNormalMixing(Mixing):
    """A multiplier whose log is normal, with mean 0."""

    sd: Tensor

    def cumulative_hazard(self, conditional: Tensor) -> Tensor:
        log_weights, shifts = _normal_nodes(self.sd, conditional)
        return mixture_cumulative_hazard(log_weights, conditional * pt.exp(shifts))

    def log_mean(self, conditional: Tensor) -> Tensor:
        log_weights, shifts = _normal_nodes(self.sd, conditional)
        return mixture_log_hazard(log_weights, shifts, conditional * pt.exp(shifts))


@dataclass(frozen=True)
class Averaged(Lifetime):
    """Any regression, averaged over a normal shift of ``η``. ``shifted`` gives the lifetime under a shift."""

    shifted: Callable[[Tensor], Lifetime]
    sd: Tensor

    def log_hazard(self, t: Tensor) -> Tensor:
        log_weights, shifts = _normal_nodes(self.sd, t)
        lifetime = self.shifted(shifts)
        return mixture_log_hazard(log_weights, lifetime.log_hazard(t), lifetime.cumulative_hazard(t))

    def cumulative_hazard(self, t: Tensor) -> Tensor:
        log_weights, shifts = _normal_nodes(self.sd, t)
        return mixture_cumulative_hazard(log_weights, self.shifted(shifts).cumulative_hazard(t))

    @property
    def table_size(self) -> int:
        return self.shifted(0.0).table_size * NORMAL_NODES

    def breaks(self) -> Tensor | None:
        return self.shifted(0.0).breaks()
