"""Everything that defines a model's posterior: a hazard model, the factors of its likelihood, and priors."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pytensor.tensor as pt

from bayesurv.data.observations import Observations
from bayesurv.errors import ModelError
from bayesurv.hazards.baseline import Baseline, Values
from bayesurv.hazards.parameters import Parameter
from bayesurv.hazards.regressions import Regression
from bayesurv.numerics.arrays import Array, Tensor
from bayesurv.priors import Priors
from bayesurv.priors.anchor import Anchor, flattened
from bayesurv.specification.anchored import replaceable_scale
from bayesurv.specification.blocks import all_hyperparameters
from bayesurv.specification.compatibility import check_compatible
from bayesurv.specification.factors.choice import integrating_frailty, with_latent_frailty
from bayesurv.specification.factors.factor import LikelihoodFactor
from bayesurv.specification.factors.lifetimes import Lifetimes
from bayesurv.specification.few_failures import with_few_failures
from bayesurv.specification.hazard import HazardModel
from bayesurv.specification.layout import Layout
from bayesurv.specification.reference_row import read_reference
from bayesurv.specification.sample import Sample
from bayesurv.specification.time_effects import find_landmarks
from bayesurv.specification.units import in_natural_units
from bayesurv.terms.frailty import View


@dataclass(frozen=True, eq=False)
class Specification:
    """The first of the ``factors`` is that of the fitted rows' lifetimes."""

    hazard: HazardModel
    factors: tuple[LikelihoodFactor, ...]
    priors: Priors

    @classmethod
    def build(
        cls,
        sample: Sample,
        regression: Regression,
        baseline: Baseline,
        lifetimes: Lifetimes,
        baseline_at: object,
        others: Sequence[LikelihoodFactor] = (),
    ) -> Specification:
        """The model with what it takes from the data settled, or an error that says why there is none.

        ``others`` are the factors beside that of the ``lifetimes``.
        """
        check_compatible(sample, regression, baseline, lifetimes)
        seen, eta = sample.observations, sample.predictors.eta
        baseline = baseline.for_strata(max(len(sample.design.strata), 1)).for_regression(regression)
        if others and baseline.discrete:
            raise ModelError(
                "A discrete baseline says nothing between or after the fitted failure times, so it cannot take other "
                "evidence. Use baseline='mspline'."
            )
        if (end := max((factor.end for factor in others), default=0)) > seen.follow_up:
            baseline = baseline.covering(end)
        baseline = baseline.prepare(seen, regression if eta.has_covariates or sample.groupings else None)
        if sample.predictors.background is not None:
            baseline.check_as_excess(seen)
        regression = regression.prepare(seen, baseline.jumps)
        sample, lifetimes = integrating_frailty(
            in_natural_units(sample, regression, baseline), regression, baseline, lifetimes
        )
        landmarks = find_landmarks(seen) if eta.varies else np.zeros(0)
        hazard = HazardModel.of(sample, regression, baseline, read_reference(sample, baseline_at), landmarks)
        spec = cls.of(hazard, [lifetimes, *others])
        for factor in spec.factors:
            factor.check()
        return spec

    @classmethod
    def of(cls, hazard: HazardModel, factors: Sequence[LikelihoodFactor]) -> Specification:
        """From parts that are settled, with default priors but for those among the parts' settings."""
        bound = tuple(replace(factor, hazard=hazard) for factor in factors)
        priors = with_few_failures(hazard, Layout(hazard, bound).default_priors())
        stated = hazard.baseline.stated_priors()
        for factor in bound:
            stated = stated | factor.stated_priors()
        return cls(hazard, bound, priors.updated(stated or None))

    def with_hazard(self, hazard: HazardModel) -> Specification:
        """The same factors and priors on a hazard model with the same parameters."""
        return Specification(hazard, tuple(replace(factor, hazard=hazard) for factor in self.factors), self.priors)

    def with_priors(self, priors: object) -> Specification:
        """The same model with some priors replaced. A process prior's ``"concentration"`` counts as one.

        So does a factor's setting, such as its weight.
        """
        for position, factor in enumerate(self.factors if isinstance(priors, Mapping) else ()):
            assert isinstance(priors, Mapping)
            for name in set(factor.settings).intersection(priors):
                factors = list(self.factors)
                factors[position] = factor.with_setting(name, priors[name])
                return self._with_new_setting(self.hazard, factors, name, priors)
        is_setting = "concentration" not in self.priors or "concentration" in self.baseline.stated_priors()
        if isinstance(priors, Mapping) and "concentration" in priors and is_setting:
            hazard = self.hazard.with_baseline(self.baseline.with_concentration(priors["concentration"]))
            return self._with_new_setting(hazard, self.factors, "concentration", priors)
        current = self.priors
        if isinstance(priors, Mapping) and any(Anchor.read(key) for key, _ in flattened(priors)):
            current = replace(current, scale=replaceable_scale(self.hazard))
        changed = replace(self, priors=current.updated(priors))
        changed.baseline.check_priors(changed.priors.stated)
        changed.layout  # noqa: B018 (refuses a hyperparameter whose name is taken)
        return changed

    def _with_new_setting(
        self, hazard: HazardModel, factors: Sequence[LikelihoodFactor], name: str, priors: Mapping[str, object]
    ) -> Specification:
        """A setting can change the parameters and their defaults, so the stated priors are applied afresh."""
        earlier, rest = (
            {key: value for key, value in each.items() if key != name} for each in (self.priors.as_stated(), priors)
        )
        return Specification.of(hazard, factors).with_priors(earlier).with_priors(rest)

    def with_factors(self, factors: Sequence[LikelihoodFactor]) -> Specification:
        """The same hazard model and priors with other evidence. Any parameters of the old factors are gone."""
        spec = Specification.of(self.hazard, factors)
        gone = set(self.priors) - set(spec.priors)
        return spec.with_priors({key: value for key, value in self.priors.as_stated().items() if key not in gone})

    def subset(self, rows: Array, seen: Observations) -> Specification:
        """The model of some rows with these observations, with the same knots, cuts, priors and reference row."""
        seen, clusters = seen.as_recorded() if self.baseline.discrete else seen.as_intervals(), self.lifetimes.clusters
        sample = self.sample.subset(rows, seen, None if clusters is None else clusters.members)
        baseline = self.baseline.for_rows(seen, sample.covariates.stratum)
        return self.with_hazard(replace(self.hazard, sample=sample, baseline=baseline))

    @property
    def augmented(self) -> Specification | None:
        """The same posterior with latent effects in the place of a quadrature over them, if there is one."""
        if (sample := with_latent_frailty(self.sample)) is None:
            return None
        return replace(self, factors=(Lifetimes(), *self.factors[1:])).with_hazard(replace(self.hazard, sample=sample))

    @property
    def unpenalized(self) -> Specification:
        """The same likelihood in the parameters that it identifies, for maximum likelihood and for stated values."""
        predictors, baseline = (
            self.sample.predictors.with_terms(lambda term: term.unpenalized()),
            self.baseline.unpenalized(),
        )
        if (
            baseline is self.baseline
            and predictors.terms == self.sample.predictors.terms
            and not self.layout.hyperparameters
        ):
            return self
        hazard = replace(self.hazard, sample=replace(self.sample, predictors=predictors))
        return Specification.of(hazard if baseline is self.baseline else hazard.with_baseline(baseline), self.factors)

    @cached_property
    def layout(self) -> Layout:
        """The names and the axes of its parameters."""
        plain = Layout(self.hazard, self.factors)
        hyperparameters = all_hyperparameters(plain.vectors, plain.parameters, self.priors)
        return Layout(self.hazard, self.factors, hyperparameters) if hyperparameters else plain

    def symbols(self, view: View | None = None) -> dict[str, Tensor]:
        """A free tensor for each parameter; for a prediction's ``view``, also for what is drawn after those."""
        return self.layout.symbols() | ({} if view is None else self.lifetimes.later_symbols(view))

    def log_likelihood(self, values: Values) -> Tensor:
        """The sum over all factors and all their units, at centred values."""
        return pt.add(*(factor.log_likelihood(values).sum() for factor in self.factors))

    @cached_property
    def size(self) -> int:
        """About the length of the largest array in one evaluation of that."""
        return max(factor.size(self.symbols()) for factor in self.factors)

    @property
    def lifetimes(self) -> Lifetimes:
        """The likelihood of the fitted rows."""
        assert isinstance(self.factors[0], Lifetimes)
        return self.factors[0]

    @property
    def sample(self) -> Sample:
        """The fitted rows."""
        return self.hazard.sample

    @property
    def regression(self) -> Regression:
        """How covariates act."""
        return self.hazard.regression

    @property
    def baseline(self) -> Baseline:
        """As the data settled it."""
        return self.hazard.baseline

    @property
    def observations(self) -> Observations:
        """The observations as the likelihood reads them."""
        return self.lifetimes.observations

    def evidence_end(self, compared: str | None = None, follow_up: float = np.inf) -> float:
        """The last time with evidence on some rows, and on the effect of any column that is ``compared``.

        ``follow_up`` is that of the rows' strata, where it is shorter than the whole table's.
        """
        own = min(self.sample.observations.follow_up, follow_up)
        return max(own, *(factor.end_for_all(compared) for factor in self.factors))

    @property
    def terms(self) -> tuple[str, ...]:
        """The names of the coefficients of ``η``."""
        return self.sample.predictors.eta.coefficients.names

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        """Those that are not coefficients."""
        return self.layout.parameters

    @property
    def element_names(self) -> list[str]:
        """The index of ``summary()``."""
        return self.layout.element_names
