"""How a row's covariates and the parameters make its lifetime."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.traversal import ancestors

from bayesurv.errors import ModelError
from bayesurv.hazards.baseline import Baseline, Values
from bayesurv.hazards.clock import Aged
from bayesurv.hazards.lifetime import Lifetime
from bayesurv.hazards.mixing import Cured
from bayesurv.hazards.parameters import Dims, Parameter
from bayesurv.hazards.regressions import Regression
from bayesurv.hazards.series import Series
from bayesurv.numerics.arrays import Array, Tensor
from bayesurv.numerics.special import take
from bayesurv.priors.block import Rows
from bayesurv.specification.predictors import Predictors
from bayesurv.specification.sample import Sample
from bayesurv.specification.time_effects import with_time_effects
from bayesurv.terms.covariates import Covariates
from bayesurv.terms.frailty import Frailty, Shifted
from bayesurv.terms.predictor import LinearPredictor, Reference

MOST_PARAMETERS = 100_000


def by_stratum(sample: Sample, dims: Dims) -> Dims:
    """The axes of a baseline's parameter, with one in front for the strata if there are any."""
    return {"stratum": sample.design.strata, **dims} if sample.design.strata else dims


@dataclass(frozen=True, eq=False)
class HazardModel:
    """A baseline under a regression, with the predictors of a sample.

    Computation always uses *centred* values: the coefficients, and the baseline's ``parameters`` at the `reference`
    row. Where the baseline is `closed` under the regression, that row is the mean, and the parameters named in `moved`
    are reported for covariates at zero. They are not used there, where they can overflow.
    """

    sample: Sample
    regression: Regression
    baseline: Baseline
    baseline_at: Reference
    landmarks: Array
    parameters: tuple[Parameter, ...]

    @classmethod
    def of(
        cls, sample: Sample, regression: Regression, baseline: Baseline, baseline_at: Reference, landmarks: Array
    ) -> HazardModel:
        """From parts that are settled."""
        declared = baseline.declare(sample.observations)
        parameters = tuple(p if p.smoothing else replace(p, dims=by_stratum(sample, p.dims)) for p in declared)
        if (count := sum(math.prod(p.shape) for p in parameters)) > MOST_PARAMETERS:
            raise ModelError(
                f"The baseline has {count:,} parameters over all strata, and may have {MOST_PARAMETERS:,}. Use fewer "
                "cuts. For very many strata use Cox, which has none, or a frailty."
            )
        return cls(sample, regression, baseline, baseline_at, landmarks, parameters)

    def with_baseline(self, baseline: Baseline) -> HazardModel:
        """The same with another baseline that is settled."""
        return HazardModel.of(self.sample, self.regression, baseline, self.baseline_at, self.landmarks)

    @property
    def predictors(self) -> Predictors:
        """Those of the sample."""
        return self.sample.predictors

    @property
    def frailty(self) -> Frailty | None:
        """The random effects in ``η``."""
        return self.predictors.eta.frailty

    @property
    def random_effects(self) -> list[Frailty]:
        """Those in any predictor."""
        return self.predictors.random_effects

    @property
    def side_effects(self) -> list[Frailty]:
        """Those in the others than ``η``. They are always latent."""
        return [each for each in self.random_effects if each is not self.frailty]

    def with_side_effects(self, values: Values, covariates: Covariates) -> Values:
        """The values, with those effects of each row's own clusters."""
        for each in self.side_effects:
            values = each.moved(values, each.shift(each.latent_effects(values), covariates))
        return values

    @property
    def _ancillary(self) -> dict[str, LinearPredictor]:
        return {name: each for name, each in self.predictors.ancillary.items() if each.has_covariates or each.frailty}

    @cached_property
    def _absorbing(self) -> frozenset[str] | None:
        """The parameters that take up a constant in ``η``, or ``None`` if none can."""
        symbols = {p.name: pt.dscalar() for p in self.parameters}
        absorbed = self.baseline.absorb(self.regression, symbols, pt.dscalar())
        if absorbed is None or self.predictors.eta.varies or self.sample.design.stratum_shifts:
            return None
        involved = set(ancestors(absorbed.values()))
        return None if any(symbols[name] in involved for name in self._ancillary) else frozenset(absorbed)

    @property
    def closed(self) -> bool:
        """Whether moving a constant from ``η`` into the baseline leaves the model as it is."""
        return self._absorbing is not None

    @property
    def reference(self) -> Reference:
        """The row that the centred values describe."""
        return self.predictors.eta.means if self.closed else self.baseline_at

    @cached_property
    def moved(self) -> frozenset[str]:
        """The parameters whose reported values differ from their centred ones."""
        absorbing = self._absorbing if self.closed and self.reference else None
        return frozenset([*(absorbing or ()), *self._ancillary])

    def eta_at_reference(self, values: Values) -> Tensor:
        """``η`` of the reference row, counted from covariates at zero."""
        return self.predictors.eta.value_at_row(values, self.reference)

    def _moved_by(self, values: Values, distance: Callable[[LinearPredictor, Reference], Tensor]) -> dict[str, Tensor]:
        """The `moved` parameters after each predictor's reference row has moved by a ``distance``."""
        found = {}
        for p in self.parameters:
            if predictor := self._ancillary.get(p.name):
                found[p.name] = p.link.moved(values[p.name], distance(predictor, predictor.means))
        if self.moved - found.keys():
            found |= self.baseline.absorb(self.regression, values, distance(self.predictors.eta, self.reference)) or {}
        return found

    def recentred(self, values: Values, sign: int) -> dict[str, Tensor]:
        """The `moved` parameters from their values at zero to their centred ones, or with a ``sign`` of −1 back."""
        return self._moved_by(values, lambda predictor, row: sign * predictor.value_at_row(values, row))

    def centred_from(self, values: Values, rows: Rows) -> dict[str, Tensor]:
        """The `moved` parameters from their values for other covariates to their centred ones."""

        def distance(predictor: LinearPredictor, row: Reference) -> Tensor:
            other = rows[predictor.coefficients.name]
            return predictor.value_at_row(values, {name: row[name] - other.get(name, row[name]) for name in row})

        return self._moved_by(values, distance)

    @property
    def proportional(self) -> bool:
        """Whether, given their frailties, the hazards of any two rows of a stratum keep one ratio."""
        return self.regression.multiplies_hazard and self.predictors.only_eta and not self.predictors.eta.varies

    @property
    def ordered(self) -> bool:
        """Whether the survival curves of a stratum's rows never cross, so that ``η`` ranks them."""
        return self.regression.keeps_order and self.predictors.only_eta and not self.predictors.eta.varies

    @property
    def shift_multiplies(self) -> bool:
        """Whether a shift of ``η``, such as a frailty, multiplies a row's whole hazard."""
        return self.regression.multiplies_hazard and self.predictors.cure is None and self.predictors.background is None

    @property
    def has_clock(self) -> bool:
        """Whether the lifetimes of the fitted rows depend on their subjects' earlier rows."""
        return self.regression.stretches_time and self.sample.covariates.clock is not None

    def eta(self, values: Values, covariates: Covariates) -> Tensor | None:
        """Each row's ``η``, less that of the reference row, after the regression's link; ``None`` if there is none."""
        eta = self.predictors.eta.value(values, covariates, self.reference)
        return None if eta is None else self.regression.link(eta)

    def _own_values(self, values: Values, covariates: Covariates) -> dict[str, Tensor]:
        """The baseline's parameters for each row, under its stratum and its ancillary covariates."""
        own = {}
        for p in self.parameters:
            own[p.name] = take(values[p.name], covariates.stratum) if "stratum" in p.dims else values[p.name]
            predictor = self._ancillary.get(p.name)
            if predictor and (distance := predictor.value(values, covariates, predictor.means)) is not None:
                own[p.name] = p.link.moved(own[p.name], distance)
        return own

    def susceptible(self, values: Values, covariates: Covariates, shift: Tensor | None = None) -> Lifetime:
        """`lifetime`, but for those who are not cured, and without a background."""
        if (predictor := self.predictors.eta).varies:
            columns = predictor.varying_columns(covariates, self.reference)
            lifetime = with_time_effects(self.baseline, predictor, values, columns, covariates.stratum, self.landmarks)
        elif self._ancillary:
            lifetime = self.baseline.lifetime(self._own_values(values, covariates), None)
        else:
            lifetime = self.baseline.lifetime(values, covariates.stratum if self.sample.design.strata else None)
        if (eta := self.eta(values, covariates)) is None:
            return lifetime if shift is None else self.regression.apply(lifetime, shift, values)
        if self.baseline.largest_eta is not None:
            eta = pt.minimum(eta, self.baseline.largest_eta)
        lifetime = self.regression.apply(lifetime, eta if shift is None else eta + shift, values)
        if (clock := covariates.clock) is not None and self.regression.stretches_time:
            return Aged(lifetime, clock.start, clock.pace(eta))
        return lifetime

    def excess(self, values: Values, covariates: Covariates, shift: Tensor | None = None) -> Lifetime:
        """`lifetime` without a background."""
        lifetime = self.susceptible(values, covariates, shift)
        cure = self.predictors.cure
        return lifetime if cure is None else Cured(lifetime, cure.value(values, covariates, None))

    def lifetime(self, values: Values, covariates: Covariates, shift: Tensor | None = None) -> Lifetime:
        """The distribution of each row's lifetime, at centred values, with ``shift`` added to its ``η``."""
        excess, background = self.excess(values, covariates, shift), self.predictors.background
        return excess if background is None else Series((excess, background.lifetime(values, covariates["background"])))

    def shifted(self, values: Values, covariates: Covariates) -> Shifted:
        """`lifetime` as a function of the shift alone."""
        return lambda shift: self.lifetime(values, covariates, shift)

    def ceilings(self) -> dict[str, Array]:
        """The values, by stratum, from which on a parameter makes a row impossible, where those are fixed numbers."""
        sample, seen = self.sample, self.sample.observations
        shifted = self.predictors.eta.has_covariates or sample.groupings
        if (shifted and not self.regression.keeps_zero_hazard) or self.predictors.background is not None:
            return {}
        pooled = {name: value for name, value in self.baseline.ceilings(seen).items() if name not in self.moved}
        if not (pooled and sample.design.strata):
            return {name: np.array(value) for name, value in pooled.items()}
        strata = [seen.take(sample.covariates.stratum == k) for k in range(len(sample.design.strata))]
        return {name: np.array([self.baseline.ceilings(own)[name] for own in strata]) for name in pooled}
