import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesurv as bsv

DATES = pd.DataFrame(
    {"from": ["2024-02-20", "2024-02-25", "2024-03-01"], "to": ["2024-03-02", "2024-04-15", None]}, [7, 7, 3]
)
OPTIONS = {"start": "from", "end": "to", "cutoff": "2024-03-10", "unit": "days"}


@pytest.mark.parametrize(
    "form",
    [
        lambda t: t,
        lambda t: t.astype("datetime64[s]"),
        lambda t: t.astype("datetime64[ns]").convert_dtypes(dtype_backend="pyarrow"),
        lambda t: t.astype("datetime64[ns]").apply(lambda column: column.dt.date),
    ],
)
def test_times_and_events_from_dates(form):
    table = bsv.time_to_event(form(DATES), **OPTIONS)
    assert (list(table.time), list(table.event), list(table.index)) == ([11, 14, 9], [True, False, False], [7, 7, 3])


@pytest.mark.parametrize(
    "form",
    ["%d.%m.%Y", "%Y/%m/%d", "%d %b %Y", "%d/%m/%Y", "%m/%d/%Y", "%B %d, %Y", "%d%b%Y", "%Y%m%d", "%m/%d/%Y %I:%M %p"],
)
@pytest.mark.parametrize("cutoff_alike", [True, False])
def test_dates_in_the_one_format_that_fits(form, cutoff_alike):
    written = DATES.astype("datetime64[s]").apply(lambda column: column.dt.strftime(form))
    cutoff = pd.Timestamp("2024-03-10").strftime(form) if cutoff_alike else "2024-03-10"
    table = bsv.time_to_event(written, **OPTIONS | {"cutoff": cutoff})
    assert (list(table.time), list(table.event)) == ([11, 14, 9], [True, False, False])


@pytest.mark.parametrize(
    ("start", "end", "date_format", "days"),
    [
        ("2/27/2025", "3/1/2025", None, 2),
        ("1/2/2025", "27/2/2025 12:00", None, 26.5),
        ("01/02/2025", "01/03/2025", "%d/%m/%Y", 28),
        ("01/02/2025", "01/03/2025", "%m/%d/%Y", 1),
        ("27-Feb-25", "2025-03-01", "%d-%b-%y", 2),
        ("27.02.2025", "1 March 2025", None, 2),
        ("27. 2. 2025", "Saturday, March 1, 2025", None, 2),
        (20250227, 20250301.0, None, 2),
    ],
)
def test_one_column_or_a_stated_format_settles_the_other(start, end, date_format, days):
    table = bsv.time_to_event({"a": [start], "b": [end]}, start="a", end="b", unit="days", date_format=date_format)
    assert list(table.time) == [days]


def test_offsets_that_change_with_summer_time():
    table = {"a": ["2025-03-29T12:00+01:00", "2025-03-30T12:00+02:00"], "b": "2025-03-31T12:00+02:00"}
    assert list(bsv.time_to_event(table, start="a", end="b", unit="hours").time) == [47, 24]


def test_units_and_loss_to_follow_up():
    assert_allclose(bsv.time_to_event(DATES, **OPTIONS | {"unit": "years"}).time * 365.25, [11, 14, 9])
    table = DATES.assign(lost=["2024-02-21", None, "2024-03-05"], closed="2024-03-02")
    assert list(bsv.time_to_event(table, **OPTIONS, last_seen="lost").time) == [11, 14, 4]
    assert list(bsv.time_to_event(table, **OPTIONS | {"cutoff": "closed"}).event) == [True, False, False]


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (DATES.assign(to="03/04/2024"), {}, "'03/04/2024' in rows 7, 7, 3, where the day.*date_format="),
        (DATES.assign(to=45_123), {}, "must hold dates.*spreadsheet"),
        (DATES.assign(to="27/03/24"), {}, "must hold dates, but has '27/03/24'.*date_format="),
        (DATES.assign(to=["27/03/2024", "31/04/2024", None]), {}, "one format.*'31/04/2024' in row 7"),
        (DATES.assign(to=["27/03/2024", "03/28/2024", None]), {}, "one format"),
        # A spreadsheet that expects the month first turns 04/05/2024 into a wrong date, and leaves 27/03/2024 as text.
        (DATES.assign(to=["27/03/2024", pd.Timestamp("2024-04-05"), None]), {}, "one format"),
        (
            DATES.assign(to="27/03/2024", lost="03/28/2024"),
            {"last_seen": "lost"},
            "first in 'to', but second in 'lost'",
        ),
        (DATES.assign(to="03/04/2024"), {"cutoff": "31/12/2024"}, "day could come first or second"),
        (DATES, {"cutoff": "03/10/2024"}, "day could come first or second"),
        (DATES, {"cutoff": "closed"}, "Unknown column 'closed'"),
        (DATES.assign(to="27/03/2024"), {"date_format": "%m/%d/%Y"}, "'%m/%d/%Y', but has '27/03/2024'"),
        *((DATES, {"date_format": wrong}, "date_format must") for wrong in ("dd/mm/yyyy", "%d/%M/%Y", "%Y%m%Q", 5)),
        (DATES.assign(to="2024-02-30"), {}, "cannot be read"),
        (DATES.assign(to="2024-02-22"), {}, "'to' is before 'from' in rows 7, 3"),
        (DATES.assign(to="2024-03-05T00:00Z"), {}, "time zone"),
        (DATES.assign(time=1), {}, "column 'time' already"),
        (DATES, {"cutoff": "2024-02-28"}, "cut-off is before 'from' in row 3"),
        (DATES, {"cutoff": None}, "no end.*row 3"),
        *((DATES, {"unit": unit}, "unit must be") for unit in ("m", "6m", "6 m", "28", np.int64(28))),
    ],
)
def test_what_cannot_be_meant(table, options, message):
    with pytest.raises(bsv.BayesurvError, match=message):
        bsv.time_to_event(table, **OPTIONS | options)
