"""Step curves, their censoring marks, and the table of numbers at risk beneath them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from bayesurv.drawing.bands import MOST_BANDS, axes, draw_band, finish
from bayesurv.errors import ModelError
from bayesurv.numerics.arrays import Array, read_grid

_MOST_MARKS = 500

AtRisk: TypeAlias = bool | Sequence[float] | Array
"""Whether to show the numbers at risk under the ticks, or the times at which to show them."""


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
