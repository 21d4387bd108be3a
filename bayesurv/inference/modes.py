"""The modes that arise where a stated prior and the data disagree.

A narrow prior with heavy tails, far from the likelihood's maximum, leaves one mode at each, and a sampler that starts
in either never sees the other. So the posterior is climbed from the likelihood's maximum, from the priors' medians,
and from the points at which some parameters are at the one and the rest at the other.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.special import softmax

from bayesurv.inference.mixture import StudentMixture
from bayesurv.inference.target import Target
from bayesurv.numerics.arrays import Array, Tensor
from bayesurv.numerics.evaluation import NumpyFunction, batched_function
from bayesurv.numerics.optimization import Objective, Peak, holding, maximize, maximize_near, several_peaks
from bayesurv.numerics.random_variables import unconstrained, without_checks
from bayesurv.priors import Prior

_AT_ODDS = 2.0  # a fall in log density, as at two SDs from a normal's centre
_NEGLIGIBLE = 9.0  # a fall in log mass, with room for the error of Laplace's approximation
_SLIGHT = 6.0  # a mode with so much less log mass than the best holds a quarter of a percent of the posterior
_MOST_UNDECIDED = 5
_VAGUE_SD = 30.0
_NARROW = 0.01  # the differences in `Target.objective` would step over a prior much narrower than this


@dataclass(frozen=True, eq=False)
class Modes:
    """Where the posterior's mass lies. Each point belongs to the basin of one mode.

    Attributes
    ----------
    targets
        The posterior, set to start at each mode.
    contested
        A mask of the coordinates whose prior is at odds with the data.
    approximation
        Laplace's approximation to each mode in those coordinates, with heavy tails.
    complete
        False if there may be too many modes to list, in which case these are the two extremes.
    """

    targets: list[Target]
    contested: Array
    approximation: StudentMixture
    complete: bool

    def basin_of(self, points: Array) -> Array:
        """For each row of ``points``, the position of its mode."""
        distances = self.approximation.distances(points[:, self.contested])
        return np.asarray(self.approximation.log_terms(distances).argmax(axis=0))

    def is_in(self, basin: int, points: Array) -> Array:
        """Whether each row of ``points`` lies in that basin."""
        return np.asarray(self.basin_of(points) == basin)


def coordinates(target: Target, variables: dict[str, Array]) -> Array:
    """The sampler's coordinates of those free variables that are given, each as a stack of values."""
    model = target.model
    free = [rv for rv in model.free_RVs if rv.name in variables]
    stacks = batched_function(free, [unconstrained(model, rv) for rv in free])(*(variables[rv.name] for rv in free))
    return np.hstack([stack.reshape(len(stack), -1) for stack in stacks])


def _log_prior(model: pm.Model, rv: Tensor) -> Tensor:
    """The log prior of each element of a free variable, in the sampler's coordinates."""
    value, transform = model.rvs_to_values[rv], model.rvs_to_transforms[rv]
    if transform is None:
        return pm.logp(rv, value)
    return pm.logp(rv, transform.backward(value, *rv.owner.inputs)) + transform.log_jac_det(value, *rv.owner.inputs)


def _quartiles(priors: Sequence[Prior]) -> Array:
    """Three rows, with a column for each prior."""
    quartiles = {prior: [prior.quantile(p) for p in (0.25, 0.5, 0.75)] for prior in set(priors)}
    return np.array([quartiles[prior] for prior in priors]).T


class _Priors:
    """The priors that can be stated, one for each of the coordinates where ``mask`` is true."""

    def __init__(self, target: Target) -> None:
        model, self._target = target.model, target
        free = [rv for rv in model.free_RVs if rv.name in target.priors and rv.name not in target.smoothing]
        self.mask = target.coordinates_of(*(rv.name for rv in free))
        terms = without_checks(pt.concatenate([_log_prior(model, rv).ravel() for rv in free]))
        self._function = NumpyFunction([model.rvs_to_values[rv] for rv in model.free_RVs], [terms])
        quartiles = {rv.name: _quartiles(target.priors[rv.name]).reshape(3, *rv.type.shape) for rv in free}
        # The quartiles of a very vague prior underflow. It then has no width, and is never at odds with the data.
        found = np.array(coordinates(target, quartiles))
        lower, self.medians, upper = np.where(np.isfinite(found).all(axis=0), found, 0)
        self.widths = np.abs(upper - lower) / 2

    def log_densities(self, values: Array) -> Array:
        """Each prior's log density at its own value."""
        point = self._target.start.copy()
        point[self.mask] = values
        return self._function(*self._target.split(point))[0]

    def slopes(self, values: Array) -> Array:
        """The slopes of those. The priors are independent, so one central difference serves them all."""
        steps = 1e-4 * np.where(self.widths > 0, np.minimum(self.widths + np.abs(values - self.medians), 1), 1)
        with np.errstate(invalid="ignore"):
            return np.asarray((self.log_densities(values + steps) - self.log_densities(values - steps)) / (2 * steps))


class _Search:
    """Climbs from chosen starts. Latent effects and smoothing parameters have no useful mode, and stay as they are."""

    def __init__(self, target: Target) -> None:
        self._target, self._priors = target, _Priors(target)
        self._free = self._priors.mask.copy() if target.latent else np.ones(target.start.size, dtype=bool)
        self._free &= ~target.coordinates_of(*target.smoothing)
        self.stated = np.flatnonzero(self._priors.mask[self._free])
        self._posterior = target.exact_objective if (self._priors.widths < _NARROW).any() else target.objective
        self.likelihood = maximize(self._relaxed(), target.start[self._free], steps=8, tolerance=0.02)

    def embedded(self, values: Array, rest: Array) -> Array:
        """``rest``, with ``values`` at the coordinates that are searched."""
        full = rest.copy()
        full[self._free] = values
        return full

    def _relaxed(self) -> Objective:
        """The posterior with vague priors in the place of the stated ones: the likelihood, but never flat."""
        mask, origin = self._priors.mask, self._target.start[self._priors.mask]

        def objective(point: Array) -> tuple[float, Array]:
            value, gradient = self._posterior(point)
            terms, slopes = self._priors.log_densities(point[mask]), self._priors.slopes(point[mask])
            scores = (point[mask] - origin) / _VAGUE_SD
            with np.errstate(all="ignore"):
                gradient[mask] -= slopes + scores / _VAGUE_SD
                return float(value - terms.sum() - scores @ scores / 2), gradient

        return holding(objective, self._target.start, self._free)

    def conflicts(self) -> tuple[Array, Array]:
        """Which priors are at odds with the data, and which of those have tails so heavy that they may yield."""
        priors, best = self._priors, self.likelihood.point[self.stated]
        covariance = self.likelihood.covariance[np.ix_(self.stated, self.stated)]
        gaps = best - priors.medians
        far = best + np.copysign(np.sqrt(np.diag(covariance)), gaps)
        at_median, at_far = priors.log_densities(priors.medians), priors.log_densities(far)
        slope_far, slope_halfway = priors.slopes(far), priors.slopes((priors.medians + far) / 2)
        contested = ~(at_median - at_far < _AT_ODDS) & (priors.widths > 0)
        fall = gaps[contested] @ np.linalg.solve(covariance[np.ix_(contested, contested)], gaps[contested]) / 2
        if fall < _AT_ODDS:
            contested[:] = False
        return contested, contested & (np.abs(slope_far) < 0.99 * np.abs(slope_halfway))

    def is_near_prior(self, point: Array) -> Array:
        """Whether each stated coordinate is nearer its prior's median than the likelihood's maximum."""
        values = point[self.stated]
        return np.asarray(np.abs(values - self._priors.medians) < np.abs(values - self.likelihood.point[self.stated]))

    def climb(self, at_prior: Array) -> Peak:
        """The mode above the best point at which the stated coordinates marked ``at_prior`` are at their medians."""
        held, start = self.stated[at_prior], self.likelihood.point.copy()
        start[held] = self._priors.medians[at_prior]
        moving = ~np.isin(np.arange(start.size), held)
        precision = np.linalg.inv(self.likelihood.covariance)
        if held.size and moving.any():
            given = holding(self._relaxed(), start, moving)
            covariance = np.linalg.inv(precision[np.ix_(moving, moving)])
            start[moving] = maximize_near(given, start[moving], covariance, steps=1, tolerance=0.1).point
        precision[held, held] += self._priors.widths[at_prior] ** -2
        posterior = holding(self._posterior, self._target.start, self._free)
        return maximize_near(posterior, start, np.linalg.inv(precision), steps=20, tolerance=0.01)

    def are_apart(self, first: Peak, second: Peak) -> bool:
        """Whether a valley lies between two peaks. Searches that end at a prior's kink may differ with none."""
        if not _differences(first, second).any():
            return False
        line = [self.embedded(point, self._target.start) for point in np.linspace(first.point, second.point, 33)]
        heights = self._target.log_density(np.array(line))
        return bool(heights.min() < min(heights[0], heights[-1]))


def _differences(first: Peak, second: Peak) -> Array:
    """The coordinates in which two peaks are not the same."""
    variances = np.minimum(np.diag(first.covariance), np.diag(second.covariance))
    return np.asarray(np.abs(first.point - second.point) > 0.5 * np.sqrt(variances))


def _distinct(search: _Search, peaks: list[Peak]) -> list[Peak]:
    """The peaks, each once, the one with the most mass first."""
    kept: list[Peak] = []
    for peak in sorted((peak for peak in peaks if np.isfinite(peak.log_mass)), key=lambda peak: -peak.log_mass):
        if all(search.are_apart(peak, other) for other in kept):
            kept.append(peak)
    return kept


def _peaks(search: _Search, contested: Array, yielding: Array) -> tuple[list[Peak], bool]:
    """The peaks, and whether they are all of them."""
    extremes = [search.climb(at_prior=np.zeros_like(contested)), search.climb(at_prior=contested)]
    undecided = yielding
    if undecided.sum() > _MOST_UNDECIDED:
        undecided = yielding & _differences(*extremes)[search.stated]
    if undecided.sum() > _MOST_UNDECIDED:
        return _distinct(search, extremes), False
    # A prior that keeps its parameter near it from either start does so in every mode.
    kept_near = contested & ~undecided & search.is_near_prior(extremes[0].point)
    peaks = list(extremes)
    for choice in product((False, True), repeat=undecided.sum()):
        chosen = kept_near.copy()
        chosen[undecided] = choice
        if chosen.any() and not np.array_equal(chosen, contested):
            peaks.append(search.climb(at_prior=chosen))
    return _distinct(search, peaks), True


def find_modes(target: Target) -> Modes | None:
    """The modes that hold mass, or ``None`` if no prior is stated or every search ends at one place."""
    if not target.priors.keys() - set(target.smoothing):
        return None
    target.check_start()
    search = _Search(target)
    contested, yielding = search.conflicts()
    if not contested.any():
        return None
    peaks, complete = _peaks(search, contested, yielding)
    if len(peaks) < 2:
        return None
    log_masses = np.array([peak.log_mass for peak in peaks])
    if target.latent or not complete:
        log_masses[:] = 0  # Laplace's approximation has left out too much to rule any of them out
    log_masses = log_masses[log_masses > log_masses[0] - _NEGLIGIBLE]
    peaks, axes = peaks[: len(log_masses)], search.stated[contested]
    parts = [StudentMixture.single(peak.point[axes], peak.covariance[np.ix_(axes, axes)], 3) for peak in peaks]
    return Modes(
        targets=[target.starting_at(search.embedded(peak.point, target.start)) for peak in peaks],
        contested=search.embedded(np.isin(np.arange(peaks[0].point.size), axes), np.zeros(target.start.size, bool)),
        approximation=StudentMixture.blend(parts, softmax(log_masses)),
        complete=complete,
    )


def highest_peaks(target: Target, modes: Modes | None, objective: Objective, rng: np.random.Generator) -> list[Peak]:
    """For a likelihood that can have several: those that hold mass, the one with the most first."""
    peaks = several_peaks(objective, target.start, rng) + [own.mode for own in (modes.targets if modes else [])]
    peaks = sorted([peak for peak in peaks if peak.found] or peaks[:1], key=lambda peak: -peak.log_mass)
    return [peak for peak in peaks if not peak.log_mass < peaks[0].log_mass - _SLIGHT]
