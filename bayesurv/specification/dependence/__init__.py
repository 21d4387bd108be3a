"""How the lifetimes of a model's rows depend on one another."""

from bayesurv.specification.dependence.base import Chances, Dependence, Shifted, View

__all__ = ["Chances", "Dependence", "Shifted", "View"]
