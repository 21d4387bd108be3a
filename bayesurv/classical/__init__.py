"""Frequentist estimators and tests, in NumPy and SciPy. Nothing here imports PyMC."""

from bayesurv.classical.significance import ChiSquareTest

__all__ = ["ChiSquareTest"]
