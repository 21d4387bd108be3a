"""The linear hazard family: ``h = intercept + slope·t``. It is Rayleigh's at an intercept of 0."""

from __future__ import annotations

import pytensor.tensor as pt

from bayesurv.data.observations import TimeScale
from bayesurv.hazards.family import BuiltinFamily
from bayesurv.hazards.regressions import PROPORTIONAL_HAZARDS
from bayesurv.priors import Prior


def _starts(scale: TimeScale) -> dict[str, float]:
    return {"intercept": scale.rate / 2, "slope": scale.rate / scale.failure / 2}


linear_hazard = BuiltinFamily(
    "linear_hazard",
    {"intercept": "rate", "slope": "rate_slope"},
    log_hazard=lambda t, intercept, slope: pt.log(intercept + slope * t),
    cumulative_hazard=lambda t, intercept, slope: t * (intercept + slope * t / 2),
    closures={PROPORTIONAL_HAZARDS: lambda eta, **both: {name: x * pt.exp(eta) for name, x in both.items()}},
    default_priors=lambda scale: {name: Prior("HalfStudentT", nu=3, sigma=6 * x) for name, x in _starts(scale).items()},
    starts=_starts,
    may_vanish=("intercept", "slope"),
)
