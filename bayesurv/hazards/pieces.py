"""Lifetimes that are defined piece by piece in time. Each row looks up its own piece, so work is linear in rows."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pytensor.tensor as pt
from scipy.interpolate import BSpline

from bayesurv.hazards.lifetime import Between, Lifetime
from bayesurv.numerics.arrays import Array, Tensor
from bayesurv.numerics.special import double, log


def piece_of(edges: Array, t: Tensor, side: str = "left") -> Tensor:
    """How many of ``edges`` lie below ``t``; with ``side="right"``, at or below it."""
    return pt.searchsorted(double(edges), double(t), side=side) if len(edges) else pt.zeros_like(t, dtype="int64")


def sums_before(terms: Tensor, size: int) -> Tensor:
    """Along the last axis, the sums of the first 0, 1, …, ``size − 1`` terms."""
    return pt.cumsum(terms[..., np.maximum(np.arange(size) - 1, 0)] * (np.arange(size) > 0), axis=-1)


def in_stratum(piece: Tensor, stratum: Tensor | None, size: int) -> Tensor:
    """A piece's position in a flattened table that has ``size`` pieces for each stratum."""
    return piece if stratum is None else piece + stratum * size


@dataclass(frozen=True, eq=False)
class PiecewiseExponential(Lifetime):
    """A constant hazard on ``(0, cuts[0]]``, on ``(cuts[0], cuts[1]]``, and so on past the last cut."""

    cuts: Array
    rates: Tensor
    stratum: Tensor | None

    between = Between.LINEAR

    def breaks(self) -> Tensor | None:
        return double(self.cuts[:, None]) if len(self.cuts) else None

    def log_hazard(self, t: Tensor) -> Tensor:
        return log(self.rates).ravel()[in_stratum(piece_of(self.cuts, t), self.stratum, len(self.cuts) + 1)]

    def cumulative_hazard(self, t: Tensor) -> Tensor:
        starts, piece = np.append(0, self.cuts), piece_of(self.cuts, t)
        before = sums_before(self.rates * np.append(np.diff(starts), 0), len(starts))
        position = in_stratum(piece, self.stratum, len(starts))
        return before.ravel()[position] + self.rates.ravel()[position] * (t - double(starts)[piece])


@dataclass(frozen=True, eq=False)
class CubicBasis:
    """Cubic B-splines on ``knots``, the outer two included, each constant beyond those. They sum to one.

    An M-spline is a B-spline scaled to unit area, so positive combinations of the two are the same hazards.
    """

    knots: Array

    @property
    def _padded(self) -> Array:
        return np.pad(self.knots, 3, mode="edge")

    @property
    def centres(self) -> Array:
        """The time at which each spline acts (its Greville abscissa)."""
        return np.convolve(self._padded[1:-1], np.ones(3) / 3, mode="valid")

    @cached_property
    def starts(self) -> Array:
        """Where each piece begins. The first is from 0, and empty if that is a knot."""
        return np.append(0, self.knots)

    @cached_property
    def tables(self) -> Array:
        """By piece and spline: the area before the piece, then the coefficients of the powers of time into it."""
        size = len(self.knots) + 2
        splines, identity = BSpline(self._padded, np.eye(size), 3), np.eye(size)
        tables = np.zeros((5, len(self.starts), size))
        tables[0, 1:] = splines.antiderivative()(self.knots) + self.knots[0] * identity[0]
        tables[1, 0], tables[1, -1] = identity[0], identity[-1]
        for power, factorial in enumerate((1, 1, 2, 6)):
            tables[power + 1, 1:-1] = splines(self.knots[:-1], nu=power) / factorial
        return tables


@dataclass(frozen=True, eq=False)
class SplineHazard(Lifetime):
    """``h(t) = Σ rates[k]·B_k(t)``."""

    basis: CubicBasis
    rates: Tensor
    stratum: Tensor | None

    def breaks(self) -> Tensor | None:
        return double(self.basis.knots[self.basis.knots > 0, None])

    @cached_property
    def _polynomials(self) -> Tensor:
        """The basis's tables at these rates, flattened by stratum, piece and power."""
        tables = self.basis.tables
        return pt.dot(self.rates, tables.transpose(2, 1, 0).reshape(tables.shape[2], -1)).ravel()

    def _locate(self, t: Tensor) -> tuple[Tensor, list[Tensor]]:
        piece, powers = piece_of(self.basis.knots, t), len(self.basis.tables)
        position = powers * in_stratum(piece, self.stratum, len(self.basis.starts))
        return t - double(self.basis.starts)[piece], [self._polynomials[position + power] for power in range(powers)]

    def log_hazard(self, t: Tensor) -> Tensor:
        x, (_, a, b, c, d) = self._locate(t)
        return pt.log(a + x * (b + x * (c + x * d)))

    def cumulative_hazard(self, t: Tensor) -> Tensor:
        x, (before, a, b, c, d) = self._locate(t)
        return before + x * (a + (x / 2) * (b + (x / 1.5) * (c + (x * 0.75) * d)))


@dataclass(frozen=True, eq=False)
class Stepwise(Lifetime):
    """A lifetime that can end only at ``atoms``. ``locate`` maps a count of atoms passed to a place in ``table``."""

    atoms: Array
    table: Tensor
    locate: Callable[[Tensor], Tensor]

    between = Between.FLAT

    def breaks(self) -> Tensor | None:
        return double(self.atoms[:, None]) if len(self.atoms) else None

    def log_hazard(self, t: Tensor) -> Tensor:
        """Minus infinity: nothing happens between atoms, and at an atom there is a probability, not a rate."""
        return pt.second(double(t), double(-np.inf))

    def cumulative_hazard(self, t: Tensor) -> Tensor:
        return self.table[self.locate(piece_of(self.atoms, t, side="right"))]
