"""The Weibull family: ``H = (t/scale)^shape``."""

import pytensor.tensor as pt

from bayesurv.hazards.family import BuiltinFamily
from bayesurv.hazards.regressions import PROPORTIONAL_HAZARDS
from bayesurv.numerics.arrays import Tensor
from bayesurv.numerics.special import log


def _log_hazard(t: Tensor, shape: Tensor, scale: Tensor) -> Tensor:
    return (log(shape) - log(scale)) + (shape - 1) * (log(t) - log(scale))


def _cumulative_hazard(t: Tensor, shape: Tensor, scale: Tensor) -> Tensor:
    return pt.exp(shape * (log(t) - log(scale)))


weibull = BuiltinFamily(
    "weibull",
    {"shape": "shape", "scale": "time"},
    _log_hazard,
    _cumulative_hazard,
    closures={PROPORTIONAL_HAZARDS: lambda eta, shape, scale: {"scale": scale * pt.exp(-eta / shape)}},
)
