"""The exponential power family: ``H = exp((t/scale)^shape) − 1``. Below a shape of 1 its hazard is a bathtub."""

from __future__ import annotations

import pytensor.tensor as pt

from bayesurv.hazards.families.weibull import weibull
from bayesurv.hazards.family import BuiltinFamily

exponential_power = BuiltinFamily(
    "exponential_power",
    {"shape": "shape", "scale": "time"},
    log_hazard=lambda t, **values: weibull.log_hazard(t, **values) + weibull.cumulative_hazard(t, **values),
    cumulative_hazard=lambda t, **values: pt.expm1(weibull.cumulative_hazard(t, **values)),
    starts=lambda scale: {"shape": 0.7, "scale": 2 * scale.typical},
)
