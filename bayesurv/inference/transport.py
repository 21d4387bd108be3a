"""A distribution that is fitted to draws, has a known density and can be drawn from: the proposal of bridge sampling.

It is a standard normal one, seen through a few invertible maps. Each map is fitted to what the ones before it leave.
With hundreds of coordinates the noise in so many fitted numbers costs more than most of them gain, so a coordinate is
bent or reshaped only on clear evidence, and variances are measured on other draws than those that chose their axes.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np
from scipy.special import ndtr

from bayesurv.numerics.arrays import Array

_SCORES = np.linspace(-2.1, 2.1, 7)
_CLEAR_GAIN = 12.0  # in the log-likelihood of one coordinate's draws, which are not independent
_FOLDS = 4
_MOST_ROTATED = 1500


class _Map(Protocol):
    def forward(self, x: Array) -> tuple[Array, Array | float]:
        """Rows of points, moved towards a standard normal distribution, and the log of the Jacobian."""

    def backward(self, z: Array) -> Array:
        """The inverse."""


@dataclass(frozen=True, eq=False)
class _Linear:
    """Takes out the means and the SDs, and then the correlations if it has their ``axes`` and the ``spreads`` there."""

    mean: Array
    sd: Array
    axes: Array | None = None
    spreads: Array | None = None

    @classmethod
    def standardizing(cls, x: Array) -> _Linear:
        return cls(x.mean(axis=0), x.std(axis=0))

    @classmethod
    def whitening(cls, x: Array) -> _Linear:
        plain = cls.standardizing(x)
        if x.shape[1] > _MOST_ROTATED:
            return plain
        folds = np.array_split(plain.forward(x)[0], _FOLDS)
        scatters = [fold.T @ fold for fold in folds]
        total = np.sum(scatters, axis=0)
        held_out = [fold @ np.linalg.eigh(total - own)[1] for fold, own in zip(folds, scatters, strict=True)]
        variances = np.maximum((np.vstack(held_out) ** 2).mean(axis=0), 1e-14)
        return cls(plain.mean, plain.sd, np.linalg.eigh(total)[1], np.sqrt(variances))

    def forward(self, x: Array) -> tuple[Array, float]:
        z, log_slope = (x - self.mean) / self.sd, -float(np.log(self.sd).sum())
        if self.axes is None or self.spreads is None:
            return z, log_slope
        # Turning back keeps each coordinate near to what it was, for the map that follows.
        return (z @ self.axes / self.spreads) @ self.axes.T, log_slope - float(np.log(self.spreads).sum())

    def backward(self, z: Array) -> Array:
        if self.axes is not None and self.spreads is not None:
            z = (z @ self.axes * self.spreads) @ self.axes.T
        return np.asarray(self.mean + self.sd * z)


def _features(values: Array, knots: Array) -> Array:
    """A constant, the values' normal scores and their squares, and the values themselves."""
    scores = np.interp(values, knots, _SCORES)
    return np.column_stack([np.ones(len(values)), scores, scores**2, values])


@dataclass(frozen=True, eq=False)
class _Bend:
    """The mean and the log SD of the ``moved`` coordinates follow one other, as they follow a scale in a funnel."""

    axis: int
    knots: Array
    moved: Array
    means: Array
    log_sds: Array

    @classmethod
    def along(cls, axis: int, x: Array) -> _Bend:
        knots = np.quantile(x[:, axis], ndtr(_SCORES))
        features, others = _features(x[:, axis], knots), np.delete(np.arange(x.shape[1]), axis)
        y, line, curve = x[:, others], features[:, [0, 3]], features[:, :3]
        means, projection = np.linalg.pinv(features) @ y, np.linalg.pinv(curve)
        squares, log_sds = (y - features @ means) ** 2, np.zeros((3, len(others)))
        log_sds[0] = np.log(squares.mean(axis=0)) / 2
        for _ in range(4):  # Fisher's scoring
            log_sds += np.clip(projection @ (squares * np.exp(-2 * curve @ log_sds) - 1) / 2, -0.3, 0.3)
        loss = (curve @ log_sds + squares * np.exp(-2 * curve @ log_sds) / 2).mean(axis=0)
        loss_of_line = np.log((y - line @ (np.linalg.pinv(line) @ y)).std(axis=0)) + 0.5
        clear = len(x) * (loss_of_line - loss) > _CLEAR_GAIN
        return cls(axis, knots, others[clear], means[:, clear], log_sds[:, clear])

    def _given(self, x: Array) -> tuple[Array, Array]:
        features = _features(x[:, self.axis], self.knots)
        return features @ self.means, features[:, :3] @ self.log_sds

    def forward(self, x: Array) -> tuple[Array, Array]:
        (mean, log_sd), z = self._given(x), x.copy()
        z[:, self.moved] = (x[:, self.moved] - mean) * np.exp(-log_sd)
        return z, -log_sd.sum(axis=1)

    def backward(self, z: Array) -> Array:
        (mean, log_sd), x = self._given(z), z.copy()
        x[:, self.moved] = mean + z[:, self.moved] * np.exp(log_sd)
        return x


def _broken_line(values: Array, knots: Array, heights: Array) -> tuple[Array, Array]:
    """The line through some points, straight on past the ends, and the log of its slope."""
    piece, slopes = np.searchsorted(knots[1:-1], values), np.diff(heights) / np.diff(knots)
    return heights[piece] + slopes[piece] * (values - knots[piece]), np.log(slopes)[piece]


@dataclass(frozen=True, eq=False)
class _Reshape:
    """Moves some quantiles of each skewed or heavy-tailed coordinate to those of a normal distribution."""

    knots: dict[int, Array]

    @classmethod
    def of(cls, x: Array) -> _Reshape:
        chosen = {}
        for axis, (values, knots) in enumerate(zip(x.T, np.quantile(x, ndtr(_SCORES), axis=0).T, strict=True)):
            if (np.diff(knots) > 0).all():
                z, log_slope = _broken_line(values, knots, _SCORES)
                if (log_slope - z**2 / 2 + values**2 / 2).sum() > _CLEAR_GAIN:
                    chosen[axis] = knots
        return cls(chosen)

    def forward(self, x: Array) -> tuple[Array, Array]:
        z, total = x.copy(), np.zeros(len(x))
        for axis, knots in self.knots.items():
            z[:, axis], log_slope = _broken_line(x[:, axis], knots, _SCORES)
            total += log_slope
        return z, total

    def backward(self, z: Array) -> Array:
        x = z.copy()
        for axis, knots in self.knots.items():
            x[:, axis] = _broken_line(z[:, axis], _SCORES, knots)[0]
        return x


@dataclass(frozen=True, eq=False)
class Transport:
    """The distribution of ``size`` coordinates that the ``maps``, in turn, make standard normal."""

    size: int
    maps: Sequence[_Map]

    @classmethod
    def fitted(cls, points: Array, scales: Sequence[int]) -> Transport:
        """To rows of draws, chain after chain. The spread of others may depend on the coordinates ``scales``.

        Bends can also spoil a narrow straight ridge, so they are kept only if they suit draws that were held out.
        """
        if not points.shape[1]:
            return cls(0, [])
        seen, held_out = np.split(points, [len(points) * 3 // 4])
        bent, straight = (cls._with_bends(seen, axes).log_density(held_out).mean() for axes in (scales, ()))
        return cls._with_bends(points, scales if bent > straight else ())

    @classmethod
    def _with_bends(cls, points: Array, axes: Sequence[int]) -> Transport:
        bends = [partial(_Bend.along, axis) for axis in axes]
        steps: list[Callable[[Array], _Map]] = [_Linear.standardizing, *bends, _Linear.whitening, _Reshape.of]
        maps = []
        for step in steps:
            maps.append(step(points))
            points = maps[-1].forward(points)[0]
        return cls(points.shape[1], maps)

    def log_density(self, points: Array) -> Array:
        """At each row of ``points``."""
        total = np.full(len(points), -self.size / 2 * np.log(2 * np.pi))
        for each in self.maps:
            points, log_slope = each.forward(points)
            total += log_slope
        return np.asarray(total - (points**2).sum(axis=1) / 2)

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        """Independent draws."""
        points = rng.standard_normal((count, self.size))
        for each in reversed(self.maps):
            points = each.backward(points)
        return points
