"""What an axis is called, and the scale and the range that suit its quantity."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from bayesurv.drawing.bands import draw_null, log_axis
from bayesurv.numerics.arrays import Array

_LARGEST_MAGNIFIED_FALL = 0.3
_CONTRAST = re.compile(r"\w+_(?P<named>ratio|difference)|(?P<operand>\w+) (?P<symbol>[-/]) (?P=operand)")


def quantity_name(quantity: str) -> str:
    """A quantity as an axis names it. ``hazard / hazard`` is a hazard ratio."""
    if (found := _CONTRAST.fullmatch(quantity)) and found["operand"]:
        quantity = f"{found['operand']} {'ratio' if found['symbol'] == '/' else 'difference'}"
    return re.sub(r"\brmst\b", "RMST", quantity.replace("_", " "))


def value_name(quantity: str, axis: str | None, at: float) -> str:
    """The same for its value at one time or one share ``p``, if it has such an ``axis``."""
    if (axis, at) == ("p", 0.5):
        return quantity_name(quantity.replace("quantile", "median"))
    return quantity_name(quantity) + (f" at {axis} = {at:g}" if axis else "")


def null_value(quantity: str) -> float | None:
    """The value that means no effect: 1 for ``risk_ratio`` or ``hazard / hazard``, and 0 for a difference."""
    if (found := _CONTRAST.fullmatch(quantity)) is None:
        return None
    return float(found["named"] == "ratio" or found["symbol"] == "/")


def mark_null(axis: Any, quantity: str) -> None:
    """Draw the line of no effect, if the quantity has one, and put ratios that are not negative on a log axis."""
    if (null := null_value(quantity)) is None:
        return
    draw_null(axis, null)
    if null == 1 and axis.get_data_interval()[0] >= 0:
        log_axis(axis)


def frame_survival(each: Sequence[Any], lowest: float) -> None:
    """Show survival from 0 to 1, or only the top of that range if ``lowest``, the least value drawn, is above 0.7."""
    fall = 1 - lowest
    for ax in each:
        if 0 < fall < _LARGEST_MAGNIFIED_FALL:
            ax.set_ylim(1 - 1.2 * fall, 1 + 0.03 * fall)
            ax.ticklabel_format(axis="y", useOffset=False)
        else:
            ax.set_ylim(0, 1.02)


def drawn_range(each: Sequence[Any]) -> tuple[float, float]:
    """The least and the greatest y of all that some axes hold."""
    return min(ax.dataLim.y0 for ax in each), max(ax.dataLim.y1 for ax in each)


def is_geometric(values: Array) -> bool:
    """Whether some distinct numbers span a factor of ten, and are more evenly spread on a log axis than a plain one."""
    ordered = np.sort(values)
    if ordered[0] <= 0 or ordered[-1] < 10 * ordered[0]:
        return False
    plain_gap, log_gap = (np.diff(x).max() / np.ptp(x) for x in (ordered, np.log(ordered)))
    return bool(log_gap < plain_gap)
