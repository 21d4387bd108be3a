"""The basis of a penalised smooth: the ways in which a natural cubic spline can leave its best straight line."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline

from bayesurv.numerics import weighted
from bayesurv.numerics.arrays import Array
from bayesurv.saved import Saved

_NEGLIGIBLE = 1e-7  # of the first bend's size. One that is smaller is mostly rounding error


def natural_splines(knots: Array, heights: Array, x: Array) -> Array:
    """At ``x``, the natural cubic splines with each column of ``heights``. They run straight beyond the knots."""
    splines, nearest = CubicSpline(knots, heights, bc_type="natural"), np.clip(x, knots[0], knots[-1])
    return np.asarray(splines(nearest) + (x - nearest)[:, None] * splines(nearest, 1))


def _of_unit_roughness(knots: Array) -> Array:
    """The heights of some splines whose sum with weights ``w`` has ``∫ f''² = Σ w²``.

    The second derivative is straight between the knots. Its values at the inner ones are ``γ``, so that the integral
    is ``γ'Rγ``, and the slope of the chords changes by ``Rγ``, for one tridiagonal ``R``.
    """
    gaps = np.diff(knots)
    tridiagonal = np.diag((gaps[:-1] + gaps[1:]) / 3) + np.diag(gaps[1:-1] / 6, 1) + np.diag(gaps[1:-1] / 6, -1)
    return np.asarray(np.maximum(knots[:, None] - knots[1:-1], 0) @ np.linalg.cholesky(tridiagonal))


def ordered_directions(values: Array, counts: Array) -> tuple[Array, Array]:
    """The principal components of some functions that have independent standard normal weights.

    Returns
    -------
    mixing
        From the functions to components that are orthonormal over the counted ``values``, the largest first.
    sizes
        The SDs of the components' weights, scaled so that their squares add up to 1.
    """
    _, sizes, axes = np.linalg.svd(values * np.sqrt(counts / counts.sum())[:, None], full_matrices=False)
    kept = sizes > _NEGLIGIBLE * sizes[0]
    return axes[kept].T / sizes[kept], sizes[kept] / np.linalg.norm(sizes[kept])


@dataclass(frozen=True, eq=False)
class Bends(Saved):
    """Curves that are orthonormal over the fitted rows, and uncorrelated with ``x`` there.

    Attributes
    ----------
    mean, sd
        Those of ``x``.
    knots, heights
        The knots, as standardised values of ``x``, and each curve's heights there.
    sizes
        The SDs of independent weights that together penalise ``∫ f''²``, and give ``f`` a mean square of 1.
    """

    mean: float
    sd: float
    knots: Array
    heights: Array
    sizes: Array

    @classmethod
    def learn(cls, x: Array, counts: Array, knots: Array) -> Bends:
        """From the fitted values, which must tell all the knots apart."""
        distinct, position = np.unique(x, return_inverse=True)
        counts = np.bincount(position, counts)
        mean, sd = float(weighted.mean(distinct, counts)), float(weighted.sd(distinct, counts))
        scores, knots = (distinct - mean) / sd, (knots - mean) / sd
        heights = _of_unit_roughness(knots)
        values = natural_splines(knots, heights, scores)
        heights -= weighted.mean(values, counts) + np.outer(knots, weighted.mean(values * scores[:, None], counts))
        mixing, sizes = ordered_directions(natural_splines(knots, heights, scores), counts)
        heights = heights @ mixing
        return cls(mean, sd, knots, heights * np.where(heights[-1] < 0, -1, 1), sizes)

    def at(self, x: Array) -> Array:
        """An array of value and curve."""
        return natural_splines(self.knots, self.heights, (x - self.mean) / self.sd)
