"""Coordinates in which a posterior's funnels are straight.

Effects that the data settle are best sampled as they are, and those that the prior settles as scores; most blocks have
some of each. Under a normal approximation to the likelihood, the scores' posterior given their scale is normal, with
a mean and a variance that are known functions of that scale. The coordinates are the scores standardised by those.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np

from bayesurv.inference.hamiltonian.funnels import Funnel
from bayesurv.numerics.arrays import Array

PullBack = Callable[[Array], Array]
"""From the gradient in the model's coordinates to that in these, with the log of the Jacobian included."""


@dataclass(frozen=True, eq=False)
class _Block:
    """One funnel. Its effects are in units of the scale at the ``reference``, and independent along its ``axes``.

    Attributes
    ----------
    own
        Its place among the coordinates, which have the funnels first, then all else, and the scales last.
    information
        The likelihood's precision along each axis.
    onward
        How its effects move the pull of the data on the later coordinates.
    """

    own: slice
    scale: int
    reference: float
    axes: Array | None
    information: Array
    onward: Array | None


@dataclass(frozen=True, eq=False)
class Straightening:
    """A map to the model's coordinates from its own, which are the model's in another ``order`` if there is no funnel.

    ``pull`` is, for a funnel, the slope of the log-likelihood where all effects are 0, and for the rest their mean.
    """

    order: Array
    blocks: Sequence[_Block]
    pull: Array

    @staticmethod
    def layout(funnels: Sequence[Funnel], size: int) -> tuple[Array, list[slice]]:
        """The order of the coordinates, and each funnel's place in it."""
        scores, scales = [axis for f in funnels for axis in f.scores.tolist()], [f.scale for f in funnels]
        order = np.array([*scores, *np.setdiff1d(np.arange(size), scores + scales), *scales], dtype=int)
        edges = np.cumsum([0, *(f.scores.size for f in funnels)]).tolist()
        return order, [slice(low, high) for low, high in pairwise(edges)]

    @classmethod
    def fitted(cls, funnels: Sequence[Funnel], point: Array, gradient: Array, precision: Array) -> Self:
        """From the log density's slope at a point and its whole ``precision`` there, given the scales."""
        (order, places), count = cls.layout(funnels, point.size), point.size - len(funnels)
        moving = order[:count]
        precision = precision[np.ix_(moving, moving)]
        slope = gradient[moving] + precision @ point[moving]
        rest = slice(places[-1].stop if places else 0, count)
        pull, onward, fits = np.zeros(point.size), np.zeros((count, point.size)), []
        pull[rest] = np.linalg.solve(precision[rest, rest], slope[rest])
        onward[: rest.start, rest] = -np.linalg.solve(precision[rest, rest], precision[rest, : rest.start]).T
        for own in places:
            so_far, later = slice(own.stop), slice(own.stop, count)
            regression = np.linalg.solve(precision[later, later], precision[later, own]).T
            marginal = precision[own, so_far] - regression @ precision[later, so_far]
            values, axes = np.linalg.eigh(marginal[:, own])
            pull[own] = (slope[own] - regression @ slope[later]) @ axes
            onward[: own.start, own] = -marginal[:, : own.start].T @ axes
            fits.append((axes, np.maximum(values - 1, 0)))
        blocks = [
            _Block(own, count + k, point[f.scale], axes, information, axes.T @ onward[own, own.stop :])
            for k, (f, own, (axes, information)) in enumerate(zip(funnels, places, fits, strict=True))
        ]
        return cls(order, blocks, pull)

    @classmethod
    def fitted_singly(cls, funnels: Sequence[Funnel], point: Array, gradient: Array, precisions: Array) -> Self:
        """Likewise from the diagonal of the precision alone, as if the effects were independent."""
        (order, places), count = cls.layout(funnels, point.size), point.size - len(funnels)
        pull, blocks = np.append(point[order[:count]], np.zeros(len(funnels))), []
        for k, (f, own) in enumerate(zip(funnels, places, strict=True)):
            information = np.maximum(precisions[f.scores] - 1, 0)
            pull[own] = gradient[f.scores] + (1 + information) * point[f.scores]
            blocks.append(_Block(own, count + k, point[f.scale], None, information, None))
        return cls(order, blocks, pull)

    def scale_sds(self) -> Array:
        """A guess at that of each scale's logarithm, from Fisher's information and a vague prior."""
        settled = [block.information / (1 + block.information) for block in self.blocks]
        return np.array([(2 + 2 * shares @ shares) ** -0.5 for shares in settled])

    def to_model(self, straight: Array) -> tuple[Array, Callable[[], Array], PullBack]:
        """The model's coordinates of a stack of points, and functions for the log of the Jacobian and the gradient."""
        ordered, pull, kept = straight.copy(), np.tile(self.pull, (len(straight), 1)), []
        for block in self.blocks:
            ratio = np.exp(straight[:, block.scale, None] - block.reference)
            variance = 1 / (1 + ratio * ratio * block.information)
            sd, mean = np.sqrt(variance), ratio * variance * pull[:, block.own]
            scores = mean + sd * straight[:, block.own]
            ordered[:, block.own] = scores if block.axes is None else scores @ block.axes.T
            if block.onward is not None:
                pull[:, block.own.stop :] += (ratio * scores) @ block.onward
            kept.append((block, ratio, variance, sd, mean, scores))
        rest = self.blocks[-1].own.stop if self.blocks else 0
        ordered[:, rest:] += pull[:, rest:]
        points = np.empty(straight.shape)
        points[:, self.order] = ordered

        def log_jacobian() -> Array:
            return np.asarray(sum((np.log(sd).sum(axis=1) for _, _, _, sd, _, _ in kept), np.zeros(len(straight))))

        def pull_back(gradient: Array) -> Array:
            result = gradient.take(self.order, axis=1)
            of_pull = result.copy()
            for block, ratio, variance, sd, mean, scores in reversed(kept):
                of_scores = result[:, block.own] if block.axes is None else result[:, block.own] @ block.axes
                of_scale = variance - 1
                if block.onward is not None:
                    of_effects = ratio * (of_pull[:, block.own.stop :] @ block.onward.T)
                    of_scores, of_scale = of_scores + of_effects, of_scale + of_effects * scores
                result[:, block.scale] += (of_scale + of_scores * (variance * (mean + scores) - scores)).sum(axis=1)
                of_pull[:, block.own] = of_scores * ratio * variance
                result[:, block.own] = of_scores * sd
            return result

        return points, log_jacobian, pull_back

    def from_model(self, points: Array) -> Array:
        """The inverse of `to_model`."""
        straight, pull = points[:, self.order], np.tile(self.pull, (len(points), 1))
        for block in self.blocks:
            ratio = np.exp(straight[:, block.scale, None] - block.reference)
            variance = 1 / (1 + ratio * ratio * block.information)
            scores = straight[:, block.own].copy() if block.axes is None else straight[:, block.own] @ block.axes
            straight[:, block.own] = (scores - ratio * variance * pull[:, block.own]) / np.sqrt(variance)
            if block.onward is not None:
                pull[:, block.own.stop :] += (ratio * scores) @ block.onward
        rest = self.blocks[-1].own.stop if self.blocks else 0
        straight[:, rest:] -= pull[:, rest:]
        return straight
