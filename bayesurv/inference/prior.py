"""Independent draws from a ``pm.Model``'s prior, and its density, without compiling."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np
import pymc as pm
import pytensor
from pymc.distributions.shape_utils import change_dist_size

from bayesurv.errors import ModelError, listing
from bayesurv.inference.draws import Draws, refuse_too_many_draws
from bayesurv.numerics.arrays import Array, Tensor
from bayesurv.numerics.evaluation import batched_function
from bayesurv.numerics.random_variables import has_random_parents, log_priors


def _draw_free(model: pm.Model, draws: int, rng: np.random.Generator) -> dict[Tensor, Array]:
    """Variables with no parents are drawn all at once, and the others draw by draw."""
    in_python = pytensor.compile.Mode("py", "fast_compile")
    children = [rv for rv in model.free_RVs if has_random_parents(model, rv)]
    roots = [rv for rv in model.free_RVs if rv not in children]
    stacked = [change_dist_size(rv, draws, expand=True) for rv in roots]
    found = dict(zip(roots, pm.draw(stacked, random_seed=rng, mode=in_python) if roots else [], strict=True))
    if children:
        seed = int(rng.integers(2**62))
        function = pm.pytensorf.compile(roots, children, random_seed=seed, mode=in_python, on_unused_input="ignore")
        each = [function(*map(np.asarray, parents)) for parents in zip(*found.values(), strict=True)]
        found |= zip(children, map(np.array, zip(*each, strict=True)), strict=True)
    return found


def with_deterministics(model: pm.Model, free: Mapping[str, Array]) -> dict[str, Array]:
    """Every variable of the model, from stacks of the free ones."""
    stacks = {rv.name: free[rv.name] for rv in model.free_RVs}
    derived = batched_function(model.free_RVs, model.deterministics)(*stacks.values()) if model.deterministics else []
    return stacks | {variable.name: x for variable, x in zip(model.deterministics, derived, strict=True)}


def sample_prior(model: pm.Model, draws: int, rng: np.random.Generator) -> Draws:
    """One chain of draws."""
    if model.potentials:
        raise ModelError(
            f"The prior has the potential {listing(each.name for each in model.potentials)}, so it cannot be drawn "
            "from directly. Write that as a distribution."
        )
    refuse_too_many_draws(draws, sum(math.prod(n or 1 for n in rv.type.shape) for rv in model.free_RVs))
    try:
        free = {rv.name: x for rv, x in _draw_free(model, draws, rng).items()}
    except NotImplementedError as error:
        raise ModelError(f"The prior is improper, so it cannot be drawn from: {str(error).splitlines()[0]}") from None
    every = with_deterministics(model, free)
    return Draws(
        {name: np.broadcast_to(x, (1, draws, *x.shape[1:])).copy() for name, x in every.items()},
        engine="prior",
        reason="these are independent draws from the prior",
        independent=True,
        size=(1, draws),
    )


def log_prior(model: pm.Model, variables: Mapping[str, Array]) -> dict[str, Array]:
    """For every draw, each potential, and each free variable's log density on the scale of its prior."""
    stacks = [variables[rv.name].reshape(-1, *variables[rv.name].shape[2:]) for rv in model.free_RVs]
    if not stacks:
        return {}
    found = batched_function(*log_priors(model))(*stacks) + batched_function(model.free_RVs, model.potentials)(*stacks)
    names = [variable.name for variable in model.free_RVs + model.potentials]
    return {name: np.broadcast_to(x, (len(stacks[0]), *x.shape[1:])) for name, x in zip(names, found, strict=True)}
