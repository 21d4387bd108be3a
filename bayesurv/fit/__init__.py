"""The fronts through which a posterior is read."""

from bayesurv.fit.competing import CompetingFit
from bayesurv.fit.single import Fit

__all__ = ["CompetingFit", "Fit"]
