"""Whether a default prior makes a test with few failures look better than it was."""

from __future__ import annotations

import numpy as np
from scipy.special import betaincinv

from bayesurv.numerics.evaluation import batched_function
from bayesurv.prediction.posterior import Posterior
from bayesurv.specification.few_failures import has_few_failures
from bayesurv.terms.frailty import View

_LEVEL, _LEAST_SHARE = 0.9, 0.8


def optimistic_bound(posterior: Posterior) -> str | None:
    """How the bound on failing by the longest time falls short of Clopper and Pearson's, if it does.

    That happens mostly to the baselines that cannot take the default prior for few failures. Every row counts as a unit
    that was followed to the end, which gives the lowest bound that the data could support.
    """
    spec = posterior.specification
    seen, units = spec.sample.observations, spec.sample.observations.weights.sum()
    chosen = spec.priors.stated or spec.baseline.has_own_priors
    if chosen or not has_few_failures(spec.sample) or spec.sample.groupings or seen.events == units:
        return None
    if not (seen.events or spec.lifetimes.describes_times):
        return None  # Cox's baseline has no estimate at all
    symbols, longest = spec.symbols(View()), seen.lower.max(keepdims=True)
    lifetime = spec.hazard.lifetime(symbols, spec.sample.covariates.take(slice(1)))
    function = batched_function(list(symbols.values()), [lifetime.cumulative_hazard(longest)])
    (cumulative,) = function(*posterior.values(symbols, slice(0, posterior.count)))
    bound = np.quantile(-np.expm1(-cumulative), _LEVEL)
    exact = betaincinv(seen.events + 1, units - seen.events, _LEVEL)
    if not bound < _LEAST_SHARE * exact:
        return None
    return (
        f"the {_LEVEL:.0%} bound on the chance of failing by {longest.item():.4g} is {bound:.2g}, "
        f"where the counts alone allow {exact:.2g}"
    )
