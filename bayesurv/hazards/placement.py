"""Where a flexible baseline's knots and cuts go when none are stated: from the first failure to the last."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from bayesurv.classical.counting import number_at_risk
from bayesurv.data.observations import Observations
from bayesurv.numerics.arrays import Array

_MOST_KNOTS = 30
_FADING, _MOST_FOR_TAIL = 2e-4, 4
FEWEST_TIMES = 3
"""With fewer distinct failure times than this, nothing is known of how a hazard bends in log time."""


@dataclass(frozen=True, eq=False)
class FailureTimes:
    """The distinct positive times at which failures happened, and how many happened at each.

    A failure in an interval counts half at each end, since those are the times about which the likelihood knows.
    """

    seen: Observations
    times: Array
    counts: Array

    @classmethod
    def of(cls, seen: Observations) -> FailureTimes:
        """From the rows that failed."""
        failed = seen.take(seen.failed & (seen.upper > 0))
        ends = np.concatenate([np.where(failed.left_censored, failed.upper, failed.lower), failed.upper])
        times, position = np.unique(ends, return_inverse=True)
        return cls(seen, times, np.bincount(position, np.tile(failed.weights, 2) / 2, len(times)))

    @property
    def total(self) -> float:
        """The number of failures."""
        return float(self.counts.sum())

    @property
    def _shares(self) -> Array:
        """The share of the failures that belongs to each gap between two times."""
        return (self.counts[1:] + self.counts[:-1]) / (2 * self.total)

    def _positions(self, lengths: Array, count: int) -> Array:
        """Where among the times ``count`` evenly spaced points lie, if the gaps have these lengths."""
        distance = np.append(0, np.cumsum(lengths))
        positions = np.interp(np.linspace(0, distance[-1], count), distance, np.arange(len(self.times)))
        # Evenly spaced times put points exactly on or between them, where a change of unit must not tip the choice.
        return np.asarray(positions + 1e-6)

    def near(self, edges: Array) -> Array:
        """The number of failures up to the first edge, between each two, and after the last."""
        edges = edges * (1 + 1e-9)  # so that rounding does not decide the side of a failure that lies on one
        return np.bincount(np.searchsorted(edges, self.times), self.counts, len(edges) + 1)

    def exposure_by(self, times: Array) -> Array:
        """The total time at risk up to each of some increasing times."""

        def time_since(events: Array) -> Array:
            place = np.searchsorted(times, events)
            count, total = (np.bincount(place, self.seen.weights * x, len(times) + 1)[:-1] for x in (1, events))
            return np.asarray(times * np.cumsum(count) - np.cumsum(total))

        return np.asarray(time_since(self.seen.entry) - time_since(self.seen.exit))

    def usual_knots(self) -> int:
        """How many knots a spline gets: 10 for 100 failures, 15 for 1,000, and 30 from 25,000 on."""
        return int(np.clip(4 * self.total**0.2, FEWEST_TIMES, _MOST_KNOTS))

    def knots(self, count: int) -> Array:
        """About ``count`` failure times, the first and the last among them.

        They are spaced by a blend of log time and of the share of failures. Quantiles alone would leave the tails to
        one piece each, and log time alone would spend the knots on one stray failure.
        """
        lengths = self._shares**0.4 * np.diff(np.log(self.times)) ** 0.6
        chosen = self.times[np.unique(np.round(self._positions(lengths, count)).astype(int))]
        # One straight line from a stray early failure to the others would fill the empty time between with hazard.
        before, after = self.times[:-1], self.times[1:]
        stray = (lengths > 1.5 * lengths.sum() / (count - 1)) & (np.cumsum(self.counts)[:-1] <= self.total / 50)
        return np.union1d(chosen, (before**0.25 * after**0.75)[stray])

    def cuts(self, most: int) -> Array:
        """Cuts that make a step function bias a coefficient by well under a quarter of its standard error.

        A piece's bias is the product of its share of the failures, the change of the log hazard within it, and the
        change in who is at risk. The total is least when the pieces are equal in the cube root of that product. The
        constants are for a covariate whose SD multiplies the hazard by 4.5, and were set by simulation.
        """
        cumulative = np.cumsum(self.counts / np.maximum(number_at_risk(self.seen, self.times), self.counts))
        hazard_change = np.diff(np.log(self.times)) + 1.5 * np.diff(np.log(cumulative))
        depletion = np.diff(cumulative**0.6) + 0.05 * np.diff(np.log(cumulative))
        lengths = np.cbrt(self._shares * hazard_change * depletion)
        pieces = int(min(max(1.6 * self.total**0.21 * lengths.sum() ** 1.5, 3), self.total / 3, most))
        gaps = np.unique(self._positions(lengths, pieces + 1)[1:-1].astype(int))
        before, after = self.times[gaps], self.times[gaps + 1]
        if (self.seen.failed & ~self.seen.exact).any():
            return np.asarray(before)
        # A cut on a failure would put a failure at the very end of every piece. Across a long gap the harmonic mean
        # stays near the earlier failure, so that its piece does not take in the whole gap.
        return np.asarray(2 / (1 / before + 1 / after))

    def with_fading_tail(self, cuts: Array) -> Array:
        """``cuts``, and more while the failures of the last piece crowd its start, as they do before a plateau.

        Under a constant hazard, the share of the time at risk that passes before a given failure has a beta law.
        """
        for _ in range(_MOST_FOR_TAIL):
            if not len(cuts) or (later := self.times > cuts[-1]).sum() < 3:
                break
            times, reached = self.times[later], np.cumsum(self.counts[later])
            passed = np.diff(self.exposure_by(np.array([cuts[-1], *times, self.seen.follow_up]))).cumsum()
            chances = special.betainc(reached, reached[-1] - reached + 1, passed[:-1] / passed[-1])[:-1]
            if not chances.min() < _FADING:
                break
            split = chances.argmin()
            exact = (self.seen.exact == self.seen.failed).all()
            cuts = np.append(cuts, 2 / (1 / times[split] + 1 / times[split + 1]) if exact else times[split])
        return cuts
