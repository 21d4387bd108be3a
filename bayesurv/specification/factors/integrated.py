"""The likelihood of clusters whose one shared frailty is integrated out, in closed form or by quadrature."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import replace
from functools import cached_property

import numpy as np
import pytensor.tensor as pt

from bayesurv.data.observations import Observations
from bayesurv.errors import ModelError
from bayesurv.hazards.baseline import Values
from bayesurv.hazards.frailties import FrailtyLaw
from bayesurv.hazards.frailties.law import Sampler
from bayesurv.hazards.frailties.lognormal import scaled_sampler
from bayesurv.likelihood.censored import RowHazards, log_likelihood
from bayesurv.numerics.arrays import Array, Tensor
from bayesurv.numerics.normal_integral import NODES, NormalIntegral
from bayesurv.numerics.segments import Segments
from bayesurv.numerics.special import take
from bayesurv.specification.factors.lifetimes import Chances, ClusteredLifetimes, Simulator, hazards_at
from bayesurv.terms.covariates import Covariates
from bayesurv.terms.frailty import Frailty, Shifted


class _Integrated(ClusteredLifetimes):
    """A cluster's likelihood is its chance from time 0, over its chance of being seen at all.

    If members were selected one by one, it is their chance from their own entries, and nothing is divided out.
    """

    @property
    def _frailty(self) -> Frailty:
        assert self.hazard.frailty is not None
        return self.hazard.frailty

    def _law(self, values: Values) -> FrailtyLaw:
        return self._frailty.law(self._frailty.strength(values))

    def describe(self) -> dict[str, str]:
        return {"Clusters": f"{self._frailty.words}, shared in {self.clusters.describe()}"} | self._selection()

    @property
    def mend_for_selection(self) -> str | None:
        if self._frailty.selected:
            return None
        call = f"frailty({', '.join(self._frailty.groupings[0].columns)}, distribution={self._frailty.distribution!r}"
        return f"If members entered one by one, write {call}, selected='members'); if not, selected='clusters'."

    @cached_property
    def _segments(self) -> Segments:
        return Segments(self.clusters.codes)

    @abstractmethod
    def _log_chance(self, values: Values, lifetime: Shifted, seen: Observations, clusters: Segments) -> Tensor:
        """The log of each cluster's likelihood, averaged over its frailty."""

    @abstractmethod
    def _sampler(self, values: Values, lifetime: Shifted, seen: Observations, clusters: Segments) -> Sampler:
        """Draws each cluster's effect given these observations."""

    def _from_birth(self, seen: Observations) -> Observations:
        first = self.selected_together
        entry, observed_by = np.where(first, 0, seen.entry), np.where(first, np.inf, seen.observed_by)
        return replace(seen, entry=entry, observed_by=observed_by, weights=np.ones(len(seen)))

    def log_likelihood(self, values: Values) -> Tensor:
        lifetime, seen = self._fitted(values), self.observations
        total, first = (
            self._log_chance(values, lifetime, self._from_birth(seen), self._segments),
            self.selected_together,
        )
        windows = Observations.windows(seen.entry * first, np.where(first, seen.observed_by, np.inf), seen.labels)
        if windows.exit.any():
            selection = self._log_chance(values, lifetime, windows, self._segments)
            # As for a single row: where both terms are astronomical, their rounded difference must not look likely.
            total -= selection * np.float64(1 - 2.0**-50)
        return total * self.clusters.weights

    def later_sampler(self, name: str, values: Values) -> Sampler:
        if len(self.clusters.labels) < self._frailty.size:
            raise ModelError("This fit is to some of the clusters, so it has no frailties to look up.")
        return self._sampler(values, self._fitted(values), self._from_birth(self.observations), self._segments)

    def simulator(self, values: Values, covariates: Covariates, windows: Observations, codes: Array) -> Simulator:
        graphs, draw = self._sampler(values, self.hazard.shifted(values, covariates), windows, Segments(codes[:, 0]))
        return graphs, lambda *arguments: Chances(effects=draw(*arguments)[:, codes])


class ByMoments(_Integrated):
    """Under proportional hazards with exact or right-censored times, a cluster is its events and its exposure."""

    @property
    def cost(self) -> int:
        return max(1, self._frailty.law.cost * len(self.clusters.labels) // len(self.clusters.codes))

    def _log_chance(self, values: Values, lifetime: Shifted, seen: Observations, clusters: Segments) -> Tensor:
        hazards, events = RowHazards(lifetime(None), seen), clusters.count(seen.failed)
        moment = self._law(values).log_moment(events, clusters.sum(hazards.accrued))
        return moment + clusters.sum(hazards.log_hazard) if events.any() else moment

    def _sampler(self, values: Values, lifetime: Shifted, seen: Observations, clusters: Segments) -> Sampler:
        exposure = clusters.sum(RowHazards(lifetime(None), seen).accrued)
        return self._law(values).sampler(clusters.count(seen.failed), exposure)

    def refuse_joint(self, members: int) -> None:
        pass

    def log_joint(self, values: Values, lifetime: Shifted, t: Tensor, failed: Array) -> Tensor:
        log_hazard, exposure = (x.sum(axis=-1, keepdims=True) for x in hazards_at(lifetime(None), t, failed))
        return log_hazard + self._law(values).log_moment(failed.sum(keepdims=True), exposure)


class ByQuadrature(_Integrated):
    """A normal effect on ``η``, under any regression and any observations."""

    @property
    def cost(self) -> int:
        return NODES

    def _integral(self, values: Values, lifetime: Shifted, seen: Observations, clusters: Segments) -> NormalIntegral:
        def log_integrand(z: Tensor) -> Tensor:
            shift = take(self._law(values).value * z, clusters.codes)
            return clusters.sum(pt.second(shift, log_likelihood(lifetime(shift), seen)))

        # Each search resolves a cluster that is 30 times as informative; one row may be worth 100 times the prior.
        searches = max(1, int(np.ceil(np.log(clusters.sizes.max() / 8) / np.log(30))) + 1)
        return NormalIntegral.located(log_integrand, len(clusters.sizes), searches)

    def _log_chance(self, values: Values, lifetime: Shifted, seen: Observations, clusters: Segments) -> Tensor:
        return self._integral(values, lifetime, seen, clusters).log_value()

    def _sampler(self, values: Values, lifetime: Shifted, seen: Observations, clusters: Segments) -> Sampler:
        return scaled_sampler(self._law(values).value, self._integral(values, lifetime, seen, clusters))
