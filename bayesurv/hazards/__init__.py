"""Lifetime distributions, each defined once by its log hazard and cumulative hazard, and their wrappers.

Calling a family with values or PyMC variables gives a `Lifetime`; a wrapper turns one into another::

    lifetime = Proportional(weibull(shape=shape, scale=scale), eta)
"""

from bayesurv.hazards.baseline import BASELINES
from bayesurv.hazards.beta_processes import BetaProcess, DirichletProcess
from bayesurv.hazards.combinations.biased import LengthBiased, RecurrenceTime
from bayesurv.hazards.combinations.hazard_sum import HazardSum
from bayesurv.hazards.combinations.mixture import Mixture
from bayesurv.hazards.combinations.successive import Successive
from bayesurv.hazards.combinations.threshold import Threshold
from bayesurv.hazards.families.exponential import exponential
from bayesurv.hazards.families.exponential_power import exponential_power
from bayesurv.hazards.families.gamma import gamma
from bayesurv.hazards.families.generalized_f import generalized_f
from bayesurv.hazards.families.generalized_gamma import generalized_gamma
from bayesurv.hazards.families.gompertz import gompertz
from bayesurv.hazards.families.gompertz_makeham import gompertz_makeham
from bayesurv.hazards.families.inverse_gaussian import inverse_gaussian
from bayesurv.hazards.families.laguerre import laguerre
from bayesurv.hazards.families.linear_hazard import linear_hazard
from bayesurv.hazards.families.loglogistic import loglogistic
from bayesurv.hazards.families.lognormal import lognormal
from bayesurv.hazards.families.lomax import lomax
from bayesurv.hazards.families.normal import normal
from bayesurv.hazards.families.weibull import weibull
from bayesurv.hazards.family import Family
from bayesurv.hazards.flexible import MSpline, PiecewiseConstant
from bayesurv.hazards.gamma_process import GammaProcess
from bayesurv.hazards.lifetime import Lifetime
from bayesurv.hazards.regressions import Accelerated, OddsScaled, Proportional
from bayesurv.hazards.royston_parmar import RoystonParmar

__all__ = [
    "Accelerated",
    "BetaProcess",
    "DirichletProcess",
    "Family",
    "GammaProcess",
    "HazardSum",
    "LengthBiased",
    "Lifetime",
    "MSpline",
    "Mixture",
    "OddsScaled",
    "PiecewiseConstant",
    "Proportional",
    "RecurrenceTime",
    "RoystonParmar",
    "Successive",
    "Threshold",
    "exponential",
    "exponential_power",
    "gamma",
    "generalized_f",
    "generalized_gamma",
    "gompertz",
    "gompertz_makeham",
    "inverse_gaussian",
    "laguerre",
    "linear_hazard",
    "loglogistic",
    "lognormal",
    "lomax",
    "normal",
    "weibull",
]

_FAMILIES = [each for each in map(globals().get, __all__) if isinstance(each, Family)]
_FLEXIBLE = [PiecewiseConstant(), MSpline(), RoystonParmar(), DirichletProcess(), BetaProcess(), GammaProcess()]
BASELINES.update({baseline.name: baseline for baseline in (*_FAMILIES, *_FLEXIBLE)})
