"""The free variables of a ``pm.Model``, each of which may depend on earlier ones."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import support_point
from pymc.logprob import conditional_logp
from pymc.logprob.utils import local_check_parameter_to_ninf_switch
from pytensor.graph.rewriting.basic import in2out
from pytensor.graph.rewriting.utils import rewrite_graph
from pytensor.graph.traversal import ancestors

from bayesurv.numerics.arrays import Array, Tensor
from bayesurv.numerics.evaluation import NumpyFunction


def without_checks(log_density: Tensor) -> Tensor:
    """A log density that is −∞ at invalid parameters, where PyMC's would raise."""
    return rewrite_graph(log_density, include=(), custom_rewrite=in2out(local_check_parameter_to_ninf_switch))


def has_random_parents(model: pm.Model, rv: Tensor) -> bool:
    """Whether the arguments of a variable's distribution depend on other variables."""
    return not set(model.free_RVs).isdisjoint(ancestors(rv.owner.inputs))


def unconstrained(model: pm.Model, rv: Tensor) -> Tensor:
    """A variable in the sampler's coordinates, as a graph of itself and of its parents."""
    transform = model.rvs_to_transforms[rv]
    return rv if transform is None else transform.forward(rv, *rv.owner.inputs)


def starting_values(model: pm.Model, known: Mapping[str, Array]) -> dict[Tensor, Array]:
    """A value for each free variable: the one ``known`` by name, or else PyMC's, given those before it."""
    starts: dict[Tensor, Array] = {}
    for rv in model.free_RVs:
        stated = known.get(rv.name, model.rvs_to_initial_values[rv])
        graph = support_point(rv) if stated is None or isinstance(stated, str) else pt.as_tensor(stated)
        starts[rv] = NumpyFunction(list(starts), [graph])(*starts.values())[0].astype(np.float64)
    return starts


def log_priors(model: pm.Model) -> tuple[list[Tensor], list[Tensor]]:
    """A free tensor for each free variable, and each one's log density given its parents, with no transform."""
    values = [rv.type(rv.name) for rv in model.free_RVs]
    densities = conditional_logp(dict(zip(model.free_RVs, values, strict=True)))
    return values, [without_checks(densities[value]) for value in values]
