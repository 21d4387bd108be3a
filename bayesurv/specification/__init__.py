"""The frozen description of a model, and the protocol through which the upper floors see one."""

from bayesurv.specification.description import Model, Specification

__all__ = ["Model", "Specification"]
