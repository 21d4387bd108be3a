"""The size of a substantial change in each linear predictor, from which its coefficients' default priors follow."""

from __future__ import annotations

from dataclasses import replace

from bayesurv.errors import ModelError, unknown_name
from bayesurv.hazards.baseline import Baseline
from bayesurv.hazards.regressions import Regression
from bayesurv.specification.sample import Sample

CURE_UNIT = 0.5
_ANCILLARY_SHARE = 0.4  # a shape changes far less than a hazard does


def in_natural_units(sample: Sample, regression: Regression, baseline: Baseline) -> Sample:
    """The sample, with the units of its predictors set."""
    predictors, ancillary = sample.predictors, {}
    declared = {p.name: p for p in baseline.declare(sample.observations)} if predictors.ancillary else {}
    for name, predictor in predictors.ancillary.items():
        if predictors.eta.varies or any(p.dims for p in declared.values()):
            raise ModelError(
                "ancillary= needs a baseline of parametric families, and no varying(). Use strata() instead."
            )
        if name not in declared:
            raise ModelError(unknown_name("parameter in ancillary", name, declared))
        ancillary[name] = predictor.in_units(_ANCILLARY_SHARE * declared[name].unit)
    cure = None if predictors.cure is None else predictors.cure.in_units(CURE_UNIT)
    scaled = replace(predictors, eta=predictors.eta.in_units(regression.unit), cure=cure, ancillary=ancillary)
    return replace(sample, predictors=scaled)
