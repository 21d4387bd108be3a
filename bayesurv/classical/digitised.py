"""Reads what was copied from a published figure: the points of a survival curve, and the numbers at risk under it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.optimize import isotonic_regression

from bayesurv.errors import DataError, DataWarning, listing, warn
from bayesurv.numerics.arrays import Array, number_vector

SLIP = 0.02
"""How far a careful hand may miss a point, as a share of the axis."""

_LARGEST_RISE = 0.05
_MOST_SUBJECTS = 10_000_000


@dataclass(frozen=True, eq=False)
class Curve:
    """A step function that starts at time 0 and never rises. It is ``survival[k]`` from ``time[k]`` on."""

    time: Array
    survival: Array

    @property
    def end(self) -> float:
        """The last time at which it is known."""
        return float(self.time[-1])

    def at(self, times: ArrayLike) -> Array:
        """Its value just after any fall at these times."""
        return np.asarray(self.survival[np.searchsorted(self.time, times, side="right") - 1])

    def between(self, start: float, stop: float) -> Curve:
        """The part from ``start`` until just before ``stop``, with a point at ``start``."""
        time = np.append(start, self.time[(self.time > start) & (self.time < stop)])
        return Curve(time, self.at(time))


def read_at_risk(at_risk: object) -> tuple[Array, Array]:
    """The times in order, from 0, and the number at risk at each."""
    if isinstance(at_risk, Real):
        at_risk = {0: at_risk}
    if not isinstance(at_risk, Mapping | pd.Series) or not len(at_risk):
        raise DataError(
            "at_risk must give the number at each time, as in {0: 120, 12: 85, 24: 40}, or be the number at the start."
        )
    times = number_vector("The times of at_risk", [time for time, _ in at_risk.items()])
    numbers = number_vector("The numbers at risk", [number for _, number in at_risk.items()])
    times, numbers = np.unique([times, numbers], axis=1)
    if (bad := (numbers < 0) | (numbers > _MOST_SUBJECTS) | (numbers != np.round(numbers))).any():
        raise DataError(f"Numbers at risk are whole numbers from 0 to {_MOST_SUBJECTS:,}, not {listing(numbers[bad])}.")
    if times[0] != 0 or numbers[0] == 0 or np.isinf(times[-1]):
        raise DataError(
            f"at_risk must start with the size of the group at time 0, and have finite times, but it has "
            f"{numbers[0]:g} at time {times[0]:g} and ends at {times[-1]:g}."
        )
    if (twice := np.diff(times) == 0).any():
        raise DataError(f"at_risk has two numbers for the time {listing(times[1:][twice])}. Give one group at a time.")
    if (rises := np.flatnonzero(np.diff(numbers) > 0)).size:
        k = rises[0]
        raise DataError(
            f"The number at risk rises from {numbers[k]:g} at time {times[k]:g} to {numbers[k + 1]:g} at "
            f"{times[k + 1]:g}. Check it: a curve with delayed entry cannot be reconstructed."
        )
    return times, numbers.astype(np.int64)


def _as_shares(survival: Array) -> Array:
    top = survival.max()
    shares = survival / 100 if top > 50 else survival
    if shares.max() > 1 + _LARGEST_RISE or shares.min() < -_LARGEST_RISE:
        raise DataError(
            f"survival runs from {survival.min():g} to {top:g}, so it is neither a share that starts at 1 nor a "
            "percentage that starts at 100. Check the order of the arguments, and the calibration of the axes."
        )
    return shares


def _refuse_rises(time: Array, survival: Array) -> None:
    """A point may lie above one just before it, since the two corners of a step can be read in either order."""
    order = np.argsort(time)
    time, survival = time[order], survival[order]
    earlier = np.searchsorted(time, time - SLIP * time[-1])
    rise = survival - np.minimum.accumulate(np.append(np.inf, survival))[earlier]
    if rise[worst := rise.argmax()] <= _LARGEST_RISE:
        return
    if np.cov(time, survival)[0, 1] > 0 and survival[0] < 0.5:
        raise DataError("The curve rises with time. If it shows the share that has failed, give 1 minus that.")
    low = survival[: earlier[worst]].argmin()
    raise DataError(
        f"Survival rises from {survival[low]:.3g} at time {time[low]:g} to {survival[worst]:.3g} at {time[worst]:g}, "
        "which is more than a slip of the hand. Remove the stray point, and give one curve at a time."
    )


def _monotone(time: Array, survival: Array) -> tuple[Array, Array]:
    """The nearest points that go only right and down.

    Time cannot order the points on a step, nor survival those on a level stretch, but their difference orders both.
    """
    order = np.argsort(time / time.max() - survival)
    time, survival = isotonic_regression(time[order]).x, isotonic_regression(survival[order], increasing=False).x
    return np.maximum(time, 0), np.clip(survival, 0, 1)


def _warn_of_upper_corners(time: Array, survival: Array, subjects: int) -> None:
    """Those start with a level stretch, and have no other, and no upright one."""
    across, down = np.diff(time, prepend=0) / time[-1], -np.diff(survival, prepend=1)
    level, upright, moved = down < 0.25 / subjects, across < 0.1 * down, np.flatnonzero(time > 0)
    if len(moved) > 3 and level[moved[0]] and not level[moved[1:]].any() and upright[moved].mean() < 0.25:
        warn(
            f"The curve is still at 1 at time {time[moved[0]]:g}, and falls from each point to the next after that. If "
            "the points are the tops of the steps, say corners='upper', or every failure will be one step late.",
            DataWarning,
        )


def read_curve(times: ArrayLike, survival: ArrayLike, subjects: int, upper_corners: bool) -> Curve:
    """The curve of a group of so many subjects, from points in any order, or an error that names the doubt."""
    time, height = number_vector("times", times), number_vector("survival", survival)
    if len(time) != len(height):
        raise DataError(f"Each point needs a time and a survival, but there are {len(time)} and {len(height)}.")
    if not np.isfinite([time, height]).all() or time.max() <= 0 or time.min() < -SLIP * time.max():
        raise DataError(
            f"The points must be finite, with times that start at 0 and go on from there, but the times run from "
            f"{time.min():g} to {time.max():g}, and survival from {height.min():g} to {height.max():g}."
        )
    time, height = np.unique([time, _as_shares(height)], axis=1)
    _refuse_rises(time, height)
    time, height = _monotone(time, height)
    if upper_corners:
        height = np.append(height[1:], height[-1])
    else:
        _warn_of_upper_corners(time, height, subjects)
    if time[0] == 0 and height[0] < 1 - _LARGEST_RISE:
        warn(f"The curve starts at {height[0]:.3g} and not at 1, so some rows fail at once.", DataWarning)
    height[(time == 0) & (height > 1 - SLIP)] = 1
    # A figure cannot tell a failure at time 0, which many models refuse, from one just after it.
    time[time == 0] = min(time[time > 0][0] / 2, time[-1] / 1000)
    # No product-limit estimate lies between 0 and 1/n, and none goes on after it has reached 0.
    if (zero := np.flatnonzero(height < 0.5 / subjects)).size:
        time, height = time[: zero[0] + 1], np.append(height[: zero[0]], 0)
    time, height = np.append(0, time), np.append(1, height)
    lowest = np.append(np.diff(time) > 0, True)
    return Curve(time[lowest], height[lowest])
