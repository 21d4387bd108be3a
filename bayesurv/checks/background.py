"""Whether a background hazard alone predicts more deaths than were seen."""

from __future__ import annotations

import numpy as np
from scipy import stats

from bayesurv.numerics.evaluation import evaluate
from bayesurv.numerics.special import double
from bayesurv.prediction.posterior import Posterior
from bayesurv.specification.compatibility import compared_groups

_FALSE_ALARM = 0.005
"""Where there is no excess at all. The groups share it."""


def background_too_high(posterior: Posterior) -> str | None:
    """The rows, or the level of a factor, whose deaths are too few for a Poisson count with the background's mean."""
    spec = posterior.specification
    sample, seen, background = spec.sample, spec.sample.observations, spec.sample.predictors.background
    if background is None or not background.known_throughout or np.isfinite(seen.observed_by).any():
        return None
    values = {name: double(x.mean(axis=0)) for name, x in zip(spec.symbols(), posterior.centred, strict=True)}
    lifetime = background.lifetime(values, double(sample.encoded["background"]))
    at_entry, at_end = evaluate(*(lifetime.cumulative_hazard(double(t)) for t in (seen.entry, seen.midpoint)))
    groups = [("all the rows", np.arange(len(seen))), *compared_groups(sample)]
    for name, rows in groups:
        expected, observed = seen.copies[rows] @ (at_end - at_entry)[rows], seen.copies[rows] @ seen.failed[rows]
        if stats.poisson.cdf(observed, expected) < _FALSE_ALARM / len(groups):
            return f"The background alone predicts {expected:,.0f} deaths for {name}, and there were {observed:,.0f}."
    return None
