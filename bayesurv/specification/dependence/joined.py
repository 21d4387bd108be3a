"""Dependence that is laid over a finished model: a copula on its margins, or a shock common to a pair."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pytensor.tensor as pt

from bayesurv.data.clusters import Clusters
from bayesurv.data.columns import refuse
from bayesurv.data.design import Covariates
from bayesurv.data.observations import Observations
from bayesurv.data.sample import Sample
from bayesurv.errors import DataError, ModelError, listing
from bayesurv.hazards import exponential
from bayesurv.hazards.baseline import Values
from bayesurv.hazards.lifetime import Lifetime
from bayesurv.hazards.parameters import Link, Parameter
from bayesurv.hazards.series import Series
from bayesurv.likelihood.censored import RowHazards
from bayesurv.likelihood.copulas import Copula, pair_positions
from bayesurv.numerics.arrays import Array, Tensor
from bayesurv.numerics.segments import Segments
from bayesurv.numerics.special import double, log, log_add_exp
from bayesurv.priors import Prior
from bayesurv.specification.dependence.base import Chances, Dependence, Shifted, Simulator, View, hazards_at


def checked_clusters(sample: Sample, what: str, largest: float, margin: str | None) -> Clusters:
    """The clusters, if each member has one lifetime that is followed without a gap to an exact time."""
    seen, (earlier, later) = sample.observations, sample.consecutive_rows()
    other = f"A log-normal frailty, (1 | {sample.groupings[0].name}), can take that."
    if seen.resolution:
        raise DataError(f"{what} needs exact failure times, and with resolution= they are intervals. {other}")
    refuse(seen.labels, seen.failed & ~seen.exact, f"{what} cannot take the left- or interval-censored time", other)
    refuse(seen.labels, np.isfinite(seen.observed_by), f"{what} cannot take the right truncation", other)
    broken = seen.failed[earlier] | (seen.entry[later] > seen.lower[earlier])
    refuse(
        seen.labels,
        sample.mark(later[broken]),
        f"{what} joins single lifetimes, but a subject returns after a failure or a gap",
        other,
    )
    subjects = np.arange(len(seen)) if sample.subjects is None else sample.subjects
    clusters = (
        sample.clusters()
        if seen.entry.any()
        else Clusters.of(sample.groupings[0], sample.covariates.cluster[:, 0], seen, subjects)
    )
    if not np.array_equal(clusters.members, subjects):
        raise DataError(f"Each cluster of {clusters.name!r} looks like the periods of one subject. {other}")
    sizes = np.bincount(clusters.codes, clusters.first)
    if (crowded := sizes > largest).any():
        raise DataError(
            f"{what} joins pairs, but the clusters {listing(clusters.labels[crowded])} of {clusters.name!r} have more "
            "than two members. Use Copula(..., family='clayton'), or for start-stop rows name their subject with "
            "subject=."
        )
    if sizes.max() < 2:
        raise DataError(f"No two members share a value of {clusters.name!r}, so there is no dependence to estimate.")
    if margin is not None:
        roles = sample.table[margin].to_frame("role").assign(cluster=clusters.codes)[clusters.first]
        refuse(
            roles.index,
            roles.duplicated(keep=False).to_numpy(),
            f"Two members of one cluster have the same {margin!r}",
            f"margin names each member's place in its cluster. For a baseline by a covariate, use strata({margin}).",
        )
    return clusters


@dataclass(frozen=True, eq=False)
class _Joined(Dependence, ABC):
    _clusters: Clusters

    @property
    def clusters(self) -> Clusters:
        return self._clusters

    def on(self, sample: Sample, rows: Array) -> Dependence:
        return replace(self, _clusters=self.clusters.take(rows, sample.observations.weights))

    @cached_property
    def _members(self) -> tuple[Segments, Segments]:
        """Rows by member, and members by cluster."""
        homes = np.zeros(self.clusters.members.max() + 1, dtype=int)
        homes[self.clusters.members] = self.clusters.codes
        return Segments(self.clusters.members), Segments(homes)

    @abstractmethod
    def _log_terms(
        self, values: Values, clusters: Segments, t: Tensor, hazards: tuple[Tensor, Tensor], failed: Array
    ) -> Tensor:
        """Each cluster's log-likelihood from time 0, given its members' times and `hazards_at` those."""

    def log_likelihood(self, values: Values, lifetime: Shifted, seen: Observations) -> Tensor:
        (members, clusters), first = self._members, self.clusters.first
        rows = RowHazards(lifetime(None), replace(seen, entry=seen.entry * ~first))
        entry = members.count(seen.entry * first)
        exit = np.zeros(len(entry))
        np.maximum.at(exit, members.codes, seen.lower)
        hazards = members.sum(rows.log_hazard), members.sum(rows.accrued)
        total = self._log_terms(values, clusters, double(exit), hazards, members.count(seen.failed) > 0)
        if entry.any():
            reached = members.sum(RowHazards(lifetime(None), replace(seen, entry=seen.entry * first)).at_entry)
            selection = self._log_terms(values, clusters, double(entry), (0 * reached, reached), entry < 0)
            total -= selection * np.float64(1 - 2.0**-50)
        return total * self.clusters.weights

    def log_joint(self, values: Values, lifetime: Shifted, t: Tensor, failed: Array) -> Tensor:
        one = Segments(np.zeros(len(failed), dtype=int))
        return self._log_terms(values, one, t, hazards_at(lifetime(None), t, failed), failed)


def _refuse_crowds(what: str, members: int, largest: float) -> None:
    if members > largest:
        raise ModelError(
            f"{what} joins pairs, but a cluster here has {members} rows. Give each pair its own identifier."
        )


@dataclass(frozen=True, eq=False)
class CopulaDependence(_Joined):
    """The model describes each member's marginal lifetime."""

    name: str
    family: type[Copula]

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return (self.family.parameter,)

    @property
    def counterpart(self) -> str:
        return "robust"

    def _copula(self, values: Values) -> Copula:
        return self.family(values[self.family.parameter.name])

    def describe(self) -> str:
        return f"{self.name.title()} copula, in {self.clusters.describe()}"

    def tau(self, values: Values) -> Tensor | None:
        return self._copula(values).tau()

    def _log_terms(
        self, values: Values, clusters: Segments, t: Tensor, hazards: tuple[Tensor, Tensor], failed: Array
    ) -> Tensor:
        terms = self._copula(values).log_terms(clusters, hazards[1], failed)
        return terms + clusters.sum(hazards[0]) if failed.any() else terms

    def refuse_joint(self, members: int) -> None:
        _refuse_crowds(f"The {self.name.title()} copula", members, self.family.largest)

    def simulator(self, values: Values, lifetime: Shifted, windows: Observations, codes: Array) -> Simulator:
        self.refuse_joint((clusters := Segments(codes[:, 0])).sizes.max())
        graphs, draw = self._copula(values).sampler(clusters, RowHazards(lifetime(None), windows).at_lower)
        return graphs, lambda *arguments: Chances(wear=draw(*arguments))


@dataclass(frozen=True, eq=False)
class CommonShock(_Joined):
    """The model describes each member's own failures, and shocks at ``shock_rate`` end both lives at once."""

    crude_rate: float

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        # No shock need ever be seen, so the prior must reach down to 0 as well as up past the crude rate.
        prior = Prior("Weibull", alpha=0.5, beta=self.crude_rate)
        return (Parameter("shock_rate", Link.LOG, self.crude_rate / math.e, prior, local=True),)

    def describe(self) -> str:
        return f"Marshall–Olkin common shock, in {self.clusters.describe()}"

    def _log_terms(
        self, values: Values, clusters: Segments, t: Tensor, hazards: tuple[Tensor, Tensor], failed: Array
    ) -> Tensor:
        (log_hazard, cumulative), rate = hazards, values["shock_rate"]
        total = -clusters.sum(cumulative) - rate * clusters.max(t)
        if not failed.any():
            return total
        first, second = pair_positions(clusters, failed)
        other = (first + second)[clusters.codes] - np.arange(len(failed))
        paired = other != np.arange(len(failed))
        # A failure may be a shock unless the other member is known to have outlived it, and must be if both failed.
        last, together = (t > t[..., other]) | ~paired, pt.eq(t, t[..., other]) & (failed[other] & paired)
        own = pt.switch(last, log_add_exp(log_hazard, log(rate)), log_hazard)
        return total + clusters.sum(pt.switch(failed, pt.switch(together, log(rate) / 2, own), 0.0))

    def predicted(self, values: Values, lifetime: Shifted, covariates: Covariates, view: View) -> Lifetime:
        return Series((lifetime(None), exponential(rate=values["shock_rate"]))) if view.unseen else lifetime(None)

    def refuse_joint(self, members: int) -> None:
        _refuse_crowds("The Marshall–Olkin model", members, 2)

    def failure_patterns(self, members: int) -> Array:
        return np.array([[True]] if members == 1 else [[True, False], [False, True], [True, True]])

    def simulator(self, values: Values, lifetime: Shifted, windows: Observations, codes: Array) -> Simulator:
        self.refuse_joint(np.bincount(pairs := codes[:, 0]).max())
        survived = np.zeros(pairs.max() + 1)
        np.maximum.at(survived, pairs, windows.lower)

        def draw(rate: Array, rng: np.random.Generator) -> Chances:
            with np.errstate(divide="ignore"):
                return Chances(
                    shock=(survived + rng.standard_exponential((len(rate), len(survived))) / rate[:, None])[:, pairs]
                )

        return [values["shock_rate"]], draw
