"""The likelihood of clusters whose members are joined by a copula, or by a shock that is common to a pair."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pytensor.tensor as pt

from bayesurv.data.columns import refuse
from bayesurv.data.observations import Observations
from bayesurv.errors import DataError, ModelError, listing
from bayesurv.hazards import exponential
from bayesurv.hazards.baseline import Values
from bayesurv.hazards.lifetime import Lifetime
from bayesurv.hazards.parameters import Dims, Link, Parameter
from bayesurv.hazards.series import Series
from bayesurv.likelihood.censored import RowHazards
from bayesurv.likelihood.copulas import COPULAS, Copula, pair_positions
from bayesurv.numerics.arrays import Array, Tensor
from bayesurv.numerics.segments import Segments
from bayesurv.numerics.special import double, log, log_add_exp
from bayesurv.priors import Prior
from bayesurv.specification.factors.lifetimes import Chances, ClusteredLifetimes, Simulator, hazards_at
from bayesurv.specification.sample import Sample
from bayesurv.terms.covariates import Covariates
from bayesurv.terms.frailty import Shifted, View


def _check_members(sample: Sample, what: str, largest: float) -> None:
    """Raise unless each member has one lifetime that is followed without a gap to an exact time."""
    seen, margin, (earlier, later) = sample.observations, sample.margin, sample.consecutive_rows()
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
    clusters = sample.clusters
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


class _Joined(ClusteredLifetimes):
    @property
    @abstractmethod
    def title(self) -> str:
        """Its name, at the start of a sentence."""

    @property
    @abstractmethod
    def largest(self) -> float:
        """The most members that a cluster can have."""

    def check(self) -> None:
        _check_members(self.hazard.sample, self.title, self.largest)

    def refuse_joint(self, members: int) -> None:
        if members > self.largest:
            raise ModelError(
                f"{self.title} joins pairs, but a cluster here has {members} rows. Give each pair its own identifier."
            )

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

    def log_likelihood(self, values: Values) -> Tensor:
        lifetime, seen = self._fitted(values), self.observations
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


@dataclass(frozen=True, eq=False)
class CopulaLifetimes(_Joined):
    """The hazard model describes each member's marginal lifetime."""

    family: str

    @property
    def title(self) -> str:
        return f"The {self.family.title()} copula"

    @property
    def largest(self) -> float:
        return COPULAS[self.family].largest

    @property
    def counterpart(self) -> str:
        return "robust"

    def parameters(self) -> Sequence[Parameter]:
        return [replace(COPULAS[self.family].parameter, dependence=True)]

    def _copula(self, values: Values) -> Copula:
        return COPULAS[self.family](values[COPULAS[self.family].parameter.name])

    def describe(self) -> dict[str, str]:
        return {"Clusters": f"{self.family.title()} copula, in {self.clusters.describe()}"}

    def derived(self) -> dict[str, Dims]:
        return {"tau": {}}

    def derive(self, values: Values) -> dict[str, Tensor]:
        return {"tau": self._copula(values).tau()}

    def _log_terms(
        self, values: Values, clusters: Segments, t: Tensor, hazards: tuple[Tensor, Tensor], failed: Array
    ) -> Tensor:
        terms = self._copula(values).log_terms(clusters, hazards[1], failed)
        return terms + clusters.sum(hazards[0]) if failed.any() else terms

    def simulator(self, values: Values, covariates: Covariates, windows: Observations, codes: Array) -> Simulator:
        self.refuse_joint((clusters := Segments(codes[:, 0])).sizes.max())
        graphs, draw = self._copula(values).sampler(
            clusters, RowHazards(self.hazard.lifetime(values, covariates), windows).at_lower
        )
        return graphs, lambda *arguments: Chances(wear=draw(*arguments))


@dataclass(frozen=True, eq=False)
class CommonShock(_Joined):
    """The hazard model describes each member's own failures, and shocks at ``shock_rate`` end both lives."""

    crude_rate: float

    title = "The Marshall–Olkin model"
    largest = 2
    adds_hazard = True

    def parameters(self) -> Sequence[Parameter]:
        # No shock need ever be seen, so the prior must reach down to 0 as well as up past the crude rate.
        prior = Prior("Weibull", alpha=0.5, beta=self.crude_rate)
        return [Parameter("shock_rate", Link.LOG, self.crude_rate / math.e, prior, local=True, dependence=True)]

    def describe(self) -> dict[str, str]:
        return {"Clusters": f"Marshall–Olkin common shock, in {self.clusters.describe()}"}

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

    def predicted(self, values: Values, covariates: Covariates, view: View, added: Tensor | None = None) -> Lifetime:
        own = super().predicted(values, covariates, view, added)
        return Series((own, exponential(rate=values["shock_rate"]))) if view.unseen else own

    def failure_patterns(self, members: int) -> Array:
        return np.array([[True]] if members == 1 else [[True, False], [False, True], [True, True]])

    def simulator(self, values: Values, covariates: Covariates, windows: Observations, codes: Array) -> Simulator:
        self.refuse_joint(np.bincount(pairs := codes[:, 0]).max())
        survived = np.zeros(pairs.max() + 1)
        np.maximum.at(survived, pairs, windows.lower)

        def draw(rate: Array, rng: np.random.Generator) -> Chances:
            with np.errstate(divide="ignore"):
                return Chances(
                    shock=(survived + rng.standard_exponential((len(rate), len(survived))) / rate[:, None])[:, pairs]
                )

        return [values["shock_rate"]], draw
