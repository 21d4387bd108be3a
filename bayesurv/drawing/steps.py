"""Step curves, their censoring marks, and the table of numbers at risk beneath them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from bayesurv.drawing.bands import MOST_BANDS, axes, draw_band, finish, plain
from bayesurv.numerics.arrays import Array

_MOST_MARKS = 500
_LINE, _LETTER = 13, 5.5  # points


class Steps(NamedTuple):
    """A curve's lower bound, middle and upper bound from each time on, and where a row was censored."""

    label: str
    time: Array
    bands: Array
    censored: Array


def _frame(ax: Any, start: float, quantity: str) -> Any:
    ax.set_xlim(left=start, auto=None)
    ax.set_ylim(0, 1.02 if quantity == "survival" else 1.05 * max(ax.dataLim.y1, 1e-9))
    return finish(ax, "time", quantity)


def draw_steps(curves: Sequence[Steps], quantity: str, ax: Any = None, shaded: bool = True) -> Any:
    """More than seven curves get no bands, and a curve with more than 500 censoring times no marks."""
    ax = axes(ax)
    for label, time, bands, censored in curves:
        line = draw_band(ax, label, time, bands, steps=True, shaded=shaded and len(curves) <= MOST_BANDS)
        if 0 < censored.sum() <= _MOST_MARKS:
            ax.plot(time[censored], bands[1, censored], "|", color=line.get_color(), markersize=6, markeredgewidth=0.8)
    return _frame(ax, min(curve.time[0] for curve in curves), quantity)


def draw_undetermined(label: str, left: Array, right: Array, bands: Array, span: tuple[float, float], ax: Any) -> Any:
    """Survival that falls somehow within each ``(left, right]``. ``bands`` has it before the first and after each."""
    ax, closed = axes(ax), np.isfinite(right)
    x = np.clip(np.r_[span[0], np.column_stack([left, right])[closed].ravel(), span[1]], *span)
    line = draw_band(ax, label, x, np.repeat(bands[:, : closed.sum() + 1], 2, axis=1))
    boxes = closed & (right > left) & (np.diff(bands[1]) < 0)
    sizes = {"width": (right - left)[boxes], "height": -np.diff(bands[1])[boxes], "bottom": bands[1, 1:][boxes]}
    ax.bar(left[boxes], **sizes, align="edge", fill=False, hatch="////", edgecolor=line.get_color(), linewidth=0.5)
    return _frame(ax, span[0], "survival")


def _make_room(ax: Any, below: float, left: float) -> None:
    """Give up so many points of the axes' place in a grid, unless the figure lays itself out."""
    figure, place = ax.figure, ax.get_subplotspec()
    if place is None or figure.figure.get_layout_engine() is not None:
        return
    box = place.get_position(figure)
    taken = np.minimum(np.array([left, below]) * figure.dpi / 72 / figure.bbox.size, box.size / 2)
    ax.set_position([*(box.p0 + taken), *(box.size - taken)])
    ax.set_in_layout(True)


def draw_at_risk(ax: Any, labels: Sequence[str], numbers: Callable[[Array], Sequence[Array]]) -> None:
    """Write each group's ``numbers`` under the ticks, for up to seven groups."""
    if len(labels) > MOST_BANDS:
        return
    (low, high), ticks = ax.get_xlim(), ax.get_xticks()
    ticks = ticks[(ticks >= low) & (ticks <= high)]
    ax.set_xticks(ticks)
    shown = ["At risk", *labels] if len(labels) > 1 else ["At risk"]
    _make_room(ax, _LINE * len(shown) + 8, _LETTER * max(map(len, shown)) - 12)
    options = {"textcoords": "offset points", "va": "top", "annotation_clip": False, "fontsize": "small"}
    ax.annotate("At risk", (0, 0), (-24, -36), xycoords="axes fraction", ha="right", weight="bold", **options)
    for k, (label, counts) in enumerate(zip(labels, numbers(ticks), strict=True)):
        depth = -36 - _LINE * (k + (len(labels) > 1))
        if len(labels) > 1:
            ax.annotate(plain(label), (0, 0), (-24, depth), xycoords="axes fraction", ha="right", **options)
        for tick, count in zip(ticks, counts, strict=True):
            ax.annotate(f"{count:,}", (tick, 0), (0, depth), xycoords=("data", "axes fraction"), ha="center", **options)
