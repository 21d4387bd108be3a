"""The Lomax family, a gamma mixture of exponentials: ``S = (1 + t/scale)^−shape``."""

from __future__ import annotations

import pytensor.tensor as pt

from bayesurv.hazards.family import BuiltinFamily
from bayesurv.hazards.regressions import PROPORTIONAL_HAZARDS
from bayesurv.numerics.special import log

lomax = BuiltinFamily(
    "lomax",
    {"shape": "shape", "scale": "time"},
    log_hazard=lambda t, shape, scale: log(shape) - pt.log(scale + t),
    cumulative_hazard=lambda t, shape, scale: shape * pt.log1p(t / scale),
    closures={PROPORTIONAL_HAZARDS: lambda eta, shape, scale: {"shape": shape * pt.exp(eta)}},
)
