"""Everything that defines a model's posterior, and the graphs that follow from it."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import pytensor.tensor as pt

from bayesurv.data.design import Covariates
from bayesurv.data.identification import Unbounded, find_unbounded, refuse_redundant_columns
from bayesurv.data.sample import Sample
from bayesurv.errors import DataError
from bayesurv.hazards.baseline import Baseline, Values
from bayesurv.hazards.lifetime import Lifetime
from bayesurv.hazards.parameters import Parameter, element_names
from bayesurv.hazards.regressions import Regression
from bayesurv.likelihood.censored import log_likelihood
from bayesurv.numerics.arrays import Tensor
from bayesurv.priors import Priors
from bayesurv.specification.coefficients import Coefficients
from bayesurv.specification.reference_row import ReferenceRow

Dims = Mapping[str, Sequence[str]]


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
        baseline = baseline.prepare(seen)
        strata = {"stratum": sample.design.strata} if sample.design.strata else {}
        parameters = tuple(replace(p, dims={**strata, **p.dims}) for p in baseline.declare(seen))
        mean = ReferenceRow.mean(sample)
        chosen = mean if baseline_at is None else ReferenceRow.stated(sample, baseline_at)
        absorbed = baseline.absorb(regression, {p.name: pt.dscalar() for p in parameters}, pt.dscalar())
        closed = absorbed is not None
        moved = frozenset(absorbed or ()) if sample.design.names or sample.design.formula.offsets else frozenset()
        coefficients = Coefficients.of(sample)
        priors = Priors(
            coefficients.default_priors(),
            {p.name: p.prior.with_centring(p.name in moved) for p in parameters},
            frozenset(p.name for p in parameters if p.positive),
        )
        reference = mean if closed else chosen
        return cls(sample, regression, baseline, parameters, coefficients, chosen, reference, closed, moved, priors)

    def with_priors(self, priors: object) -> Specification:
        """The same model with some priors replaced."""
        updated = self.priors.updated(priors)
        self.baseline.check_priors(updated.stated)
        return replace(self, priors=updated)

    @property
    def terms(self) -> tuple[str, ...]:
        """The names of the design columns."""
        return self.sample.design.names

    @property
    def dims(self) -> dict[str, Dims]:
        """The labels along each axis of each parameter, in the order of ``summary()``."""
        coefficients: dict[str, Dims] = {"coef": {"term": self.terms}} if self.terms else {}
        return coefficients | {parameter.name: parameter.dims for parameter in self.parameters}

    @property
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
        """A free tensor for each parameter."""
        return {
            name: pt.tensor(name, dtype="float64", shape=tuple(map(len, dims.values())))
            for name, dims in self.dims.items()
        }

    def lifetime(self, values: Values, covariates: Covariates) -> Lifetime:
        """The distribution of each row's lifetime, at centred values."""
        baseline = self.baseline.lifetime(values, covariates.stratum if self.sample.design.strata else None)
        eta = self.linear_predictor(values, covariates)
        return baseline if eta is None else self.regression.wrap(baseline, eta)

    def linear_predictor(self, values: Values, covariates: Covariates) -> Tensor | None:
        """``η`` of each row, less that of the reference row; ``None`` if the formula has nothing to put in it."""
        eta = pt.dot(covariates.matrix - self.reference.values, values["coef"]) if self.terms else None
        if self.sample.design.formula.offsets:
            offset = pt.as_tensor(covariates.offset - self.reference.offset)
            return offset if eta is None else eta + offset
        return eta

    def log_likelihood(self, values: Values) -> Tensor:
        """The log-likelihood of each fitted row, at centred values."""
        return log_likelihood(self.lifetime(values, self.sample.covariates), self.sample.observations)

    def reported(self, values: Values) -> dict[str, Tensor]:
        """From centred values to those that ``summary()`` reports."""
        return {**values, **self._shifted(values, -1)}

    def centred(self, values: Values, reported: Collection[str]) -> dict[str, Tensor]:
        """Centred values, from a set in which those named in ``reported`` are as ``summary()`` reports them."""
        shifted = self._shifted(values, 1) if self.moved.intersection(reported) else {}
        return {**values, **{name: value for name, value in shifted.items() if name in reported}}

    def _shifted(self, values: Values, sign: int) -> dict[str, Tensor]:
        if not self.moved:
            return {}
        eta = (self.reference.values * values["coef"]).sum() if self.terms else np.float64(0)
        return self.baseline.absorb(self.regression, values, sign * (eta + np.float64(self.reference.offset))) or {}


class Model(Protocol):
    """A built model, as results and checks see it."""

    @property
    def specification(self) -> Specification:
        """Its description."""

    def to_pymc(self) -> Any:
        """Its ``pm.Model``."""

    def mle(self) -> Any:
        """Its maximum-likelihood fit."""
