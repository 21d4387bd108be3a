"""Independent draws from a ``pm.Model``'s prior, without compiling."""

from __future__ import annotations

import numpy as np
import pymc as pm
import pytensor
from pymc.distributions.shape_utils import change_dist_size

from bayesurv.inference.draws import Draws
from bayesurv.numerics.evaluation import batched_function


def sample_prior(model: pm.Model, draws: int, rng: np.random.Generator) -> Draws:
    """One chain of draws. The free variables of a bayesurv model are independent of one another."""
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
