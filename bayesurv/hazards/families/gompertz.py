"""The Gompertz family: ``h = rate·exp(shape·t)``. A negative shape leaves a share that never fails."""

import math

import pytensor.tensor as pt

from bayesurv.data.observations import TimeScale
from bayesurv.hazards.family import BuiltinFamily
from bayesurv.hazards.regressions import PROPORTIONAL_HAZARDS, TRANSFERRED_ORIGIN
from bayesurv.numerics.special import integrated_exp, log
from bayesurv.priors import Prior


def default_priors(scale: TimeScale) -> dict[str, Prior]:
    """Where failures come late and close together, the hazard at time 0 lies many e-folds below the crude rate."""
    return {"rate": Prior("LogNormal", mu=math.log(scale.rate), sigma=3 * scale.failure / scale.spread)}


gompertz = BuiltinFamily(
    "gompertz",
    {"shape": "signed_rate", "rate": "rate"},
    log_hazard=lambda t, shape, rate: log(rate) + shape * t,
    cumulative_hazard=lambda t, shape, rate: rate * integrated_exp(shape, t),
    closures={
        PROPORTIONAL_HAZARDS: lambda eta, shape, rate: {"rate": rate * pt.exp(eta)},
        TRANSFERRED_ORIGIN: lambda eta, shape, rate: {"rate": rate * pt.exp(shape * eta)},
    },
    default_priors=default_priors,
    extends=True,
)
