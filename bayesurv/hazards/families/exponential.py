"""The exponential family: ``H = rate·t``."""

import math

import pytensor.tensor as pt

from bayesurv.hazards.family import BuiltinFamily
from bayesurv.hazards.regressions import PROPORTIONAL_HAZARDS
from bayesurv.numerics.special import log
from bayesurv.priors import Prior

exponential = BuiltinFamily(
    "exponential",
    {"rate": "rate"},
    log_hazard=lambda t, rate: pt.second(t, log(rate)),
    cumulative_hazard=lambda t, rate: rate * t,
    closures={PROPORTIONAL_HAZARDS: lambda eta, rate: {"rate": rate * pt.exp(eta)}},
    default_priors=lambda scale: {"rate": Prior("LogNormal", mu=math.log(scale.rate), sigma=3)},
)
