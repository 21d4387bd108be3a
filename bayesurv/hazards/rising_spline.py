"""Natural cubic splines that never fall, written in parameters that need only be positive.

The derivative of such a spline is a sum of quadratic B-splines, with one coefficient ``c[j]`` for each piece between
two knots. Positive coefficients would keep it positive, but would leave out rising splines that data do ask for:
between two positive neighbours, ``c[j]`` may be as low as ``−dip(c[j−1], c[j+1])`` before the derivative touches 0. So

    c[j] = p[j] − dip(p[j−1], p[j+1]),    with every p[j] ≥ 0.

On piece ``j``, the three coefficients that act are ``(p[j−1], −dip[j], p[j+1])``, whose parabola just touches 0, plus
``(−dip[j−1], p[j], −dip[j+1])``, whose parabola is not negative either, since no dip takes the derivative below 0 at a
knot. And where ``p[j]`` is 0 its neighbours have no dip, so the derivative does reach 0. The edge of the parameters'
range is therefore the edge of the rising splines, and none is left out.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pytensor.tensor as pt
from scipy.interpolate import BSpline

from bayesurv.hazards.pieces import in_stratum, piece_of
from bayesurv.numerics.arrays import Array, Tensor
from bayesurv.numerics.special import double

_TINY = np.array(1e-300)
_MOST_STEPS = 1000


@dataclass(frozen=True, eq=False)
class RisingSpline:
    """The natural cubic splines on ``knots``, the outer two included, that are 0 at ``x = 0`` and never fall.

    Its parameters, the *slopes*, are the ``p[j]`` in units that make them all equal to the slope of a straight line.
    """

    knots: Array

    @property
    def size(self) -> int:
        """The number of pieces between knots, and so of slopes."""
        return len(self.knots) - 1

    @cached_property
    def _starts(self) -> Array:
        """The point from which each piece counts. The straight one before the first knot counts back from that."""
        return np.append(self.knots[0], self.knots)

    @cached_property
    def tables(self) -> Array:
        """By coefficient ``c[j]``, piece and power: the spline as a cubic in the distance from the piece's start."""
        # The outer two B-splines at each end share a coefficient, which makes the second derivative 0 there.
        shared = np.pad(np.eye(self.size), ((1, 1), (0, 0)), mode="edge")
        splines = BSpline(np.pad(self.knots, 2, mode="edge"), shared, 2).antiderivative()
        tables = np.zeros((self.size, self.size + 2, 4))
        for power, factorial in enumerate((1, 1, 2, 6)):
            tables[:, 1:-1, power] = splines(self.knots[:-1], nu=power).T / factorial
        tables[:, -1, 0] = splines(self.knots[-1])
        tables[0, 0, 1] = tables[-1, -1, 1] = 1
        piece = np.searchsorted(self.knots, 0.0)
        tables[:, :, 0] -= (tables[:, piece] @ (-self._starts[piece]) ** np.arange(4))[:, None]
        return tables

    def _dips(self, p: Tensor) -> Tensor:
        """How far below 0 each coefficient may go, given its neighbours. ``p`` is an array or a tensor.

        With ``a`` and ``b`` the derivative at the ends of a piece, its parabola touches 0 when ``c[j] = −√(a·b)``. Both
        are weighted means of ``c[j]`` and a neighbour, so that is a quadratic equation. The outer pieces have no dip.
        """
        widths, position = np.diff(self.knots), np.arange(self.size)
        share = widths[1:] / (widths[1:] + widths[:-1])
        left, right = np.append(0, share), np.append(1 - share, 0)
        before, after = left * p[..., np.roll(position, 1)], right * p[..., np.roll(position, -1)]
        square, linear, product = (
            1 - (1 - left) * (1 - right),
            (1 - right) * before + (1 - left) * after,
            before * after,
        )
        return 2 * product / (linear + (linear * linear + 4 * square * product + _TINY) ** 0.5)

    def _without_dips(self, coefficients: Array) -> Array:
        """The ``p`` that has these coefficients. Some element is negative if their spline falls."""
        p = coefficients
        for _ in range(_MOST_STEPS):
            p, previous = coefficients + self._dips(np.maximum(p, 0)), p
            if np.allclose(p, previous, rtol=1e-15, atol=0):
                break
        return p

    @cached_property
    def _units(self) -> Array:
        return self._without_dips(np.ones(self.size))

    def coefficients(self, slopes: Tensor) -> Tensor:
        """The ``c[j]``, along the last axis."""
        if self.size < 3:
            return slopes
        p = slopes * self._units
        return p - self._dips(p)

    def slopes(self, coefficients: Array) -> Array:
        """The inverse of `coefficients`."""
        return np.asarray(self._without_dips(coefficients) / self._units)

    def polynomials(self, slopes: Tensor) -> Tensor:
        """`tables` at these slopes, flattened by stratum, piece and power."""
        return pt.dot(self.coefficients(slopes), self.tables.reshape(self.size, -1)).ravel()

    def _locate(self, polynomials: Tensor, stratum: Tensor | None, x: Tensor) -> tuple[Tensor, list[Tensor]]:
        piece = piece_of(self.knots, x)
        position = 4 * in_stratum(piece, stratum, len(self._starts))
        return x - double(self._starts)[piece], [polynomials[position + power] for power in range(4)]

    def value(self, polynomials: Tensor, stratum: Tensor | None, x: Tensor) -> Tensor:
        """The spline at ``x``."""
        u, (a, b, c, d) = self._locate(polynomials, stratum, x)
        return a + u * (b + u * (c + u * d))

    def log_derivative(self, polynomials: Tensor, stratum: Tensor | None, x: Tensor) -> Tensor:
        """The log of its derivative. Where that touches 0, rounding could take it below."""
        u, (_, b, c, d) = self._locate(polynomials, stratum, x)
        return pt.log(pt.maximum(b + (2 * u) * (c + (1.5 * u) * d), _TINY))
