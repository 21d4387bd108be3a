"""Everything that defines a model's posterior, and the graphs that follow from it."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Protocol, Self

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from bayesurv.data.columns import rows
from bayesurv.data.design import Covariates
from bayesurv.data.identification import Unbounded, find_unbounded, refuse_redundant_columns
from bayesurv.data.observations import Observations
from bayesurv.data.sample import Sample
from bayesurv.errors import DataError, ModelError, listing
from bayesurv.hazards.baseline import Baseline, Values
from bayesurv.hazards.frailties.law import Sampler
from bayesurv.hazards.lifetime import Lifetime
from bayesurv.hazards.mixing import Cured
from bayesurv.hazards.parameters import Dims, FixedPrior, Parameter, element_names
from bayesurv.hazards.regressions import PROPORTIONAL_HAZARDS, Proportional, Regression
from bayesurv.hazards.varying import NODES
from bayesurv.likelihood.censored import log_likelihood
from bayesurv.likelihood.observed import CensoredLifetime, Settled, Simulate
from bayesurv.numerics.arrays import Array, Tensor
from bayesurv.priors import Prior, Priors
from bayesurv.specification.coefficients import Coefficients
from bayesurv.specification.dependence import Dependence, Shifted, View
from bayesurv.specification.dependence.choice import frailty_dependence
from bayesurv.specification.reference_row import ReferenceRow
from bayesurv.specification.time_effects import TimeEffects


class Units(NamedTuple):
    """The rows or the clusters: the name of their dimension, and each one's label, weight and observed time."""

    dim: str
    labels: pd.Index
    weights: Array
    recorded: Array


@dataclass(frozen=True, eq=False)
class Specification:
    """A sample, a regression, a baseline, the dependence among the rows, and priors.

    Computation always uses *centred* values: ``coef``, and the baseline's parameters at the ``reference`` row.
    Where the baseline is closed under the regression, that row is the mean and the parameters named in ``moved``
    are reported for covariates at zero. They are not used there, where they can overflow.
    """

    sample: Sample
    regression: Regression
    baseline: Baseline
    dependence: Dependence
    parameters: tuple[Parameter, ...]
    varying: TimeEffects
    coefficients: Coefficients
    cure: Coefficients | None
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
        baseline = baseline.prepare(seen, regression if _has_predictor(sample) or sample.groupings else None)
        at = ReferenceRow.mean(sample) if baseline_at is None else ReferenceRow.stated(sample, baseline_at)
        varying = TimeEffects.of(sample)
        cure = _cure_coefficients(sample, baseline) if "cure" in sample.sides else None
        parts = (sample, regression, baseline, frailty_dependence(sample, regression, baseline), (), varying)
        draft = Specification(
            *parts, Coefficients.of(sample, varying), cure, at, at, False, frozenset(), Priors({}, {}, {})
        )
        return draft.around(baseline, draft.dependence)

    def around(self, baseline: Baseline, dependence: Dependence) -> Self:
        """The model with this baseline and this dependence, and default priors."""
        sample, declared = self.sample, baseline.declare(self.sample.observations)
        own = [p if p.smoothing else replace(p, dims=_by_stratum(sample, p.dims)) for p in declared]
        parameters = (*self.varying.parameters, *own, *dependence.parameters)
        if clash := {p.name for p in own} & {
            *(p.name for p in dependence.parameters),
            *["tau"] * bool(sample.groupings),
        }:
            raise ModelError(
                f"The baseline and the dependence both have a parameter {listing(clash)}. Rename the family's."
            )
        absorbed = baseline.absorb(self.regression, {p.name: pt.dscalar() for p in own}, pt.dscalar())
        closed = absorbed is not None and not self.varying.effects
        moved = frozenset(absorbed or ()) if closed and _has_predictor(sample) else frozenset()
        fixed = [p.prior for p in parameters if isinstance(p.prior, FixedPrior)]
        priors = Priors(
            {block.name: block.default_priors() for block in self.blocks},
            {p.name: p.prior.with_centring(p.name in moved) for p in parameters if isinstance(p.prior, Prior)},
            {p.name: p.link.value for p in parameters},
            fixed={name: text for prior in fixed for name, text in prior.shown.items()},
            ratios=self.regression.measure != "coefficient",
        )
        reference = ReferenceRow.mean(sample) if closed else self.baseline_at
        changes = {"baseline": baseline, "dependence": dependence, "parameters": parameters, "reference": reference}
        return replace(self, **changes, closed=closed, moved=moved, priors=priors)  # type: ignore[arg-type]

    @property
    def unpenalized(self) -> Specification:
        """The same likelihood in the parameters that it identifies, for maximum likelihood and for stated values."""
        baseline, dependence = self.baseline.unpenalized(), self.dependence.unpenalized()
        return (
            self if baseline is self.baseline and dependence is self.dependence else self.around(baseline, dependence)
        )

    def on(self, rows: Array, seen: Observations) -> Self:
        """The model of some rows with these observations, with the same knots, cuts, priors and reference row."""
        sample = self.sample.take(rows, seen, regroup=not self.dependence.latent)
        return replace(self, sample=sample, dependence=self.dependence.on(sample, rows))

    def with_priors(self, priors: object) -> Self:
        """The same model with some priors replaced. A process prior's ``"concentration"`` counts as one."""
        if isinstance(priors, Mapping) and "concentration" in priors and "concentration" not in self.priors:
            changed = self.around(self.baseline.with_concentration(priors["concentration"]), self.dependence)
            rest = {key: value for key, value in priors.items() if key != "concentration"}
            return changed.with_priors(self.priors.as_stated()).with_priors(rest)
        updated = self.priors.updated(priors)
        self.baseline.check_priors(updated.stated)
        return replace(self, priors=updated)

    @property
    def terms(self) -> tuple[str, ...]:
        """The names of the coefficients: the design columns, then the varying effects."""
        return self.coefficients.names

    @property
    def blocks(self) -> list[Coefficients]:
        """The vectors of coefficients that it has."""
        return [block for block in (self.coefficients, self.cure) if block is not None and block.names]

    @property
    def _coefficient_dims(self) -> dict[str, Dims]:
        return {block.name: block.dims for block in self.blocks}

    @cached_property
    def derived_dims(self) -> dict[str, Dims]:
        """The axes of what is reported but is no parameter: Kendall's τ, and what hidden ones make."""
        own = {name: _by_stratum(self.sample, dims) for name, dims in self.baseline.derived().items()}
        return own if self.dependence.tau(self.symbols()) is None else own | {"tau": {}}

    @property
    def parameter_dims(self) -> dict[str, Dims]:
        """The labels along each axis of the parameters that are reported."""
        return self._coefficient_dims | {p.name: p.dims for p in self.parameters if not p.hidden}

    @property
    def dims(self) -> dict[str, Dims]:
        """The labels along each axis of all that is reported, in the order of ``summary()``."""
        last = [*(p.name for p in self.dependence.parameters), "tau"]
        return dict(sorted((self.parameter_dims | self.derived_dims).items(), key=lambda item: item[0] in last))

    @cached_property
    def observations(self) -> Observations:
        """The observations as the likelihood reads them."""
        return self.baseline.read(self.sample.observations)

    @property
    def units(self) -> Units:
        """What the terms of the log-likelihood belong to."""
        seen, clusters = self.observations, self.dependence.clusters
        if clusters is None:
            return Units("row", seen.labels, seen.weights, seen.recorded)
        return Units("cluster", clusters.labels, clusters.weights, clusters.earliest(seen.recorded))

    @cached_property
    def size(self) -> int:
        """About the length of the largest array in one evaluation of the likelihood."""
        rows = len(self.observations) * self.dependence.cost
        if not self.varying.effects:
            return rows
        patterns = len(np.unique(self.sample.covariates.matrix[:, self.varying.columns], axis=0))
        per_pattern = self.lifetime(self.symbols(), self.sample.covariates).table_size
        return max(NODES * len(self.observations), rows, patterns * per_pattern)

    @cached_property
    def element_names(self) -> list[str]:
        """The index of ``summary()``."""
        return [element for name, dims in self.dims.items() for element in element_names(name, dims)]

    @cached_property
    def parameter_names(self) -> list[str]:
        """The elements of ``summary()`` that are not derived from others."""
        return [element for name, dims in self.parameter_dims.items() for element in element_names(name, dims)]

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

    def log_risk_at(self, values: Values, covariates: Covariates, view: View, t: Tensor) -> Tensor:
        """Each row's log hazard at ``t``, up to a term that is the same for all rows of a stratum."""
        if not (self.baseline.discrete or self.proportional):
            return self.predicted(values, covariates, view).log_hazard(t)
        parts = [self.linear_predictor(values, covariates), self.dependence.known_shift(values, covariates, view)]
        if self.varying.effects:
            z = covariates.matrix[:, self.varying.columns] - self.reference.values[self.varying.columns]
            parts.append(self.varying.exponent(values, z, t))
        return pt.add(np.zeros(len(covariates.offset)), *(part for part in parts if part is not None))

    @property
    def proportional(self) -> bool:
        """Whether, given their frailties, the hazards of any two rows of a stratum keep one ratio."""
        return self.regression.wrap is Proportional and self.cure is None and not self.varying.effects

    def tie_credit(self, values: Values) -> Tensor | None:
        """What a tied failure is spared of the cumulative hazard at its own time."""
        return None

    def later_symbols(self, view: View) -> dict[str, Tensor]:
        """A free tensor for each thing that a prediction needs and that is drawn after the parameters."""
        clusters = sum(len(grouping.labels) for grouping in self.sample.groupings)
        return {"log_frailty": pt.dvector("log_frailty", shape=(clusters,))} if view.known else {}

    def later_sampler(self, name: str, values: Values) -> Sampler:
        """Draws one of `later_symbols` given the parameters."""
        return self.dependence.effect_sampler(values, self.shifted(values, self.sample.covariates), self.observations)

    def lifetime(self, values: Values, covariates: Covariates, shift: Tensor | None = None) -> Lifetime:
        """The distribution of each row's lifetime, at centred values, with ``shift`` added to its ``η``."""
        stratified = bool(self.sample.design.strata)
        if self.varying.effects:
            lifetime = self.varying.wrap(self.baseline, values, covariates, self.reference.values, stratified)
        else:
            lifetime = self.baseline.lifetime(values, covariates.stratum if stratified else None)
        if parts := [part for part in (self.linear_predictor(values, covariates), shift) if part is not None]:
            lifetime = self.regression.wrap(lifetime, sum(parts[1:], parts[0]))
        return lifetime if self.cure is None else Cured(lifetime, self.cure_log_odds(values, covariates))

    def shifted(self, values: Values, covariates: Covariates) -> Shifted:
        """`lifetime` as a function of the shift alone."""
        return lambda shift: self.lifetime(values, covariates, shift)

    def predicted(self, values: Values, covariates: Covariates, view: View) -> Lifetime:
        """`lifetime`, with what the dependence adds to a single row."""
        return self.dependence.predicted(values, self.shifted(values, covariates), covariates, view)

    def cure_log_odds(self, values: Values, covariates: Covariates) -> Tensor:
        """The logit of each row's chance of being cured."""
        matrix = covariates.side[:, self.sample.side_columns("cure")]
        return (
            values["cure"][0] + pt.dot(matrix, values["cure"][1:])
            if self.sample.sides["cure"].names
            else values["cure"][0]
        )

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
        """The log-likelihood of each of `units`, at centred values."""
        covariates = self.sample.covariates
        if (shift := self.dependence.shift(values, covariates)) is not None:
            return log_likelihood(self.lifetime(values, covariates, shift), self.observations)
        return self.dependence.log_likelihood(values, self.shifted(values, covariates), self.observations)

    def observe(self, name: str, values: Values, dim: str, simulate: Simulate) -> Tensor:
        """Add `log_likelihood` to the enclosing ``pm.Model``. ``simulate`` draws the earliest time of each cluster."""
        covariates, units, model = self.sample.covariates, self.units, pm.modelcontext(None)
        if self.dependence.clusters is None:
            lifetime = self.lifetime(values, covariates, self.dependence.shift(values, covariates))
            return CensoredLifetime(name, lifetime, self.observations, dims=dim)
        inputs = [values[key] for key in self.symbols()]
        observed = Settled(model, self.log_likelihood(values), len(units.labels), inputs, simulate)
        return observed.register(model, name, units.recorded, dim)

    def reported(self, values: Values) -> dict[str, Tensor]:
        """From centred values to those that ``summary()`` reports."""
        at_zero = {**values, **self._shifted(values, -1)}
        tau = self.dependence.tau(values)
        return at_zero | self.baseline.derive(at_zero) | ({} if tau is None else {"tau": tau})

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


def _cure_coefficients(sample: Sample, baseline: Baseline) -> Coefficients:
    if baseline.discrete:
        raise ModelError(
            "A discrete baseline already leaves a share that never fails, so a cured share cannot be told from it. "
            "Use baseline='mspline' or a family."
        )
    if (changed := sample.changing_rows()).any():
        raise ModelError(
            f"A subject's covariates change in {rows(sample.table.index, changed)}. Its chance of being cured would "
            "depend on its whole history, which this model does not follow. Leave out cure=, or use covariates at "
            "entry."
        )
    return Coefficients.of_cure(sample)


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
