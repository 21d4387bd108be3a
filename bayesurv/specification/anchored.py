"""A prior on a B-life or on survival at a time, in the place of a model's scale."""

from __future__ import annotations

import numpy as np
import pytensor.tensor as pt

from bayesurv.data.stresses import stress_meaning
from bayesurv.errors import DataWarning, ModelError, warn
from bayesurv.hazards.anchoring import SCALE_LIMITS, find_scale, scale_through
from bayesurv.hazards.baseline import Values
from bayesurv.hazards.parameters import Link
from bayesurv.numerics.arrays import Tensor
from bayesurv.numerics.special import double, log
from bayesurv.priors import Priors
from bayesurv.specification.hazard import HazardModel


def single_scale(hazard: HazardModel) -> str | None:
    """The parameter whose prior such a point can take, if there is one."""
    symbols = {p.name: pt.dscalar() for p in hazard.parameters}
    found = None if hazard.baseline.starts_late else find_scale(hazard.baseline, symbols)
    if found is None or hazard.moved - {found[0]}:
        return None
    scale = next(p for p in hazard.parameters if p.name == found[0])
    return None if scale.dims.keys() - {"stratum"} else scale.name


def replaceable_scale(hazard: HazardModel) -> str:
    """That parameter, or an error that says why there is none."""
    if (scale := single_scale(hazard)) is None:
        raise ModelError(
            f"A prior on a B-life or on survival takes the place of one scale parameter, and the "
            f"{hazard.baseline.name} baseline has no single one under {hazard.regression.name}. State priors on its "
            "parameters, and look at sample_prior().b_life()."
        )
    if hazard.moved & hazard.predictors.ancillary.keys():
        raise ModelError("A prior on a B-life or on survival cannot go with ancillary=. State it on the scale.")
    stressed = [term for term in hazard.predictors.eta.coefficients.names if stress_meaning(term)]
    if stressed and all(
        hazard.baseline_at[name] == hazard.predictors.eta.means[name] for name in hazard.sample.design.names
    ):
        warn(
            f"The prior on a B-life or on survival describes a unit at the test's mean {stressed[0]}. If it is about "
            "the conditions of use, give those as baseline_at.",
            DataWarning,
        )
    return scale


def anchored_scale(hazard: HazardModel, priors: Priors, values: Values, point: Tensor) -> Tensor:
    """The centred scale at which the row ``baseline_at`` has the B-life or the survival ``point``."""
    anchor, name, strata = priors.anchor, priors.scale, len(hazard.sample.design.strata)
    assert anchor is not None
    assert name is not None
    parameter = next(p for p in hazard.parameters if p.name == name)
    trial = {p.name: double(p.starts) if p.name == name else values[p.name] for p in hazard.parameters}
    time, level = (anchor.time, -log(point)) if anchor.failed is None else (point, -np.log1p(-anchor.failed))
    time, level = (pt.second(np.zeros(max(strata, 1)), double(x)) for x in (time, level))
    scale = scale_through(hazard.baseline.underlying(), trial, time, level, np.arange(strata) if strata else None)
    if hazard.moved:
        gap = {column: value - hazard.baseline_at[column] for column, value in hazard.reference.items()}
        eta = hazard.predictors.eta.value_at_row(values, gap)
        moved = hazard.baseline.absorb(hazard.regression, trial | {name: scale}, eta)
        assert moved is not None
        scale = moved[name]
    # Under a shape near 0 the scale overflows. Nothing would then ever fail, which would suit every survivor perfectly.
    return pt.clip(scale, *map(double, SCALE_LIMITS)) if parameter.link is Link.LOG else scale
