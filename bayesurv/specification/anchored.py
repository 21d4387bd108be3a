"""A prior on a B-life or on survival at a time, in the place of a model's scale."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pytensor.tensor as pt

from bayesurv.data.stresses import stress_meaning
from bayesurv.errors import DataWarning, ModelError, warn
from bayesurv.hazards.anchoring import SCALE_LIMITS, find_scale, scale_through
from bayesurv.hazards.baseline import Values
from bayesurv.hazards.parameters import Link
from bayesurv.numerics.arrays import Tensor
from bayesurv.numerics.special import double, log

if TYPE_CHECKING:
    from bayesurv.specification.description import Specification


def single_scale(spec: Specification) -> str | None:
    """The parameter whose prior such a point can take, if there is one."""
    if not spec.priors.baseline:
        return None
    found = None if spec.baseline.starts_late else find_scale(spec.baseline, spec.symbols())
    shapes = {p.name: p.shape for p in spec.parameters}
    if found is None or len(shapes[found[0]]) > bool(spec.sample.design.strata) or spec.moved - {found[0]}:
        return None
    return found[0]


def replaceable_scale(spec: Specification) -> str:
    """That parameter, or an error that says why there is none."""
    if (scale := single_scale(spec)) is None:
        raise ModelError(
            f"A prior on a B-life or on survival takes the place of one scale parameter, and the "
            f"{spec.baseline.name} baseline has no single one under {spec.regression.name}. State priors on its "
            "parameters, and look at sample_prior().b_life()."
        )
    if spec.ancillary:
        raise ModelError("A prior on a B-life or on survival cannot go with ancillary=. State it on the scale.")
    stressed = [term for term in spec.terms if stress_meaning(term)]
    if stressed and np.array_equal(spec.baseline_at.values, spec.mean_row.values):
        warn(
            f"The prior on a B-life or on survival describes a unit at the test's mean {stressed[0]}. If it is about "
            "the conditions of use, give those as baseline_at.",
            DataWarning,
        )
    return scale


def anchored_scale(spec: Specification, values: Values, point: Tensor) -> Tensor:
    """The centred scale at which the row ``baseline_at`` has the B-life or the survival ``point``."""
    anchor, name, strata = spec.priors.anchor, spec.priors.scale, len(spec.sample.design.strata)
    assert anchor is not None
    assert name is not None
    own = {p.name for p in spec.baseline.declare(spec.sample.observations)}
    parameter = next(p for p in spec.parameters if p.name == name)
    trial = {key: double(parameter.starts) if key == name else values[key] for key in spec.symbols() if key in own}
    time, level = (anchor.time, -log(point)) if anchor.failed is None else (point, -np.log1p(-anchor.failed))
    time, level = (pt.second(np.zeros(max(strata, 1)), double(x)) for x in (time, level))
    scale = scale_through(spec.baseline.underlying(), trial, time, level, np.arange(strata) if strata else None)
    if spec.moved:
        at, reference = spec.baseline_at, spec.reference
        eta = ((reference.values - at.values) * values["coef"]).sum() if spec.terms else 0.0
        moved = spec.baseline.absorb(spec.regression, trial | {name: scale}, eta + double(reference.offset - at.offset))
        assert moved is not None
        scale = moved[name]
    # Under a shape near 0 the scale overflows. Nothing would then ever fail, which would suit every survivor perfectly.
    return pt.clip(scale, *map(double, SCALE_LIMITS)) if parameter.link is Link.LOG else scale
