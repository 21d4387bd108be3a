"""Prentice's generalised F family: generalised gamma at ``P = 0``, log-logistic at ``Q = 0, P = 1``."""

from __future__ import annotations

from bayesurv.hazards.family import BuiltinFamily
from bayesurv.numerics.arrays import Tensor
from bayesurv.numerics.log_f import log_f_hazards
from bayesurv.numerics.special import log
from bayesurv.priors import Prior


def _log_hazard(t: Tensor, mu: Tensor, sigma: Tensor, Q: Tensor, P: Tensor) -> Tensor:
    return log_f_hazards((log(t) - mu) / sigma, Q, P)[0] - log(sigma) - log(t)


def _cumulative_hazard(t: Tensor, mu: Tensor, sigma: Tensor, Q: Tensor, P: Tensor) -> Tensor:
    return log_f_hazards((log(t) - mu) / sigma, Q, P)[1]


generalized_f = BuiltinFamily(
    "generalized_f",
    {"mu": "log_time", "sigma": "shape", "Q": "real", "P": "shape"},
    _log_hazard,
    _cumulative_hazard,
    default_priors=lambda scale: {"P": Prior("Gamma", alpha=2, beta=1)},
    may_vanish=("P",),
)
