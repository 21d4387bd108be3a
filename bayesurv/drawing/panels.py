"""Small plots side by side, where one would be too crowded to read."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, TypeVar

from bayesurv.drawing.bands import MOST_BANDS, axes, plain

MOST_PANELS = 30
_GROUP_SIZE = (3.5, 3.0)

Group = TypeVar("Group")


def panels(ax: Any, count: int, *, shared: bool, size: tuple[float, float], heading: str = "") -> list[Any]:
    """So many axes in a grid, which takes the place of ``ax`` and has that as its first, or fills a new figure.

    A new figure gives each panel this ``size`` in inches, under the ``heading``. ``shared`` panels have one scale.
    """
    if count == 1:
        return [axes(ax, size)]
    columns = count if count <= 3 else math.ceil(math.sqrt(count))
    rows = math.ceil(count / columns)
    if ax is None:
        ax = axes(None, (columns * size[0], rows * size[1] + 0.3 * bool(heading)))
        ax.figure.get_layout_engine().set(hspace=0.06)  # so that a title is nearer its own panel than the one above
        if heading:
            ax.figure.suptitle(plain(heading), fontsize="medium")
    if (place := ax.get_subplotspec()) is None:
        left, bottom, right, top = ax.get_position().extents
        place = ax.figure.add_gridspec(left=left, bottom=bottom, right=right, top=top)[0]
    gaps = {} if ax.figure.figure.get_layout_engine() else {"wspace": 0.4, "hspace": 0.7}
    grid = place.subgridspec(rows, columns, **gaps)
    ax.set_subplotspec(grid[0])
    scales = {"sharex": ax, "sharey": ax} if shared else {}
    each = [ax, *(ax.figure.add_subplot(grid[k], **scales) for k in range(1, count))]
    for panel in each:
        panel.spines[["top", "right"]].set_visible(False)
    return each


def group_panels(
    ax: Any, groups: Sequence[Group], curves_each: int = 1, heading: str = ""
) -> list[tuple[Any, Sequence[Group]]]:
    """Axes, each with the groups that it shows: one for all, or one for each where that would hold over seven curves.

    More than thirty groups are too many for panels too, and stay together.
    """
    if len(groups) * curves_each <= MOST_BANDS or len(groups) > MOST_PANELS:
        return [(axes(ax), groups)]
    each = panels(ax, len(groups), shared=True, size=_GROUP_SIZE, heading=heading)
    return [(panel, [group]) for panel, group in zip(each, groups, strict=True)]


def name_panels(each: Sequence[Any], titles: Sequence[str]) -> Any:
    """Give shared panels their titles, and leave the name of the y axis to the first column. Returns the first."""
    if len(each) > 1:
        for panel, title in zip(each, titles, strict=True):
            panel.set_title(plain(title), loc="left", fontsize="medium")
            if not panel.get_subplotspec().is_first_col():
                panel.set_ylabel("")
    return each[0]
