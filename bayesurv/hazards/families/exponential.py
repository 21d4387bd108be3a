"""The exponential family: ``H = rate·t``."""

import math

import numpy as np
import pytensor.tensor as pt

from bayesurv.data.observations import Observations
from bayesurv.hazards.conjugate import Conjugate, Strata, gamma_posterior
from bayesurv.hazards.family import BuiltinFamily
from bayesurv.hazards.lifetime import Between
from bayesurv.hazards.regressions import PROPORTIONAL_HAZARDS
from bayesurv.numerics.special import log
from bayesurv.priors import Prior, Priors


class _Exponential(BuiltinFamily):
    tag = "Exponential"

    def conjugate(self, priors: Priors, observations: Observations, strata: Strata) -> Conjugate | None:
        return gamma_posterior("rate", priors.baseline["rate"].as_gamma(), np.zeros(0), observations, strata)


exponential = _Exponential(
    "exponential",
    {"rate": "rate"},
    log_hazard=lambda t, rate: pt.second(t, log(rate)),
    cumulative_hazard=lambda t, rate: rate * t,
    closures={PROPORTIONAL_HAZARDS: lambda eta, rate: {"rate": rate * pt.exp(eta)}},
    default_priors=lambda scale: {"rate": Prior("LogNormal", mu=math.log(scale.rate), sigma=3)},
    between=Between.LINEAR,
    extends=True,
)
