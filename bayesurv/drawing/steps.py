"""Step curves, their censoring marks, and the table of numbers at risk beneath them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from bayesurv.drawing.bands import MOST_BANDS, add_legend, axes, draw_band, finish, named_curves
from bayesurv.drawing.panels import group_panels, name_panels
from bayesurv.drawing.scales import drawn_range, frame_survival
from bayesurv.errors import ModelError
from bayesurv.numerics.arrays import Array, read_grid

_MOST_MARKS = 500

AtRisk: TypeAlias = bool | Sequence[float] | Array
"""Whether to show the numbers at risk under the ticks, or the times at which to show them."""


class Steps(NamedTuple):
    """A curve's lower bound, middle and upper bound from each time on, and where a row was censored.

    ``cause`` is empty for a group's only curve, and ``note`` is what the legend says after the name.
    """

    cause: str
    note: str
    time: Array
    bands: Array
    censored: Array


class StepGroup(NamedTuple):
    """A group's curves, and a function from times to its numbers at risk."""

    title: str
    curves: Sequence[Steps]
    counter: Callable[[Array], Array]


def curve_name(group: str, cause: str, note: str = "") -> str:
    """As in ``sex=1, relapse: 12 events``, without whichever is empty."""
    return ": ".join(filter(None, [", ".join(filter(None, [group, cause])), note]))


def name_curves(layout: Sequence[tuple[Any, Sequence[Any]]], titles: Sequence[str], y_label: str) -> Any:
    """Name the axes and the curves of `group_panels`. A lone curve's label goes under its panel's title."""
    headings = []
    for (panel, _), title in zip(layout, titles, strict=False):
        finish(panel, "time", y_label)
        labels = [line.get_label() for line in named_curves(panel)]
        note = labels[0] if len(labels) == 1 else ""
        if note and len(layout) == 1:
            add_legend(panel)
        headings.append("\n".join(filter(None, [title, note])))
    return name_panels([panel for panel, _ in layout], headings)


def frame_steps(each: Sequence[Any], start: float, quantity: str) -> None:
    """Set the limits of panels that share their scales, once all are drawn."""
    each[0].set_xlim(left=start, auto=None)
    lowest, highest = drawn_range(each)
    if quantity == "survival":
        frame_survival(each, lowest)
    else:
        each[0].set_ylim(0, 1.05 * max(highest, 1e-9))


def draw_steps(groups: Sequence[StepGroup], quantity: str, ax: Any, shaded: bool, at_risk: AtRisk) -> Any:
    """More than seven curves on one panel get no bands, and a curve with more than 500 censoring times no marks."""
    layout = group_panels(ax, groups, len(groups[0].curves))
    for panel, own in layout:
        curves = [(group.title if len(layout) == 1 else "", curve) for group in own for curve in group.curves]
        for title, (cause, note, time, bands, censored) in curves:
            label = curve_name(title, cause, note)
            line = draw_band(panel, label, time, bands, steps=True, shaded=shaded and len(curves) <= MOST_BANDS)
            if 0 < censored.sum() <= _MOST_MARKS:
                marks = {"color": line.get_color(), "markersize": 6, "markeredgewidth": 0.8}
                panel.plot(time[censored], bands[1, censored], "|", **marks)
    frame_steps([panel for panel, _ in layout], min(group.curves[0].time[0] for group in groups), quantity)
    for panel, own in layout:
        draw_at_risk(panel, [group.title for group in own], [group.counter for group in own], at_risk)
    return name_curves(layout, [group.title for group in groups], quantity)


def draw_undetermined(label: str, left: Array, right: Array, bands: Array, span: tuple[float, float], ax: Any) -> Any:
    """Survival that falls somehow within each ``(left, right]``. ``bands`` has it before the first and after each."""
    ax, closed = axes(ax), np.isfinite(right)
    x = np.clip(np.r_[span[0], np.column_stack([left, right])[closed].ravel(), span[1]], *span)
    line = draw_band(ax, label, x, np.repeat(bands[:, : closed.sum() + 1], 2, axis=1))
    boxes = closed & (right > left) & (np.diff(bands[1]) < 0)
    sizes = {"width": (right - left)[boxes], "height": -np.diff(bands[1])[boxes], "bottom": bands[1, 1:][boxes]}
    ax.bar(left[boxes], **sizes, align="edge", fill=False, hatch="////", edgecolor=line.get_color(), linewidth=0.5)
    return finish(ax, "time", "survival")


def draw_at_risk(ax: Any, labels: Sequence[str], counters: Sequence[Callable[[Array], Array]], at_risk: AtRisk) -> None:
    """Write the numbers at risk of up to seven groups under the ticks. Stated times become the ticks.

    Each group has a function from times to counts. The figure keeps these, so they must be such as can be pickled.
    """
    from bayesurv.drawing.at_risk import AtRiskTable  # it imports Matplotlib, which is slow

    times = None
    if np.iterable(at_risk):
        times = np.unique(read_grid("at_risk", at_risk))
        if np.isinf(times).any():
            raise ModelError("The times in at_risk must be finite.")
        ax.set_xticks(times)
    elif at_risk not in (True, False, None):
        raise ModelError(f"at_risk must be True, False or a list of times, not {at_risk!r}.")
    elif not at_risk:
        return
    if len(labels) <= MOST_BANDS:
        AtRiskTable(ax, labels, counters, times)
