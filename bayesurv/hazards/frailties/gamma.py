"""Gamma frailty with mean 1 and variance ``v``: ``E[exp(−w·s)] = (1 + v·s)^(−1/v)``."""

from __future__ import annotations

import numpy as np
import pytensor.tensor as pt

from bayesurv.hazards.conjugate import log_gamma_draws
from bayesurv.hazards.frailties.law import VARIANCE, FrailtyLaw, Sampler
from bayesurv.numerics.arrays import Array, Tensor
from bayesurv.numerics.special import log1p_over, take


class GammaFrailty(FrailtyLaw):
    """Given the data, ``w ~ Gamma(1/v + d, 1/v + A)``."""

    parameter = VARIANCE

    def cumulative_hazard(self, conditional: Tensor) -> Tensor:
        return pt.switch(pt.isinf(self.value * conditional) | pt.isinf(conditional), np.inf, self._finite(conditional))

    def _finite(self, conditional: Tensor) -> Tensor:
        return conditional * log1p_over(self.value * conditional)

    def log_mean(self, conditional: Tensor) -> Tensor:
        return -pt.log1p(self.value * conditional)

    def log_moment(self, events: Array, exposure: Tensor) -> Tensor:
        # Γ(1/v + d)·v^d/Γ(1/v) as a product, which needs no limit at v = 0.
        rising = pt.cumsum(pt.log1p(self.value * np.maximum(np.arange(events.max() + 1.0) - 1, 0)))
        return take(rising, events.astype(int)) + events * self.log_mean(exposure) - self._finite(exposure)

    def tau(self) -> Tensor:
        return self.value / (self.value + 2)

    def sampler(self, events: Array, exposure: Tensor) -> Sampler:
        def draw(variance: Array, exposure: Array, rng: np.random.Generator) -> Array:
            precision = 1 / np.maximum(variance[:, None], 1e-30)
            shape = np.broadcast_to(precision + events, exposure.shape)
            return np.asarray(log_gamma_draws(shape, rng) - np.log(precision + exposure))

        return [self.value, exposure], draw
