"""Points, with a smooth line through them or a line of equality."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from bayesurv.drawing.bands import axes, draw_band, finish, named_curves, style
from bayesurv.numerics.arrays import Array

_MOST_POINTS = 5000
_MARKERS = "os^Dv<>"


def _local_line(x: Array, y: Array) -> tuple[Array, Array]:
    """Local linear regression on the ranks of ``x``, with pointwise 95% bounds."""
    order = np.argsort(x, kind="stable")
    x, y, rank = x[order], y[order], np.linspace(0, 1, len(x))
    at = np.unique(np.linspace(0, len(x) - 1, 60).astype(int))
    lines = []
    for gap in (rank - centre for centre in rank[at]):
        kernel = np.exp(-((gap / 0.15) ** 2) / 2)
        weights = kernel * (kernel @ gap**2 - gap * (kernel @ gap))
        lines.append((weights @ y / weights.sum(), np.linalg.norm(weights) / weights.sum()))
    middle, reach = np.transpose(lines)
    reach = 1.96 * reach * np.std(y - np.interp(rank, rank[at], middle))
    return x[at], np.array([middle - reach, middle, middle + reach])


def draw_scatter(x: Array, y: Array, axis_labels: Sequence[str], ax: Any = None) -> Any:
    """Residuals around 0, with their local mean. Of very many points a random sample is drawn."""
    ax, finite = axes(ax), np.isfinite(y)
    x, y = x[finite], y[finite]
    shown = np.random.default_rng(0).permutation(len(x))[:_MOST_POINTS]
    ax.plot(x[shown], y[shown], "o", color="0.45", markersize=2.5, alpha=0.5, markeredgewidth=0)
    ax.axhline(0, color="black", linewidth=0.7, linestyle=":")
    if len(np.unique(x)) > 8:
        draw_band(ax, "local mean", *_local_line(x, y))
    elif len(x):
        levels = np.unique(x)
        ax.plot(levels, [y[x == level].mean() for level in levels], marker="D", **style(0))
    return finish(ax, *axis_labels)


def draw_points(ax: Any, label: str, x: Array, y: Array, bounds: Array | None = None) -> None:
    """Add labelled points in the next style, with bars from ``bounds[0]`` to ``bounds[1]``."""
    count = len(named_curves(ax))
    line = draw_band(ax, label, x, np.array([y] * 3), shaded=False)
    line.set(linestyle="none", marker=_MARKERS[count % len(_MARKERS)], markersize=4 if len(x) < 60 else 2.5)
    if bounds is not None:
        ax.vlines(x, *bounds, color=line.get_color(), linewidth=1)


def draw_observed(line: Any, x: Array, y: Array) -> None:
    """Add the points that a curve should follow, in its colour and with a marker that its legend entry shows too."""
    marker = _MARKERS[named_curves(line.axes).index(line) % len(_MARKERS)]
    line.set(marker=marker, markersize=4, markevery=[])
    line.axes.plot(x, y, marker, markersize=4 if len(x) < 60 else 2.5, color=line.get_color())


def draw_equality(ax: Any, axis_labels: Sequence[str]) -> Any:
    """Finish a plot whose points should lie on the diagonal."""
    low, high = min(ax.get_xlim()[0], ax.get_ylim()[0]), max(ax.get_xlim()[1], ax.get_ylim()[1])
    ax.plot([low, high], [low, high], color="black", linewidth=0.7, linestyle=":")
    ax.set(xlim=(low, high), ylim=(low, high))
    return finish(ax, *axis_labels)
