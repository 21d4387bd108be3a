"""Finds the times at which a hazard jumps, which no smooth curve can follow."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from bayesurv.hazards.placement import FailureTimes
from bayesurv.numerics.arrays import Array

MOST_JUMPS = 3
LEAST_DEVIANCE, LEAST_RATIO = 10.0, 2.0
_RECENT, _LONG_AFTER, _MISSING_FAILURES = 10, 5, 50
_MOST_BINS, _FEWEST_ON_A_SIDE = 120, 5


@dataclass(frozen=True, eq=False)
class _Regression:
    """A Poisson regression of the failures in some bins of time."""

    counts: Array
    exposure: Array
    design: Array
    coefficients: Array
    deviance: float = np.inf

    def with_best_of(self, columns: Array) -> tuple[int, _Regression]:
        """Which of some further columns lowers the deviance most, and the regression with that one."""
        designs = np.concatenate([np.tile(self.design, (len(columns), 1, 1)), columns[..., None]], axis=2)
        coefficients = np.tile(np.append(self.coefficients, 0), (len(columns), 1))[..., None]
        for _ in range(30):  # Newton's steps, for all the columns at once
            means = self.exposure[:, None] * np.exp(designs @ coefficients)
            information = designs.mT @ (means * designs) + 1e-6 * np.eye(designs.shape[2])
            step = np.linalg.solve(information, designs.mT @ (self.counts[:, None] - means))
            change = np.abs(designs @ step).max(axis=1, keepdims=True)
            coefficients += step / np.maximum(change / 2, 1)
            if change.max() < 0.02:
                break
        deviances = 2 * special.kl_div(self.counts, self.exposure * np.exp(designs @ coefficients)[..., 0]).sum(axis=1)
        best = int(deviances.argmin())
        return best, _Regression(self.counts, self.exposure, designs[best], coefficients[best, :, 0], deviances[best])


def _broken_line(counts: Array, exposure: Array, log_times: Array, log_knots: Array) -> _Regression:
    design = np.column_stack([np.interp(log_times, log_knots, unit) for unit in np.eye(len(log_knots))])
    rough = np.linalg.lstsq(design, np.log(counts / exposure))[0]
    return _Regression(counts, exposure, design, rough).with_best_of(np.zeros((1, len(counts))))[1]


def _is_heaped(counts: Array) -> bool:
    """Whether some time has far more failures than both its neighbours, as when people round to whole weeks."""
    padded = np.pad(counts, 1)
    return bool((counts > 2 * np.maximum(padded[:-2], padded[2:]) + 5 + counts.sum() / _MOST_BINS).any())


def find_end(failures: FailureTimes) -> Array:
    """A time just after the last failure, if the time at risk that follows should have brought many more."""
    recent = failures.times[-_RECENT - 1 :]
    end = failures.seen.follow_up
    during, after = np.diff(failures.exposure_by(np.array([recent[0], recent[-1], end])))
    rate = failures.counts[1 - len(recent) :].sum() / during if during > 0 else np.inf
    if after <= _LONG_AFTER * during or rate * after < _MISSING_FAILURES:
        return np.zeros(0)
    return np.array([recent[-1] + min(np.diff(recent).mean(), (end - recent[-1]) / 2)])


def find_jumps(failures: FailureTimes) -> Array:
    """Up to three times at which the crude hazard at least doubles or halves at once, beyond chance.

    The failures are counted in narrow bins, and their log rate is fitted by a broken line in log time. A step must
    lower its deviance by 20; or by 10, if no further bend does as well. Intervals and heaped times hide where a step
    lies, so none is sought among those.
    """
    seen, times = failures.seen, failures.times
    if (seen.failed & ~seen.exact).any() or np.isfinite(seen.observed_by).any() or len(times) < 4 * _FEWEST_ON_A_SIDE:
        return np.zeros(0)
    if _is_heaped(failures.counts):
        return np.zeros(0)
    reached = np.cumsum(failures.counts)
    ends = np.unique(np.searchsorted(reached, np.linspace(0, reached[-1], _MOST_BINS + 1)))
    edges, counts = times[ends], np.diff(reached[ends])
    exposure, log_times = np.diff(failures.exposure_by(edges)), np.log((edges[:-1] + edges[1:]) / 2)
    if not (exposure > 0).all():  # failures so close together that the time between them is lost in rounding
        return np.zeros(0)
    fit = _broken_line(counts, exposure, log_times, np.log(failures.knots(failures.usual_knots() // 2)))
    candidates = np.arange(_FEWEST_ON_A_SIDE, len(counts) - _FEWEST_ON_A_SIDE + 1)
    found: list[float] = []
    while len(found) < MOST_JUMPS and len(candidates):
        distances = log_times - np.log(edges[candidates, None])
        best, stepped = fit.with_best_of(1.0 * (distances > 0))
        gain, log_ratio = fit.deviance - stepped.deviance, stepped.coefficients[-1]
        if gain < LEAST_DEVIANCE or abs(log_ratio) < np.log(LEAST_RATIO):
            break
        if gain < 2 * LEAST_DEVIANCE and fit.with_best_of(np.maximum(distances, 0))[1].deviance < stepped.deviance:
            break
        before, after = times[ends[candidates[best]] + np.arange(2)]
        # The jump is likeliest to lie next to the failure on the side where the hazard is higher.
        found.append(before + (after - before) * special.expit(np.clip(log_ratio, -3, 3)))
        fit, candidates = stepped, candidates[np.abs(candidates - candidates[best]) >= _FEWEST_ON_A_SIDE]
    return np.sort(found)


def making_room(times: Array, jumps: Array) -> Array:
    """Knots or cuts without the one that is nearest to each jump."""
    nearest = [np.abs(np.log(times / jump)).argmin() for jump in jumps if len(times)]
    return np.delete(times, nearest)
