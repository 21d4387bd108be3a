"""The frozen description of a model."""

from bayesurv.specification.description import Specification

__all__ = ["Specification"]
