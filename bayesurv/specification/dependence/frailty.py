"""Shared frailties: integrated out in closed form or by quadrature, or left in the model as latent effects."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pytensor.tensor as pt

from bayesurv.data.clusters import Clusters, Grouping
from bayesurv.data.design import Covariates
from bayesurv.data.observations import Observations
from bayesurv.data.sample import Sample
from bayesurv.errors import ModelError
from bayesurv.hazards.baseline import Values
from bayesurv.hazards.frailties import FrailtyLaw, LogNormalFrailty
from bayesurv.hazards.frailties.law import Sampler
from bayesurv.hazards.frailties.lognormal import scaled_sampler
from bayesurv.hazards.lifetime import Lifetime
from bayesurv.hazards.mixing import NORMAL_NODES, Averaged, Mixed, SomeRows
from bayesurv.hazards.parameters import FixedPrior, Link, Parameter
from bayesurv.likelihood.censored import RowHazards, log_likelihood
from bayesurv.numerics.arrays import Array, Tensor
from bayesurv.numerics.normal_integral import NODES, NormalIntegral
from bayesurv.numerics.segments import Segments
from bayesurv.numerics.special import take
from bayesurv.specification.dependence.base import Chances, Dependence, Shifted, Simulator, View, hazards_at


@dataclass(frozen=True, eq=False)
class _Frailty(Dependence):
    """``multiplies`` says that the effect multiplies a row's whole hazard."""

    name: str
    law: type[FrailtyLaw]
    groupings: tuple[Grouping, ...]
    multiplies: bool

    frailties = True

    @property
    def counterpart(self) -> str | None:
        return {"gamma": "gamma", "log-normal": "gaussian"}.get(self.name)

    def _value(self, values: Values, present: Tensor | None = None) -> Tensor:
        """The parameter of the frailty that the groupings ``present`` make together."""
        value = values[self.law.parameter.name]
        if len(self.groupings) == 1:
            return value
        return pt.sqrt((value * value * (1 if present is None else present)).sum(axis=-1))

    def tau(self, values: Values) -> Tensor | None:
        return self.law(self._value(values)).tau() if self.multiplies else None

    def _gathered(self, effects: Tensor, codes: Tensor) -> Tensor:
        starts = np.cumsum([0, *(len(grouping.labels) for grouping in self.groupings)])
        columns = [codes[:, g] for g in range(len(self.groupings))]
        return pt.add(*(effects[(c + start) * (c >= 0)] * (c >= 0) for c, start in zip(columns, starts, strict=False)))

    def known_shift(self, values: Values, covariates: Covariates, view: View) -> Tensor | None:
        return self._gathered(values["log_frailty"], covariates.cluster) if view.known else None

    def predicted(self, values: Values, lifetime: Shifted, covariates: Covariates, view: View) -> Lifetime:
        known = self.known_shift(values, covariates, view)
        if not view.unseen:
            return lifetime(known)
        new = covariates.cluster < 0
        value = self._value(values, new if view.known else None)
        if not self.multiplies:
            sd = value * new.any(axis=1) if view.known else value
            return Averaged(lambda shift: lifetime(shift if known is None else shift + known), sd)
        mixing = SomeRows(self.law(value), new.any(axis=1)) if view.known else self.law(value)
        return Mixed(lifetime(known), mixing, NORMAL_NODES if self.law is LogNormalFrailty else 1)


@dataclass(frozen=True, eq=False)
class _Integrated(_Frailty, ABC):
    """A cluster's likelihood is its chance from time 0, over its chance of being seen at all."""

    _clusters: Clusters

    @property
    def clusters(self) -> Clusters:
        return self._clusters

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return (self.law.parameter,)

    def describe(self) -> str:
        return f"{self.name} frailty, shared in {self.clusters.describe()}"

    def on(self, sample: Sample, rows: Array) -> Dependence:
        return replace(
            self, groupings=sample.groupings, _clusters=self.clusters.take(rows, sample.observations.weights)
        )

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
        first = self.clusters.first
        entry, observed_by = np.where(first, 0, seen.entry), np.where(first, np.inf, seen.observed_by)
        return replace(seen, entry=entry, observed_by=observed_by, weights=np.ones(len(seen)))

    def log_likelihood(self, values: Values, lifetime: Shifted, seen: Observations) -> Tensor:
        total, first = self._log_chance(values, lifetime, self._from_birth(seen), self._segments), self.clusters.first
        windows = Observations.windows(seen.entry * first, np.where(first, seen.observed_by, np.inf), seen.labels)
        if windows.exit.any():
            selection = self._log_chance(values, lifetime, windows, self._segments)
            # As for a single row: where both terms are astronomical, their rounded difference must not look likely.
            total -= selection * np.float64(1 - 2.0**-50)
        return total * self.clusters.weights

    def effect_sampler(self, values: Values, lifetime: Shifted, seen: Observations) -> Sampler:
        return self._sampler(values, lifetime, self._from_birth(seen), self._segments)

    def simulator(self, values: Values, lifetime: Shifted, windows: Observations, codes: Array) -> Simulator:
        graphs, draw = self._sampler(values, lifetime, windows, Segments(codes[:, 0]))
        return graphs, lambda *arguments: Chances(effects=draw(*arguments)[:, codes])


class ByMoments(_Integrated):
    """Under proportional hazards with exact or right-censored times, a cluster is its events and its exposure."""

    @property
    def cost(self) -> int:
        return max(1, self.law.cost * len(self.clusters.labels) // len(self.clusters.codes))

    def _log_chance(self, values: Values, lifetime: Shifted, seen: Observations, clusters: Segments) -> Tensor:
        hazards, events = RowHazards(lifetime(None), seen), clusters.count(seen.failed)
        moment = self.law(self._value(values)).log_moment(events, clusters.sum(hazards.accrued))
        return moment + clusters.sum(hazards.log_hazard) if events.any() else moment

    def _sampler(self, values: Values, lifetime: Shifted, seen: Observations, clusters: Segments) -> Sampler:
        exposure = clusters.sum(RowHazards(lifetime(None), seen).accrued)
        return self.law(self._value(values)).sampler(clusters.count(seen.failed), exposure)

    def refuse_joint(self, members: int) -> None:
        pass

    def log_joint(self, values: Values, lifetime: Shifted, t: Tensor, failed: Array) -> Tensor:
        log_hazard, exposure = (x.sum(axis=-1, keepdims=True) for x in hazards_at(lifetime(None), t, failed))
        return log_hazard + self.law(self._value(values)).log_moment(failed.sum(keepdims=True), exposure)


class ByQuadrature(_Integrated):
    """A normal effect on ``η``, under any regression and any observations."""

    @property
    def cost(self) -> int:
        return NODES

    def _integral(self, values: Values, lifetime: Shifted, seen: Observations, clusters: Segments) -> NormalIntegral:
        def log_integrand(z: Tensor) -> Tensor:
            shift = take(self._value(values) * z, clusters.codes)
            return clusters.sum(pt.second(shift, log_likelihood(lifetime(shift), seen)))

        # Each search resolves a cluster that is 30 times as informative; one row may be worth 100 times the prior.
        searches = max(1, int(np.ceil(np.log(clusters.sizes.max() / 8) / np.log(30))) + 1)
        return NormalIntegral.located(log_integrand, len(clusters.sizes), searches)

    def _log_chance(self, values: Values, lifetime: Shifted, seen: Observations, clusters: Segments) -> Tensor:
        return self._integral(values, lifetime, seen, clusters).log_value()

    def _sampler(self, values: Values, lifetime: Shifted, seen: Observations, clusters: Segments) -> Sampler:
        return scaled_sampler(self._value(values), self._integral(values, lifetime, seen, clusters))


@dataclass(frozen=True, eq=False)
class Latent(_Frailty):
    """Normal effects that no integral over one cluster can remove: under Cox's model, or with several groupings."""

    plain: bool = False

    latent = True

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        names = [grouping.name for grouping in self.groupings]
        sd = replace(self.law.parameter, dims={"grouping": names} if len(names) > 1 else {})
        labels = [f"{grouping.name}={label}" for grouping in self.groupings for label in grouping.labels]
        prior = FixedPrior("Normal", {"mu": 0, "sigma": 1}, {"log frailty": "Normal(mu=0, sigma=frailty_sd)"})
        scores = Parameter("frailty_z", Link.IDENTITY, 0.0, prior, dims={"frailty_cluster": labels}, hidden=True)
        return (sd,) if self.plain else (sd, scores)

    def describe(self) -> str:
        sizes = " and ".join(f"{len(grouping.labels):,} clusters of {grouping.name}" for grouping in self.groupings)
        return f"{self.name} frailty, as a latent effect for each of {sizes}"

    def unpenalized(self) -> Dependence:
        return replace(self, plain=True)

    def _effects(self, values: Values) -> Tensor:
        if self.plain:
            raise ModelError(
                "With Cox's model or several groupings the frailties cannot be integrated out, so there is no "
                "likelihood of the other parameters to evaluate or maximise. For that, use ProportionalHazards with "
                "one grouping."
            )
        owner = np.repeat(np.arange(len(self.groupings)), [len(grouping.labels) for grouping in self.groupings])
        return values["frailty_z"] * (values["frailty_sd"][owner] if owner.any() else values["frailty_sd"])

    def shift(self, values: Values, covariates: Covariates) -> Tensor | None:
        return self._gathered(self._effects(values), covariates.cluster)

    def effect_sampler(self, values: Values, lifetime: Shifted, seen: Observations) -> Sampler:
        return [self._effects(values)], lambda effects, rng: effects

    def simulator(self, values: Values, lifetime: Shifted, windows: Observations, codes: Array) -> Simulator:
        if windows.exit.any():
            raise ModelError("Latent frailties cannot be simulated given survival so far. Leave out given=.")

        def draw(sd: Array, rng: np.random.Generator) -> Chances:
            scores = [rng.standard_normal((len(sd), column.max() + 1))[:, column] for column in codes.T]
            return Chances(effects=np.stack(scores, axis=-1) * sd.reshape(len(sd), 1, -1))

        return [values["frailty_sd"]], draw
