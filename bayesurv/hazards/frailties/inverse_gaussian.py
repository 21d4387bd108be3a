"""Inverse Gaussian frailty with mean 1 and variance ``v``: ``E[exp(−w·s)] = exp((1 − √(1 + 2vs))/v)``."""

from __future__ import annotations

import numpy as np
import pytensor.tensor as pt
from scipy.special import gammaln

from bayesurv.hazards.frailties.law import VARIANCE, JumpingLaw
from bayesurv.numerics.arrays import Array, Tensor
from bayesurv.numerics.special import double

_LEAST = 1e-30
_T = np.exp(np.linspace(-12, 4, 49))


class InverseGaussianFrailty(JumpingLaw):
    """Its polynomial is Bessel's."""

    parameter = VARIANCE

    def cumulative_hazard(self, conditional: Tensor) -> Tensor:
        root = pt.sqrt(1 + 2 * self.value * conditional)
        return pt.switch(pt.isinf(conditional), np.inf, 2 * conditional / (1 + root))

    def log_mean(self, conditional: Tensor) -> Tensor:
        return -pt.log1p(2 * self.value * conditional) / 2

    @property
    def _variance(self) -> Tensor:
        return pt.maximum(self.value, double(_LEAST))

    def _log_terms(self, events: Array, power: Array, exposure: Tensor) -> Tensor:
        counts = gammaln(events + power) - gammaln(events - power) - gammaln(power + 1)
        return counts + power * (pt.log(self._variance / 2) + self.log_mean(exposure))

    def _jumps(self, exposure: Tensor) -> tuple[Tensor, Tensor]:
        return double(0.5), exposure + 0.5 / self._variance

    @staticmethod
    def _draw_untouched(value: Array, exposure: Array, rng: np.random.Generator) -> Array:
        return np.asarray(np.log(rng.wald((1 + 2 * value * exposure) ** -0.5, 1 / np.maximum(value, _LEAST))))

    def tau(self) -> Tensor:
        # ½·∫ t²·exp(−t)/(2/v + t) dt, by the trapezium rule in log t. The closed form cancels at a small v.
        return (_T**3 * np.exp(-_T) / 6 * self.value / (2 + self.value * _T)).sum()
