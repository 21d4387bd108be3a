"""The gamma family: ``f ∝ t^(shape − 1)·exp(−rate·t)``."""

import math

import pytensor.tensor as pt

from bayesurv.hazards.family import BuiltinFamily
from bayesurv.numerics.arrays import Tensor
from bayesurv.numerics.log_gamma import log_gamma_hazards
from bayesurv.numerics.special import log
from bayesurv.priors import Prior


def _standardized(t: Tensor, shape: Tensor, rate: Tensor) -> tuple[Tensor, Tensor]:
    root = pt.sqrt(shape)
    return log_gamma_hazards(root * (log(t) + (log(rate) - log(shape))), 1 / root)


gamma = BuiltinFamily(
    "gamma",
    {"shape": "shape", "rate": "rate"},
    log_hazard=lambda t, shape, rate: _standardized(t, shape, rate)[0] + log(shape) / 2 - log(t),
    cumulative_hazard=lambda t, shape, rate: _standardized(t, shape, rate)[1],
    # A gamma's shape is about the square of a like Weibull's, and its rate grows with it: both need more room.
    default_priors=lambda scale: {
        "shape": Prior("LogNormal", mu=0, sigma=2.5),
        "rate": Prior("LogNormal", mu=-math.log(scale.typical), sigma=scale.doubt(4)),
    },
)
