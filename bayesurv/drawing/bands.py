"""Estimates with intervals, drawn so that they can be told apart in grey and by the colour-blind."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from bayesurv.numerics.arrays import Array

_OKABE_ITO = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_DASHES = ("-", "--", "-.", ":")
_MOST_BANDS = 7


def plain(text: object) -> str:
    """A label that Matplotlib shows as it stands, where it would read ``$…$`` as mathematics."""
    return str(text).replace("$", r"\$")


def _axes(ax: Any) -> Any:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    ax = plt.subplots(layout="constrained")[1]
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

    More than seven curves are drawn thin, with no bands and no legend.
    """
    ax, order = _axes(ax), np.argsort(x)
    x, (lower, middle, upper) = x[order], np.where(np.isfinite(bands), bands, np.nan)[..., order]
    drawstyle = "steps-post" if steps else "default"
    if len(labels) > _MOST_BANDS:
        ax.plot(x, middle.T, color=_OKABE_ITO[0], linewidth=0.6, alpha=0.4, drawstyle=drawstyle)
    else:
        drawn = len(ax.lines)
        for i, label in enumerate(labels):
            colour, dash = _OKABE_ITO[(drawn + i) % len(_OKABE_ITO)], _DASHES[(drawn + i) % len(_DASHES)]
            ax.fill_between(
                x, lower[i], upper[i], color=colour, alpha=0.18, linewidth=0, step="post" if steps else None
            )
            ax.plot(x, middle[i], color=colour, linestyle=dash, label=plain(label), drawstyle=drawstyle)
        if len(ax.lines) > 1:
            ax.legend(frameon=False)
    ax.set(xlabel=plain(axis_labels[0]), ylabel=plain(axis_labels[1]))
    return ax


def draw_intervals(bands: Array, labels: Sequence[object], axis_label: str, ax: Any = None) -> Any:
    """One horizontal interval per label from ``bands``, an array of (lower, middle, upper) and label."""
    ax, positions = _axes(ax), np.arange(len(labels))
    lower, middle, upper = np.where(np.isfinite(bands), bands, np.nan)
    ax.hlines(positions, lower, upper, color=_OKABE_ITO[0])
    ax.plot(middle, positions, "o", color=_OKABE_ITO[0], markersize=5 if len(labels) <= 40 else 2)
    if len(labels) <= 40:
        notes = np.where(np.isfinite(bands).all(axis=0), "", " (unbounded)")
        ax.set_yticks(positions, [plain(label) + note for label, note in zip(labels, notes, strict=True)])
    ax.set(xlabel=plain(axis_label), ylim=(len(labels) - 0.5, -0.5))
    return ax
