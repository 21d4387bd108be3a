"""The table of numbers at risk, which stays under the ticks when they or the limits change."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist

from bayesurv.drawing.bands import plain
from bayesurv.numerics.arrays import Array

_LINE, _LETTER, _FIRST_LINE = 13, 5.5, -36  # points
_TEXT = {"textcoords": "offset points", "va": "top", "annotation_clip": False, "fontsize": "small"}


def _make_room(ax: Any, below: float, left: float) -> None:
    """Give up so many points of the axes' place in a grid, unless the figure lays itself out."""
    figure, place = ax.figure, ax.get_subplotspec()
    if place is None or figure.figure.get_layout_engine() is not None:
        return
    box = place.get_position(figure)
    taken = np.minimum(np.array([left, below]) * figure.dpi / 72 / figure.bbox.size, box.size / 2)
    ax.set_position([*(box.p0 + taken), *(box.size - taken)])
    ax.set_in_layout(True)


class AtRiskTable(Artist):
    """Each group's count at the stated ``times``, or at the ticks if there are none. A count of NaN is left blank.

    Matplotlib gives no notice of new ticks, so the table is an artist that looks at them whenever it is drawn.
    """

    zorder = -np.inf  # ahead of the counts that it may have to replace

    def __init__(
        self, ax: Any, labels: Sequence[str], counters: Sequence[Callable[[Array], Array]], times: Array | None
    ) -> None:
        super().__init__()
        self._ax, self._counters, self._times = ax, counters, times
        self._shown = np.zeros(0)
        self._counts: list[Any] = []
        headings = ["At risk", *labels] if len(labels) > 1 else ["At risk"]
        depths = _FIRST_LINE - _LINE * np.arange(len(headings))
        self._depths = depths[-len(labels) :]
        _make_room(ax, _LINE * len(headings) + 8, _LETTER * max(map(len, headings)) - 12)
        for k, (heading, depth) in enumerate(zip(headings, depths, strict=True)):
            weight = "normal" if k else "bold"
            ax.annotate(plain(heading), (0, 0), (-24, depth), "axes fraction", ha="right", weight=weight, **_TEXT)
        self.set_in_layout(False)
        ax.add_artist(self)
        self._update(ax)
        ax.callbacks.connect("xlim_changed", self._update)

    def _update(self, ax: Any) -> bool:
        """Write the counts again if their times have changed, and say whether they had."""
        low, high = sorted(ax.get_xlim())
        times = np.asarray(ax.get_xticks() if self._times is None else self._times, dtype=float)
        times = times[(times >= low) & (times <= high)]
        if np.array_equal(times, self._shown):
            return False
        for text in self._counts:
            text.set_visible(False)  # axes that are being drawn have listed it already
            text.remove()
        self._shown = times
        self._counts = [
            ax.annotate(f"{count:,.0f}", (time, 0), (0, depth), ("data", "axes fraction"), ha="center", **_TEXT)
            for depth, counter in zip(self._depths, self._counters, strict=True)
            for time, count in zip(times, counter(times), strict=True)
            if not np.isnan(count)
        ]
        return True

    def draw(self, renderer: Any) -> None:
        """The axes draw the counts that they held beforehand, so only new ones are drawn here."""
        if self._update(self._ax):
            for text in self._counts:
                text.draw(renderer)
