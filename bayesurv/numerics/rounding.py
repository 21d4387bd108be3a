"""Estimates and probabilities, rounded as a paper prints them."""

from __future__ import annotations

import math

_USUAL_DECIMALS, _MOST_DECIMALS = 2, 6


def _decimals_for(size: float, digits: int) -> int:
    """So many that a number of this size shows so many digits."""
    return digits - 1 - math.floor(math.log10(size)) if 0 < size < math.inf else 0


def _written(value: float, decimals: int) -> str:
    if not math.isfinite(value):
        return str(value)
    if abs(value) >= 1e6 or decimals > _MOST_DECIMALS:
        return f"{value:.2e}"
    return f"{value:z.{max(decimals, 0)}f}"


def interval_text(median: float, lower: float, upper: float, ratio: bool) -> str:
    """As in ``0.68 (0.54, 0.86)``.

    A ratio has two decimals, or more where its interval is narrow or a number is below 0.1, and fewer from 10 on. Any
    other quantity has the decimals that show two digits of the interval's half width.
    """
    numbers = (median, lower, upper)
    if ratio:
        narrow = _decimals_for((upper - lower) / 3, 1)
        each = [
            max(narrow, _decimals_for(x, 2 if x < 1 else 3) if 0 < x < math.inf else _USUAL_DECIMALS) for x in numbers
        ]
    else:
        width = upper - lower
        each = [_decimals_for(width / 2, 2) if 0 < width < math.inf else _decimals_for(abs(median), 3)] * 3
    return "{} ({}, {})".format(*map(_written, numbers, each))


def probability_text(probability: float, draws: int = 1000) -> str:
    """Never 0 or 1, which no number of ``draws`` can show, but ``< 0.001`` or ``> 0.999``."""
    decimals = min(3, max(1, math.floor(math.log10(draws))))
    if math.isnan(probability):
        return ""
    if min(probability, 1 - probability) < (least := 10.0**-decimals) * (1 - 1e-9):
        return f"< {least:.{decimals}f}" if probability < 0.5 else f"> {1 - least:.{decimals}f}"
    return f"{probability:.{decimals}f}"
