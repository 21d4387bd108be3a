"""How far ranks stray from a uniform distribution."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.stats import binom

from bayesurv.drawing.bands import axes, draw_band, finish
from bayesurv.numerics.arrays import Array


def draw_ranks(ranks: Mapping[str, Array], size: int, ax: Any = None) -> Any:
    """The empirical distribution of ranks from 0 to ``size − 1`` less the uniform one, in a pointwise 95% band."""
    ax, grid, count = axes(ax), np.arange(size + 1) / size, len(next(iter(ranks.values())))
    ax.fill_between(grid, *(binom.ppf(p, count, grid) / count - grid for p in (0.025, 0.975)), color="0.88")
    for name, own in ranks.items():
        excess = np.append(0, np.cumsum(np.bincount(own.astype(int), minlength=size))) / count - grid
        draw_band(ax, name, grid, np.array([excess] * 3), shaded=False)
    return finish(ax, "rank of the truth, as a share", "excess over uniform")
