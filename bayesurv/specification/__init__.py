"""The frozen description of a model, and the protocol through which the upper floors see one."""

from bayesurv.specification.description import Specification
from bayesurv.specification.model import Model

__all__ = ["Model", "Specification"]
