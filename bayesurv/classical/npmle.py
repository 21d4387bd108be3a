"""Maximises the likelihood of censored and truncated lifetimes over all distributions."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.optimize import isotonic_regression

from bayesurv.data.observations import Observations
from bayesurv.numerics.arrays import Array

TOLERANCE = 1e-8
_NEARLY_CERTAIN = 18.0  # as a hazard. Much past it, the slope is lost in rounding


@dataclass(frozen=True, eq=False)
class Cells:
    """The innermost intervals ``(left, right]``, or points, that alone can have mass.

    ``ranges`` has four numbers for each row: it failed in the cells ``[a, b)``, given that it failed in ``[c, d)``.
    """

    left: Array
    right: Array
    ranges: Array

    @classmethod
    def of(cls, seen: Observations) -> Cells:
        """Turnbull's intervals, with Frydman's correction: an entry closes one, and a truncation time opens one."""
        times = np.unique(np.r_[seen.lower, seen.upper, seen.entry, seen.observed_by])
        # Position 2k is the time k itself, and 2k + 1 the open span after it.
        lower, upper, entry, limit = (
            2 * np.searchsorted(times, x) for x in (seen.lower, seen.upper, seen.entry, seen.observed_by)
        )
        lower, entry = lower + ~seen.exact, np.where(seen.entry > 0, entry + 1, 0)
        opens, closes = np.unique(np.r_[lower, limit + 1]), np.unique(np.r_[upper, entry - 1])
        ends = np.append(closes, 2 * len(times))[np.searchsorted(closes, opens)]
        innermost = ends < np.append(opens[1:], 2 * len(times))
        opens, ends = opens[innermost], ends[innermost]
        a, b = np.searchsorted(opens, lower), np.searchsorted(ends, upper, side="right")
        # Mass where no failure is known to be possible would help nobody, unless it is for those who outlive all.
        possible = (_covering(a, b, seen.failed * 1.0, len(opens)) > 0.5) | (ends == ends[a].max())
        opens, ends = opens[possible], ends[possible]
        ranges = [np.searchsorted(opens, x) for x in (lower, upper + 1, entry, limit + 1)]
        return cls(times[opens // 2], times[ends // 2], np.array(ranges))


def _covering(start: Array, stop: Array, values: Array | float, size: int) -> Array:
    """For each cell, the sum of ``values`` over the ranges that hold it."""
    values = np.broadcast_to(values, start.shape)
    return np.cumsum(np.bincount(start, values, size + 1) - np.bincount(stop, values, size + 1))[:size]


class _Problem:
    """The log-likelihood in each cell's cumulative hazard, where it is concave unless there is right truncation.

    A cell that nobody is known to survive is ``certain``: its hazard is infinite, and a range that holds it is open.
    Right truncation may count against that. The hazard is then free, up to a ``ceiling`` that stands for infinity.
    """

    def __init__(self, ranges: Array, weights: Array, size: int) -> None:
        a, b, c, d = ranges
        self.size, self.exposure = size, _covering(c, a, weights, size)
        survived = _covering(c, a, 1.0, size) > 0
        self.ceiling, self.negligible = np.where(survived, np.inf, _NEARLY_CERTAIN), 1e-5 * weights.sum()
        self.certain = ~survived & (_covering(b, np.where(d < size, d, b), 1.0, size) == 0)
        self.certain[-1] = True
        passed = np.append(0, np.cumsum(self.certain))
        self.sides = []
        for start, stop in ((a, b), (c, d)):
            closed = passed[stop] == passed[start]
            keys, which = np.unique((start * (size + 1) + stop)[closed], return_inverse=True)
            self.sides.append((*np.divmod(keys, size + 1), np.bincount(which, weights[closed])))

    def _spans(self, hazards: Array) -> list[Array]:
        running = np.append(0, np.cumsum(hazards))
        return [np.where(j == i + 1, hazards[i], running[j] - running[i]) for i, j, _ in self.sides]

    def value(self, hazards: Array) -> float:
        gain, loss = (w @ np.log(-np.expm1(-x)) for x, (*_, w) in zip(self._spans(hazards), self.sides, strict=True))
        return float(gain - loss - self.exposure @ hazards)

    def pulls(self, hazards: Array) -> tuple[Array, Array]:
        """The positive and the negative part of the gradient."""
        up, down = (
            _covering(i, j, w / np.expm1(x), self.size)
            for x, (i, j, w) in zip(self._spans(hazards), self.sides, strict=True)
        )
        return np.maximum(up, 0) * ~self.certain, np.where(self.certain, 1, np.maximum(down + self.exposure, 1e-300))

    def minorant(self, hazards: Array, slopes: Array) -> Array:
        """A Newton step in the running sums, with a diagonal Hessian, projected so that they do not decrease."""
        (i, j, w), x, free = self.sides[0], self._spans(hazards)[0], np.flatnonzero(~self.certain)
        rank, bend = np.append(0, np.cumsum(~self.certain)), w / (np.expm1(x) * -np.expm1(-x))
        bends = (np.bincount(rank[i], bend, len(free) + 1) + np.bincount(rank[j], bend, len(free) + 1))[1:] + 1e-8
        target = np.cumsum(hazards[free]) - np.diff(slopes[free], append=0) / bends
        result = np.zeros(self.size)
        result[free] = np.diff(np.maximum(isotonic_regression(target, weights=bends).x, 0), prepend=0)
        return result

    def towards(self, hazards: Array, target: Array) -> Array:
        """The longest of some steps that does not lower the likelihood beyond rounding."""
        floor = (value := self.value(hazards)) - 1e-14 * abs(value)
        for share in 0.5 ** np.arange(20):
            trial = np.minimum((1 - share) * hazards + share * target, self.ceiling)
            if floor <= self.value(trial) < np.inf:
                return np.asarray(trial)
        return hazards

    def beyond(self, earlier: Array, hazards: Array) -> Array:
        """Carry on along the way that the last steps have come, for as long as that leads uphill."""
        best = hazards
        for stretch in 2.0 ** np.arange(-1, 12):
            trial = np.clip(hazards + stretch * (hazards - earlier), hazards / 100, self.ceiling)
            if not np.subtract(*self.pulls(trial)) @ ((trial - best) * ~self.certain) > 0:
                break
            best = trial
        return self.towards(hazards, best)


@dataclass(frozen=True, eq=False)
class Maximum:
    """Each cell's chance of failing in it having reached it, and how far the optimality conditions are from holding."""

    chances: Array
    log_likelihood: float
    violation: float


def _climb(problem: _Problem, iterations: int, tolerance: float) -> Maximum:
    """Self-consistency steps, which move the masses, alternate with convex-minorant steps, which find the support."""
    hazards, violation = ~problem.certain / (problem.size - np.arange(problem.size)), np.inf
    earlier = hazards
    for step in range(1, iterations + 1):
        if step % 8 == 0:
            earlier = hazards = problem.beyond(earlier, hazards)
        up, down = problem.pulls(hazards)
        hazards = problem.towards(hazards, np.log1p(np.expm1(hazards) * up / down))
        up, down = problem.pulls(hazards)
        if not np.isfinite(excess := (up - down) / (down + problem.negligible)).all():  # a hazard has run off to 0
            hazards, violation = earlier, np.inf
            break
        violation = max(excess[hazards < problem.ceiling].max(), (-excess)[hazards > 0].max(initial=0))
        if violation < tolerance:
            break
        slopes = np.where(hazards < problem.ceiling, up - down, np.minimum(up - down, 0))
        hazards = problem.towards(hazards, problem.minorant(hazards, slopes))
        hazards[(hazards < 1e-14) & (excess < 0)] = 0
    chances = np.where(problem.certain | (hazards == problem.ceiling), 1, -np.expm1(-hazards))
    return Maximum(chances, problem.value(hazards), violation)


def maximize(ranges: Array, weights: Array, size: int, iterations: int, tolerance: float = TOLERANCE) -> Maximum:
    """The maximum, for rows whose `Cells.ranges` these are."""
    a, b, c, d = ranges
    with np.errstate(all="ignore"):
        if c.any() or (d == size).all():
            return _climb(_Problem(ranges, weights, size), iterations, tolerance)
        # Right truncation alone is delayed entry with time running backwards, where the problem is concave.
        backwards = _climb(_Problem(size - np.array([b, a, d, c]), weights, size), iterations, tolerance)
        masses = backwards.chances * np.append(1, np.cumprod(1 - backwards.chances)[:-1])
        chances = np.nan_to_num(masses / np.cumsum(masses))[::-1]
    return Maximum(chances, backwards.log_likelihood, backwards.violation)
