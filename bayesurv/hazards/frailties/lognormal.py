"""Log-normal frailty: ``log w ~ Normal(0, sd)``."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pytensor.tensor as pt

from bayesurv.hazards.frailties.law import FrailtyLaw, Sampler
from bayesurv.hazards.mixing import LogNormalMixing
from bayesurv.hazards.parameters import Link, Parameter
from bayesurv.numerics.arrays import Array, Tensor
from bayesurv.numerics.normal_integral import DEPTH, NODES, NormalIntegral, draw_from_table
from bayesurv.numerics.special import double
from bayesurv.priors import Prior

_Z = np.linspace(-8, 8, 161)


def _wright_omega(x: Tensor) -> Tensor:
    """The ``u`` for which ``u + log u = x``, to the few digits that placing nodes needs."""
    log_u = pt.switch(x < -30, x, pt.log(pt.softplus(pt.maximum(x, -30.0))))
    for _ in range(3):
        log_u -= (log_u + pt.exp(log_u) - x) / (1 + pt.exp(log_u))
    return pt.exp(log_u)


def _reach(start: Tensor, sd: Tensor, pull: Tensor, steps: int) -> Tensor:
    """Newton's method, from outside, for where ``y²/2 + pull·(exp(sd·y) − 1 − sd·y)`` reaches `DEPTH`."""
    y = start
    for _ in range(steps):
        gain = pt.expm1(sd * y)
        y -= (y * y / 2 + pull * (gain - sd * y) - DEPTH) / (y + pull * sd * gain)
    return y


def scaled_sampler(sd: Tensor, integral: NormalIntegral) -> Sampler:
    """Draws ``sd·z``, with ``z`` in proportion to the integrand."""
    draw: Callable[..., Array] = lambda sd, *rest: sd[:, None] * draw_from_table(*rest)  # noqa: E731
    return [sd, *integral.table()], draw


class LogNormalFrailty(FrailtyLaw):
    """Its moments are found by quadrature, around a mode that has a closed form."""

    parameter = Parameter("frailty_sd", Link.LOG, 0.5, Prior("HalfStudentT", nu=3, sigma=1.5), local=True)
    cost = NODES

    def cumulative_hazard(self, conditional: Tensor) -> Tensor:
        return LogNormalMixing(self.value).cumulative_hazard(conditional)

    def log_mean(self, conditional: Tensor) -> Tensor:
        return LogNormalMixing(self.value).log_mean(conditional)

    def _integral(self, events: Array, exposure: Tensor) -> NormalIntegral:
        sd = pt.maximum(self.value, double(1e-12))
        bend = _wright_omega(pt.log(pt.maximum(exposure, double(1e-200)) * sd * sd) + events * sd * sd)
        pull = bend / (sd * sd)  # A·w at the mode
        mode, widest = sd * (events - pull), double(np.sqrt(2 * DEPTH))
        right = pt.minimum(widest / pt.sqrt(1 + bend), pt.log1p(DEPTH / pull + sd * widest) / sd)
        low, high = _reach(pt.second(pull, -widest), sd, pull, 4), _reach(right, sd, pull, 2)
        return NormalIntegral(
            lambda z: events * (self.value * z) - exposure * pt.exp(self.value * z), mode + low, mode + high
        )

    def log_moment(self, events: Array, exposure: Tensor) -> Tensor:
        return self._integral(events, exposure).log_value()

    def sampler(self, events: Array, exposure: Tensor) -> Sampler:
        return scaled_sampler(self.value, self._integral(events, exposure))

    def tau(self) -> Tensor:
        weights = np.exp(-(_Z**2) / 2)
        return (weights / weights.sum() * pt.tanh(self.value * _Z / np.sqrt(2)) ** 2).sum()
