"""Reads dates from text, in the one format that fits it or in a stated one."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayesurv.data import columns
from bayesurv.errors import DataError, ModelError, listing

_ISO = re.compile(r"\d{4}-\d\d-\d\d([T ].*)?")
_ZONED = re.compile(r".*[T ].*(Z|[+-]\d\d(:?\d\d)?)")
_RIVALS = [(f"%d{mark}%m{mark}%Y", f"%m{mark}%d{mark}%Y") for mark in ("/", ".", "-", ". ")]
"""The pairs of formats that look alike."""
_FORMATS = [
    *(each for pair in _RIVALS for each in pair),
    *("%Y/%m/%d", "%Y.%m.%d", "%Y-%m-%d", "%Y%m%d"),
    *("%d %b %Y", "%d-%b-%Y", "%d/%b/%Y", "%d%b%Y", "%b %d, %Y", "%b %d %Y"),
    *("%d %B %Y", "%d-%B-%Y", "%B %d, %Y", "%B %d %Y"),
    *("%d. %b %Y", "%d. %B %Y", "%b. %d, %Y", "%Y-%b-%d", "%Y年%m月%d日"),
    *("%a, %d %b %Y", "%A, %d %B %Y", "%A, %B %d, %Y"),
]
_CLOCKS = (" %H:%M", " %H:%M:%S", " %H:%M:%S.%f", ":%H:%M:%S", " %I:%M %p", " %I:%M:%S %p")
_OPTION = "--date-format (in Python, date_format=)"


def _is_date(value: object) -> bool:
    """Whether a value needs no format: it is a date already, or text such as 2024-03-01."""
    return hasattr(value, "toordinal") or isinstance(value, np.datetime64) or bool(_ISO.fullmatch(str(value)))


def needs_format(column: pd.Series) -> bool:
    """Whether some value is neither a date nor text such as 2024-03-01."""
    return column.dtype.kind != "M" and not all(map(_is_date, column[~columns.is_missing(column)].unique()))


def _plain_dates(column: pd.Series) -> pd.Series:
    values = column.astype(object).where(~columns.is_missing(column), None).to_numpy()
    # With summer time, one column has two offsets from UTC.
    zoned = all(isinstance(value, str) and _ZONED.fullmatch(value) for value in values if value is not None)
    try:
        return pd.to_datetime(pd.Series(values, name=column.name), format="ISO8601", utc=zoned)
    except (ValueError, OverflowError) as error:
        raise DataError(
            f"Column {column.name!r} has a date that cannot be read: {str(error).splitlines()[0]}"
        ) from None


def _parse(text: pd.Series, date_format: str) -> pd.Series:
    """NaT where the text is not in that format, with or without a time of day."""
    if date_format == "%Y%m%d":
        text = text.where(text.str.match(r"\d{8}"))  # pandas would take 45123, a spreadsheet's count of days
    dates = pd.to_datetime(text, format=date_format, errors="coerce")
    if not re.search("%[HI]", date_format) and text.str.contains(":").any():
        for clock in _CLOCKS:
            dates = dates.combine_first(pd.to_datetime(text, format=date_format + clock, errors="coerce"))
    return dates


class _Written:
    """A column of dates as text, with the formats that fit all of it."""

    def __init__(self, column: pd.Series, stated: str | None) -> None:
        self.column = column
        cells = column.astype(object).where(~columns.is_missing(column), None)
        self._codes, distinct = pd.factorize(cells)
        self._text = pd.Series([columns.level_name(value).strip() for value in distinct], dtype=object)
        likely = [stated] if stated else [each for each in _FORMATS if _parse(self._text[:5], each).notna().any()]
        readings = {each: _parse(self._text, each) for each in likely}
        self.readings = {each: dates for each, dates in readings.items() if dates.notna().all()}
        if not self.readings:
            self._refuse(readings)

    def _rows(self, among_distinct: pd.Series) -> str:
        mask = np.isin(self._codes, np.flatnonzero(among_distinct))
        return f"{listing(self._text[among_distinct], 3)} in {columns.rows(self.column.index, mask)}"

    def _refuse(self, readings: dict[str, pd.Series]) -> None:
        nearest = max(readings, key=lambda each: readings[each].count(), default=None)
        problem = f"Column {self.column.name!r} must hold dates"
        if nearest is not None:
            unread = self._rows(readings[nearest].isna())
            raise DataError(f"{problem} in one format, such as {nearest!r}, but has {unread}. Correct these.")
        if self._text.str.fullmatch(r"\d{5}(\.\d+)?").all():
            mend = "If these are a spreadsheet's counts of days, format its cells as dates and save it again."
        else:
            mend = f"Name their format with {_OPTION}, such as '%d/%m/%y' for 27/02/25."
        raise DataError(f"{problem}, but has {self._rows(self._text.notna())}. {mend}")

    def dates(self, ruled_out: set[str]) -> pd.Series:
        """By position. It is an error if the formats that are left disagree."""
        (one, first), *others = ((each, dates) for each, dates in self.readings.items() if each not in ruled_out)
        for other, second in others:
            if (differ := first != second).any():
                raise DataError(
                    f"Column {self.column.name!r} has {self._rows(differ)}, where the day could come first or second. "
                    f"Name the format with {_OPTION}: {one!r} or {other!r}."
                )
        return first.reindex(self._codes).reset_index(drop=True).rename(self.column.name)


def _ruled_out(written: Sequence[_Written]) -> set[str]:
    """The formats that some column shows to be the wrong one of a pair."""
    ruled_out = set()
    for pair in _RIVALS:
        shown = {
            fitting[0]: each.column.name
            for each in written
            if len(fitting := [one for one in pair if one in each.readings]) == 1
        }
        if len(shown) == 2:
            raise DataError(
                f"The day comes first in {shown[pair[0]]!r}, but second in {shown[pair[1]]!r}. Write all dates alike."
            )
        if shown:
            ruled_out |= set(pair) - set(shown)
    return ruled_out


def _check_format(date_format: object) -> None:
    problem = f"date_format must give the year, month and day, as in '%d/%m/%Y'; not {date_format!r}."
    if not isinstance(date_format, str) or not all(re.search(f"%[{part}]", date_format) for part in ("Yy", "mbBj")):
        raise ModelError(problem)
    try:
        pd.to_datetime("x", format=date_format, errors="coerce")
    except (ValueError, re.error):
        raise ModelError(problem) from None


def read_dates(dated: Sequence[pd.Series], date_format: str | None = None) -> list[pd.Series]:
    """Each column as dates, by position.

    Dates, and text such as 2024-03-01, need no format. Where ``03/04/2024`` could be either of two days, the other
    values of all the columns decide.
    """
    if date_format is not None:
        _check_format(date_format)
    written = {k: _Written(column, date_format) for k, column in enumerate(dated) if needs_format(column)}
    ruled_out = _ruled_out(list(written.values()))
    return [written[k].dates(ruled_out) if k in written else _plain_dates(column) for k, column in enumerate(dated)]
