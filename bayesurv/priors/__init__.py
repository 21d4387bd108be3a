"""Descriptions of priors, as plain data."""

from bayesurv.priors.block import BlockPrior
from bayesurv.priors.horseshoe import Horseshoe
from bayesurv.priors.in_force import Priors
from bayesurv.priors.prior import Prior

__all__ = ["BlockPrior", "Horseshoe", "Prior", "Priors"]
