"""Mixtures of multivariate t distributions: the proposals of the independence sampler.

SciPy's ``multivariate_t`` refuses the badly scaled matrices that are routine here, and has no mixtures.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import gammaln

from bayesurv.numerics.arrays import Array


def log_sum_exp(terms: Array) -> Array:
    """Along the first axis. SciPy's general version takes ten times as long."""
    top = terms.max(axis=0)
    return np.asarray(top + np.log(np.exp(terms - top).sum(axis=0)))


@dataclass(frozen=True, eq=False)
class StudentMixture:
    """Components along the first axis. ``roots`` are the Cholesky factors of their scale matrices."""

    shares: Array
    centres: Array
    roots: Array
    degrees: Array

    @classmethod
    def single(cls, centre: Array, covariance: Array, degrees: float) -> StudentMixture:
        """One component."""
        return cls(np.ones(1), centre[None], np.linalg.cholesky(covariance)[None], np.array([degrees], dtype=float))

    @classmethod
    def blend(cls, parts: list[StudentMixture], shares: list[float] | Array) -> StudentMixture:
        """A mixture of mixtures."""
        weights = np.concatenate([share * part.shares for part, share in zip(parts, shares, strict=True)])
        stacked = (np.concatenate([getattr(part, name) for part in parts]) for name in ("centres", "roots", "degrees"))
        return cls(weights / weights.sum(), *stacked)

    def with_tails(self, degrees: float, widening: float = 1.0) -> StudentMixture:
        """The same components with other degrees of freedom, and scales multiplied by ``widening``."""
        return replace(self, roots=self.roots * widening, degrees=np.full(len(self.shares), float(degrees)))

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        """Independent draws."""
        chosen = rng.choice(len(self.shares), size=count, p=self.shares)
        points = rng.standard_normal((count, self.centres.shape[1]))
        points /= np.sqrt(rng.chisquare(self.degrees[chosen]) / self.degrees[chosen])[:, None]
        for k, (centre, root) in enumerate(zip(self.centres, self.roots, strict=True)):
            members = chosen == k
            points[members] = centre + points[members] @ root.T
        return points

    @cached_property
    def _whiteners(self) -> Array:
        return np.linalg.inv(self.roots)

    def distances(self, points: Array) -> Array:
        """The squared Mahalanobis distance from each component (first axis) to each point."""
        whitened = (
            (points - centre) @ whitener.T for centre, whitener in zip(self.centres, self._whiteners, strict=True)
        )
        return np.array([np.einsum("ij,ij->i", z, z) for z in whitened])

    def log_terms(self, distances: Array) -> Array:
        """The log of each component's share times its density, at the given `distances`."""
        size, nu = self.centres.shape[1], self.degrees[:, None]
        log_volume = np.log(np.diagonal(self.roots, axis1=1, axis2=2)).sum(axis=1)
        constant = gammaln((nu + size) / 2) - gammaln(nu / 2) - size / 2 * np.log(nu * np.pi)
        return np.asarray(
            (np.log(self.shares) - log_volume)[:, None] + constant - (nu + size) / 2 * np.log1p(distances / nu)
        )

    def log_density(self, points: Array) -> Array:
        """The log density at each point."""
        return log_sum_exp(self.log_terms(self.distances(points)))

    def refitted(self, points: Array, weights: Array, steps: int) -> StudentMixture:
        """Steps of weighted EM. ``weights`` sum to the effective number of points.

        A component keeps its old shape with the weight of a few points, so that it cannot collapse.
        """
        mixture, size = self, points.shape[1]
        for _ in range(steps):
            distances = mixture.distances(points)
            terms, nu = mixture.log_terms(distances), mixture.degrees[:, None]
            belonging = np.exp(terms - log_sum_exp(terms)) * weights
            pull, mass = belonging * (nu + size) / (nu + distances), belonging.sum(axis=1)
            centres = (pull @ points + mixture.centres) / (pull.sum(axis=1) + 1)[:, None]
            scatter = np.array([((points - c).T * w) @ (points - c) for c, w in zip(centres, pull, strict=True)])
            inertia = size + 2
            scales = (scatter + inertia * mixture.roots @ mixture.roots.mT) / (mass + inertia)[:, None, None]
            mixture = StudentMixture(
                (mass + 1) / (mass + 1).sum(), centres, np.linalg.cholesky(scales), mixture.degrees
            )
        return mixture

    def divided(self, points: Array, weights: Array) -> StudentMixture:
        """Each component as two, moved apart along the direction in which its points are most skewed."""
        terms = self.log_terms(self.distances(points))
        belonging, halves = np.exp(terms - log_sum_exp(terms)) * weights, []
        for centre, root, whitener, mass in zip(self.centres, self.roots, self._whiteners, belonging, strict=True):
            z = (points - centre) @ whitener.T
            skew = (mass * np.minimum(np.einsum("ij,ij->i", z, z), 10 * z.shape[1])) @ z
            halves.append(0.5 * root @ skew / max(np.linalg.norm(skew), 1e-300))
        moved = [replace(self, centres=self.centres + sign * np.array(halves)) for sign in (1, -1)]
        return StudentMixture.blend(moved, [0.5, 0.5])
