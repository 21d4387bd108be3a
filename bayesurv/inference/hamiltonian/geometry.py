"""The posterior in the coordinates in which the chains move: its funnels straightened, and then standardised."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from bayesurv.inference.hamiltonian.funnels import Funnel
from bayesurv.inference.hamiltonian.guides import Guided, Maps
from bayesurv.inference.hamiltonian.metric import Metric
from bayesurv.inference.hamiltonian.scales import SD, Scales
from bayesurv.inference.hamiltonian.straightening import Straightening, straightened
from bayesurv.inference.target import Target
from bayesurv.numerics.arrays import Array


class State(NamedTuple):
    """Where each chain stands. ``points`` and ``lp`` are in the model's coordinates, and the rest in the geometry's."""

    position: Array
    gradient: Array
    log_density: Array
    points: Array
    lp: Array

    def of(self, chains: Array) -> State:
        """That of some chains."""
        return State(*(x[chains] for x in self))

    def update(self, chains: Array, new: State) -> None:
        """Move some chains."""
        for whole, part in zip(self, new, strict=True):
            whole[chains] = part


def _typical(points: Array, funnels: Sequence[Funnel]) -> Array:
    """The point with the mean of each effect, and of each other coordinate."""
    effects = points.copy()
    for funnel in funnels:
        log_scale = points[:, funnel.scale, None]
        effects[:, funnel.scores] *= np.exp(log_scale - log_scale.mean())
    return np.asarray(effects.mean(axis=0))


@dataclass(frozen=True, eq=False)
class Geometry:
    """Its methods take stacks of positions."""

    guided: Guided
    straightening: Straightening
    scales: Scales
    metric: Metric

    @classmethod
    def around(cls, target: Target, maps: Sequence[Maps], funnels: Sequence[Funnel], points: Array) -> Self:
        """From the curvature amid some draws, or at one point."""
        guided = Guided(target, maps, points)
        typical, scales = _typical(guided.from_model(points), funnels), [funnel.scale for funnel in funnels]
        straightening, root = straightened(guided, funnels, typical, SD)
        log_scales = points[:, scales]
        if len(points) == 1:
            sds = straightening.scale_sds()
            if any(empty := [not funnel.scores.size for funnel in funnels]):
                sds = np.minimum(sds, np.where(empty, guided.conditional_sds(typical, scales), np.inf))
            log_scales = log_scales + np.outer([-1, 1], sds)
        return cls(guided, straightening, Scales.fitted(log_scales), Metric(root))

    @property
    def target(self) -> Target:
        """The posterior in the model's own coordinates."""
        return self.guided.target

    def gradient(self, position: Array) -> Array:
        """That of the log density."""
        straight, _, from_logs = self.scales.to_logs(self.metric.to_points(position))
        points, _, from_model = self.straightening.to_model(straight)
        return self.metric.pull_back(from_logs(from_model(self.guided.gradients(points))))

    def state(self, position: Array, gradient: Array | None = None, lp: Array | None = None) -> State:
        """With the ``gradient`` or the model's log density, if it is known already."""
        straight, slopes, _ = self.scales.to_logs(self.metric.to_points(position))
        guided, log_jacobian, _ = self.straightening.to_model(straight)
        points = self.guided.to_model(guided)
        lp = self.target.log_density(points) if lp is None else lp
        log_density = lp + self.guided.log_jacobian(guided) + log_jacobian() + np.log(slopes).sum(axis=1)
        return State(position, self.gradient(position) if gradient is None else gradient, log_density, points, lp)

    def position(self, points: Array) -> Array:
        """That of points in the model's coordinates."""
        return self.metric.to_standard(
            self.scales.from_logs(self.straightening.from_model(self.guided.from_model(points)))
        )
