"""Finds the scale at which a baseline passes through a point of the survival curve."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad

from bayesurv.hazards.baseline import Baseline, Values
from bayesurv.hazards.regressions import ACCELERATED_FAILURE_TIME, PROPORTIONAL_HAZARDS, Regression
from bayesurv.numerics.arrays import Array, Tensor
from bayesurv.numerics.broadcast_op import BroadcastOp
from bayesurv.numerics.evaluation import NumpyFunction
from bayesurv.numerics.roots import invert
from bayesurv.numerics.special import log

SCALE_LIMITS = (1e-300, 1e300)


def find_scale(baseline: Baseline, symbols: Values) -> tuple[str, Regression] | None:
    """The one parameter that stretches time, or else multiplies the hazard, and the regression that moves only it."""
    found: dict[str, Regression] = {}
    for regression in (ACCELERATED_FAILURE_TIME, PROPORTIONAL_HAZARDS):  # the second, if both, needs no search
        if len(moved := baseline.absorb(regression, symbols, pt.dscalar()) or {}) == 1:
            found[next(iter(moved))] = regression
    return next(iter(found.items()), None)


class _TimeReached(BroadcastOp):
    """When a baseline's cumulative hazard reaches a level, from that level, a first guess and the parameters."""

    __props__ = ("baseline", "names")

    def __init__(self, baseline: Baseline, names: tuple[str, ...]) -> None:
        self.baseline, self.names = baseline, names

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__props__}

    @cached_property
    def _hazards(self) -> NumpyFunction:
        t, values = pt.dvector(), {name: pt.dvector() for name in self.names}
        lifetime = self.baseline.lifetime(values, None)
        return NumpyFunction([t, *values.values()], [lifetime.log_hazard(t), lifetime.cumulative_hazard(t)])

    def kernel(self, *inputs: Array) -> tuple[Array]:
        level, guess, *values = (x.ravel() for x in np.broadcast_arrays(*inputs))
        hazards: Any = self._hazards.with_last(*values)
        times = invert(hazards, level, 0 * level, 1.0 if np.isnan(guess[0]) else guess[0])
        return (np.clip(times, *SCALE_LIMITS).reshape(np.broadcast(*inputs).shape),)


def scale_through(baseline: Baseline, values: Values, time: Tensor, level: Tensor, stratum: Array | None) -> Tensor:
    """The scale at which ``H(time) = level``. ``values`` has any value for it, and the others' own."""
    found = find_scale(baseline, values)
    assert found is not None
    (name, regression), lifetime = found, baseline.lifetime(values, stratum)
    if regression.is_log_hazard_ratio:
        eta = log(level) - pt.log(lifetime.cumulative_hazard(time))
    else:
        inputs = [disconnected_grad(x) for x in (level, time, *values.values())]
        root = disconnected_grad(_TimeReached(baseline, tuple(values))(*inputs))
        # A Newton step from the root leaves its value alone and gives it its gradient.
        slope = disconnected_grad(root * pt.exp(lifetime.log_hazard(root)))
        eta = log(time) - pt.log(root) + (lifetime.cumulative_hazard(root) - level) / slope
    moved = baseline.absorb(regression, values, eta.reshape(values[name].type.shape))
    assert moved is not None
    return moved[name]
