"""Numbers and lists as a report writes them."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesurv.numerics.arrays import Array
from bayesurv.numerics.rounding import interval_text
from bayesurv.numerics.summaries import summarize

CREDIBLE = "95% CrI"
NOT_REACHED = "not reached"


def in_a_list(items: Iterable[object], most: int | None = None) -> str:
    """``a, b and c``. Past the ``most`` that are named, the rest are counted."""
    words = [str(item) for item in items]
    if most is not None and len(words) > most:
        words = [*words[: most - 1], f"{len(words) - most + 1:,} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def counted(count: float, noun: str) -> str:
    """``1 row`` or ``1,200 rows``."""
    return f"{count:,.0f} {noun}{'' if count == 1 else 's'}"


def _decimals(value: float, digits: int) -> int:
    """The decimal place of the last of so many significant digits."""
    return digits - 1 - math.floor(math.log10(abs(float(f"{value:.{digits}g}"))))


def significant(value: float, width: float = math.inf) -> str:
    """Three significant digits, and more if an interval of that ``width`` needs them."""
    if value == 0 or not math.isfinite(value):
        return f"{value:g}"
    if not 1e-4 <= abs(value) < 1e7:
        return f"{value:.2e}"
    needed = min(_decimals(width, 2), _decimals(value, 6)) if 0 < width < math.inf else -math.inf
    decimals = int(max(_decimals(value, 3), needed))
    return f"{round(value, decimals):.{max(decimals, 0)}f}"


def percentage(share: float) -> str:
    """To one decimal, or to two close to 0 and 100%, which are never shown as certain."""
    if (nearest := min(share, 1 - share)) < 1e-4:
        return "<0.01" if share < 0.5 else ">99.99"
    return f"{100 * share:.{1 if nearest >= 0.01 else 2}f}"


@dataclass(frozen=True)
class Estimate:
    """A median and its equal-tailed 95% interval."""

    median: float
    lower: float
    upper: float

    @classmethod
    def of_draws(cls, draws: Array) -> Estimate:
        """Some of which may be infinite."""
        summary = summarize(np.reshape(draws, (-1, 1)), 0.95)
        return cls(*(float(summary[name][0]) for name in ("median", "lower", "upper")))

    @classmethod
    def of_row(cls, row: pd.Series) -> Estimate:
        """From a line of a summary."""
        return cls(float(row["median"]), float(row["lower"]), float(row["upper"]))

    def text(self, unit: str = "", limit: float = math.inf) -> str:
        """``412 days (355, 480)``. A value that is infinite, or beyond the ``limit``, is not reached."""
        values, width = (self.median, self.lower, self.upper), self.upper - self.lower
        median, lower, upper = (NOT_REACHED if x > limit or x == math.inf else significant(x, width) for x in values)
        if lower == NOT_REACHED:
            return lower
        return f"{median}{f' {unit}' if unit and median != NOT_REACHED else ''} ({lower}, {upper})"

    def aligned(self, unit: str = "") -> str:
        """``0.05 years (-0.24, 0.34)``: all three to the same decimal, since any may be close to 0."""
        median, _, interval = interval_text(self.median, self.lower, self.upper, ratio=False).partition(" ")
        return " ".join(filter(None, [median, unit, interval]))

    def percent(self) -> str:
        """``53.1% (48.0, 58.2)``."""
        return f"{percentage(self.median)}% ({percentage(self.lower)}, {percentage(self.upper)})"
