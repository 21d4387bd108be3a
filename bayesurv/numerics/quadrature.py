"""Integrates many positive curves at once, each to its own relative accuracy.

SciPy's vector quadratures judge the error by a norm over all elements, so a small integral's accuracy, and
its digits, would depend on the others in its batch.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.special import roots_legendre

from bayesurv.numerics.arrays import Array


def gauss_legendre(order: int) -> tuple[Array, Array]:
    """The nodes and weights on the unit interval."""
    nodes, weights = roots_legendre(order)
    return (nodes + 1) / 2, weights / 2


_LONG_RULES, _SHORT_RULES = ([gauss_legendre(order) for order in pair] for pair in ((14, 20), (4, 6)))
TOLERANCE = 1e-7  # on the coarser rule; the finer one is what is returned
_NARROWEST = 2.0**-16


def integrate(
    curve: Callable[[Array], Array],
    start: Array,
    end: Array,
    scale: float,
    smooth: bool = False,
    tolerance: float = TOLERANCE,
) -> Array:
    """``∫ curve(t) dt`` from ``start`` to a finite ``end``, by Gauss–Legendre rules on halved panels.

    The variable is ``x`` in ``t = start + scale·(exp(L·x³) − 1)``. The cube smooths a hazard that is infinite
    at the start, and the exponential covers ranges far longer than the typical time ``scale``. A short piece of a
    curve that is known to be ``smooth`` needs no cube, and few nodes.
    """
    power, rules = (1, _SHORT_RULES) if smooth else (3, _LONG_RULES)
    stretch = np.log1p(np.maximum(end - start, 0) / scale)

    def panel(left: float, width: float, nodes: Array, weights: Array) -> Array:
        total = np.zeros(())
        for x, weight in zip(left + width * nodes, width * weights, strict=True):
            elapsed = scale * np.expm1(stretch * x**power)
            total = total + curve(start + elapsed) * (power * weight * x ** (power - 1) * stretch * (elapsed + scale))
        return total

    result = np.zeros(())
    # Leftmost first, so that a panel far out in the tail is judged against the area before it.
    pending = [(0.0, 1.0, np.ones((), dtype=bool))]
    while pending:
        left, width, open_ = pending.pop()
        coarse, fine = (panel(left, width, *rule) for rule in rules)
        missed = (fine == 0) & (stretch > 0) & (left == 0)
        refine = open_ & (missed | (np.abs(fine - coarse) > tolerance * (result + fine))) & (width > _NARROWEST)
        result = result + np.where(open_ & ~refine, fine, 0)
        if refine.any():
            pending.append((left + width / 2, width / 2, refine))
            pending.append((left, width / 2, refine))
    return result
