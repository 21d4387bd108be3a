"""The coordinates in which the independence sampler proposes.

One t distribution fits a posterior badly when it has hundreds of skewed baseline parameters, or smoothing parameters
on which the spread of all the others depends. These maps take that structure out. Each gives the density of its own
coordinates, or an unbiased estimate of it, from the model's log density, so the sampler stays exact.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline, make_interp_spline
from scipy.special import ndtr, softmax

from bayesurv.inference.target import Target
from bayesurv.numerics.arrays import Array
from bayesurv.numerics.optimization import Peak, Slopes, holding, maximize, maximize_near

Report = Callable[[int, int], None]
_MANY = 20


def _embedded(points: Array, held: Array, free: Array) -> Array:
    """Copies of ``held``, with each of ``points`` in the ``free`` coordinates."""
    full = np.tile(held, (len(points), 1))
    full[:, free] = points
    return full


def _slopes_holding(target: Target, held: Array, free: Array) -> Slopes | None:
    slopes = target.slopes
    return slopes and (lambda points: slopes(_embedded(points, held, free))[:, free])


def _towards_mean(target: Target, mode: Peak) -> Array:
    """Newton steps to where the gradient is 0 on average over the normal approximation.

    With many coefficients the mode of a scale lies several SDs from its mean, and weighted draws are too noisy to
    show it.
    """
    root, centre = np.linalg.cholesky(mode.covariance), mode.point
    offsets = np.random.default_rng(0).standard_normal((16, centre.size)) @ root.T
    slopes = target.slopes or (lambda points: np.array([target.exact_objective(point)[1] for point in points]))
    for _ in range(2):
        slope = slopes(centre + np.vstack([offsets, -offsets])).mean(axis=0)
        if not np.linalg.norm(slope @ root) < np.sqrt(centre.size):
            break
        centre = centre + mode.covariance @ slope
    return centre


class Space:
    """The model's own unconstrained coordinates."""

    def __init__(self, target: Target) -> None:
        self.target = target

    def approximation(self) -> tuple[Array, Array]:
        """A centre and a covariance from which proposals can start."""
        mode = self.target.mode
        return _towards_mean(self.target, mode) if mode.point.size >= _MANY else mode.point, mode.covariance

    def lift(self, points: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """The model's coordinates at ``points``, and what to add to its log density there."""
        return points, np.zeros(len(points))

    def evaluate(self, points: Array, rng: np.random.Generator, report: Report) -> tuple[Array, Array]:
        """The log density at each point, and the model's coordinates there."""
        full, correction = self.lift(points, rng)
        with np.errstate(invalid="ignore"):
            log_density = self.target.log_density(full, report) + correction
        return np.where(np.isfinite(log_density), log_density, -np.inf), full


class Collapsed(Space):
    """Everything but the baseline, which is drawn for each point from its conjugate posterior given that point.

    Where that posterior is exact, dividing by its density integrates the baseline out. With many rows it only moves
    in proportion to the point. Then one posterior is shifted for all points, with no pass over the rows for each.
    """

    _FEWEST_ROWS, _TRIALS, _NEGLIGIBLE, _STEP = 5000, 8, 0.03, 1e-3

    def __init__(self, target: Target) -> None:
        super().__init__(target)
        assert target.conjugate is not None
        self._conjugate, self._rest = target.conjugate, ~target.coordinates_of(target.conjugate.name)
        varying = bool(self._conjugate.varying_prior)
        self._peak = self._marginal_peak() if varying else self._joint_peak()
        may_drift = target.size >= self._FEWEST_ROWS and self._rest.any() and not varying
        self._drift = self._linear_drift() if may_drift else None

    def _joint_peak(self) -> Peak:
        target = self.target

        def profile(point: Array) -> tuple[float, Array]:
            value, gradient = target.objective(self._at_best(point[None])[0])
            return value, gradient[self._rest]

        of_all = target.slopes
        slopes = of_all and (lambda points: of_all(self._at_best(points))[:, self._rest])
        return maximize(profile, target.start[self._rest], steps=5, tolerance=1e-3, slopes=slopes)

    def _marginal(self, points: Array) -> Array:
        """The log density with the baseline integrated out: the joint one over the baseline's, at its mode."""
        full, of_baseline = _embedded(points, self.target.start, self._rest), np.empty(len(points))
        with np.errstate(all="ignore"):
            for part, conjugate, risks in self.target.conjugates(full):
                full[part, ~self._rest] = conjugate.centre(risks)
                of_baseline[part] = conjugate.log_density(full[part, ~self._rest], risks)
            return np.asarray(self.target.log_density(full) - of_baseline)

    def _marginal_peak(self) -> Peak:
        """Where the baseline's prior is estimated, the joint density rises without end as that prior narrows."""
        start = self.target.start[self._rest]
        steps = self._STEP * np.eye(start.size)
        if not start.size:
            return self._joint_peak()

        def objective(point: Array) -> tuple[float, Array]:
            values = self._marginal(np.vstack([point, point + steps, point - steps]))
            with np.errstate(invalid="ignore"):
                return float(values[0]), np.subtract(*np.split(values[1:], 2)) / (2 * self._STEP)

        self.target.check_start()
        return maximize_near(objective, start, np.eye(start.size), steps=10, tolerance=0.05, values=self._marginal)

    def _at_best(self, points: Array) -> Array:
        """The model's coordinates, with the baseline at its mode given each point."""
        full = _embedded(points, self.target.start, self._rest)
        with np.errstate(all="ignore"):
            for part, conjugate, risks in self.target.conjugates(full):
                full[part, ~self._rest] = conjugate.centre(risks)
        return full

    def _linear_drift(self) -> Array | None:
        """The slopes of that mode in the other coordinates, if they tell it to within a small part of its SD."""
        point, root = self._peak.point, np.linalg.cholesky(self._peak.covariance)
        trials = np.random.default_rng(0).standard_normal((self._TRIALS, point.size)) @ root.T
        modes = self._at_best(point + np.vstack([np.zeros(point.size), 1e-3 * root.T, trials]))[:, ~self._rest]
        along_axes, at_trials = np.split(modes[1:] - modes[0], [point.size])
        drift = np.linalg.solve(1e-3 * root.T, along_axes)
        # The precision of a piece's log rate is about its number of failures.
        squared_errors = (at_trials - trials @ drift) ** 2 @ (1 + self._conjugate.table.failures)
        return drift if squared_errors.mean() < self._NEGLIGIBLE else None

    def approximation(self) -> tuple[Array, Array]:
        return self._peak.point, self._peak.covariance

    def lift(self, points: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        full, log_density = _embedded(points, self.target.start, self._rest), np.empty(len(points))
        with np.errstate(all="ignore"):
            if self._drift is None:
                for part, conjugate, risks in self.target.conjugates(full):
                    full[part, ~self._rest], log_density[part] = conjugate.draw(risks, len(full[part]), rng)
            else:
                risks = self.target.relative_risks(self._at_best(self._peak.point[None]))
                baseline, log_density = self._conjugate.draw(risks, len(points), rng)
                full[:, ~self._rest] = baseline + (points - self._peak.point) @ self._drift
        return full, -log_density


class _Profile:
    """The Laplace approximation to the ``rest`` of the coordinates along one smoothing parameter's ``axis``.

    It is made on a grid of that parameter's values and interpolated. It also gives the parameter's marginal posterior.
    """

    _STEP, _DEPTH, _FURTHEST, _FEW_SETTLED = 0.5, 6.0, 7.5, 8

    def __init__(self, target: Target, rest: Array, axis: int, at_start: Peak) -> None:
        self._target, self._rest, self.axis = target, rest, axis
        self._grid, peaks = self._survey(at_start)
        self._centres = CubicSpline(self._grid, [peak.point for peak in peaks])
        self._roots = np.array([np.linalg.cholesky(peak.covariance) for peak in peaks])
        self._quantile = self._quantile_function(np.array([peak.log_mass for peak in peaks]))

    def _given(self, value: float, start: Array, covariance: Array) -> Peak:
        target, held = self._target, self._target.start.copy()
        held[self.axis] = value

        def values(points: Array) -> Array:
            return target.log_density(_embedded(points, held, self._rest))

        objective, cheap = holding(target.objective, held, self._rest), values if target.cheap_values else None
        slopes = _slopes_holding(target, held, self._rest)
        return maximize_near(objective, start, covariance, steps=20, tolerance=0.1, values=cheap, slopes=slopes)

    def _survey(self, at_start: Peak) -> tuple[Array, list[Peak]]:
        """Walk each way from the starting value until the marginal posterior has fallen far below its best."""
        origin = float(self._target.start[self.axis])
        found = {origin: at_start}
        for side in (1, -1):
            value, step, slope = origin, side * self._STEP, 0.0
            while abs(value - origin) < self._FURTHEST:
                last = found[value]
                peak = self._given(value + step, last.point + step * slope, last.covariance)
                value += step
                found[value] = peak if np.isfinite(peak.log_mass) else last
                if not peak.log_mass > max(each.log_mass for each in found.values()) - self._DEPTH:
                    break
                slope = (peak.point - last.point) / step
                # A parameter that the data settle shrinks as the smoothing parameter grows, and the others stay put.
                settled = abs((peak.log_mass - peak.value) - (last.log_mass - last.value)) / abs(step)
                step = side * self._STEP * (2 if side < 0 and settled < self._FEW_SETTLED else 1)
        return np.array(sorted(found)), [found[value] for value in sorted(found)]

    def _quantile_function(self, log_mass: Array) -> Any:
        """From a normal score to the smoothing parameter: straight between some quantiles, and on past the last."""
        edges, scores = np.linspace(self._grid[0], self._grid[-1], 500), np.linspace(-3, 3, 25)
        below = np.append(0, np.cumsum(softmax(CubicSpline(self._grid, log_mass)((edges[1:] + edges[:-1]) / 2))))
        return make_interp_spline(scores, np.interp(ndtr(scores), below, edges), k=1)

    def lift(self, score: Array, standard: Array) -> tuple[Array, Array, Array]:
        """The parameter from its normal score, the rest from their ``standard`` values, and the log of the Jacobian."""
        value = np.clip(self._quantile(score), self._grid[0], self._grid[-1])
        cell = np.minimum(np.searchsorted(self._grid, value, side="right"), len(self._grid) - 1) - 1
        share, others = ((value - self._grid[cell]) / np.diff(self._grid)[cell])[:, None], self._centres(value)
        for k in np.unique(cell):
            inside = cell == k
            below, above = (standard[inside] @ root.T for root in self._roots[k : k + 2])
            others[inside] += below + share[inside] * (above - below)
        diagonals = np.diagonal(self._roots, axis1=1, axis2=2)
        slopes = np.column_stack(
            [self._quantile(score, 1), (1 - share) * diagonals[cell] + share * diagonals[cell + 1]]
        )
        return self._quantile(score), others, np.log(slopes).sum(axis=1)


class Whitened(Space):
    """Each smoothing parameter's normal score, and the others standardised by their approximation at those values.

    Each profile is made with the other smoothing parameters at their starts, and moves the rest on from where the
    profile before it left them. Where they smooth separate blocks, that loses nothing.
    """

    def __init__(self, target: Target) -> None:
        super().__init__(target)
        target.check_start()
        self._rest = rest = ~target.coordinates_of(*target.smoothing)
        objective = holding(target.objective, target.start, rest)
        slopes = _slopes_holding(target, target.start, rest)
        if slopes:  # the curvature then costs a few gradients, and spares L-BFGS dozens
            rough = maximize(objective, target.start[rest], np.eye(rest.sum()), steps=2, tolerance=0.02, slopes=slopes)
            self._at_start = maximize_near(
                objective, rough.point, rough.covariance, steps=20, tolerance=0.1, slopes=slopes
            )
        else:
            self._at_start = maximize(objective, target.start[rest], steps=20, tolerance=0.02)
        self._profiles = [_Profile(target, rest, axis, self._at_start) for axis in np.flatnonzero(~rest).tolist()]

    def approximation(self) -> tuple[Array, Array]:
        return np.zeros(self._rest.size), np.eye(self._rest.size)

    def lift(self, points: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        full, others, correction = points.copy(), points[:, self._rest], np.zeros(len(points))
        root = np.linalg.cholesky(self._at_start.covariance)
        for profile in self._profiles:
            if profile is not self._profiles[0]:
                others = (others - self._at_start.point) @ np.linalg.inv(root).T
                correction -= np.log(np.diag(root)).sum()
            full[:, profile.axis], others, log_slope = profile.lift(points[:, profile.axis], others)
            correction += log_slope
        full[:, self._rest] = others
        return full, correction


def space_for(target: Target) -> Space:
    """The coordinates that suit a model."""
    if target.conjugate is not None:
        return Collapsed(target)
    return Whitened(target) if target.smoothing else Space(target)
