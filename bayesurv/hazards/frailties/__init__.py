"""The distributions of a shared frailty, one to a file."""

from bayesurv.hazards.frailties.gamma import GammaFrailty
from bayesurv.hazards.frailties.inverse_gaussian import InverseGaussianFrailty
from bayesurv.hazards.frailties.law import FrailtyLaw
from bayesurv.hazards.frailties.lognormal import LogNormalFrailty
from bayesurv.hazards.frailties.positive_stable import PositiveStableFrailty

FRAILTIES: dict[str, type[FrailtyLaw]] = {
    "gamma": GammaFrailty,
    "inverse_gaussian": InverseGaussianFrailty,
    "positive_stable": PositiveStableFrailty,
    "lognormal": LogNormalFrailty,
}
