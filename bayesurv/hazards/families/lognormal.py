"""The log-normal family: ``log T ~ Normal(mu, sigma)``."""

from bayesurv.hazards.family import BuiltinFamily
from bayesurv.numerics.arrays import Tensor
from bayesurv.numerics.special import log, normal_hazards


def _log_hazard(t: Tensor, mu: Tensor, sigma: Tensor) -> Tensor:
    return normal_hazards((log(t) - mu) / sigma)[0] - log(sigma) - log(t)


def _cumulative_hazard(t: Tensor, mu: Tensor, sigma: Tensor) -> Tensor:
    return normal_hazards((log(t) - mu) / sigma)[1]


lognormal = BuiltinFamily("lognormal", {"mu": "log_time", "sigma": "shape"}, _log_hazard, _cumulative_hazard)
