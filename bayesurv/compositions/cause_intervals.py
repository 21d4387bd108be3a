"""Competing causes whose failures are known only to lie in intervals, within which the causes go on competing."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pytensor.tensor as pt

from bayesurv.compositions.joint import JointLikelihood, JointTerms
from bayesurv.data.observations import any_cause
from bayesurv.errors import ModelError
from bayesurv.hazards.baseline import Values
from bayesurv.likelihood.censored import log_likelihood
from bayesurv.likelihood.incidence import POINTS, Panels, log_incidence
from bayesurv.likelihood.panel import distinct_rows
from bayesurv.numerics.special import take
from bayesurv.specification import Specification


def has_intervals(specs: Mapping[str, Specification]) -> bool:
    """Whether some cause's failure has no exact time. A discrete baseline has tied its rounded times already."""
    return any((seen.failed & ~seen.exact).any() for seen in (spec.sample.observations for spec in specs.values()))


def check_cause_with_intervals(name: str, spec: Specification) -> None:
    """Raise unless the cause has a hazard at every time, and rows that are independent."""
    if spec.baseline.discrete:
        raise ModelError(
            f"Some failures are known only to lie in intervals, and the baseline of {name!r} has no hazard within "
            "those. Give it a family, a spline or a piecewise hazard; or, for rounded times, use Cox for every cause."
        )
    spec.lifetimes.refuse_sandwich("Competing risks with failures in intervals", "For rounded times, use Cox.")
    if spec.sample.groupings or spec.hazard.has_clock:
        raise ModelError(
            f"With failures in intervals, the rows of a cause must be independent, and those of {name!r} are not: it "
            "has random effects, or an accelerated clock that runs through several rows. Leave those out, or use "
            "ProportionalHazards with fixed effects."
        )


@dataclass(frozen=True, eq=False)
class CauseIntervals(JointLikelihood):
    """A failure from cause ``k`` in ``(l, u]`` has the chance ``S(l)·∫ h_k(t)·S(t)/S(l) dt``, with ``S`` of all causes.

    Each cause's own likelihood serves up to ``l``, and for the failures whose times are exact.
    """

    name = "lifetime"
    why = "the causes compete within the intervals in which failures lie"

    def log_likelihood(self, specs: Mapping[str, Specification], values: Mapping[str, Values]) -> JointTerms:
        each = [spec.sample.observations for spec in specs.values()]
        seen, terms = any_cause(each), []
        for prefix, spec in specs.items():
            own = replace(seen, upper=np.where(spec.sample.observations.exact, seen.upper, np.inf))
            terms.append(log_likelihood(spec.hazard.lifetime(values[prefix], spec.sample.covariates), own))
        size = sum(spec.size for spec in specs.values())
        if not len(rows := np.flatnonzero(seen.failed & ~seen.exact)):
            return JointTerms(pt.add(*terms), size)
        cause = np.argmax([own.failed for own in each], axis=0)
        arrays = [
            x.reshape(len(seen), -1) for spec in specs.values() for x in spec.sample.covariates.as_list() if x.size
        ]
        kept, kind = distinct_rows(np.column_stack([seen.lower, seen.upper, cause, *arrays])[rows])
        jumps = np.unique([time for spec in specs.values() for time in spec.baseline.jumps])
        panels = Panels.of(seen.lower[rows[kept]], seen.upper[rows[kept]], jumps)
        owners = np.tile(rows[kept][panels.interval], POINTS)
        lifetimes = [
            spec.hazard.lifetime(values[key], spec.sample.covariates.take(owners)) for key, spec in specs.items()
        ]
        place = np.full(len(seen), len(kept))
        place[rows] = kind
        chances = pt.concatenate([log_incidence(lifetimes, panels, cause[rows[kept]]), np.zeros(1)])
        return JointTerms(pt.add(*terms, take(chances, place) * seen.weights), size + len(owners) * len(specs))
