"""The check that every fit makes of itself: whether its curve strays from the non-parametric one of the same rows."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from bayesurv.checks.tallies import Tallies
from bayesurv.classical.counting import Counts, number_at_risk
from bayesurv.classical.point_estimates import estimator_name, failure_at, needs_turnbull
from bayesurv.data.observations import Observations
from bayesurv.numerics.arrays import Array
from bayesurv.prediction.posterior import Posterior
from bayesurv.specification import Specification
from bayesurv.specification.sample import Sample

LEAST_SURPRISE = 4.0
"""In standard errors. Some 300 overlapping spans are tried, so that a true model passes over 99 times in 100."""
LEAST_GAP, LEAST_RATIO, LEAST_TAIL = 0.02, 1.5, 0.01
_LEAST_RECURRENT_RATIO = 1.1
_GROSS_GAP = 0.5
_FEW_AT_RISK = 20


def _matters(first: Array, second: Array, total: float) -> Array:
    """Whether two chances of having failed differ by 0.02, or by half in a tail that holds 1% of the ``total``."""
    low, high = np.minimum(first, second), np.maximum(first, second)
    early = (high > LEAST_RATIO * low) & (high >= LEAST_TAIL * total)
    late = (1 - low > LEAST_RATIO * (1 - high)) & (1 - low >= LEAST_TAIL)
    return np.asarray((high - low > LEAST_GAP) | early | late)


def _first_of_enough(at_risk: Array) -> int:
    """Under delayed entry a curve begins once enough rows are at risk, lest one early failure end it."""
    return int(np.argmax(at_risk >= min(_FEW_AT_RISK, at_risk.max() / 4)))


def _as_typed(length: float) -> str:
    """A month in years is ``1/12``, since no decimal is exactly that."""
    decimal, count = f"{length:.6g}", round(1 / length)
    return f"1/{count}" if np.isclose(count * length, 1) and float(decimal) != 1 / count else decimal


@dataclass(frozen=True)
class Ties:
    """So many failures at one ``time`` that no continuous curve passes near both ends of Kaplan–Meier's step.

    They are ``heavy`` if half of that step is 0.02, or 4% of all the failing. The failure times are multiples of
    the ``spacing``, or else they lie ``midway`` between those.
    """

    time: float
    failures: int
    at_risk: int
    spacing: float | None
    midway: bool
    heavy: bool

    @property
    def problem(self) -> str:
        """In words."""
        return (
            f"Of {self.at_risk:,} at risk, {self.failures:,} fail at exactly {self.time:g}. Ties this heavy bend a "
            "continuous baseline, whose survival is then too high at the tied times and too sure."
        )

    def advice(self, spec: Specification) -> str:
        """What to write in the formula. Cox's model is no way out if there is a background."""
        cox = " If failures do happen at such instants, or for competing risks or frailties, use Cox, which takes ties."
        return self._rounding + cox * (spec.sample.predictors.background is None)

    @property
    def _rounding(self) -> str:
        step = "..." if self.spacing is None else _as_typed(self.spacing)
        censored = "If those rows had not failed, say so in an event column. " if self.failures == self.at_risk else ""
        rounded = "If times were rounded up, say so with"
        if self.spacing and self.midway:
            half = _as_typed(self.spacing / 2)
            rounded = f"If times are the middles of spans, add {half} to each failure's and write"
        return censored + (
            f"{rounded} Surv(..., resolution={step}); if they were rounded otherwise, give "
            "each failure's Interval(lower, upper)."
        )


def find_ties(spec: Specification) -> Ties | None:
    """The largest step of which half is two standard errors of the curve there.

    A continuous curve goes through the middle of each step, so that half is how far it is from the data.
    """
    seen = replace(spec.sample.observations, weights=spec.sample.observations.copies)
    if spec.baseline.discrete or not seen.exact.any():
        return None
    ends = seen.upper[seen.exact]
    if len(np.unique(ends)) == seen.weights @ seen.exact:
        return None
    counts = Counts.of(replace(seen, lower=np.where(seen.exact, seen.lower, seen.midpoint)))
    tied = np.bincount(np.searchsorted(counts.time, ends), seen.weights[seen.exact], len(counts.time))
    if seen.entry.any() and (first := _first_of_enough(counts.at_risk)):
        counts, tied = counts.after(counts.time[first - 1]), tied[first:]
    before, after = counts.survival[:-1], counts.survival[1:]
    half_step = before * tied / counts.at_risk / 2
    # Greenwood's terms for the earlier steps. A step's own chance is shrunk, so that it has a variance even at 1.
    earlier = np.cumsum(counts.events / counts.at_risk / np.maximum(counts.at_risk - counts.events, 1))
    chance = (counts.events + 1) / (counts.at_risk + 2)
    variance = np.append(0, earlier[:-1]) + chance * (1 - chance) / counts.at_risk
    beyond_chance = half_step > 2 * before * np.sqrt(variance)
    if not beyond_chance.any():
        return None
    worst, gaps = np.argmax(half_step * beyond_chance), np.diff(np.unique(np.append(0, ends)))
    spacing = gaps.min() if gaps.size and np.allclose(gaps / gaps.min(), np.round(gaps / gaps.min())) else None
    steps = np.round(np.unique(ends) / (spacing or 1))
    midway = spacing is not None and len(steps) > 2 and bool((steps % 2 == 1).all())
    spacing = 2 * gaps.min() if midway else spacing
    heavy = half_step[worst] > LEAST_GAP * min(1, 2 * (1 - after[-1]))
    return Ties(counts.time[worst], int(tied[worst]), int(counts.at_risk[worst]), spacing, midway, bool(heavy))


@dataclass(frozen=True)
class Gap:
    """Where the model's curve and the estimate's, both counted from ``start``, are furthest apart."""

    start: float
    time: float
    quantity: str
    modelled: float
    estimator: str
    estimated: float

    @property
    def problem(self) -> str:
        """In words."""
        since = f" from time {self.start:.5g}" if self.start else ""
        return (
            f"The model does not follow the data: it puts the {self.quantity}{since} by time {self.time:.5g} at "
            f"{self.modelled:.3g}, where {self.estimator}'s estimate is {self.estimated:.3g}, a gap beyond chance."
        )

    @property
    def gross(self) -> bool:
        """Whether the chance of failure is off by a half, which a family's stiffness alone hardly ever explains."""
        return abs(self.modelled - self.estimated) > _GROSS_GAP * max(1, self.estimated)

    def advice(self, spec: Specification) -> str:
        """The likeliest mend."""
        mends = [spec.baseline.mend_for_misfit(self.time)]
        if spec.sample.predictors.background is not None:
            mends.append("With a background, the excess may depend on age, which then belongs in the formula.")
        if spec.sample.predictors.cure is not None:
            mends.append("The cured share rests on this curve, and can be far off too.")
        if spec.terms:
            mends.append("An effect that changes with time can also do this.")
        if spec.priors.stated:
            mends.append("So can a stated prior that is at odds with the data, as one from another unit of time is.")
        return " ".join([*mends, "plot_survival() shows the two curves."])


def _modelled_steps(tallies: Tallies, seen: Observations, recurrent: bool) -> Array:
    """What the model's cumulative hazard for all the rows together gains up to each time from the one before.

    It is that of the rows then at risk, as the estimate's is. Intervals hide who those are, so the model says. Rows
    that are right-truncated are taken to fail by the last truncation time, as Turnbull's estimate takes them.
    """
    starts, hazards = np.append(0, tallies.times[:-1])[:, None], np.pad(tallies.hazards, ((1, 0), (0, 0)))
    gains = np.diff(hazards, axis=0)
    if np.isfinite(seen.observed_by).all() and not seen.entry.any():
        failed = np.expm1(-hazards) / np.expm1(-hazards[-1]) @ seen.weights / seen.weights.sum()
        return np.diff(-np.log1p(-np.minimum(failed, 1 - 1e-12)))
    if needs_turnbull(seen) and not seen.entry.any():
        at_risk = seen.weights * np.exp(-hazards[:-1])
    else:
        at_risk = seen.weights * ((seen.entry <= starts) & ((starts < seen.midpoint) | (starts == 0)))
    total = np.maximum(at_risk.sum(axis=1), 1e-300)
    if recurrent:
        return np.asarray((at_risk * gains).sum(axis=1) / total)
    return np.asarray(-np.log1p(np.maximum((at_risk * np.expm1(-gains)).sum(axis=1) / total, 1e-12 - 1)))


def _nelson_aalen(seen: Observations, times: Array, start: float) -> Array:
    counts = Counts.of(replace(seen, lower=seen.midpoint))
    counts = counts.after(start) if start else counts
    return np.asarray(np.append(0, np.cumsum(counts.events / counts.at_risk))[counts.passed(times)])


def _largest_gap(tallies: Tallies, suspect: Array, sample: Sample) -> Gap | None:
    """Among the times that are ``suspect``, the one with the largest gap that matters."""
    seen = replace(sample.observations.take(tallies.rows), weights=tallies.weights).as_recorded()
    edges = np.append(0, tallies.times)
    just_after = np.append(0, np.nextafter(tallies.times, np.inf))
    first = _first_of_enough(number_at_risk(seen, just_after)) if seen.entry.any() else 0
    start, times = float(edges[first]), tallies.times[first:]
    modelled = np.cumsum(_modelled_steps(tallies, seen, sample.recurrent)[first:])
    # A continuous curve cannot be at both ends of a step, so only its distance from the nearer one counts.
    both_ends = np.append(np.nextafter(times, 0) if tallies.seen.exact.any() else times, times)
    if sample.recurrent:
        quantity, estimator = "mean number of events", "Nelson–Aalen"
        before, estimated = np.split(_nelson_aalen(seen, both_ends, start), 2)
        low, high = np.minimum(modelled, estimated), np.maximum(modelled, before)
        matters = (high > _LEAST_RECURRENT_RATIO * low) & (high >= LEAST_TAIL * high.max(initial=0))
    else:
        quantity, estimator, modelled = "chance of failure", estimator_name(seen, 1), -np.expm1(-modelled)
        before, estimated = np.split(failure_at(seen, [seen.failed], both_ends, start)[:, 0], 2)
        matters = _matters(modelled, np.clip(modelled, before, estimated), estimated.max(initial=0))
    if not (found := matters & suspect[first:]).any():
        return None
    worst = np.argmax(np.abs(np.sqrt(modelled) - np.sqrt(estimated)) * found)
    return Gap(start, times[worst], quantity, modelled[worst], estimator, estimated[worst])


def find_gap(posterior: Posterior) -> Gap | None:
    """A gap that matters, at either end of a span whose failures are far from those that the model expects.

    Cox's baseline is the estimate itself. Where a background hazard is known only at each row's end, the failures
    that it leads one to expect are not. Under sampling weights or ``cluster()``, what is beyond chance is not known.
    """
    spec = posterior.specification
    if not (posterior.fitted and spec.lifetimes.describes_times and spec.observations.events):
        return None
    if spec.lifetimes.needs_sandwich:
        return None
    if (background := spec.sample.predictors.background) is not None and not background.known_throughout:
        return None
    with np.errstate(all="ignore"):
        tallies = Tallies.of(posterior)
        suspect = np.fmax.reduce(tallies.surprise())[1:] > LEAST_SURPRISE
        return _largest_gap(tallies, suspect, spec.sample) if suspect.any() else None
