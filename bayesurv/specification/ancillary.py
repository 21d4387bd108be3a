"""Covariates on a baseline's own parameters, such as a shape."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import pytensor.tensor as pt

from bayesurv.data.design import Covariates
from bayesurv.data.far_values import usual_means
from bayesurv.data.sample import BACKGROUND, Sample
from bayesurv.errors import ModelError, unknown_name
from bayesurv.hazards.baseline import Baseline, Values
from bayesurv.hazards.parameters import Link, Parameter
from bayesurv.numerics.arrays import Array, Tensor
from bayesurv.numerics.special import take
from bayesurv.specification.coefficients import Coefficients


@dataclass(frozen=True, eq=False)
class Ancillary:
    """A parameter that is linear on its link in the side ``columns``. Its centred value is that at their ``means``."""

    name: str
    link: Link
    block: Coefficients
    columns: slice
    means: Array

    def at_rows(self, value: Tensor, values: Values, covariates: Covariates) -> Tensor:
        """Each row's own value."""
        return self.link.moved(value, pt.dot(covariates.side[:, self.columns] - self.means, values[self.block.name]))

    def shifted(self, values: Values, sign: int) -> Tensor:
        """From the value at zero to that at the means, or with a ``sign`` of −1 back."""
        return self.link.moved(values[self.name], sign * (self.means * values[self.block.name]).sum())


def read_ancillary(sample: Sample, baseline: Baseline) -> tuple[Ancillary, ...]:
    """From the sample's one-sided formulas that are named after parameters."""
    if not (names := [name for name in sample.sides if name not in ("cure", BACKGROUND)]):
        return ()
    declared = {p.name: p for p in baseline.declare(sample.observations)}
    if sample.design.formula.varying or any(p.dims for p in declared.values()):
        raise ModelError("ancillary= needs a baseline of parametric families, and no varying(). Use strata() instead.")
    if unknown := [name for name in names if name not in declared]:
        raise ModelError(unknown_name("parameter in ancillary", unknown[0], declared))
    weights, side = sample.observations.weights, sample.covariates.side
    return tuple(
        Ancillary(
            name,
            declared[name].link,
            Coefficients.of_parameter(sample, name, declared[name].unit),
            sample.side_columns(name),
            usual_means(side[:, sample.side_columns(name)], weights, sample.far_in_side(name)),
        )
        for name in names
        if sample.sides[name].names
    )


def row_values(
    ancillary: Sequence[Ancillary], parameters: Sequence[Parameter], values: Values, covariates: Covariates
) -> dict[str, Tensor]:
    """The parameters with one value for each row, where strata or covariates make them differ."""
    own = {
        p.name: take(values[p.name], covariates.stratum) if "stratum" in p.dims else values[p.name] for p in parameters
    }
    return own | {each.name: each.at_rows(own[each.name], values, covariates) for each in ancillary}
