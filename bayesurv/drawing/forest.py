"""A forest plot: labels, intervals, and columns of text beside them, all of which belong to one Axes."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np

from bayesurv.drawing.bands import draw_intervals, log_axis, plain, style
from bayesurv.numerics.arrays import Array

MOST_LINES = 60
_FONT_SIZE, _GAP, _LINE_HEIGHT, _PLOT_WIDTH = 9, 12, 16, 190  # in points
_LONGEST_LABEL, _LONGEST_PAIR, _LONGEST_TITLE = 60, 30, 16  # in characters
_FARTHEST = 20  # how far the axis follows an interval beyond the medians, as a factor


@dataclass(frozen=True, eq=False)
class Forest:
    """What a forest plot shows, with one entry for each interval.

    Attributes
    ----------
    headings, labels
        Intervals that follow one another under one heading are a group, in which each has its label.
    columns
        The text on the right, by title.
    bands
        An array of (lower, middle, upper) and interval.
    references
        Which are reference levels, and have a hollow mark.
    overall
        A value to mark with a dashed line.
    """

    headings: Sequence[str]
    labels: Sequence[str]
    columns: Mapping[str, Sequence[str]]
    bands: Array
    references: Array
    ratios: bool
    axis_label: str
    overall: float | None = None

    def lines(self) -> list[tuple[str, int | None]]:
        """The text on the left of each line, and its interval unless it is the heading of several."""
        found: list[tuple[str, int | None]] = []
        for heading, group in groupby(range(len(self.labels)), self.headings.__getitem__):
            members = list(group)
            first = self.labels[members[0]]
            if not heading or (len(members) == 1 and (not first or len(heading + first) <= _LONGEST_PAIR)):
                found += [(", ".join(filter(None, [heading, self.labels[k]])), k) for k in members]
            else:
                found += [(heading, None), *((f"    {self.labels[k]}", k) for k in members)]
        return found

    def limits(self) -> tuple[float, float]:
        """Of the axis, which holds the value of no effect and every median."""
        with np.errstate(all="ignore"):
            bands = np.log(self.bands) if self.ratios else self.bands
        medians, ends = (np.append(0, x[np.isfinite(x)]) for x in (bands[1], bands))
        reach = np.log(_FARTHEST) if self.ratios else np.inf
        low, high = max(ends.min(), medians.min() - reach), min(ends.max(), medians.max() + reach)
        margin = 0.06 * (high - low) or 1
        limits = np.array([low - margin, high + margin])
        low, high = np.exp(np.clip(limits, -300, 300)) if self.ratios else limits
        return low, high


def _width(texts: Sequence[str], weight: str = "normal") -> float:
    """Of the widest line, in points."""
    from matplotlib.font_manager import FontProperties
    from matplotlib.textpath import text_to_path

    font = FontProperties(size=_FONT_SIZE, weight=weight)
    lines = (line for text in texts for line in text.splitlines())
    return max((text_to_path.get_text_width_height_descent(line, font, False)[0] for line in lines), default=0.0)


def _shortened(text: str) -> str:
    text = " ".join(text.splitlines())
    return text if len(text) <= _LONGEST_LABEL else text[: _LONGEST_LABEL - 1] + "…"


def _new_axes(width: float, lines: int) -> Any:
    import matplotlib.pyplot as plt

    size = (width + _PLOT_WIDTH + 2 * _GAP) / 72, (_LINE_HEIGHT * min(lines, MOST_LINES) + 80) / 72
    return plt.subplots(figsize=size, layout="constrained")[1]


def _draw_marks(ax: Any, forest: Forest, y: Array) -> None:
    (low, high), colour = forest.limits(), style(0)["color"]
    lower, middle, upper = forest.bands
    ax.hlines(y, np.maximum(lower, low), np.minimum(upper, high), color=colour, linewidth=1.3)
    for chosen, face in ((~forest.references, colour), (forest.references, "white")):
        ax.plot(middle[chosen], y[chosen], "s", color=colour, markerfacecolor=face, markersize=4.5, zorder=3)
    for beyond, end, arrow in ((lower < low, low, "<"), (upper > high, high, ">")):
        ax.plot(np.full(beyond.sum(), end), y[beyond], arrow, color=colour, markersize=4.5, clip_on=False)


def _draw_columns(ax: Any, forest: Forest, y: Array, titles: list[str], widths: list[float]) -> None:
    text = {"textcoords": "offset points", "ha": "right", "fontsize": _FONT_SIZE, "annotation_clip": False}
    for title, cells, right in zip(titles, forest.columns.values(), np.cumsum(widths), strict=True):
        ax.annotate(plain(title), (1, 1), (right, 2), "axes fraction", va="bottom", fontweight="bold", **text)
        for cell, height in zip(cells, y, strict=True):
            ax.annotate(plain(cell), (1, height), (right, 0), ax.get_yaxis_transform(), va="center", **text)


def _title(title: str) -> str:
    """On two lines, if it is long."""
    return title.replace(" (", "\n(") if " (" in title else textwrap.fill(title, _LONGEST_TITLE)


def _draw_table(forest: Forest, ax: Any) -> Any:
    lines = forest.lines()
    texts, titles = [_shortened(text) for text, _ in lines], [_title(title) for title in forest.columns]
    left = _width(texts, "bold") + _GAP
    widths = [
        max(_width([title], "bold"), _width(cells)) + _GAP
        for title, cells in zip(titles, forest.columns.values(), strict=True)
    ]
    ax = _new_axes(left + sum(widths), len(lines)) if ax is None else ax
    y = np.array([place for place, (_, k) in enumerate(lines) if k is not None])
    ax.axvline(float(forest.ratios), color="black", linewidth=0.7, linestyle=":")
    _draw_marks(ax, forest, y)
    _draw_columns(ax, forest, y, titles, widths)
    ax.set_yticks(range(len(lines)), map(plain, texts), ha="left", va="center", fontsize=_FONT_SIZE)
    for label, text in zip(ax.get_yticklabels(), texts, strict=True):
        label.set_fontweight("normal" if text.startswith(" ") else "bold")
    ax.tick_params(axis="y", length=0, pad=left)
    ax.tick_params(axis="x", labelsize=_FONT_SIZE)
    ax.spines[["left", "top", "right"]].set_visible(False)
    ax.set_ylim(len(lines) - 0.4, -0.6)
    key = "" if forest.overall is None else f"\n(dashed line: overall, {forest.overall:.3g})"
    ax.set_xlabel(plain(textwrap.fill(forest.axis_label, 44) + key), fontsize=_FONT_SIZE)
    return ax


def draw_forest(forest: Forest, ax: Any = None) -> Any:
    """Draw it on ``ax``, or on a new figure of its size. Too many intervals are drawn bare, with a few labels."""
    if len(forest.labels) <= MOST_LINES:
        ax = _draw_table(forest, ax)
    else:
        labels = [" ".join(filter(None, both)) for both in zip(forest.headings, forest.labels, strict=True)]
        ax = draw_intervals(forest.bands, labels, forest.axis_label, ax, reference=float(forest.ratios))
    if forest.overall is not None:
        ax.axvline(forest.overall, color="grey", linewidth=0.9, linestyle="--", gid="overall")
    if forest.ratios:
        ax.set_xscale("log")
    ax.set_xlim(forest.limits())
    if forest.ratios:
        log_axis(ax.xaxis)
    return ax
