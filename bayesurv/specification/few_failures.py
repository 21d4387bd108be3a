"""The default prior of a lifetime's scale where there are three failures or fewer.

The usual default is wide in the log of the scale, so much of its weight lies on lifetimes far longer than the test.
Few failures cannot move that weight, and it would be read as evidence of reliability. A uniform prior on survival to
the end of the test gives nearly the bound of Clopper and Pearson instead, which with no failures is the success run's.
"""

from __future__ import annotations

from dataclasses import replace

from bayesurv.priors import Prior, Priors
from bayesurv.priors.anchor import Anchor
from bayesurv.specification.anchored import single_scale
from bayesurv.specification.hazard import HazardModel
from bayesurv.specification.sample import Sample

MOST_FAILURES = 3
_LARGEST_SHARE = 0.2
_LEAST_UNITS = 0.1


def has_few_failures(sample: Sample) -> bool:
    """Whether all rows share one survival curve, and so few have failed that its prior decides the bounds."""
    alike = sample.predictors.only_eta and not (sample.predictors.eta.has_covariates or sample.design.strata)
    return alike and sample.observations.events <= MOST_FAILURES and bool(sample.observations.lower.any())


def with_few_failures(hazard: HazardModel, priors: Priors) -> Priors:
    """The default priors, with that of the scale replaced if failures are few and the baseline has a single scale.

    ``Beta(a, 1)`` on survival to the longest time is worth ``a`` more units that lasted so long. That is one unit, but
    no more than a fifth of the time at risk that was seen. With failures it is a quarter of that, since late ones
    suggest a rising hazard, which lowers the bound.
    """
    seen = hazard.sample.observations
    if not has_few_failures(hazard.sample) or hazard.baseline.has_own_priors:
        return priors
    longest = float(seen.lower.max())
    units = min(1.0, round(_LARGEST_SHARE * float(seen.weights @ (seen.lower - seen.entry)) / longest, 2))
    if units < _LEAST_UNITS:
        return priors  # rows that entered so late say next to nothing about survival from time 0
    if seen.events:
        units /= 4
    if hazard.baseline.name == "piecewise" and not hazard.baseline.jumps:
        # The same prior on a constant hazard, in the form that keeps it conjugate.
        return replace(priors, baseline={**priors.baseline, "rate": Prior("Gamma", alpha=1, beta=units * longest)})
    if (scale := single_scale(hazard)) is None:
        return priors
    baseline = {**priors.baseline, scale: Prior("Beta", alpha=units, beta=1)}
    return replace(priors, baseline=baseline, scale=scale, anchor=Anchor.read(f"survival[{longest:.6g}]"))
