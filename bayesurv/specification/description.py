"""Everything that defines a model's posterior, and the graphs that follow from it."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import pytensor.tensor as pt

from bayesurv.data.design import Covariates
from bayesurv.data.identification import Unbounded, find_unbounded, refuse_redundant_columns
from bayesurv.data.observations import Observations
from bayesurv.data.sample import Sample
from bayesurv.errors import DataError, ModelError
from bayesurv.hazards.baseline import Baseline, Values
from bayesurv.hazards.lifetime import Lifetime
from bayesurv.hazards.parameters import Dims, FixedPrior, Parameter, element_names
from bayesurv.hazards.regressions import PROPORTIONAL_HAZARDS, Regression
from bayesurv.hazards.varying import NODES
from bayesurv.likelihood.censored import log_likelihood
from bayesurv.likelihood.observed import CensoredLifetime
from bayesurv.numerics.arrays import Array, Tensor
from bayesurv.priors import Prior, Priors
from bayesurv.specification.coefficients import Coefficients
from bayesurv.specification.reference_row import ReferenceRow
from bayesurv.specification.time_effects import TimeEffects


@dataclass(frozen=True, eq=False)
class Specification:
    """A sample, a regression, a baseline and priors.

    Computation always uses *centred* values: ``coef``, and the baseline's parameters at the ``reference`` row.
    Where the baseline is closed under the regression, that row is the mean and the parameters named in ``moved``
    are reported for covariates at zero. They are not used there, where they can overflow.
    """

    sample: Sample
    regression: Regression
    baseline: Baseline
    parameters: tuple[Parameter, ...]
    varying: TimeEffects
    coefficients: Coefficients
    baseline_at: ReferenceRow
    reference: ReferenceRow
    closed: bool
    moved: frozenset[str]
    priors: Priors

    @classmethod
    def build(cls, sample: Sample, regression: Regression, baseline: Baseline, baseline_at: object) -> Specification:
        """The model with default priors, or an error that says why there is none."""
        seen = sample.observations
        if not (seen.midpoint > seen.entry).any():
            raise DataError("No row was at risk for any length of time, so the data say nothing about lifetimes.")
        refuse_redundant_columns(sample)
        if sample.design.formula.varying and regression != PROPORTIONAL_HAZARDS:
            raise ModelError(
                f"varying() makes a log hazard ratio change with time, and {regression.name} has none. "
                "Use ProportionalHazards, or Cox with its default relative risk."
            )
        baseline = baseline.prepare(seen, regression if _has_predictor(sample) else None)
        at = ReferenceRow.mean(sample) if baseline_at is None else ReferenceRow.stated(sample, baseline_at)
        varying = TimeEffects.of(sample)
        return cls._around(baseline, sample, regression, varying, Coefficients.of(sample, varying), at)

    @classmethod
    def _around(
        cls,
        baseline: Baseline,
        sample: Sample,
        regression: Regression,
        varying: TimeEffects,
        coefficients: Coefficients,
        at: ReferenceRow,
    ) -> Specification:
        declared = baseline.declare(sample.observations)
        own = [p if p.smoothing else replace(p, dims=_by_stratum(sample, p.dims)) for p in declared]
        parameters = (*varying.parameters, *own)
        absorbed = baseline.absorb(regression, {p.name: pt.dscalar() for p in own}, pt.dscalar())
        closed = absorbed is not None and not varying.effects
        moved = frozenset(absorbed or ()) if closed and _has_predictor(sample) else frozenset()
        priors = Priors(
            coefficients.default_priors(),
            {p.name: p.prior.with_centring(p.name in moved) for p in parameters if isinstance(p.prior, Prior)},
            frozenset(p.name for p in parameters if p.positive),
            fixed={name: text for p in own if isinstance(p.prior, FixedPrior) for name, text in p.prior.shown.items()},
            ratios=regression.measure != "coefficient",
        )
        reference = ReferenceRow.mean(sample) if closed else at
        return cls(
            sample, regression, baseline, parameters, varying, coefficients, at, reference, closed, moved, priors
        )

    @property
    def unpenalized(self) -> Specification:
        """The same likelihood in the parameters that it identifies, for maximum likelihood and for stated values."""
        if (plain := self.baseline.unpenalized()) is self.baseline:
            return self
        return self._around(plain, self.sample, self.regression, self.varying, self.coefficients, self.baseline_at)

    def with_priors(self, priors: object) -> Specification:
        """The same model with some priors replaced."""
        updated = self.priors.updated(priors)
        self.baseline.check_priors(updated.stated)
        return replace(self, priors=updated)

    @property
    def terms(self) -> tuple[str, ...]:
        """The names of the coefficients: the design columns, then the varying effects."""
        return self.coefficients.names

    @property
    def _coefficient_dims(self) -> dict[str, Dims]:
        return {"coef": {"term": self.terms}} if self.terms else {}

    @property
    def derived_dims(self) -> dict[str, Dims]:
        """The labels along each axis of the quantities that are reported in place of hidden parameters."""
        return {name: _by_stratum(self.sample, dims) for name, dims in self.baseline.derived().items()}

    @property
    def dims(self) -> dict[str, Dims]:
        """The labels along each axis of all that is reported, in the order of ``summary()``."""
        return self._coefficient_dims | {p.name: p.dims for p in self.parameters if not p.hidden} | self.derived_dims

    @cached_property
    def observations(self) -> Observations:
        """The observations as the likelihood reads them."""
        return self.baseline.read(self.sample.observations)

    @cached_property
    def size(self) -> int:
        """About the length of the largest array in one evaluation of the likelihood."""
        if not self.varying.effects:
            return len(self.observations)
        patterns = len(np.unique(self.sample.covariates.matrix[:, self.varying.columns], axis=0))
        per_pattern = self.lifetime(self.symbols(), self.sample.covariates).table_size
        return max(NODES * len(self.observations), patterns * per_pattern)

    @cached_property
    def element_names(self) -> list[str]:
        """The index of ``summary()``."""
        return [element for name, dims in self.dims.items() for element in element_names(name, dims)]

    @cached_property
    def unbounded(self) -> list[Unbounded]:
        """What the data leave to the prior."""
        return find_unbounded(self.sample)

    def centred_name(self, name: str) -> str:
        """The name under which the PyMC model and the posterior hold a parameter's centred value."""
        return f"{name}_centred" if name in self.moved else name

    def symbols(self) -> dict[str, Tensor]:
        """A free tensor for each parameter, hidden ones included."""
        named = self._coefficient_dims | {p.name: p.dims for p in self.parameters}
        return {
            name: pt.tensor(name, dtype="float64", shape=tuple(map(len, dims.values()))) for name, dims in named.items()
        }

    def prediction_symbols(self) -> dict[str, Tensor]:
        """A free tensor for everything that `lifetime` reads."""
        return self.symbols()

    def prediction_values(self, centred: list[Array], seed: int | None, draws: range) -> list[Array]:
        """The values of `prediction_symbols` at some draws, from those of `symbols`."""
        return centred

    def lifetime(self, values: Values, covariates: Covariates) -> Lifetime:
        """The distribution of each row's lifetime, at centred values."""
        stratified = bool(self.sample.design.strata)
        if self.varying.effects:
            baseline = self.varying.wrap(self.baseline, values, covariates, self.reference.values, stratified)
        else:
            baseline = self.baseline.lifetime(values, covariates.stratum if stratified else None)
        eta = self.linear_predictor(values, covariates)
        return baseline if eta is None else self.regression.wrap(baseline, eta)

    def linear_predictor(self, values: Values, covariates: Covariates) -> Tensor | None:
        """``η`` of each row, less that of the reference row; ``None`` if the formula has nothing to put in it."""
        eta = None
        if self.terms:
            constant = values["coef"][: len(self.reference.values)] if self.varying.effects else values["coef"]
            eta = pt.dot(covariates.matrix - self.reference.values, constant)
        if self.sample.design.formula.offsets:
            offset = pt.as_tensor(covariates.offset - self.reference.offset)
            return offset if eta is None else eta + offset
        return eta

    def log_likelihood(self, values: Values) -> Tensor:
        """The log-likelihood of each fitted row, at centred values."""
        return log_likelihood(self.lifetime(values, self.sample.covariates), self.observations)

    def observe(self, name: str, values: Values, dims: str) -> Tensor:
        """Add `log_likelihood` to the enclosing ``pm.Model`` as an observed variable."""
        return CensoredLifetime(name, self.lifetime(values, self.sample.covariates), self.observations, dims=dims)

    def reported(self, values: Values) -> dict[str, Tensor]:
        """From centred values to those that ``summary()`` reports."""
        at_zero = {**values, **self._shifted(values, -1)}
        return at_zero | self.baseline.derive(at_zero)

    def centred(self, values: Values, reported: Collection[str]) -> dict[str, Tensor]:
        """Centred values, from a set in which those named in ``reported`` are as ``summary()`` reports them."""
        shifted = self._shifted(values, 1) if self.moved.intersection(reported) else {}
        return {**values, **{name: value for name, value in shifted.items() if name in reported}}

    def eta_at_reference(self, values: Values) -> Tensor:
        """``η`` of the reference row, counted from covariates at zero."""
        eta = (self.reference.values * values["coef"]).sum() if self.terms else np.float64(0)
        return eta + np.float64(self.reference.offset)

    def _shifted(self, values: Values, sign: int) -> dict[str, Tensor]:
        if not self.moved:
            return {}
        return self.baseline.absorb(self.regression, values, sign * self.eta_at_reference(values)) or {}


def _has_predictor(sample: Sample) -> bool:
    return bool(sample.design.names or sample.design.formula.offsets)


def _by_stratum(sample: Sample, dims: Dims) -> Dims:
    return {"stratum": sample.design.strata, **dims} if sample.design.strata else dims


class Model(Protocol):
    """A built model, as results and checks see it."""

    @property
    def specification(self) -> Specification:
        """Its description."""

    def to_pymc(self) -> Any:
        """Its ``pm.Model``."""

    def mle(self) -> Any:
        """Its maximum-likelihood fit."""
