"""Integrates many positive curves at once, each to its own relative accuracy.

SciPy's vector quadratures judge the error by a norm over all elements, so a small integral's accuracy, and
its digits, would depend on the others in its batch.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.special import roots_legendre

from bayesurv.numerics.arrays import Array

_RULES = [((nodes + 1) / 2, weights / 2) for nodes, weights in map(roots_legendre, (14, 20))]
_TOLERANCE = 1e-7  # on the coarser rule; the finer one is what is returned
_NARROWEST = 2.0**-16


def integrate(curve: Callable[[Array], Array], start: Array, end: Array, scale: float) -> Array:
    """``∫ curve(t) dt`` from ``start`` to a finite ``end``, by Gauss–Legendre rules on halved panels.

    The variable is ``x`` in ``t = start + scale·(exp(L·x³) − 1)``. The cube smooths a hazard that is infinite
    at the start, and the exponential covers ranges far longer than the typical time ``scale``.
    """
    stretch = np.log1p(np.maximum(end - start, 0) / scale)

    def panel(left: float, width: float, nodes: Array, weights: Array) -> Array:
        total = np.zeros(())
        for x, weight in zip(left + width * nodes, width * weights, strict=True):
            elapsed = scale * np.expm1(stretch * x**3)
            total = total + curve(start + elapsed) * (3 * weight * x * x * stretch * (elapsed + scale))
        return total

    result = np.zeros(())
    # Leftmost first, so that a panel far out in the tail is judged against the area before it.
    pending = [(0.0, 1.0, np.ones((), dtype=bool))]
    while pending:
        left, width, open_ = pending.pop()
        coarse, fine = (panel(left, width, *rule) for rule in _RULES)
        missed = (fine == 0) & (stretch > 0) & (left == 0)
        refine = open_ & (missed | (np.abs(fine - coarse) > _TOLERANCE * (result + fine))) & (width > _NARROWEST)
        result = result + np.where(open_ & ~refine, fine, 0)
        if refine.any():
            pending.append((left + width / 2, width / 2, refine))
            pending.append((left, width / 2, refine))
    return result
