"""The Gompertz–Makeham family: ``h = constant + rate·exp(shape·t)``."""

from __future__ import annotations

import math

import pytensor.tensor as pt

from bayesurv.data.observations import TimeScale
from bayesurv.hazards.families.gompertz import default_priors, gompertz
from bayesurv.hazards.family import BuiltinFamily
from bayesurv.hazards.regressions import PROPORTIONAL_HAZARDS, TRANSFERRED_ORIGIN
from bayesurv.numerics.special import log, log_add_exp
from bayesurv.priors import Prior


def _default_priors(scale: TimeScale) -> dict[str, Prior]:
    # At a shape of 0 only the sum of the other two matters, so a prior across 0 would give a mode on each side.
    ageing = Prior("HalfNormal", sigma=3 / scale.spread)
    return default_priors(scale) | {"shape": ageing, "constant": Prior("HalfStudentT", nu=3, sigma=2 * scale.rate)}


gompertz_makeham = BuiltinFamily(
    "gompertz_makeham",
    {"constant": "rate", "shape": "signed_rate", "rate": "rate"},
    log_hazard=lambda t, constant, **rest: log_add_exp(log(constant), gompertz.log_hazard(t, **rest)),
    cumulative_hazard=lambda t, constant, **rest: constant * t + gompertz.cumulative_hazard(t, **rest),
    closures={
        PROPORTIONAL_HAZARDS: lambda eta, shape, **rates: {name: x * pt.exp(eta) for name, x in rates.items()},
        TRANSFERRED_ORIGIN: lambda eta, constant, **rest: gompertz.closures[TRANSFERRED_ORIGIN](eta, **rest),
    },
    default_priors=_default_priors,
    starts=lambda scale: {"constant": scale.rate / 2, "shape": 1 / scale.failure, "rate": scale.rate / math.e**2},
    may_vanish=("constant",),
    extends=True,
)
