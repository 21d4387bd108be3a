"""Descriptions of priors, as plain data."""

from bayesurv.priors.in_force import Priors
from bayesurv.priors.prior import Prior

__all__ = ["Prior", "Priors"]
