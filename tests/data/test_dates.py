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


def test_units_and_loss_to_follow_up():
    assert_allclose(bsv.time_to_event(DATES, **OPTIONS | {"unit": "years"}).time * 365.25, [11, 14, 9])
    table = DATES.assign(lost=["2024-02-21", None, "2024-03-05"], closed="2024-03-02")
    assert list(bsv.time_to_event(table, **OPTIONS, last_seen="lost").time) == [11, 14, 4]
    assert list(bsv.time_to_event(table, **OPTIONS | {"cutoff": "closed"}).event) == [True, False, False]


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (DATES.assign(to="03/04/2024"), {}, "must hold dates, but has '03/04/2024'"),
        (DATES.assign(to=45_000), {}, "must hold dates"),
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
