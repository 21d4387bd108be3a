"""A probability over two times."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from bayesurv.drawing.bands import axes, finish
from bayesurv.numerics.arrays import Array


def draw_contours(x: Array, y: Array, values: Array, axis_labels: Sequence[str], ax: Any = None) -> Any:
    """Labelled contours at each tenth, from an array of ``x`` and ``y``."""
    ax, levels = axes(ax), np.linspace(0, 1, 11)
    ax.contourf(x, y, values.T, levels, cmap="Blues", alpha=0.6)
    ax.clabel(ax.contour(x, y, values.T, levels[1:-1], colors="black", linewidths=0.7), fontsize="small")
    return finish(ax, *axis_labels)
