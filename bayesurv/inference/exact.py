"""Independent draws from a conjugate posterior."""

from __future__ import annotations

import numpy as np

from bayesurv.errors import EngineError
from bayesurv.inference.draws import Draws, Request
from bayesurv.inference.target import Target


def applies(target: Target) -> bool:
    """Whether the posterior has a closed form, as it trivially has when there is no parameter."""
    return not target.start.size or target.has_closed_form


def sample(target: Target, request: Request) -> Draws:
    """Every draw is independent of the others."""
    if not applies(target):
        raise EngineError(
            "The exact engine needs a conjugate posterior: no covariates (strata are fine), exact or right-censored "
            "times, and either a Dirichlet, beta or gamma process with a fixed guess and concentration or a Gamma "
            "prior on exponential or independent piecewise rates, and nothing else in the model. Use engine='auto'."
        )
    count, points = request.chains * request.draws, np.zeros((request.chains, request.draws, 0))
    if target.conjugate is not None:
        conjugate, risks = target.conjugate_at(target.start[None])
        with np.errstate(all="ignore"):
            points = conjugate.draw(risks, count, request.rng)[0]
    variables = target.variables(points.reshape(request.chains, request.draws, target.start.size))
    return Draws(variables, engine="exact", independent=True, size=(request.chains, request.draws))
