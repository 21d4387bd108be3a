"""The Cox model: a partial likelihood for the coefficients, and a baseline that is drawn afterwards."""

from __future__ import annotations

from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Self

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesurv.data.columns import refuse
from bayesurv.data.design import Covariates
from bayesurv.data.identification import Unbounded
from bayesurv.data.observations import Observations
from bayesurv.data.sample import Sample
from bayesurv.errors import ModelError, unknown_name
from bayesurv.hazards import regressions
from bayesurv.hazards.baseline import Baseline, Values
from bayesurv.hazards.frailties.law import Sampler
from bayesurv.hazards.lifetime import Lifetime
from bayesurv.hazards.parameters import Parameter
from bayesurv.hazards.pieces import Stepwise, in_stratum, piece_of
from bayesurv.likelihood.observed import Settled, Simulate
from bayesurv.likelihood.partial import TIES, Exponent, PartialLikelihood
from bayesurv.likelihood.risk_sets import RiskSets
from bayesurv.numerics.arrays import Array, Tensor
from bayesurv.numerics.segments import Segments
from bayesurv.specification.dependence import View
from bayesurv.specification.description import Specification
from bayesurv.specification.time_effects import TimeEffects, refuse_too_many_cells

_MOST_PASSES = 6
_LARGEST_LOG_RISK = 680.0
_RISKS = {
    "exponential": regressions.PROPORTIONAL_HAZARDS,
    "linear": regressions.LINEAR_RISK,
    "softplus": regressions.SOFTPLUS_RISK,
}


@dataclass(frozen=True, eq=False)
class Breslow(Baseline):
    """A jump at each failure time of each stratum. Its table has a 0 for each stratum, then ``H`` after each jump.

    ``patterns`` are the distinct values of the covariates whose effects vary.
    """

    sets: RiskSets
    patterns: Array
    strata: int
    ties: str

    name = "breslow"
    discrete = True
    bridges_gaps = False
    has_likelihood = False

    @classmethod
    def of(cls, sample: Sample, varying: TimeEffects, ties: str) -> Breslow:
        """For these rows."""
        patterns, pattern = np.unique(sample.covariates.matrix[:, varying.columns], axis=0, return_inverse=True)
        sets = RiskSets(sample.observations, sample.covariates.stratum, pattern.ravel())
        refuse_too_many_cells(len(patterns), len(sets.keys))
        return cls(sets, patterns, max(len(sample.design.strata), 1), ties)

    @cached_property
    def keys(self) -> Array:
        """The stratum and the number of atoms passed, as one number, for each entry of the table."""
        return np.union1d(self.sets.keys, np.arange(self.strata) * (len(self.sets.atoms) + 1))

    def prepare(self, observations: Observations, regression: regressions.Regression | None) -> Baseline:
        return self

    def declare(self, observations: Observations) -> list[Parameter]:
        return []

    def lifetime(self, values: Values, stratum: Tensor | None) -> Lifetime:
        size = len(self.sets.atoms) + 1
        return Stepwise(
            self.sets.atoms,
            values["cumulative"],
            lambda passed: piece_of(self.keys, in_stratum(passed, stratum, size), side="right") - 1,
        )

    def tabulate(self, jumps: Array) -> Array:
        """The table, from each group's jump along the last axis."""
        table = np.zeros((len(jumps), len(self.keys)))
        table[:, np.searchsorted(self.keys, self.sets.keys)] = jumps
        for part in np.split(table, np.flatnonzero(self.keys % (len(self.sets.atoms) + 1) == 0)[1:], axis=1):
            np.cumsum(part, axis=1, out=part)
        return table

    def describe(self) -> str:
        return f"unspecified (Cox's partial likelihood, {self.ties} ties)"


def _passes(sample: Sample) -> int:
    """One over the risk sets for the usual rows, and one for each far value, whose risk may dwarf all others."""
    far = sum(len(np.unique(sample.covariates.matrix[rows, j])) for j, rows in sample.far.items())
    return min(1 + far, _MOST_PASSES)


@dataclass(frozen=True, eq=False, kw_only=True)
class CoxSpecification(Specification):
    """The partial likelihood stands in for the full one."""

    baseline: Breslow = field(kw_only=False)
    partial: PartialLikelihood

    @classmethod
    def of(cls, sample: Sample, ties: object, relative_risk: object, baseline_at: object) -> CoxSpecification:
        """The model with default priors, or an error that says why there is none."""
        if not isinstance(ties, str) or ties not in TIES:
            raise ModelError(unknown_name("treatment of ties", ties, TIES))
        if not isinstance(relative_risk, str) or relative_risk not in _RISKS:
            raise ModelError(unknown_name("relative risk", relative_risk, _RISKS))
        sample = sample.as_recorded()
        seen = sample.observations
        mend = "Use ProportionalHazards, whose default spline baseline takes any censoring and truncation."
        order = "The partial likelihood needs the order of the failures, but the time is left- or interval-censored"
        refuse(
            seen.labels, np.isfinite(seen.observed_by), "The partial likelihood cannot take the right truncation", mend
        )
        refuse(seen.labels, seen.failed & ~seen.exact, order, mend)
        baseline = Breslow.of(sample, TimeEffects.of(sample), ties)
        return cls.extending(Specification.build(sample, _RISKS[relative_risk], baseline, baseline_at))

    @classmethod
    def extending(cls, plain: Specification) -> CoxSpecification:
        """From a specification whose baseline is Breslow's."""
        assert isinstance(plain.baseline, Breslow)
        shared = {each.name: getattr(plain, each.name) for each in fields(plain)}
        return cls(**shared, partial=PartialLikelihood(plain.baseline.sets, plain.baseline.ties, _passes(plain.sample)))

    def on(self, rows: Array, seen: Observations) -> Self:
        spec = super().on(rows, seen)
        baseline = Breslow.of(spec.sample, self.varying, self.baseline.ties)
        return replace(spec, baseline=baseline, partial=replace(self.partial, sets=baseline.sets))

    @property
    def without_maximum(self) -> list[Unbounded]:
        # A stratum with no failures simply drops out of the partial likelihood.
        return [entry for entry in self.unbounded if entry.terms or not self.sample.observations.events]

    @cached_property
    def size(self) -> int:
        return self.partial.size

    def linear_predictor(self, values: Values, covariates: Covariates) -> Tensor | None:
        """The log of the relative risk. It is NaN where ``1 + η`` is negative."""
        eta = super().linear_predictor(values, covariates)
        if eta is None or self.regression == regressions.PROPORTIONAL_HAZARDS:
            return eta
        if self.regression == regressions.LINEAR_RISK:
            return pt.log1p(eta)
        return pt.switch(eta < -30, eta, pt.log(pt.softplus(pt.maximum(eta, -30.0))))

    def susceptible(self, values: Values, covariates: Covariates, shift: Tensor | None = None) -> Lifetime:
        """The partial likelihood does not bound a far row's risk, and an infinite one times no hazard would be NaN."""
        if self.sample.far and (eta := self.linear_predictor(values, covariates)) is not None:
            excess = pt.maximum(eta - _LARGEST_LOG_RISK, 0.0)
            shift = -excess if shift is None else shift - excess
        return super().susceptible(values, covariates, shift)

    def _risks(self, values: Values) -> tuple[Tensor, Exponent | None]:
        covariates = self.sample.covariates
        parts = (self.linear_predictor(values, covariates), self.dependence.shift(values, covariates))
        log_risk = pt.add(*[part for part in parts if part is not None] or [np.zeros(len(self.sample.observations))])
        if not self.varying.effects:
            return log_risk, None
        patterns = self.baseline.patterns - self.reference.values[self.varying.columns]
        return log_risk, lambda pattern, t: self.varying.exponent(values, patterns[pattern], t)

    def log_likelihood(self, values: Values) -> Tensor:
        terms = self.partial.pointwise(*self._risks(values))
        return pt.switch(pt.isnan(terms), -np.inf, terms)

    def observe(self, name: str, values: Values, dim: str, simulate: Simulate) -> Tensor:
        model, seen = pm.modelcontext(None), self.sample.observations
        return Settled(model, self.log_likelihood(values), len(seen), [], None).register(
            model, name, seen.recorded, dim
        )

    def tie_credit(self, values: Values) -> Tensor | None:
        sets, (group, share) = self.partial.sets, self.partial.terms
        if not share.any():
            return None
        log_risk, exponent = self._risks(values)
        spared = Segments(group).sum(share * pt.exp(-self.partial.log_denominators(log_risk, exponent)))
        own = log_risk if exponent is None else log_risk + exponent(sets.pattern, sets.seen.lower)
        return pt.exp(pt.minimum(own, _LARGEST_LOG_RISK)) * spared[np.maximum(sets.stop - 1, 0)] * sets.seen.failed

    def later_symbols(self, view: View) -> dict[str, Tensor]:
        return {"cumulative": pt.dvector("cumulative", shape=(len(self.baseline.keys),))} | super().later_symbols(view)

    def later_sampler(self, name: str, values: Values) -> Sampler:
        """Each jump is ``Gamma(failures, risk summed over the risk set)``, the posterior under a vague gamma process.

        Its mean is Breslow's estimate and its variance Aalen's; with Efron's ties, the gamma has Efron's.
        """
        if name != "cumulative":
            return super().later_sampler(name, values)
        sizes, group = self.partial.sets.sizes, self.partial.terms[0]
        if not sizes.size:
            raise ModelError("There are no events, so Cox's baseline has no estimate. Use ProportionalHazards.")
        counts, starts = (sizes / np.bincount(group))[group], np.searchsorted(group, np.arange(len(sizes)))

        def draw(log_denominators: Array, rng: np.random.Generator) -> Array:
            least = np.minimum.reduceat(log_denominators, starts, axis=1)
            inverse = np.exp(least[:, group] - log_denominators)
            mean, variance = (np.add.reduceat(counts * inverse**power, starts, axis=1) for power in (1, 2))
            jumps = rng.standard_gamma(mean * mean / variance) * (variance / mean)
            return self.baseline.tabulate(jumps * np.exp(-least))

        return [self.partial.log_denominators(*self._risks(values))], draw
