"""The log-logistic family: ``S = 1/(1 + (t/scale)^shape)``."""

import pytensor.tensor as pt

from bayesurv.hazards.family import BuiltinFamily
from bayesurv.hazards.regressions import PROPORTIONAL_ODDS
from bayesurv.numerics.arrays import Tensor
from bayesurv.numerics.special import log


def _log_hazard(t: Tensor, shape: Tensor, scale: Tensor) -> Tensor:
    return log(shape) - log(t) - pt.softplus(shape * (log(scale) - log(t)))


def _cumulative_hazard(t: Tensor, shape: Tensor, scale: Tensor) -> Tensor:
    return pt.softplus(shape * (log(t) - log(scale)))


loglogistic = BuiltinFamily(
    "loglogistic",
    {"shape": "shape", "scale": "time"},
    _log_hazard,
    _cumulative_hazard,
    closures={PROPORTIONAL_ODDS: lambda eta, shape, scale: {"scale": scale * pt.exp(-eta / shape)}},
)
