"""The likelihood of the fitted rows, and what follows from it for predictions, where the rows are independent."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesurv.data.clusters import Clusters
from bayesurv.data.observations import Observations
from bayesurv.errors import ModelError
from bayesurv.hazards.baseline import Values
from bayesurv.hazards.frailties.law import Sampler
from bayesurv.hazards.lifetime import Lifetime
from bayesurv.hazards.parameters import Dims
from bayesurv.hazards.varying import NODES
from bayesurv.likelihood.censored import log_likelihood
from bayesurv.likelihood.observed import CensoredLifetime, FixedData, Simulate
from bayesurv.numerics.arrays import Array, Tensor
from bayesurv.specification.factors.factor import LikelihoodFactor, Units
from bayesurv.specification.identification import Unbounded, find_unbounded
from bayesurv.specification.selection import SMALLEST_IN_DOUBT, truncated_size
from bayesurv.specification.time_effects import find_patterns
from bayesurv.specification.views import under_view
from bayesurv.terms.covariates import Covariates
from bayesurv.terms.frailty import Shifted, View

_MANY_STRATA, _FEW_FAILURES = 10, 20


@dataclass(frozen=True)
class Chances:
    """The random part of a simulation, as arrays of draw and row.

    Attributes
    ----------
    wear
        The cumulative hazard that each row lives through after its entry; by default independent exponentials.
    effects
        What each grouping adds to its predictor, with one more axis for the groupings.
    shock
        A time at which the row fails, if it has not already.
    """

    wear: Array | None = None
    effects: Array | None = None
    shock: Array | None = None


Simulator = tuple[list[Tensor], Callable[..., Chances]]
"""As a `Sampler`, but the function gives `Chances`."""


class Lifetimes(LikelihoodFactor):
    """Rows that are independent, given any latent frailties.

    Attributes
    ----------
    describes_times
        Whether it is a density of the times, as a partial likelihood is not.
    adds_hazard
        Whether rows can fail from a cause that is not in the hazard model.
    ties
        How residuals treat failures at one time.
    second_stage
        The name of a parameter that it leaves out, and that `later_sampler_near` estimates for each draw of the rest.
    """

    name = "lifetime"
    allows_conjugacy = True
    describes_times = True
    adds_hazard = False
    ties = "efron"
    second_stage = ""

    def check(self) -> None:
        """Raise if it cannot take the sample."""
        baseline, regression = self.hazard.baseline, self.hazard.regression
        if self.needs_sandwich and (
            baseline.multimodal or baseline.starts_late or (baseline.jumps and regression.moves_time)
        ):
            raise ModelError(
                "A model with sampling weights or cluster() needs a likelihood with one smooth peak, which this "
                f"baseline does not give under {regression.name}. Use baseline='mspline'."
            )

    @property
    def clusters(self) -> Clusters | None:
        """The units of the log-likelihood, if these are not the rows."""
        return None

    @property
    def needs_sandwich(self) -> bool:
        """Whether it is right only on average, so that its curvature does not say how sure its maximum is."""
        return self.hazard.sample.sampling is not None

    def refuse_sandwich(self, what: str, mend: str) -> None:
        """Raise if it `needs_sandwich`, for ``what`` takes it for the density of independent rows."""
        if self.needs_sandwich:
            raise ModelError(
                f"{what} takes the likelihood for the chance of the data, which it is not with sampling weights, "
                f"cluster() or FineGray. {mend}"
            )

    @cached_property
    def observations(self) -> Observations:
        """The observations as the baseline reads them."""
        return self.hazard.baseline.read(self.hazard.sample.observations)

    @property
    def units(self) -> Units:
        return Units("row", self.observations.labels, self.observations.weights, self.observations.recorded)

    @cached_property
    def unbounded(self) -> list[Unbounded]:
        """What the data leave to the prior."""
        return find_unbounded(self.hazard.sample)

    def without_maximum(self) -> list[Unbounded]:
        """Those of them that leave the likelihood with no maximum."""
        return self.unbounded

    @property
    def cost(self) -> int:
        """How many times larger than the rows its dependence makes the largest array."""
        return 1

    def size(self, values: Values) -> int:
        hazard, rows = self.hazard, len(self.observations)
        per_row = hazard.excess(values, hazard.sample.covariates).table_size
        if not (varying := hazard.predictors.eta.varying_columns(hazard.sample.covariates, hazard.reference)):
            return rows * self.cost * per_row
        return max(NODES * rows, self.cost * rows, len(find_patterns(varying)[0]) * per_row)

    @property
    def _only_intercepts(self) -> bool:
        """Whether there are random effects, and they only add to ``η``."""
        hazard = self.hazard
        return hazard.frailty is not None and not hazard.frailty.slopes and not hazard.side_effects

    def derived(self) -> dict[str, Dims]:
        """Kendall's τ between two like members of a cluster, if it is the same for all."""
        return {"tau": {}} if self._only_intercepts and self.hazard.shift_multiplies else {}

    def derive(self, values: Values) -> dict[str, Tensor]:
        frailty = self.hazard.frailty
        return {"tau": frailty.law(frailty.strength(values)).tau()} if frailty and self.derived() else {}

    def describe(self) -> dict[str, str]:
        if not (every := self.hazard.random_effects):
            return {}
        groupings = {each.name: len(each.labels) for each in self.hazard.sample.groupings}
        sizes = " and ".join(f"{count:,} clusters of {name}" for name, count in groupings.items())
        what = f"{every[0].words}, as a latent effect" if self._only_intercepts else "latent normal effects"
        slopes = [bar.describe() for each in every for bar in each.bars if bar.slopes]
        found = {"Clusters": f"{what} for each of {sizes}"} | ({"Slopes": "; ".join(slopes)} if slopes else {})
        return found | self._selection()

    def _selection(self) -> dict[str, str]:
        if self.hazard.predictors.selects_members:
            return {"Members": "each was seen or lost on its own, whatever became of the rest of its cluster"}
        if self.clusters is not None and truncated_size(self.hazard.sample):
            return {"Members": "a cluster was seen only if all of them were"}
        return {}

    def caveat(self) -> tuple[str, str] | None:
        """An assumption that the data make doubtful, and what to do about it."""
        sample, seen = self.hazard.sample, self.observations
        strata, flexible = len(sample.design.strata), self.describes_times and self.hazard.baseline.flexible
        if strata < _MANY_STRATA or not (flexible and sample.predictors.eta.has_covariates):
            return None
        if (failures := np.median(np.bincount(sample.covariates.stratum, seen.copies * seen.failed))) >= _FEW_FAILURES:
            return None
        return (
            f"Each of {strata:,} strata has a flexible baseline of its own, and typically {failures:.0f} failures. "
            "That exaggerates the effects.",
            "Use Cox, which is not biased by small strata, or a random intercept in the place of strata().",
        )

    @property
    def counterpart(self) -> str | None:
        """How ``coxph`` allows for its clusters: by a ``"gamma"`` or ``"gaussian"`` frailty, or ``"robust"`` errors."""
        frailty = self.hazard.frailty if self._only_intercepts else None
        return None if frailty is None else {"gamma": "gamma", "lognormal": "gaussian"}.get(frailty.distribution)

    def _latent_shift(self, values: Values, covariates: Covariates) -> Tensor | None:
        frailty = self.hazard.frailty
        return frailty and frailty.shift(frailty.latent_effects(values), covariates)

    def _fitted(self, values: Values) -> Shifted:
        covariates = self.hazard.sample.covariates
        return self.hazard.shifted(self.hazard.with_side_effects(values, covariates), covariates)

    def _given_effects(self, values: Values) -> Lifetime:
        return self._fitted(values)(self._latent_shift(values, self.hazard.sample.covariates))

    def log_likelihood(self, values: Values) -> Tensor:
        return log_likelihood(self._given_effects(values), self.observations)

    def influence(self, values: Values) -> tuple[Tensor, Tensor]:
        """`log_likelihood`, and the derivative of its sum by the log of each unit's weight, whose slope is a score."""
        terms = self.log_likelihood(values)
        return terms, terms

    def observe(self, values: Values, dim: str, simulate: Simulate) -> Tensor:
        return CensoredLifetime(self.name, self._given_effects(values), self.observations, dims=dim)

    def tie_correction(self, values: Values) -> Tensor | None:
        """Efron's correction to the cumulative hazard of tied failures."""
        return None

    def later_symbols(self, view: View) -> dict[str, Tensor]:
        """A free tensor for each thing that a prediction needs and that is drawn after the parameters."""
        frailty = self.hazard.frailty
        return {"log_frailty": pt.dvector("log_frailty", shape=(frailty.size,))} if frailty and view.known else {}

    def later_sampler(self, name: str, values: Values) -> Sampler:
        """Draws one of `later_symbols` given the parameters."""
        assert self.hazard.frailty is not None
        return [self.hazard.frailty.latent_effects(values)], lambda effects, rng: effects

    def later_sampler_near(self, name: str, values: Values, draws: Mapping[str, Array]) -> Sampler:
        """`later_sampler`, which may first look at where the ``draws`` of the centred values lie."""
        return self.later_sampler(name, values)

    def judge_second_stage(self, draws: Array) -> None:
        """Warn if the draws of the ``second_stage`` could mislead."""

    def later_estimates(self, values: Values) -> dict[str, Array]:
        """Those of them that have a classical estimate, at these numbers."""
        return {}

    def predicted(self, values: Values, covariates: Covariates, view: View, added: Tensor | None = None) -> Lifetime:
        """Each row's own lifetime under a view, with a number ``added`` to its ``η``."""
        return under_view(self.hazard, values, covariates, view, added)

    def log_risk_at(self, values: Values, view: View, t: Tensor) -> Tensor:
        """Each fitted row's log hazard at ``t``, up to a term that is the same for all rows of a stratum."""
        hazard, covariates, predictor = self.hazard, self.hazard.sample.covariates, self.hazard.predictors.eta
        if not (hazard.baseline.discrete or hazard.proportional):
            return self.predicted(values, covariates, view).log_hazard(t)
        parts = [np.zeros(len(self.observations)), hazard.eta(values, covariates)]
        if hazard.frailty and view.known:
            parts.append(hazard.frailty.shift(values["log_frailty"], covariates))
        if predictor.varies:
            parts.append(predictor.varying_value(values, predictor.varying_columns(covariates, hazard.reference), t))
        return pt.add(*(part for part in parts if part is not None))

    def simulator(self, values: Values, covariates: Covariates, windows: Observations, codes: Array) -> Simulator:
        """For new clusters, numbered in ``codes`` by row and grouping, whose members all fail within ``windows``."""
        if windows.exit.any():
            raise ModelError(
                "Latent frailties cannot be simulated given survival so far. Leave out given=, or, if the fitted rows "
                "entered late, pass them as data= to follow them from time 0."
            )

        every = self.hazard.random_effects
        places = [effect.place for each in every for effect in each.effects]
        loadings = [pt.second(np.zeros(len(codes)), x) for each in every for x in each.loadings(values, covariates)]

        def draw(by_effect: Array, rng: np.random.Generator) -> Chances:
            effects = np.zeros((len(by_effect), *codes.shape))
            for k, place in enumerate(places):
                scores = rng.standard_normal((len(by_effect), codes[:, place].max() + 1))
                effects[..., place] += scores[:, codes[:, place]] * by_effect[:, k]
            return Chances(effects=effects)

        return [pt.stack(loadings)], draw

    def refuse_joint(self, members: int) -> None:
        """Raise unless `log_joint` can take a cluster of this size."""
        raise ModelError(
            "Joint predictions need a Copula or MarshallOlkin model, or one frailty under proportional hazards with "
            "exact or right-censored times."
        )

    def log_joint(self, values: Values, lifetime: Shifted, t: Tensor, failed: Array) -> Tensor:
        """The log-likelihood of one new cluster whose members fail at, or outlive, the times on the last axis."""
        raise ModelError("The rows of this model are independent.")

    def failure_patterns(self, members: int) -> Array:
        """A row for each set of members that can fail at one instant."""
        return np.eye(members, dtype=bool)


class ClusteredLifetimes(Lifetimes):
    """Clusters that are independent, and whose members are not."""

    allows_conjugacy = False

    def check(self) -> None:
        self.clusters  # noqa: B018 (refuses a subject that is in two clusters)

    @property
    def clusters(self) -> Clusters:
        return self.hazard.sample.clusters

    @property
    def selected_together(self) -> Array:
        """The rows whose survival to entry, or failure by a truncation time, their whole cluster needed to be seen."""
        return np.asarray(self.clusters.first & (not self.hazard.predictors.selects_members))

    @property
    def mend_for_selection(self) -> str | None:
        """What to do if its members were selected one by one; nothing if the user has said who was."""
        return "If members entered one by one, use cluster(), or a frailty with selected='members'."

    def caveat(self) -> tuple[str, str] | None:
        if self.mend_for_selection is None or (size := truncated_size(self.hazard.sample)) < SMALLEST_IN_DOUBT:
            return super().caveat()
        return (
            f"Members enter late or are truncated in clusters of about {size:.0f}, and the model takes a cluster to "
            "have been seen only because all of them were. If that is not so, the population's survival is far off.",
            self.mend_for_selection,
        )

    @property
    def units(self) -> Units:
        clusters = self.clusters
        return Units("cluster", clusters.labels, clusters.weights, clusters.earliest(self.observations.recorded))

    def observe(self, values: Values, dim: str, simulate: Simulate) -> Tensor:
        model, recorded = pm.modelcontext(None), self.units.recorded
        observed = FixedData(model, self.log_likelihood(values), len(recorded), list(values.values()), simulate)
        return observed.register(model, self.name, recorded, dim)


def hazards_at(lifetime: Lifetime, t: Tensor, failed: Array) -> tuple[Tensor, Tensor]:
    """``log h`` where a member ``failed`` and 0 elsewhere, and ``H``, at times that may be 0."""
    safe = pt.switch(t > 0, t, t.max() + 1)
    log_hazard = pt.switch(failed, lifetime.log_hazard(t), 0.0) if failed.any() else pt.zeros_like(t)
    return log_hazard, pt.switch(t > 0, lifetime.cumulative_hazard(safe), 0.0)
