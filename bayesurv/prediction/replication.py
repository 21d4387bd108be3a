"""New observations of the fitted rows, censored as those rows were or might have been."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bayesurv.classical.counting import Counts
from bayesurv.data.observations import Observations, any_cause
from bayesurv.errors import ModelError
from bayesurv.numerics.arrays import Array
from bayesurv.prediction.competing import first_cause
from bayesurv.prediction.posterior import Posterior
from bayesurv.prediction.rows import Rows
from bayesurv.prediction.simulation import Simulation
from bayesurv.specification import Specification
from bayesurv.specification.dependence import View

MOST_UNITS = 2_000_000


def censoring_curve(seen: Observations) -> tuple[Array, Array]:
    """The reverse Kaplan–Meier estimate: times, and the chance of being followed past each, after a 1.

    At a tie the failures come first, so they are no longer at risk of censoring.
    """
    counts = Counts.of(seen)
    return counts.time, np.append(1.0, np.cumprod(1 - counts.censored / np.maximum(counts.at_risk - counts.events, 1)))


@dataclass(frozen=True, eq=False)
class Scheme:
    """How some rows were watched. ``followed`` marks a row that its subject's next row continues."""

    seen: Observations
    followed: Array

    def limits(self, rng: np.random.Generator) -> Array:
        """When each row's follow-up would have ended: for a failure, a later time drawn from the censored rows'."""
        seen = self.seen
        if seen.failed[~self.followed].all():
            return np.where(self.followed, seen.exit, np.inf)
        ends = replace(seen, lower=seen.exit, upper=np.where(seen.failed | self.followed, seen.exit, np.inf))
        time, kept = censoring_curve(ends)
        # Where the curve has reached 0 and rows enter later, its log still has to tell them apart.
        steps = -np.log(np.clip(kept[1:] / np.maximum(kept[:-1], 1e-300), 1e-30, 1)) * (kept[:-1] > 0)
        worn = np.append(0, np.cumsum(steps))
        reached = worn[np.searchsorted(time, seen.exit)] + rng.standard_exponential(len(seen))
        later = time[np.minimum(np.searchsorted(worn[1:], reached), len(time) - 1)]
        return np.where(seen.failed & ~self.followed, later, seen.exit)

    def observe(self, lifetimes: Array, limits: Array) -> Observations:
        """A row that was an interval is inspected at that interval's ends. The others are watched until ``limits``."""
        seen = self.seen
        watched = seen.exact | (~seen.failed & (seen.exact.any() or not seen.failed.any()))
        first, second = np.where(watched, limits, seen.lower), np.where(watched, limits, seen.exit)
        early, late = lifetimes <= first, lifetimes > second
        lower = np.where(early, np.where(watched, lifetimes, seen.entry), np.where(late, second, first))
        upper = np.where(early, np.where(watched, lifetimes, first), np.where(late, seen.observed_by, second))
        never = np.isinf(lower)
        return replace(seen, lower=np.where(never, seen.follow_up, lower), upper=upper)


def one_by_one(spec: Specification) -> Specification:
    """The same model, with a row for each unit of weight."""
    seen, clusters = spec.sample.observations, spec.dependence.clusters
    if (seen.weights == 1).all():
        return spec
    if clusters is not None or spec.sample.subject is not None or seen.weights.sum() > MOST_UNITS:
        raise ModelError(
            f"New data are simulated unit by unit, which with weights needs rows that stand alone, and at most "
            f"{MOST_UNITS:,} units. Repeat the rows, giving each copy of a cluster or subject its own identifier."
        )
    rows = np.repeat(np.arange(len(seen)), seen.weights.astype(int))
    return spec.on(rows, replace(seen.take(rows), weights=np.ones(len(rows))))


def new_lifetimes(posterior: Posterior, spec: Specification, chosen: Array, rng: np.random.Generator) -> Array:
    """An array of the ``chosen`` draws and of the rows of ``spec``: each row's next failure after its start."""
    sample, clusters = spec.sample, spec.dependence.clusters
    seen = sample.observations
    rows, view = Rows.read(sample, sample.table, seen.entry), View(unseen=True)
    if spec.dependence.latent:
        view, posterior = View(known=True), posterior if posterior.fitted else posterior.seeded(0)
    elif clusters is not None and not clusters.first.all():
        if not (posterior.fitted and spec.dependence.frailties):
            raise ModelError("Clusters whose members have several rows cannot be replicated. Give each member one row.")
        view = View(known=True)
    simulation = Simulation(spec, rows if view.known else rows.without_clusters(), view, seen.observed_by)
    step, result = min(simulation.step, 256), []
    for low in range(0, len(chosen), step):
        each = [posterior.values(simulation.names, slice(k, k + 1)) for k in chosen[low : low + step]]
        result.append(simulation.draw([np.concatenate(x) for x in zip(*each, strict=True)], len(each), rng))
    return np.concatenate(result)


def scheme_of(specs: Sequence[Specification]) -> Scheme:
    """The scheme of one model, or of competing causes, among which any failure ends a row."""
    sample = specs[0].sample
    return Scheme(any_cause([spec.sample.observations for spec in specs]), sample.mark(sample.consecutive_rows()[0]))


def replicate(scheme: Scheme, lifetimes: Array, limits: Array, rng: np.random.Generator) -> list[Observations]:
    """Each cause's observations, from an array of cause and row."""
    seen, cause = scheme.observe(lifetimes.min(axis=0), limits), first_cause(lifetimes.T, rng)
    return [replace(seen, upper=np.where(cause == k, seen.upper, np.inf)) for k in range(len(lifetimes))]
