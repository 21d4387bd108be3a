"""Inverts many cumulative hazards at once.

SciPy's elementwise solver drops finished elements from the arrays, which would break the draws-by-rows
layout that makes evaluation cheap, and it cannot use the derivative that the hazard gives for free.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from bayesurv.numerics.arrays import Array

FOREVER = 1e200
"""The time that stands for infinity. It leaves room for a time ratio of 1e100."""

_TOLERANCE = 1e-13


Hazards = Callable[[Array], tuple[Array, Array]]


def _first_atom(hazards: Hazards, increase: Array, base: Array | float, never: Array, atoms: Array) -> Array:
    """Bisection over the atoms."""
    low, high = np.zeros(never.shape, dtype=int), np.full(never.shape, len(atoms) - 1)
    while (low < high).any():
        middle = (low + high) // 2
        short = hazards(np.maximum(atoms[middle], 1 / FOREVER))[1] - base < increase
        low, high = np.where(short, np.minimum(middle + 1, high), low), np.where(short, high, middle)
    return np.asarray(atoms[low])


def invert(hazards: Hazards, increase: Array, start: Array, scale: float, atoms: Array | None = None) -> Array:
    """The first time at which the cumulative hazard has grown by ``increase`` since ``start``, or inf.

    Newton's method on the logs of elapsed time and of accumulated hazard, where a Weibull is a straight
    line, inside a bracket that falls back on bisection.

    Parameters
    ----------
    hazards
        From an array of positive times to the log hazard and the cumulative hazard there.
    increase, start
        Arrays that broadcast to the shape of the result.
    scale
        A typical elapsed time, where the search begins.
    atoms
        The sorted times at which the cumulative hazard jumps, if it is flat elsewhere.
    """
    increase, start = np.broadcast_arrays(increase, start)
    with np.errstate(all="ignore"):
        base = np.where(start > 0, hazards(np.where(start > 0, start, scale))[1], 0) if start.any() else 0.0
        never = hazards(np.full(start.shape, FOREVER))[1] - base < increase
        never |= np.isinf(increase)
        if atoms is not None:
            found = _first_atom(hazards, increase, base, never, atoms)
            return np.where(never, np.inf, np.where(increase == 0, start, found))
        low, high = np.full(never.shape, -np.log(FOREVER)), np.full(never.shape, np.log(FOREVER))
        x, last_step = np.full(never.shape, np.log(scale)), high - low
        target, done = np.log(increase), never | (increase == 0)
        while not done.all():
            log_hazard, cumulative = hazards(start + np.exp(x))
            level = np.log(np.maximum(cumulative - base, 0))
            short = level < target
            low, high = np.where(short, x, low), np.where(short, high, x)
            step = (target - level) * np.exp(level - log_hazard - x)
            converged = (np.abs(step) < 1e-9) & (np.abs(target - level) < 1e-6)
            trusted = converged | ((x + step > low) & (x + step < high) & (np.abs(step) < last_step / 2))
            following = np.where(trusted, x + step, (low + high) / 2)
            closed = high - low < _TOLERANCE * np.maximum(1, np.abs(x))
            last_step = np.where(trusted, np.abs(step), high - low)
            x = np.where(done, x, np.where(closed, high, following))
            done = done | converged | closed
        return np.where(never, np.inf, start + np.where(increase == 0, 0, np.exp(x)))
