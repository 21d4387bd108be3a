"""Independent proposals between Hamiltonian moves, by which chains pass from mode to mode in the right proportions."""

from __future__ import annotations

import numpy as np
from scipy.special import softmax

from bayesurv.inference.adaptation import Adaptation
from bayesurv.inference.hamiltonian.geometry import Geometry, State
from bayesurv.inference.mixture import StudentMixture
from bayesurv.inference.target import Target
from bayesurv.numerics.arrays import Array
from bayesurv.numerics.optimization import Peak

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
        adaptation = Adaptation(StudentMixture.blend(parts, shares), lambda x, _: (target.log_density(x), x), rng)
        adaptation.warm_up(costly=False)
        self._proposal, self._target, self._rng = adaptation.proposal, target, rng
        self._peaks, self._waiting = np.array([peak.point for peak in peaks]), [np.empty(0)] * 3

    def _next(self, count: int) -> list[Array]:
        """Fresh proposals, their log densities and their log weights, which are worked out in large batches."""
        if len(self._waiting[0]) < count:
            points = self._proposal.sample(max(count, _BATCH), self._rng)
            lp = self._target.log_density(points)
            self._waiting = [points, lp, lp - self._proposal.log_density(points)]
        taken, self._waiting = [x[:count] for x in self._waiting], [x[count:] for x in self._waiting]
        return taken

    def starts(self, chains: int) -> Array:
        """Rough draws from the posterior; but some begin at each peak, so that R-hat tells if they cannot leave it."""
        points, _, log_weights = self._next(_BATCH)
        starts = points[np.argsort(-log_weights - self._rng.gumbel(size=_BATCH))[np.arange(chains) % _BATCH]]
        starts[: len(self._peaks)] = self._peaks[:chains]
        return starts

    def move(self, geometry: Geometry, state: State, tries: int = 4) -> None:
        """Give each chain a few Metropolis–Hastings steps, in place."""
        points, lp = state.points.copy(), state.lp.copy()
        log_weights, moved = lp - self._proposal.log_density(points), np.zeros(len(points), dtype=bool)
        for _ in range(tries):
            proposed = self._next(len(points))
            accepted = proposed[2] + self._rng.standard_exponential(len(points)) > log_weights
            for current, new in zip((points, lp, log_weights), proposed, strict=True):
                current[accepted] = new[accepted]
            moved |= accepted
        if moved.any():
            state.update(moved, geometry.state(geometry.position(points[moved]), lp=lp[moved]))
