"""Independent draws from a ``pm.Model``'s prior, and its density, without compiling."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.distributions.shape_utils import change_dist_size

from bayesurv.inference.draws import Draws, refuse_too_many_draws
from bayesurv.inference.target import without_checks
from bayesurv.numerics.arrays import Array
from bayesurv.numerics.evaluation import batched_function


def sample_prior(model: pm.Model, draws: int, rng: np.random.Generator) -> Draws:
    """One chain of draws. The free variables of a bayesurv model are independent of one another."""
    refuse_too_many_draws(draws, sum(math.prod(n or 1 for n in rv.type.shape) for rv in model.free_RVs))
    stacked = [change_dist_size(rv, draws, expand=True) for rv in model.free_RVs]
    free = pm.draw(stacked, random_seed=rng, mode=pytensor.compile.Mode("py", "fast_compile")) if stacked else []
    derived = batched_function(model.free_RVs, model.deterministics)(*free) if model.deterministics else []
    named = zip(model.free_RVs + model.deterministics, [*free, *derived], strict=True)
    variables = {v.name: np.broadcast_to(values, (1, draws, *values.shape[1:])).copy() for v, values in named}
    return Draws(
        variables,
        engine="prior",
        reason="these are independent draws from the prior",
        independent=True,
        size=(1, draws),
    )


def log_prior(model: pm.Model, variables: Mapping[str, Array], leave_out: Collection[str]) -> Array:
    """The log density of the free variables, each on the scale on which its prior is stated, for every draw."""
    free = [rv for rv in model.free_RVs if rv.name not in leave_out]
    values = [rv.type() for rv in free]
    total = without_checks(pt.add(*(pm.logp(rv, value).sum() for rv, value in zip(free, values, strict=True))))
    stacks = (variables[rv.name].reshape(-1, *variables[rv.name].shape[2:]) for rv in free)
    return batched_function(values, [total])(*stacks)[0]
