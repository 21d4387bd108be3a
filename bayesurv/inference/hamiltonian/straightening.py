"""Coordinates in which a posterior's funnels are straight.

Effects that the data settle are best sampled as they are, and those that the prior settles as scores; most blocks have
some of each. Under a normal approximation to the likelihood, the scores' posterior given their scale is normal, with
a mean and a variance that are known functions of that scale. The coordinates are the scores standardised by those.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from bayesurv.inference.hamiltonian.curvature import Blocks, Groups, Matrix, curvature
from bayesurv.inference.hamiltonian.funnels import Funnel
from bayesurv.inference.hamiltonian.guides import Guided
from bayesurv.inference.hamiltonian.metric import matrix_power
from bayesurv.numerics.arrays import Array
from bayesurv.numerics.lockstep.sparse_map import for_products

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
    axes: Matrix
    information: Array
    onward: Matrix


@dataclass(frozen=True, eq=False)
class Straightening:
    """A map to the model's coordinates from its own, which are the model's in another ``order`` if there is no funnel.

    ``pull`` is, for a funnel, the slope of the log-likelihood where all effects are 0, and for the rest their mean.
    """

    order: Array
    blocks: Sequence[_Block]
    pull: Array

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
            ordered[:, block.own] = scores @ block.axes.T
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
                of_effects = ratio * (of_pull[:, block.own.stop :] @ block.onward.T)
                of_scores = result[:, block.own] @ block.axes + of_effects
                of_scale = variance - 1 + of_effects * scores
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
            scores = straight[:, block.own] @ block.axes
            straight[:, block.own] = (scores - ratio * variance * pull[:, block.own]) / np.sqrt(variance)
            pull[:, block.own.stop :] += (ratio * scores) @ block.onward
        rest = self.blocks[-1].own.stop if self.blocks else 0
        straight[:, rest:] -= pull[:, rest:]
        return straight


def _times(matrices: Array, vectors: Array) -> Array:
    return np.asarray((matrices @ vectors[..., None])[..., 0])


class _Parts:
    """Collects what each of the `Groups` adds to a `Straightening`, and the ``root`` of a metric to go with it."""

    def __init__(self, order: Array, funnels: int) -> None:
        self._places, self._funnels = np.argsort(order), funnels
        self.pull, self.information = np.zeros(order.size), np.zeros(order.size)
        self.axes, self.onward, self.root = Blocks(order.size), Blocks(order.size), Blocks(order.size)

    def add(self, groups: Groups, point: Array, gradient: Array) -> None:
        """Each funnel is given those before it, with all later coordinates integrated out."""
        precision, places = groups.precision, self._places[groups.members]
        slope = gradient[groups.members] + _times(precision, point[groups.members])
        edges, onward = np.searchsorted(groups.kinds, np.arange(self._funnels + 1)).tolist(), np.zeros(precision.shape)
        scores, rest = slice(edges[-1]), slice(edges[-1], None)
        covariance = np.linalg.inv(precision[:, rest, rest])
        self.pull[places[:, rest]] = _times(covariance, slope[:, rest])
        self.root.add(places[:, rest], places[:, rest], matrix_power(covariance, 0.5))
        onward[:, scores, rest] = -precision[:, scores, rest] @ covariance
        for low, high in reversed(list(pairwise(edges))):
            own, later = slice(low, high), slice(high, None)
            regression = np.linalg.solve(precision[:, later, later], precision[:, later, own]).mT
            marginal = precision[:, own, :high] - regression @ precision[:, later, :high]
            values, axes = np.linalg.eigh(marginal[:, :, own])
            self.information[places[:, own]] = np.maximum(values - 1, 0)
            self.pull[places[:, own]] = _times(axes.mT, slope[:, own] - _times(regression, slope[:, later]))
            onward[:, :low, own] = -marginal[:, :, :low].mT @ axes
            self.axes.add(places[:, own], places[:, own], axes)
            self.onward.add(places[:, own], places[:, later], axes.mT @ onward[:, own, later])


def straightened(
    target: Guided, funnels: Sequence[Funnel], point: Array, scale_sd: float
) -> tuple[Straightening, Matrix]:
    """From the curvature at a point, with the root of the covariance that it then implies."""
    kinds, scales = np.full(point.size, len(funnels)), [funnel.scale for funnel in funnels]
    for number, funnel in enumerate(funnels):
        kinds[funnel.scores], kinds[funnel.scale] = number, -1
    order = np.array([*np.argsort(kinds, kind="stable")[len(scales) :], *scales], dtype=int)
    parts, gradient = _Parts(order, len(funnels)), target.gradients(point[None])[0]
    for groups in curvature(target, point, kinds):
        parts.add(groups, point, gradient)
    edges, first_scale, blocks = (
        np.cumsum([0, *(f.scores.size for f in funnels)]).tolist(),
        point.size - len(scales),
        [],
    )
    for number, (low, high) in enumerate(pairwise(edges)):
        own = slice(low, high)
        axes, onward = map(for_products, (parts.axes.part(own, own), parts.onward.part(own, slice(high, None))))
        blocks.append(_Block(own, first_scale + number, point[scales[number]], axes, parts.information[own], onward))
    for places, sd in ((np.arange(edges[-1]), 1.0), (np.arange(first_scale, point.size), scale_sd)):
        parts.root.add(places[:, None], places[:, None], np.full((places.size, 1, 1), sd))
    return Straightening(order, blocks, parts.pull), parts.root.part(slice(None), slice(None))
