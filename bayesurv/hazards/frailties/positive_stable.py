"""Positive stable frailty: ``E[exp(−w·s)] = exp(−s^α)``. Hazards stay proportional, and ``α = 1`` is independence."""

from __future__ import annotations

import numpy as np
import pytensor.tensor as pt
from scipy.special import expit, logit

from bayesurv.hazards.frailties.law import JumpingLaw
from bayesurv.hazards.parameters import Link, Parameter
from bayesurv.numerics.arrays import Array, Tensor
from bayesurv.numerics.broadcast_op import BroadcastOp
from bayesurv.priors import Prior


def _log_coefficients(alpha: Array, events: Array, power: Array) -> tuple[Array]:
    """``c[d + 1, j] = c[d, j] + c[d, j − 1]·(d − (d − j + 1)·α)/α`` from ``c[1, 0] = 1``; ``α`` is one per table."""
    events, power, tables = events.ravel().astype(int), power.ravel().astype(int), alpha.reshape(-1, 1)
    row, result = np.zeros((len(tables), 1)), np.zeros((len(tables), len(events)))
    for d in range(1, events.max()):
        raised = row + np.log((d * (1 - tables) + np.arange(d) * tables) / tables)
        row = np.hstack([row[:, :1], np.logaddexp(row[:, 1:], raised[:, :-1]), raised[:, -1:]])
        result[:, events == d + 1] = row[:, power[events == d + 1]]
    return (result.reshape(*alpha.shape[:-1], -1),)


def _coefficient_slopes(alpha: Array, events: Array, power: Array) -> tuple[Array]:
    """Central differences in the logit of ``α``, in which the log coefficients are nearly straight."""
    ends = [expit(logit(alpha) + step) for step in (1e-5, -1e-5)]
    slopes = np.subtract(*(_log_coefficients(end, events, power)[0] for end in ends)) / (ends[0] - ends[1])
    return (np.nan_to_num(slopes, nan=0, posinf=0, neginf=0),)


class _CoefficientSlopes(BroadcastOp):
    kernel = staticmethod(_coefficient_slopes)


class _LogCoefficients(BroadcastOp):
    kernel = staticmethod(_log_coefficients)

    def slopes(self, inputs: list[Tensor], outputs: list[Tensor]) -> list[list[Tensor]]:
        return [[_CoefficientSlopes()(*inputs)]]


def _log_stable(alpha: Array, rng: np.random.Generator) -> Array:
    """Kanter's representation."""
    angle, rest = np.pi * rng.random(len(alpha)), np.maximum(1 - alpha, 1e-300)
    tail = rest / alpha * np.log(np.sin(rest * angle) / rng.standard_exponential(len(alpha)))
    return np.asarray(np.log(np.sin(alpha * angle)) - np.log(np.sin(angle)) / alpha + tail)


class PositiveStableFrailty(JumpingLaw):
    """It has no mean, so the survivors' mean frailty is infinite at time 0."""

    parameter = Parameter("frailty_alpha", Link.LOGIT, 0.7, Prior("Beta", alpha=2, beta=1), local=True)

    def cumulative_hazard(self, conditional: Tensor) -> Tensor:
        some = conditional > 0
        return pt.switch(some, pt.exp(self.value * pt.log(pt.switch(some, conditional, 1.0))), 0.0)

    def log_mean(self, conditional: Tensor) -> Tensor:
        return pt.log(self.value) + (self.value - 1) * pt.log(conditional)

    def _log_terms(self, events: Array, power: Array, exposure: Tensor) -> Tensor:
        return _LogCoefficients()(self.value, events, power) - power * self.value * pt.log(exposure)

    def _jumps(self, exposure: Tensor) -> tuple[Tensor, Tensor]:
        return self.value, exposure

    @staticmethod
    def _draw_untouched(value: Array, exposure: Array, rng: np.random.Generator) -> Array:
        """A sum of so many tilted pieces that rejection keeps at least ``1/e`` of each."""
        counts = np.maximum(np.ceil(np.minimum(exposure**value, 1e6)), 1).astype(int).ravel()
        alpha, tilt, share = (np.repeat(x.ravel(), counts) for x in (value, exposure, 1 / counts))
        pieces, open_ = np.empty(len(alpha)), np.arange(len(alpha))
        while open_.size:
            pieces[open_] = _log_stable(alpha[open_], rng) + np.log(share[open_]) / alpha[open_]
            open_ = open_[np.log(tilt[open_]) + pieces[open_] > np.log(rng.standard_exponential(open_.size))]
        return np.asarray(np.logaddexp.reduceat(pieces, np.cumsum(counts) - counts).reshape(exposure.shape))

    def tau(self) -> Tensor:
        return 1 - self.value
