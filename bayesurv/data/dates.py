"""From dates to elapsed time, in a unit that the user states."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd

from bayesurv.data import columns
from bayesurv.data.columns import refuse
from bayesurv.errors import DataError, ModelError, listing
from bayesurv.numerics.arrays import Array

_LONG_UNITS = {"week": 7, "month": 365.25 / 12, "year": 365.25}
_VAGUE = re.compile(r"[\d\s.,+]*m?\s*", re.IGNORECASE)
_ISO = re.compile(r"\d{4}-\d\d-\d\d([T ].*)?")


def unit_length(unit: object) -> pd.Timedelta:
    """``"days"``, ``"years"`` of 365.25 days, ``"months"`` of a twelfth of that, or a length such as ``"28 days"``."""
    try:
        if isinstance(unit, str) and unit.isalpha():
            days = _LONG_UNITS.get(unit.removesuffix("s"))
            length = pd.Timedelta(days=days) if days else pd.Timedelta(1, "D" if unit == "d" else unit)
        else:
            # pandas reads a bare number as nanoseconds, and m as minutes.
            vague = isinstance(unit, int | float | np.number) and not isinstance(unit, np.timedelta64)
            length = pd.NaT if vague or (isinstance(unit, str) and _VAGUE.fullmatch(unit)) else pd.Timedelta(unit)
    except (TypeError, ValueError, OverflowError):
        length = pd.NaT
    if not length > pd.Timedelta(0) or unit == "m":
        raise ModelError(
            f"unit must be a length of time, such as 'days', 'months', 'years' or '28 days'; not {unit!r}."
        )
    return length


def as_dates(column: pd.Series) -> pd.Series:
    """Dates, or text in the form 2024-03-01. Any other text could have its day and month either way round."""
    values = column.astype(object).where(~columns.is_missing(column), None).to_numpy()
    if column.dtype.kind != "M":
        dated = [
            hasattr(x, "toordinal") or isinstance(x, np.datetime64) or bool(_ISO.fullmatch(str(x))) for x in values
        ]
        odd = ~np.array(dated, dtype=bool) & ~columns.is_missing(column)
        mend = "Write dates as 2024-03-01, or convert the column with pandas.to_datetime(..., format=...)."
        refuse(column.index, odd, f"Column {column.name!r} must hold dates, but has {listing(values[odd], 3)}", mend)
    try:
        return pd.to_datetime(pd.Series(values, name=column.name), format="ISO8601")
    except (ValueError, OverflowError) as error:
        raise DataError(
            f"Column {column.name!r} has a date that cannot be read: {str(error).splitlines()[0]}"
        ) from None


def elapsed(dates: pd.Series, origins: pd.Series, unit: object) -> Array:
    """The time from each origin to its date, by position; NaN where either is missing."""
    length, (later, earlier) = unit_length(unit), map(as_dates, (dates, origins))
    if later.isna().all() or earlier.isna().all():
        return np.full(len(later), np.nan)
    try:
        return np.asarray(((later - earlier) / length).to_numpy(dtype=float, na_value=np.nan))
    except TypeError:
        raise DataError(
            f"Either both or neither of {dates.name!r} and {origins.name!r} must have a time zone."
        ) from None


def time_to_event(
    data: Any, *, start: str, end: str, unit: Any, cutoff: Any = None, last_seen: str | None = None
) -> pd.DataFrame:
    """A copy of ``data`` with the columns ``time`` and ``event``, for ``Surv(time, event)``.

    Parameters
    ----------
    start, end
        The columns with the date of time 0, and with the date of the failure, which is missing if none is known.
    unit
        ``"hours"``, ``"days"``, ``"weeks"``, ``"months"``, ``"years"``, or a length such as ``"28 days"``. A year has
        365.25 days.
    cutoff
        The date at which follow-up closed, or a column of them. A later failure is censored there.
    last_seen
        A column with the date at which a unit with no known failure was lost to follow-up, if it was.
    """
    table = columns.as_table(data)
    if taken := [name for name in ("time", "event") if name in table.columns]:
        raise DataError(f"The table has a column {taken[0]!r} already. Rename it.")
    origin = columns.select(table, [start])[start]
    refuse(table.index, columns.is_missing(origin), f"Column {start!r} is missing", "Every row needs its start.")

    def since_start(name: str, dates: pd.Series) -> Array:
        times = elapsed(dates, origin, unit)
        refuse(table.index, times < 0, f"{name} is before {start!r}", "Correct the dates, or leave these rows out.")
        return times

    def of_column(name: str | None) -> Array:
        return (
            np.full(len(table), np.nan)
            if name is None
            else since_start(repr(name), columns.select(table, [name])[name])
        )

    named = cutoff is None or (isinstance(cutoff, str) and not _ISO.fullmatch(cutoff))
    closing = (
        of_column(cutoff)
        if named
        else since_start("The cut-off", pd.Series([cutoff] * len(table), table.index, name="cutoff"))
    )
    failure = of_column(end)
    time = np.fmin(np.where(np.isnan(failure), of_column(last_seen), failure), closing)
    mend = "Give cutoff=, the date until which they are known not to have failed, or last_seen=."
    refuse(table.index, np.isnan(time), f"Follow-up has no end: {end!r} is missing", mend)
    return table.assign(time=time, event=time == failure)
