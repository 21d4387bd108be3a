"""Lifetime distributions, each defined once by its log hazard and cumulative hazard, and their wrappers.

Calling a family with values or PyMC variables gives a `Lifetime`; a wrapper turns one into another::

    lifetime = Proportional(weibull(shape=shape, scale=scale), eta)
"""

from bayesurv.hazards.families.exponential import exponential
from bayesurv.hazards.families.gamma import gamma
from bayesurv.hazards.families.generalized_gamma import generalized_gamma
from bayesurv.hazards.families.gompertz import gompertz
from bayesurv.hazards.families.loglogistic import loglogistic
from bayesurv.hazards.families.lognormal import lognormal
from bayesurv.hazards.families.weibull import weibull
from bayesurv.hazards.family import Family
from bayesurv.hazards.flexible import MSpline, PiecewiseConstant
from bayesurv.hazards.lifetime import Lifetime
from bayesurv.hazards.processes import BetaProcess, DirichletProcess, GammaProcess
from bayesurv.hazards.regressions import Accelerated, OddsScaled, Proportional

__all__ = [
    "Accelerated",
    "BetaProcess",
    "DirichletProcess",
    "Family",
    "GammaProcess",
    "Lifetime",
    "MSpline",
    "OddsScaled",
    "PiecewiseConstant",
    "Proportional",
    "exponential",
    "gamma",
    "generalized_gamma",
    "gompertz",
    "loglogistic",
    "lognormal",
    "weibull",
]
