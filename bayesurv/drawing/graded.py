"""Many curves that differ in one number, which their colour shows."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesurv.drawing.bands import finish, plain
from bayesurv.drawing.panels import name_panels, panels
from bayesurv.numerics.arrays import Array


def draw_graded(
    x: Array,
    curves: Array,
    values: Array,
    series: Mapping[str, Array],
    axis_labels: tuple[str, str, str],
    ax: Any = None,
    steps: bool = False,
    heading: str = "",
) -> Any:
    """``curves`` is an array of curve and ``x``, each with one of the ``values``. Each series of them gets a panel.

    The labels are those of x, y and the colour bar. The colours run from dark to light, so they also read in grey.
    """
    from matplotlib import colormaps
    from matplotlib.collections import LineCollection
    from matplotlib.colors import ListedColormap, Normalize

    order = np.argsort(x)
    x, curves = x[order], np.where(np.isfinite(curves), curves, np.nan)[:, order]
    if steps:
        x, curves = np.repeat(x, 2)[1:], np.repeat(curves, 2, axis=1)[:, :-1]
    colours = ListedColormap(colormaps["viridis"](np.linspace(0, 0.9, 256)))  # its yellow end is faint on white
    size = (3.8, 3.6) if len(series) > 1 else (6.4, 4.8)
    each, scale = (
        panels(ax, len(series), shared=True, size=size, heading=heading),
        Normalize(values.min(), values.max()),
    )
    for panel, rows in zip(each, series.values(), strict=True):
        points = [np.column_stack([x, curve]) for curve in curves[rows]]
        lines = LineCollection(points, array=values[rows], cmap=colours, norm=scale, linewidths=0.9)
        panel.add_collection(lines)
        panel.autoscale_view()
        finish(panel, *axis_labels[:2])
    each[0].figure.colorbar(lines, ax=each, label=plain(axis_labels[2]))
    return name_panels(each, list(series))
