"""Everything that defines a model's posterior, and the graphs that follow from it."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.traversal import ancestors

from bayesurv.data.design import Covariates
from bayesurv.data.identification import Unbounded, find_unbounded
from bayesurv.data.observations import Observations
from bayesurv.data.sample import BACKGROUND, Sample
from bayesurv.errors import ModelError, listing
from bayesurv.hazards import exponential
from bayesurv.hazards.baseline import Baseline, Values
from bayesurv.hazards.frailties.law import Sampler
from bayesurv.hazards.lifetime import Lifetime
from bayesurv.hazards.mixing import Cured
from bayesurv.hazards.parameters import Dims, FixedPrior, Parameter, element_names
from bayesurv.hazards.regressions import TRANSFERRED_ORIGIN, Proportional, Regression
from bayesurv.hazards.series import Series
from bayesurv.hazards.varying import NODES
from bayesurv.likelihood.censored import log_likelihood
from bayesurv.likelihood.observed import CensoredLifetime, Settled, Simulate
from bayesurv.numerics.arrays import Array, Tensor
from bayesurv.priors import Prior, Priors
from bayesurv.priors.anchor import Anchor, flattened
from bayesurv.specification.anchored import replaceable_scale
from bayesurv.specification.ancillary import Ancillary, read_ancillary, row_values
from bayesurv.specification.clock import Clock
from bayesurv.specification.coefficients import Coefficients
from bayesurv.specification.compatibility import check_compatible
from bayesurv.specification.dependence import Dependence, Shifted, View
from bayesurv.specification.dependence.choice import frailty_dependence
from bayesurv.specification.few_failures import with_few_failures
from bayesurv.specification.reference_row import ReferenceRow
from bayesurv.specification.time_effects import TimeEffects

MOST_PARAMETERS = 100_000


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
    varying: TimeEffects
    coefficients: Coefficients
    cure: Coefficients | None
    ancillary: tuple[Ancillary, ...]
    baseline_at: ReferenceRow
    mean_row: ReferenceRow
    parameters: tuple[Parameter, ...] = ()
    closed: bool = False
    moved: frozenset[str] = frozenset()
    priors: Priors = field(default_factory=lambda: Priors({}, {}, {}))

    @classmethod
    def build(cls, sample: Sample, regression: Regression, baseline: Baseline, baseline_at: object) -> Specification:
        """The model with default priors, or an error that says why there is none."""
        if baseline.discrete:
            sample = sample.as_recorded()
        check_compatible(sample, regression, baseline)
        seen = sample.observations
        baseline = baseline.for_strata(max(len(sample.design.strata), 1))
        baseline = baseline.prepare(seen, regression if _has_predictor(sample) or sample.groupings else None)
        regression, varying = regression.prepare(seen, baseline.jumps), TimeEffects.of(sample)
        at = ReferenceRow.mean(sample) if baseline_at is None else ReferenceRow.stated(sample, baseline_at)
        cure = Coefficients.of_cure(sample) if "cure" in sample.sides else None
        draft = Specification(
            *(sample, regression, baseline, frailty_dependence(sample, regression, baseline), varying),
            *(Coefficients.of(sample, varying, regression.unit), cure, read_ancillary(sample, baseline)),
            *(at, ReferenceRow.mean(sample)),
        )
        return draft.around(baseline, draft.dependence)

    def around(self, baseline: Baseline, dependence: Dependence) -> Self:
        """The model with this baseline and this dependence, and default priors."""
        sample, declared = self.sample, baseline.declare(self.sample.observations)
        own = [p if p.smoothing else replace(p, dims=_by_stratum(sample, p.dims)) for p in declared]
        others = (*self.varying.parameters, *self.regression.parameters, *dependence.parameters)
        parameters = (*self.varying.parameters, *self.regression.parameters, *own, *dependence.parameters)
        if clash := {p.name for p in own} & {*(p.name for p in others), *["tau"] * bool(sample.groupings)}:
            raise ModelError(f"The model has a parameter {listing(clash)} already. Rename the family's.")
        if (count := sum(math.prod(p.shape) for p in own)) > MOST_PARAMETERS:
            raise ModelError(
                f"The baseline has {count:,} parameters over all strata, and may have {MOST_PARAMETERS:,}. Use fewer "
                "cuts. For very many strata use Cox, which has none, or a frailty."
            )
        symbols = {p.name: pt.dscalar() for p in own}
        absorbed = baseline.absorb(self.regression, symbols, pt.dscalar())
        involved = set(ancestors((absorbed or {}).values())) if self.ancillary else set()
        closed = absorbed is not None and not self.varying.effects and not sample.design.stratum_shifts
        closed &= not any(symbols[each.name] in involved for each in self.ancillary)
        moved = frozenset(absorbed or ()) if closed and _has_predictor(sample) else frozenset()
        moved |= {each.name for each in self.ancillary}
        fixed = [p.prior for p in parameters if isinstance(p.prior, FixedPrior)]
        priors = Priors(
            {block.name: block.default_priors() for block in self.blocks},
            {p.name: p.prior.with_centring(p.name in moved) for p in parameters if isinstance(p.prior, Prior)},
            {p.name: p.link.value for p in parameters},
            fixed={name: text for prior in fixed for name, text in prior.shown.items()},
            ratios=self.regression.ratios,
        )
        changes: dict[str, Any] = {"baseline": baseline, "dependence": dependence, "parameters": parameters}
        spec = replace(self, **changes, closed=closed, moved=moved, priors=priors)
        return replace(spec, priors=with_few_failures(spec))

    @property
    def reference(self) -> ReferenceRow:
        """The row that the centred values describe."""
        return self.mean_row if self.closed else self.baseline_at

    @property
    def unpenalized(self) -> Specification:
        """The same likelihood in the parameters that it identifies, for maximum likelihood and for stated values."""
        baseline, dependence = self.baseline.unpenalized(), self.dependence.unpenalized()
        return (
            self if baseline is self.baseline and dependence is self.dependence else self.around(baseline, dependence)
        )

    def on(self, rows: Array, seen: Observations) -> Self:
        """The model of some rows with these observations, with the same knots, cuts, priors and reference row."""
        seen = seen.as_recorded() if self.baseline.discrete else seen.as_intervals()
        sample = self.sample.take(rows, seen, regroup=not self.dependence.latent)
        return replace(self, sample=sample, dependence=self.dependence.on(sample, rows))

    def with_priors(self, priors: object) -> Self:
        """The same model with some priors replaced. A process prior's ``"concentration"`` counts as one."""
        if isinstance(priors, Mapping) and "concentration" in priors and "concentration" not in self.priors:
            changed = self.around(self.baseline.with_concentration(priors["concentration"]), self.dependence)
            rest = {key: value for key, value in priors.items() if key != "concentration"}
            return changed.with_priors(self.priors.as_stated()).with_priors(rest)
        anchored = isinstance(priors, Mapping) and any(Anchor.read(key) for key, _ in flattened(priors))
        updated = (replace(self.priors, scale=replaceable_scale(self)) if anchored else self.priors).updated(priors)
        self.baseline.check_priors(updated.stated)
        return replace(self, priors=updated)

    @property
    def terms(self) -> tuple[str, ...]:
        """The names of the coefficients: the design columns, then the varying effects."""
        return self.coefficients.names

    @property
    def blocks(self) -> list[Coefficients]:
        """The vectors of coefficients that it has."""
        every = (self.coefficients, self.cure, *(each.block for each in self.ancillary))
        return [block for block in every if block is not None and block.names]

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
            return rows * self.lifetime(self.symbols(), self.sample.covariates).table_size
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

    @property
    def without_maximum(self) -> list[Unbounded]:
        """Those of them that leave the likelihood with no maximum."""
        return self.unbounded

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
        return self.regression.wrap is Proportional and not (self.sample.sides or self.varying.effects)

    @property
    def ordered(self) -> bool:
        """Whether the survival curves of a stratum's rows never cross, so that ``η`` ranks them."""
        return not (self.sample.sides or self.varying.effects or self.regression == TRANSFERRED_ORIGIN)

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

    def susceptible(self, values: Values, covariates: Covariates, shift: Tensor | None = None) -> Lifetime:
        """`lifetime`, but for those who are not cured, and without a background."""
        stratified = bool(self.sample.design.strata)
        if self.varying.effects:
            lifetime = self.varying.wrap(self.baseline, values, covariates, self.reference.values, stratified)
        elif self.ancillary:
            lifetime = self.baseline.lifetime(row_values(self.ancillary, self.parameters, values, covariates), None)
        else:
            lifetime = self.baseline.lifetime(values, covariates.stratum if stratified else None)
        if parts := [part for part in (self.linear_predictor(values, covariates), shift) if part is not None]:
            lifetime = self.regression.apply(lifetime, sum(parts[1:], parts[0]), values)
        return self.clock.wind(lifetime, parts[0]) if self.clock and covariates is self.sample.covariates else lifetime

    def lifetime(self, values: Values, covariates: Covariates, shift: Tensor | None = None) -> Lifetime:
        """The distribution of each row's lifetime, at centred values, with ``shift`` added to its ``η``."""
        lifetime = self.susceptible(values, covariates, shift)
        if self.cure is not None:
            lifetime = Cured(lifetime, self.cure_log_odds(values, covariates))
        if BACKGROUND in self.sample.sides:
            known = covariates.side[:, self.sample.side_columns(BACKGROUND).start]
            return Series((lifetime, exponential(rate=known)))
        return lifetime

    @cached_property
    def clock(self) -> Clock | None:
        """The fitted rows' histories, where those matter. Any other row has had its covariates from time 0."""
        return None if self.regression.follows_paths else Clock.of(self.sample)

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
        shifted = {each.name: each.shifted(values, sign) for each in self.ancillary}
        if not self.moved - shifted.keys():
            return shifted
        return shifted | (self.baseline.absorb(self.regression, values, sign * self.eta_at_reference(values)) or {})


def _has_predictor(sample: Sample) -> bool:
    return bool(sample.design.names or sample.design.formula.offsets)


def _by_stratum(sample: Sample, dims: Dims) -> Dims:
    return {"stratum": sample.design.strata, **dims} if sample.design.strata else dims
