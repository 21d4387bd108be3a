"""New observations of the fitted rows, censored as those rows were or might have been."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from bayesurv.classical.counting import Counts
from bayesurv.data.observations import Observations, any_cause, whole_counts
from bayesurv.errors import ModelError
from bayesurv.numerics.arrays import Array
from bayesurv.prediction.competing import first_cause
from bayesurv.prediction.posterior import Posterior
from bayesurv.prediction.rows import Rows
from bayesurv.prediction.simulation import Histories, Simulation
from bayesurv.specification import Specification
from bayesurv.specification.sample import Sample
from bayesurv.terms.frailty import View

MOST_UNITS = 2_000_000
CERTAIN = 70.0
_MOST_IN_A_ROW = 50  # recurrences; a vague prior can give millions


def censoring_curve(seen: Observations) -> tuple[Array, Array]:
    """The reverse Kaplan–Meier estimate: times, and minus the log chance of being followed past each, after a 0.

    At a tie the failures come first. A certain censoring adds a large step, not inf, for the sake of later entrants.
    """
    counts = Counts.of(seen)
    kept = 1 - counts.censored / np.maximum(counts.at_risk - counts.events, 1)
    return counts.time, np.append(0.0, np.cumsum(-np.log(np.maximum(kept, np.exp(-CERTAIN)))))


@dataclass(frozen=True, eq=False)
class Scheme:
    """How some rows were watched. ``followed`` marks a row that its subject's next row continues."""

    seen: Observations
    followed: Array
    revisit: bool = False
    """Whether an interval that held a failure is followed by one more, as it would have been without the failure."""

    def limits(self, rng: np.random.Generator) -> Array:
        """When each row's follow-up would have ended: for a failure, a later time drawn from the censored rows'."""
        seen = self.seen
        if seen.failed[~self.followed].all():
            return np.where(self.followed, seen.exit, np.inf)
        # A row that goes on was at risk of being censored at its end, as a failure there was not.
        end = np.where(self.followed, np.nextafter(seen.exit, np.inf), seen.exit)
        ends = replace(seen, lower=end, upper=np.where(seen.failed | self.followed, end, np.inf))
        time, worn = censoring_curve(ends)
        reached = worn[np.searchsorted(time, seen.exit)] + rng.standard_exponential(len(seen))
        later = time[np.minimum(np.searchsorted(worn[1:], reached), len(time) - 1)]
        return np.where(seen.failed & ~self.followed, later, seen.exit)

    def observe(self, lifetimes: Array, limits: Array) -> Observations:
        """A row that was an interval is inspected at that interval's ends. The others are watched until ``limits``.

        If the rows' times were rounded, so are these, and they are returned as recorded.
        """
        seen = self.seen
        if seen.resolution and not np.isfinite(seen.observed_by).any():
            failed = np.isfinite(lifetimes) & (lifetimes <= limits)
            recorded = np.minimum(seen.rounded_up(lifetimes), limits)
            lower = np.where(np.isinf(recorded), seen.follow_up, recorded)
            return replace(seen, lower=lower, upper=np.where(failed, recorded, np.inf))
        watched = seen.exact | (~seen.failed & (seen.exact.any() or not seen.failed.any()))
        first, second = np.where(watched, limits, seen.lower), np.where(watched, limits, seen.exit)
        early, late = lifetimes <= first, lifetimes > second
        lower = np.where(early, np.where(watched, lifetimes, seen.entry), np.where(late, second, first))
        upper = np.where(early, np.where(watched, lifetimes, first), np.where(late, seen.observed_by, second))
        if self.revisit and (seen.failed & ~seen.exact & ~seen.left_censored).any():
            last = np.minimum(np.minimum(limits, seen.follow_up), seen.observed_by)
            again = late & ~watched & (last > second)
            lower, upper = (
                np.where(again & (lifetimes > last), last, lower),
                np.where(again & (lifetimes <= last), last, upper),
            )
        never = np.isinf(lower)
        return replace(seen, lower=np.where(never, seen.follow_up, lower), upper=upper)


def unit_rows(spec: Specification) -> Array:
    """The position of each row, once for each unit of its weight."""
    weights = spec.sample.observations.weights
    if (weights == 1).all():
        return np.arange(len(weights))
    if spec.lifetimes.clusters is not None or spec.sample.subject is not None:
        raise ModelError(
            "New data are simulated unit by unit, which with weights needs rows that stand alone. Repeat the rows, "
            "giving each copy of a cluster or subject its own identifier."
        )
    if weights.sum() > MOST_UNITS:
        raise ModelError(
            f"New data are simulated unit by unit, and the weights stand for {weights.sum():,.0f} units, where the "
            f"limit is {MOST_UNITS:,}. To set a fit beside its data without simulating, use plot_survival()."
        )
    return np.repeat(np.arange(len(weights)), whole_counts(weights, "Simulating new data"))


def one_by_one(spec: Specification) -> Specification:
    """The same model, with a row for each unit of weight."""
    seen = spec.sample.observations
    if (seen.weights == 1).all():
        return spec
    rows = unit_rows(spec)
    return spec.subset(rows, replace(seen.take(rows), weights=np.ones(len(rows))))


class NewLifetimes:
    """New failures of the rows of ``spec``, at a posterior's draws."""

    def __init__(self, posterior: Posterior, spec: Specification) -> None:
        sample, clusters = spec.sample, spec.lifetimes.clusters
        seen = sample.observations
        rows, view = Rows.read(sample, sample.table, seen.entry), View(unseen=True)
        if spec.hazard.random_effects and clusters is None:
            view, posterior = View(known=True), posterior if posterior.fitted else posterior.seeded(0)
        elif clusters is not None and not clusters.first.all():
            if not (posterior.fitted and spec.hazard.random_effects):
                raise ModelError(
                    "Clusters whose members have several rows cannot be replicated. Give each member one row."
                )
            view = View(known=True)
        self._posterior = posterior
        self._simulation: Simulation | Histories = (
            Histories(spec, view)
            if spec.hazard.has_clock
            else Simulation(spec, rows if view.known else rows.without_clusters(), view, seen.observed_by)
        )

    def draw(self, chosen: Array, rng: np.random.Generator, after: Array | None = None) -> Array:
        """An array of the ``chosen`` draws and of the rows: the next failure after each row's start, or ``after``."""
        simulation = self._simulation
        step, result = min(simulation.step, 256), []
        for low in range(0, len(chosen), step):
            each = [self._posterior.values(simulation.names, slice(k, k + 1)) for k in chosen[low : low + step]]
            result.append(simulation.draw([np.concatenate(x) for x in zip(*each, strict=True)], len(each), rng, after))
        return np.concatenate(result)


def scheme_of(specs: Sequence[Specification]) -> Scheme:
    """The scheme of one model, or of competing causes, among which any failure ends a row."""
    sample = specs[0].sample
    seen = any_cause([spec.sample.observations.as_recorded() for spec in specs])
    return Scheme(seen, sample.mark(sample.consecutive_rows()[0]))


def replicate(scheme: Scheme, lifetimes: Array, limits: Array, rng: np.random.Generator) -> list[Observations]:
    """Each cause's observations, from an array of cause and row."""
    seen, cause = scheme.observe(lifetimes.min(axis=0), limits), first_cause(lifetimes.T, rng)
    return [replace(seen, upper=np.where(cause == k, seen.upper, np.inf)) for k in range(len(lifetimes))]


def _lived_through(sample: Sample, failed: Array) -> Array:
    """The rows up to each subject's first failure."""
    if (subjects := sample.subjects) is None:
        return np.arange(len(failed))
    end, entry = np.full(subjects.max() + 1, np.inf), sample.observations.entry
    np.minimum.at(end, subjects[failed], entry[failed])
    return np.flatnonzero(entry <= end[subjects])


def _carried_on(
    first: list[Observations], limits: Array, following: Callable[[Array], Array], rng: np.random.Generator
) -> tuple[Array, list[Observations]]:
    """Each row that failed before its limit goes on in a new row, from which ``following`` draws the next failures."""
    seen, rows, causes = any_cause(first), [np.arange(len(limits))], [first]
    while len(rows) < _MOST_IN_A_ROW and (going := seen.exact[rows[-1]] & (seen.exit < limits)[rows[-1]]).any():
        rows.append(rows[-1][going])
        start = np.where(np.isin(rows[0], rows[-1]), seen.exit, seen.entry)
        scheme = Scheme(replace(seen, entry=start, lower=limits, upper=limits), np.zeros(len(limits), dtype=bool))
        causes.append(replicate(scheme, following(start), limits, rng))
        seen = any_cause(causes[-1])
    joined = [
        replace(
            own[0].take(np.concatenate(rows)),
            **{
                name: np.concatenate([getattr(part, name)[k] for part, k in zip(own, rows, strict=True)])
                for name in ("entry", "lower", "upper")
            },
        )
        for own in zip(*causes, strict=True)
    ]
    return np.concatenate(rows), joined


def replicates(
    posteriors: Sequence[Posterior], count: int, rng: np.random.Generator
) -> Iterator[tuple[Array, list[Observations]]]:
    """Tables like the fitted one: the unit from which each row comes, and each cause's observations.

    A subject ends at its first failure, unless the data have recurrences.
    """
    specs = [one_by_one(posterior.specification) for posterior in posteriors]
    scheme, sample = replace(scheme_of(specs), revisit=True), specs[0].sample
    models = [NewLifetimes(each, spec) for each, spec in zip(posteriors, specs, strict=True)]
    chosen = np.linspace(0, posteriors[0].count - 1, count).astype(int)

    def following(draw: int, after: Array) -> Array:
        return np.concatenate([model.draw(np.array([draw]), rng, after) for model in models])

    recurs = any(spec.sample.recurrent for spec in specs)
    for part in np.array_split(chosen, 1 + count * len(scheme.seen) // 2**22):
        for draw, own in zip(part, np.stack([model.draw(part, rng) for model in models], axis=1), strict=True):
            limits = scheme.limits(rng)
            if recurs:
                limits = np.where(np.isinf(limits), scheme.seen.exit, limits)
                yield _carried_on(replicate(scheme, own, limits, rng), limits, partial(following, draw), rng)
            else:
                causes = replicate(scheme, own, limits, rng)
                rows = _lived_through(sample, any_cause(causes).failed)
                yield rows, [seen.take(rows) for seen in causes]
