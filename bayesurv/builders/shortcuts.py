"""What the engines may take for granted about a model: a conjugate baseline, or that it needs gradients."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pytensor.tensor as pt

from bayesurv.hazards.conditional import Conditional
from bayesurv.hazards.conjugate import Conjugate, Strata
from bayesurv.numerics.arrays import Tensor
from bayesurv.specification import Specification

_MOST_FREE_JUMPS = 40


def conjugate_baseline(
    spec: Specification, values: dict[str, Tensor], at_zero: set[str]
) -> tuple[Conjugate | None, Tensor | None]:
    """The baseline's closed-form posterior given the rows' relative risks, and the log of those."""
    hazard, sample = spec.hazard, spec.sample
    alike = hazard.predictors.only_eta and not hazard.predictors.eta.has_covariates
    known_risks = (hazard.proportional or alike) and hazard.frailty is None
    if not (known_risks and all(factor.allows_conjugacy for factor in spec.factors)) or spec.priors.anchor:
        return None, None
    strata = Strata(sample.covariates.stratum, max(len(sample.design.strata), 1))
    if (conjugate := spec.baseline.conjugate(spec.priors, sample.observations, strata)) is None:
        return None, None
    jumps = next(p for p in hazard.parameters if p.name == conjugate.name)
    if isinstance(jumps.prior, Conditional):
        arguments = (pt.second(np.zeros(jumps.shape), x).ravel() for x in jumps.prior.arguments(values))
        conjugate = replace(conjugate, varying_prior=tuple(arguments))
    log_risk = hazard.eta(values, sample.covariates)
    if conjugate.name in at_zero:
        return conjugate, log_risk + hazard.eta_at_reference(values)
    return replace(conjugate, name=spec.layout.centred_name(conjugate.name)), log_risk


def needs_gradients(spec: Specification, conjugate: Conjugate | None, latent: bool) -> str | None:
    """Why independent proposals would be a waste of time, if they would."""
    if latent:
        return "each cluster has a latent effect" if spec.hazard.frailty else "the model has latent effects"
    if spec.baseline.multimodal:
        return "the posterior can have several modes"
    if spec.lifetimes.cost > 1 and spec.augmented is not None:
        return "the clusters' effects are quicker to sample than to integrate out"
    jumps = [p for p in spec.hazard.parameters if p.hidden and not p.prior.structural]
    if conjugate is None and sum(p.starts.size for p in jumps) > _MOST_FREE_JUMPS:
        return "the process prior has many atoms and is not conjugate here"
    return None
