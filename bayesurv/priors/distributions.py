"""The PyMC distributions that a prior may name, each with its SciPy twin for checks and quantiles."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable, Mapping
from typing import Any

from scipy import optimize, stats

from bayesurv.errors import ModelError, unknown_name


class _Folded:
    """The absolute value of a distribution that is symmetric about 0."""

    def __init__(self, symmetric: Any) -> None:
        self.symmetric = symmetric

    def support(self) -> tuple[float, float]:
        return 0.0, self.symmetric.support()[1]

    def cdf(self, x: Any) -> Any:
        return 2 * self.symmetric.cdf(x) - 1

    def ppf(self, p: Any) -> Any:
        return self.symmetric.ppf((1 + p) / 2)


def _truncated_normal(mu: float = 0, sigma: float = 1, lower: float = -math.inf, upper: float = math.inf) -> Any:
    return stats.truncnorm((lower - mu) / sigma, (upper - mu) / sigma, mu, sigma)


# Parameter names and defaults are PyMC's. Where it has two sets of names, both are listed.
_TWINS: dict[str, list[Callable[..., Any]]] = {
    "Normal": [lambda mu=0, sigma=1: stats.norm(mu, sigma)],
    "StudentT": [lambda nu, mu=0, sigma=1: stats.t(nu, mu, sigma)],
    "Cauchy": [lambda alpha, beta: stats.cauchy(alpha, beta)],
    "Laplace": [lambda mu, b: stats.laplace(mu, b)],
    "Logistic": [lambda mu=0, s=1: stats.logistic(mu, s)],
    "LogNormal": [lambda mu=0, sigma=1: stats.lognorm(sigma, scale=math.exp(mu))],
    "Gamma": [
        lambda alpha, beta: stats.gamma(alpha, scale=1 / beta),
        lambda mu, sigma: stats.gamma((mu / sigma) ** 2, scale=sigma * abs(sigma) / mu),
    ],
    "InverseGamma": [lambda alpha, beta: stats.invgamma(alpha, scale=beta)],
    "Exponential": [lambda lam: stats.expon(scale=1 / lam), lambda scale: stats.expon(scale=scale)],
    "Weibull": [lambda alpha, beta: stats.weibull_min(alpha, scale=beta)],
    "HalfNormal": [lambda sigma=1: stats.halfnorm(scale=sigma)],
    "HalfStudentT": [lambda nu, sigma=1: _Folded(stats.t(nu, scale=sigma))],
    "HalfCauchy": [lambda beta: stats.halfcauchy(scale=beta)],
    "Uniform": [lambda lower=0, upper=1: stats.uniform(lower, upper - lower)],
    "TruncatedNormal": [_truncated_normal],
    "Pareto": [lambda alpha, m: stats.pareto(alpha, scale=m)],
    "Beta": [lambda alpha, beta: stats.beta(alpha, beta)],
    "LKJ": [lambda eta: stats.beta(eta, eta, loc=-1, scale=2)],  # the correlation of two variables
}


LOCATION_AND_SCALE = {
    "Normal": ("mu", "sigma"),
    "LogNormal": ("mu", "sigma"),
    "StudentT": ("mu", "sigma"),
    "Cauchy": ("alpha", "beta"),
    "Laplace": ("mu", "b"),
    "Logistic": ("mu", "s"),
}
BOUNDS = ("lower", "upper", "m")


def is_location(distribution: str, parameter: str) -> bool:
    """Whether a parameter may be negative. All others but the `BOUNDS` are positive."""
    return parameter == ("mu" if distribution == "TruncatedNormal" else LOCATION_AND_SCALE.get(distribution, [None])[0])


def twin(name: str, parameters: Mapping[str, float]) -> Any:
    """The frozen SciPy distribution, or an error that says what is wrong with the name or the parameters."""
    if not isinstance(name, str) or name not in _TWINS:
        raise ModelError(unknown_name("prior distribution", name, _TWINS))
    signatures = [inspect.signature(form) for form in _TWINS[name]]
    for form, signature in zip(_TWINS[name], signatures, strict=True):
        try:
            signature.bind(**parameters)
        except TypeError:
            continue
        try:
            distribution = form(**parameters)
            low, high = distribution.support()
        except ArithmeticError:
            low = high = math.nan
        if not low < high:
            raise ModelError(
                f"{dict(parameters)} is not a valid {name} distribution: scales and shapes must be positive, "
                "and a lower bound must lie below the upper one."
            )
        return distribution
    forms = " or ".join(f"({', '.join(signature.parameters)})" for signature in signatures)
    raise ModelError(f"A {name} prior takes the parameters {forms}, not ({', '.join(parameters)}).")


def _gamma(lower: float, upper: float, tail: float) -> dict[str, float]:
    def excess(log_shape: float) -> float:
        low, high = stats.gamma.ppf([tail, 1 - tail], math.exp(log_shape))
        return float(low / high - lower / upper)

    alpha = math.exp(optimize.brentq(excess, -8, 70, xtol=1e-13))
    return {"alpha": alpha, "beta": float(stats.gamma.ppf(1 - tail, alpha) / upper)}


def _inverse_gamma(lower: float, upper: float, tail: float) -> dict[str, float]:
    return _gamma(1 / upper, 1 / lower, tail)


def _symmetric(standard: Any, centre: str, scale: str) -> Callable[[float, float, float], dict[str, float]]:
    return lambda lower, upper, tail: {
        centre: (lower + upper) / 2,
        scale: (upper - lower) / 2 / float(standard.isf(tail)),
    }


def _log_normal(lower: float, upper: float, tail: float) -> dict[str, float]:
    return _FROM_INTERVAL["Normal"](math.log(lower), math.log(upper), tail)


_POSITIVE = {"LogNormal": _log_normal, "Gamma": _gamma, "InverseGamma": _inverse_gamma}
_FROM_INTERVAL: dict[str, Callable[[float, float, float], dict[str, float]]] = {
    "Normal": _symmetric(stats.norm, "mu", "sigma"),
    "Cauchy": _symmetric(stats.cauchy, "alpha", "beta"),
    "Laplace": _symmetric(stats.laplace, "mu", "b"),
    "Logistic": _symmetric(stats.logistic, "mu", "s"),
    **_POSITIVE,
}


def parameters_for_interval(name: str, lower: float, upper: float, mass: float) -> dict[str, float]:
    """The parameters that put ``mass`` between the bounds and equal shares on either side."""
    if not isinstance(name, str) or name not in _FROM_INTERVAL:
        raise ModelError(unknown_name("distribution for an interval", name, _FROM_INTERVAL))
    if not lower < upper:
        raise ModelError(f"The interval's lower end, {lower:g}, must lie below its upper end, {upper:g}.")
    if name in _POSITIVE and lower <= 0:
        raise ModelError(f"A {name} prior is positive, so its interval cannot start at {lower:g}.")
    return _FROM_INTERVAL[name](lower, upper, (1 - mass) / 2)
