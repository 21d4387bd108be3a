"""Warm-up of the independence sampler: reshapes the Laplace approximation to the weighted draws."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from bayesurv.inference.mixture import StudentMixture, log_sum_exp
from bayesurv.numerics.arrays import Array

_DEFENSIVE_SHARE = 0.08
_MOST_COMPONENTS = 8
_GOOD_ENOUGH = 0.6
_NEARLY_NORMAL, _USABLE = 0.85, 0.15
_LOST = 5e-4
_MOST_ROUNDS = 6


def normalized(log_weights: Array) -> Array:
    """Weights that sum to one, or zeros if none is positive."""
    if not np.isfinite(log_weights).any():
        return np.zeros(len(log_weights))
    return np.asarray(np.exp(log_weights - log_sum_exp(log_weights)))


def efficiency(log_weights: Array) -> float:
    """The effective share of a weighted sample: one over the mean square of weights whose mean is one."""
    weights = normalized(log_weights)
    return float(1 / (len(weights) * weights @ weights)) if weights.any() else 0.0


def defended(core: StudentMixture, share: float = _DEFENSIVE_SHARE) -> StudentMixture:
    """``core``, and beneath it a wide copy with heavy tails, which bounds the weights where ``core`` is thin."""
    widening = 1 + 1.5 / np.sqrt(max(core.centres.shape[1], 1))
    return StudentMixture.blend([core, core.with_tails(3, widening)], [1 - share, share])


class Adaptation:
    """All points evaluated so far, and the best proposal that they suggest.

    The points of every round are weighted as one sample from the mixture of the rounds' proposals, which keeps a
    poor early proposal from leaving a few huge weights behind (Cornuet, Marin, Mira and Robert's AMIS).
    """

    def __init__(
        self,
        initial: StudentMixture,
        log_density: Callable[[Array, str], tuple[Array, Array]],
        rng: np.random.Generator,
    ) -> None:
        self._core, self._log_density, self._rng = initial, log_density, rng
        self._rounds: list[tuple[StudentMixture, int]] = []
        self._points, self._target = np.empty((0, initial.centres.shape[1])), np.empty(0)
        self.efficiency, self._defence = 0.0, _DEFENSIVE_SHARE

    @property
    def proposal(self) -> StudentMixture:
        """The current proposal."""
        return defended(self._core, self._defence)

    def propose(self, count: int, stage: str) -> tuple[Array, Array]:
        """Fresh points from the current proposal, in the model's own coordinates, and their log weights."""
        proposal = self.proposal
        points = proposal.sample(count, self._rng)
        target, lifted = self._log_density(points, stage)
        self._rounds.append((proposal, count))
        self._points, self._target = np.vstack([self._points, points]), np.concatenate([self._target, target])
        log_weights = target - proposal.log_density(points)
        self.efficiency = efficiency(log_weights)
        return lifted, log_weights

    def warm_up(self, costly: bool, least_efficiency: float = 0.0) -> None:
        """Refit until the proposal is good, has stopped getting better, or is far below ``least_efficiency``.

        A ``costly`` posterior has much data and is likely to be nearly normal, so a few nearly normal points try that.
        """
        if costly:
            usual, size = self._core, self._points.shape[1]
            self._core, self._defence = usual.with_tails(100 + 40 * size), _DEFENSIVE_SHARE / 8
            self.propose(150, "Warming up")
            if self.efficiency < _GOOD_ENOUGH and size > 50:  # one weight can spoil so few, and a full round is dear
                self.propose(5 * size, "Warming up")
            if self.efficiency > _NEARLY_NORMAL or self._refit_is_futile(1000 + 50 * size):
                return
            self._core, self._defence = usual, _DEFENSIVE_SHARE
        count, best = 1000 + 50 * self._points.shape[1], 0.0
        for round_ in range(_MOST_ROUNDS):
            self.propose(count, "Warming up")
            lost = round_ > 0 and max(best, self.efficiency) < max(_LOST, least_efficiency / 2)
            stalled = round_ > 2 and self.efficiency < 1.1 * best
            if self.efficiency > _GOOD_ENOUGH or lost or stalled or self._refit_is_futile(len(self._points)):
                return
            best, count = max(best, self.efficiency), int(count * 1.5)
            self.refit()

    def _refit_is_futile(self, count: int) -> bool:
        """Whether the proposal is usable, and the noise in a covariance from so many points would outweigh any gain."""
        size = self._points.shape[1]
        return self.efficiency > _USABLE and size**2 / 2 / (count * self.efficiency) > 1 - np.log(self.efficiency)

    def refit(self) -> None:
        """Among mixtures of more and more components, take the one with the least variance of weights."""
        if self._refit_is_futile(len(self._points)):
            return
        proposals, counts = zip(*self._rounds, strict=True)
        self._defence = _DEFENSIVE_SHARE
        log_weights = self._target - StudentMixture.blend(list(proposals), list(counts)).log_density(self._points)
        if not (weights := normalized(log_weights)).any() or not self._points.size:
            return
        kept = weights > 1e-3 / len(weights)
        points, target, weights = self._points[kept], self._target[kept], weights[kept]
        # Capping the weights for the fit trades a little bias for much less noise (Ionides's truncation).
        capped = np.minimum(weights, weights.mean() * np.sqrt(len(weights)))
        capped *= capped.sum() / (capped @ capped)
        size = points.shape[1]
        noise = (size + 1) * (size + 2) / 2 / capped.sum()

        def loss(core: StudentMixture) -> float:
            return float(log_sum_exp(np.log(weights) + target - defended(core).log_density(points)))

        def consider(fitted: StudentMixture) -> None:
            for candidate in (
                fitted,
                fitted.with_tails(4 * fitted.degrees[0], 1.03),
                fitted.with_tails(4, 0.95),
            ):
                scored.append((loss(candidate) + noise * len(fitted.shares), candidate))

        scored = [(loss(self._core), self._core)]
        consider(self._core.with_tails(8 + size).refitted(points, capped, 3))
        fitted = StudentMixture.single(self._core.shares @ self._core.centres, self._spread(), 8 + size)
        consider(fitted := fitted.refitted(points, capped, 3))
        while len(fitted.shares) < _MOST_COMPONENTS and 2 * noise * len(fitted.shares) < 0.5:
            consider(fitted := fitted.divided(points, capped).refitted(points, capped, 8))
        self._core = min(scored, key=lambda entry: entry[0])[1]

    def reinforce(self) -> None:
        """Add components where the last round's weights were largest, which the fit to all points passes over."""
        if self._refit_is_futile(len(self._points)):
            return
        count = self._rounds[-1][1]
        points, target = self._points[-count:], self._target[-count:]
        weights = normalized(target - self.proposal.log_density(points))
        worst = np.argsort(weights)[-min(20 * (points.shape[1] + 2), count // 20) :]
        if not points.size or not weights[worst].all():
            return
        points, weights = points[worst], weights[worst] / weights[worst].mean()
        patch = StudentMixture.single(weights @ points / len(worst), self._spread(), 4).refitted(points, weights, 3)
        for _ in range(2):
            patch = patch.divided(points, weights).refitted(points, weights, 5)
        self._core = StudentMixture.blend([self._core, patch], [0.85, 0.15])

    def _spread(self) -> Array:
        core = self._core
        offsets = core.centres - core.shares @ core.centres
        return np.asarray(
            np.tensordot(core.shares, core.roots @ core.roots.mT, 1) + (offsets.T * core.shares) @ offsets
        )
