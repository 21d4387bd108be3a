"""Estimates with intervals, drawn so that they can be told apart in grey and by the colour-blind."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np

from bayesurv.numerics.arrays import Array

_OKABE_ITO = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_DASHES = ("-", "--", "-.", ":")
MOST_BANDS = 7
MOST_NAMED = 16
MOST_INTERVALS = 40
GUIDE: dict[str, Any] = {"color": "black", "linewidth": 0.7, "linestyle": ":"}
"""The look of a line that marks a value."""
_WIDEST_BAND = 30
_LETTERS_PER_INCH = 15


def plain(text: object) -> str:
    """A label that Matplotlib shows as it stands, where it would read ``$…$`` as mathematics."""
    return str(text).replace("$", r"\$")


def style(position: int) -> dict[str, str]:
    """The colour and the dashes of the curve at a position."""
    return {"color": _OKABE_ITO[position % len(_OKABE_ITO)], "linestyle": _DASHES[position % len(_DASHES)]}


def named_curves(ax: Any) -> list[Any]:
    """The curves on some axes that have a label."""
    return [line for line in ax.lines if line.get_gid() == "curve"]


def draw_band(ax: Any, label: object, x: Array, bands: Array, steps: bool = False, shaded: bool = True) -> Any:
    """Add a labelled curve in the next style, from its lower bound, middle and upper bound. Returns its line."""
    look, (lower, middle, upper) = style(len(named_curves(ax))), bands
    if shaded:
        ax.fill_between(x, lower, upper, color=look["color"], alpha=0.18, linewidth=0, step="post" if steps else None)
    (line,) = ax.plot(x, middle, **look, gid="curve", drawstyle="steps-post" if steps else "default")
    line.set_label(plain(label))  # Matplotlib would make up a name for an empty one in `plot`
    return line


def draw_trend(ax: Any, label: object, x: Array, bands: Array) -> Any:
    """`draw_band` for values of ``x`` in any order, which are marked if they are few."""
    order = np.argsort(x)
    line = draw_band(ax, label, x[order], np.where(np.isfinite(bands), bands, np.nan)[:, order])
    if len(x) <= MOST_BANDS:
        line.set(marker="o", markersize=4)
    return line


def add_legend(ax: Any) -> None:
    """Name the curves, in lines no wider than the plot. More than seven names stand beside it."""
    curves = named_curves(ax)
    beside = {"loc": "upper left", "bbox_to_anchor": (1, 1)} if len(curves) > MOST_BANDS else {}
    look = {"edgecolor": "none", "framealpha": 0.7, "handlelength": 2.8, "fontsize": "small"}
    letters = max(25, int(ax.bbox.width / ax.figure.dpi * _LETTERS_PER_INCH) - 10)  # less the room for the line
    names = [line.get_label() for line in curves]
    names = [textwrap.fill(name, letters, break_long_words=False) if len(name) > letters else name for name in names]
    ax.legend(handles=curves, labels=names, **look, **beside)


def finish(ax: Any, x_label: object, y_label: object) -> Any:
    """Name the axes, and the curves if there are several."""
    if 1 < len(named_curves(ax)) <= MOST_NAMED:
        add_legend(ax)
    ax.set(xlabel=plain(x_label), ylabel=plain(y_label))
    return ax


def axes(ax: Any, size: tuple[float, float] | None = None) -> Any:
    """The axes that were given, or those of a new figure of this ``size`` in inches."""
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    ax = plt.subplots(figsize=size, layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def draw_curves(
    x: Array,
    bands: Array,
    labels: Sequence[object],
    axis_labels: tuple[str, str],
    ax: Any = None,
    steps: bool = False,
) -> Any:
    """One curve per label from ``bands``, an array of (lower, middle, upper), curve and ``x``.

    More than seven curves get no bands, and more than sixteen are drawn thin, with no legend.
    """
    ax, order = axes(ax), np.argsort(x)
    x, bands = x[order], np.where(np.isfinite(bands), bands, np.nan)[..., order]
    if len(labels) > MOST_NAMED:
        ax.plot(
            x, bands[1].T, color=_OKABE_ITO[0], linewidth=0.6, alpha=0.4, drawstyle="steps-post" if steps else "default"
        )
    else:
        for i, label in enumerate(labels):
            draw_band(ax, label, x, bands[:, i], steps, shaded=len(labels) <= MOST_BANDS)
    return finish(ax, *axis_labels)


def intervals_size(labels: Sequence[object]) -> tuple[float, float]:
    """The inches that `draw_intervals` needs, to leave the labels room and no more."""
    letters = max((len(str(label)) for label in labels), default=0)
    return max(6.4, 4 + 0.08 * min(letters, 100)), 1.3 + 0.24 * len(labels) if len(labels) <= MOST_INTERVALS else 4.8


def draw_intervals(
    bands: Array, labels: Sequence[object], axis_label: str, ax: Any = None, reference: float | None = None
) -> Any:
    """One horizontal interval per label from ``bands``, an array of (lower, middle, upper) and label."""
    ax, positions, named = axes(ax, intervals_size(labels)), np.arange(len(labels)), len(labels) <= MOST_INTERVALS
    lower, middle, upper = np.where(np.isfinite(bands), bands, np.nan)
    if reference is not None:
        ax.axvline(reference, **GUIDE)
    ax.hlines(positions, lower, upper, color=_OKABE_ITO[0], **({} if named else {"linewidth": 0.5, "alpha": 0.5}))
    ax.plot(middle, positions, "o", color=_OKABE_ITO[0], markersize=5 if named else 2)
    if named:
        notes = np.where(np.isfinite(bands).all(axis=0), "", " (unbounded)")
        ax.set_yticks(positions, [plain(label) + note for label, note in zip(labels, notes, strict=True)])
    else:
        ends = [0, len(labels) // 2, len(labels) - 1]
        ax.set_yticks(ends, [plain(labels[k]) for k in ends])
    ax.set(xlabel=plain(axis_label), ylim=(len(labels) - 0.5, -0.5))
    return ax


def draw_guide(axis: Any, value: float, **look: Any) -> Any:
    """A thin line across the plot, at a value on one of its axes."""
    draw = axis.axes.axvline if axis.axis_name == "x" else axis.axes.axhline
    return draw(value, **(GUIDE | look))


def draw_null(axis: Any, value: float) -> None:
    """The line of no effect. It replaces one that came with an earlier curve."""
    for line in [line for line in axis.axes.lines if line.get_gid() == "null"]:
        line.remove()
    draw_guide(axis, value, gid="null")


def log_axis(axis: Any) -> None:
    """Make one axis logarithmic, with plain numbers on it."""
    from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

    getattr(axis.axes, f"set_{axis.axis_name}scale")("log")
    low, high = sorted(axis.get_view_interval())
    steps = (1,) if high > 300 * low else (1, 2, 5) if high > 20 * low else (1, 1.5, 2, 3, 5, 7)
    axis.set_major_locator(LogLocator(subs=steps) if high > 3 * low else MaxNLocator(7, steps=[1, 2, 5, 10]))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(NullFormatter())


def draw_effect(x: Array, bands: Array, label: str, axis_labels: tuple[str, str], ax: Any = None) -> Any:
    """Add the curve of an effect. A few values are marked, and a lone curve's label becomes the title."""
    draw_trend(ax := axes(ax), label, x, bands)
    if label:
        ax.set_title(plain(f"At {label}") if len(named_curves(ax)) == 1 else "", loc="left", fontsize="medium")
    return finish(ax, *axis_labels)


def finish_effect(ax: Any, ratios: bool, medians: Array, ticks: Array) -> Any:
    """Add the line of no effect, and ``ticks`` along the foot.

    A very wide band is cut off at a factor of 30 beyond the ``medians``, so that those stay legible.
    """
    draw_null(ax.yaxis, float(ratios))
    ax.plot(ticks, np.full(len(ticks), 0.015), "|", color="0.3", alpha=0.4, transform=ax.get_xaxis_transform())
    if ratios:
        ax.set_yscale("log")
        ax.autoscale(axis="y")
        (low, high), usable = ax.get_ylim(), np.append(1, medians[np.isfinite(medians) & (medians > 0)])
        ax.set_ylim(max(low, usable.min() / _WIDEST_BAND), min(high, usable.max() * _WIDEST_BAND))
        log_axis(ax.yaxis)
    return ax
