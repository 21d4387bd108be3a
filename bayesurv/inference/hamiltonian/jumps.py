"""Independent proposals between Hamiltonian moves, by which chains pass from mode to mode in the right proportions."""

from __future__ import annotations

import numpy as np
from scipy.special import softmax

from bayesurv.inference.adaptation import Adaptation, normalized
from bayesurv.inference.hamiltonian.geometry import Geometry, State
from bayesurv.inference.mixture import StudentMixture
from bayesurv.inference.target import Target
from bayesurv.numerics.arrays import Array
from bayesurv.numerics.optimization import Peak

_TRIES = 4
_BATCH = 2000
_EVEN_SHARE = 0.3
_WIDEST = 3.0  # the SD of a proposal along a ridge, on which the curvature says nothing


def _bounded(covariance: Array) -> Array:
    values, axes = np.linalg.eigh(covariance)
    return np.asarray((axes * np.clip(values, 1e-12, _WIDEST**2)) @ axes.T)


class Jumps:
    """A mixture with a component at each peak, which is then fitted to the posterior and left as it is."""

    def __init__(self, target: Target, peaks: list[Peak], rng: np.random.Generator) -> None:
        parts = [StudentMixture.single(peak.point, _bounded(peak.covariance), 4) for peak in peaks]
        masses = [peak.value + np.log(np.diag(part.roots[0])).sum() for peak, part in zip(peaks, parts, strict=True)]
        shares = (1 - _EVEN_SHARE) * softmax(masses) + _EVEN_SHARE / len(peaks)
        self._adaptation = Adaptation(StudentMixture.blend(parts, shares), lambda x, _: (target.log_density(x), x), rng)
        self._adaptation.warm_up(costly=False)
        self._proposal, self._target, self._rng = self._adaptation.proposal, target, rng
        self._points, self._log_weights = np.empty((0, target.start.size)), np.empty(0)

    def _next(self, count: int) -> tuple[Array, Array]:
        """Fresh proposals and their log weights, which are worked out in large batches."""
        if len(self._points) < count:
            self._points = self._proposal.sample(max(count, _BATCH), self._rng)
            self._log_weights = self._target.log_density(self._points) - self._proposal.log_density(self._points)
        taken = self._points[:count], self._log_weights[:count]
        self._points, self._log_weights = self._points[count:], self._log_weights[count:]
        return taken

    def starts(self, chains: int) -> Array:
        """Points that are roughly draws from the posterior."""
        points, log_weights = self._next(_BATCH)
        return points[self._rng.choice(_BATCH, size=chains, p=normalized(log_weights))]

    def move(self, geometry: Geometry, state: State) -> None:
        """Give each chain a few Metropolis–Hastings steps, in place."""
        points, current = state.points.copy(), state.lp - self._proposal.log_density(state.points)
        moved = np.zeros(len(points), dtype=bool)
        for _ in range(_TRIES):
            proposed, log_weights = self._next(len(points))
            accepted = log_weights + self._rng.standard_exponential(len(points)) > current
            points[accepted], current[accepted] = proposed[accepted], log_weights[accepted]
            moved |= accepted
        if moved.any():
            state.update(moved, geometry.state(geometry.position(points[moved])))
