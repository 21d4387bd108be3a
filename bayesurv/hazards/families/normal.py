"""Normal lifetimes, truncated at 0. ``mu`` and ``sigma`` are those of the whole normal distribution."""

from __future__ import annotations

from bayesurv.hazards.family import BuiltinFamily
from bayesurv.numerics.special import log, normal_hazards
from bayesurv.priors import Prior

normal = BuiltinFamily(
    "normal",
    {"mu": "signed_time", "sigma": "time"},
    log_hazard=lambda t, mu, sigma: normal_hazards((t - mu) / sigma)[0] - log(sigma),
    cumulative_hazard=lambda t, mu, sigma: normal_hazards((t - mu) / sigma)[1] - normal_hazards(-mu / sigma)[1],
    default_priors=lambda scale: {"mu": Prior("Normal", mu=scale.failure, sigma=3 * scale.typical)},
    starts=lambda scale: {"mu": scale.failure},
)
