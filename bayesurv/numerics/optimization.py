"""Finds the peak of a smooth function and its curvature there, from values and gradients alone."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from bayesurv.numerics.arrays import Array

Objective = Callable[[Array], tuple[float, Array]]
"""From a point to the value and the gradient there. Coordinates should be free of units."""

Values = Callable[[Array], Array]
"""From a stack of points to the value at each."""

Slopes = Callable[[Array], Array]
"""From a stack of points to the gradient at each. It is given where that is quicker than one point at a time."""


@dataclass(frozen=True)
class Peak:
    """Where a search for the maximum ended.

    ``covariance`` is the inverse of the negative Hessian, made positive definite where it was not.
    ``found`` is false when the function is flat or still rising there, as on the way to an infinite estimate.
    """

    point: Array
    value: float
    covariance: Array
    found: bool

    @property
    def log_mass(self) -> float:
        """Laplace's approximation to the log of the integral around it, up to a constant."""
        return float(self.value + np.linalg.slogdet(self.covariance)[1] / 2)


def hessian(
    objective: Objective,
    point: Array,
    covariance: Array | None = None,
    reach: float = 3e-4,
    gradient: Array | None = None,
    slopes: Slopes | None = None,
) -> Array:
    """Differences of the gradient, along the axes of ``covariance`` if there is a guess at it.

    They are central; or, given the ``gradient`` at the point, forward, for half the work and half the digits.
    """
    if covariance is None:
        axes, steps = np.eye(point.size), np.full(point.size, 1e-5)
    else:
        variances, axes = np.linalg.eigh(covariance)
        steps = np.clip(reach * np.sqrt(np.abs(variances)), 1e-9, reach)

    def gradients(points: Array) -> Array:
        return slopes(points) if slopes else np.reshape([objective(each)[1] for each in points], points.shape)

    moves = steps[:, None] * axes.T
    with np.errstate(all="ignore"):
        ahead = gradients(point + moves)
        changes = (ahead - gradients(point - moves)) / 2 if gradient is None else ahead - gradient
        rotated = changes / steps[:, None] @ axes
        return np.asarray(axes @ ((rotated + rotated.T) / 2) @ axes.T)


def _invert_curvature(second: Array) -> tuple[Array, bool]:
    """The inverse of ``−second`` with its eigenvalues made positive, and whether they all were."""
    if not np.isfinite(second).all():
        return np.eye(len(second)), False
    values, axes = np.linalg.eigh(-second)
    floor = max(1e-14 * np.abs(values).max(), 1e-9)
    return (axes / np.maximum(np.abs(values), floor)) @ axes.T, bool(values.min() > floor)


def quasi_newton(objective: Objective, start: Array, flat: float = 1e-5) -> Array:
    """L-BFGS, until no element of the gradient exceeds ``flat``."""

    def loss(point: Array) -> tuple[float, Array]:
        value, gradient = objective(point)
        if np.isfinite(value) and np.isfinite(gradient).all():
            return -value, -gradient
        return np.inf, np.zeros_like(point)

    options = {"maxiter": 200, "maxcor": 30, "gtol": flat}
    with np.errstate(all="ignore"):
        result = optimize.minimize(loss, start, jac=True, method="L-BFGS-B", options=options)
    return np.asarray(result.x) if np.isfinite(result.fun) else start


def maximize(
    objective: Objective,
    start: Array,
    covariance: Array | None = None,
    *,
    steps: int = 100,
    tolerance: float = 1e-6,
    slopes: Slopes | None = None,
) -> Peak:
    """Climb from ``start`` by L-BFGS, then by damped Newton steps; by these alone given a guess at ``covariance``.

    Only Newton's step can tell a peak from a ridge that rises for ever: the gradient vanishes on both, but on
    the ridge the step stays long. A loose ``tolerance`` makes do with a rougher curvature.
    """
    if start.size == 0:
        return Peak(start, objective(start)[0], np.zeros((0, 0)), True)
    point = quasi_newton(objective, start) if covariance is None else start
    value, gradient = objective(point)
    for _ in range(steps):
        second = hessian(objective, point, covariance, gradient=gradient if tolerance >= 1e-3 else None, slopes=slopes)
        covariance, concave = _invert_curvature(second)
        step = covariance @ gradient
        length = np.abs(step).max()
        if not np.isfinite(length):
            break
        if concave and length < tolerance:
            return Peak(point + step, value, covariance, bool(np.isfinite(value)))
        step *= min(1, 3 / max(length, 1e-300))
        noise = 1e-13 * (1 + abs(value)) if concave else 0
        for shrink in 0.5 ** np.arange(30):
            trial, slope = objective(point + shrink * step)
            if np.isfinite(trial) and trial > value - noise and np.isfinite(slope).all():
                at_kink = tolerance >= 1e-2 and shrink < 1 and trial - value < tolerance
                point, value, gradient = point + shrink * step, trial, slope
                break
        else:
            break
        if at_kink:  # as of a Laplace prior, where Newton's steps gain next to nothing
            break
    assert covariance is not None
    return Peak(point, value, covariance, False)


def _second_differences(values: Values, size: int) -> Array:
    """The Hessian at 0 from one stack of values, in coordinates whose unit is about a standard deviation."""
    reach, (first, second) = 0.01, np.triu_indices(size)
    steps = reach * np.eye(size)
    found = values(np.vstack([np.zeros(size), steps, steps[first] + steps[second]]))
    centre, single, result = found[0], found[1 : size + 1], np.empty((size, size))
    with np.errstate(invalid="ignore"):
        result[first, second] = result[second, first] = found[size + 1 :] - single[first] - single[second] + centre
    return result / reach**2


def maximize_near(
    objective: Objective,
    start: Array,
    covariance: Array,
    *,
    steps: int,
    tolerance: float,
    values: Values | None = None,
    slopes: Slopes | None = None,
) -> Peak:
    """A rough `maximize`, in coordinates that a guess at ``covariance`` makes standard, where L-BFGS needs few steps.

    Given ``values``, the curvature comes from one call of that and not from a gradient for each coordinate.
    """
    root = np.linalg.cholesky(covariance)

    def standardized(scores: Array) -> tuple[float, Array]:
        value, gradient = objective(start + root @ scores)
        return value, gradient @ root

    standard_slopes = slopes and (lambda scores: slopes(start + scores @ root.T) @ root)
    scores = quasi_newton(standardized, np.zeros(start.size), flat=tolerance / 5)
    value, gradient = standardized(scores)
    if values is None:
        second = hessian(standardized, scores, gradient=gradient, slopes=standard_slopes)
    else:
        second = _second_differences(lambda moves: values(start + (scores + moves) @ root.T), start.size)
    inverse, concave = _invert_curvature(second)
    if concave and np.abs(step := inverse @ gradient).max() < tolerance:
        peak = Peak(scores + step, value, inverse, True)
    else:
        peak = maximize(standardized, scores, steps=steps, tolerance=tolerance, slopes=standard_slopes)
    return Peak(start + root @ peak.point, peak.value, root @ peak.covariance @ root.T, peak.found)


def is_isolated(objective: Objective, peak: Peak) -> bool:
    """Whether a peak is a point, and not one of many on a level ridge.

    Differences along a ridge that bends show a small false curvature, which shrinks with their step; true ones do not.
    """
    if not peak.found or not peak.point.size:
        return peak.found
    covariance, concave = _invert_curvature(hessian(objective, peak.point, peak.covariance, reach=1e-4))
    return concave and bool(np.abs(np.log(np.diag(covariance) / np.diag(peak.covariance))).max() < 0.2)


def holding(objective: Objective, point: Array, free: Array) -> Objective:
    """``objective`` as a function of the coordinates where ``free`` is true, the rest as in ``point``."""

    def restricted(values: Array) -> tuple[float, Array]:
        full = point.copy()
        full[free] = values
        value, gradient = objective(full)
        return value, gradient[free]

    return restricted


def maximize_given(objective: Objective, near: Peak, fixed: dict[int, float]) -> Peak:
    """The maximum with some coordinates fixed, starting from its normal approximation at the peak ``near``.

    The point that is returned has every coordinate; the covariance is that of the free ones.
    """
    held = np.array(list(fixed), dtype=int)
    free = np.ones(near.point.size, dtype=bool)
    free[held] = False
    across = near.covariance[np.ix_(free, held)]
    regression = across @ np.linalg.pinv(near.covariance[np.ix_(held, held)], hermitian=True)
    point = near.point.copy()
    point[held] = list(fixed.values())
    restricted = holding(objective, point, free)
    starts = [near.point[free], near.point[free] + regression @ (point[held] - near.point[held])]
    start = max(starts, key=lambda x: np.nan_to_num(restricted(x)[0], nan=-np.inf))
    peak = maximize(restricted, start, near.covariance[np.ix_(free, free)] - regression @ across.T)
    point[free] = peak.point
    return Peak(point, peak.value, peak.covariance, peak.found)


def several_peaks(objective: Objective, start: Array, rng: np.random.Generator, searches: int = 10) -> list[Peak]:
    """The distinct ends of searches from ``start`` and from points around it: true peaks first, the highest first."""
    peaks: list[Peak] = []
    for k in range(searches):
        if not np.isfinite(objective(point := start + (k > 0) * rng.uniform(-1.5, 1.5, start.size))[0]):
            continue
        point = quasi_newton(objective, point)
        if not any(np.abs(point - peak.point).max() < 0.05 for peak in peaks):
            peaks.append(maximize(objective, point, steps=16))
    return sorted(peaks, key=lambda peak: (not peak.found, -peak.value))
