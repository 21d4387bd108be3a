"""Prentice's generalised gamma family: log-normal at ``Q = 0``, Weibull at ``Q = 1``, gamma at ``Q = sigma``."""

from bayesurv.hazards.family import BuiltinFamily
from bayesurv.numerics.arrays import Tensor
from bayesurv.numerics.log_gamma import log_gamma_hazards
from bayesurv.numerics.special import log


def _log_hazard(t: Tensor, mu: Tensor, sigma: Tensor, Q: Tensor) -> Tensor:
    return log_gamma_hazards((log(t) - mu) / sigma, Q)[0] - log(sigma) - log(t)


def _cumulative_hazard(t: Tensor, mu: Tensor, sigma: Tensor, Q: Tensor) -> Tensor:
    return log_gamma_hazards((log(t) - mu) / sigma, Q)[1]


generalized_gamma = BuiltinFamily(
    "generalized_gamma", {"mu": "log_time", "sigma": "shape", "Q": "real"}, _log_hazard, _cumulative_hazard
)
