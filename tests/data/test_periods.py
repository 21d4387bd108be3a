import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesurv as bsv
from tests.support import rows

SUBJECTS = rows("id time status arm", ("a", 10, 2, "x"), ("b", 6, 1, "y"), ("c", 3, 2, "x"))
VISITS = rows("id day dose stage", ("b", 2, 7, "II"), ("a", 4, np.nan, "III"), ("a", -1, 5, "I"), ("a", 10, 9, "IV"))
EXPECTED = rows(
    "id arm dose stage start stop event",
    ("a", "x", 5, "I", 0, 4, False),
    ("a", "x", 5, "III", 4, 10, True),
    ("b", "y", 0, np.nan, 0, 2, False),
    ("b", "y", 7, "II", 2, 6, False),
    ("c", "x", 0, np.nan, 0, 3, True),
)


def build(subjects=SUBJECTS, visits=VISITS, **options):
    options = {"subject": "id", "at": "day", "initial": {"dose": 0}, **options}
    return bsv.start_stop_rows("Surv(time, status == 2)", subjects, visits, **options)


def test_values_carry_forward_and_never_explain_a_failure_at_the_same_instant():
    pd.testing.assert_frame_equal(build(), EXPECTED, check_dtype=False)


@pytest.mark.parametrize("resolution", ["s", "ns"])
def test_dates(resolution):
    subjects = SUBJECTS.assign(joined=pd.to_datetime(["2024-02-26", "2024-03-01", "2024-01-01"]))
    dates = pd.to_datetime(["2024-03-03", "2024-03-01", "2024-02-25", "2024-03-07"]).as_unit(resolution)
    result = build(subjects, VISITS.assign(day=dates), origin="joined", unit="days")
    pd.testing.assert_frame_equal(result.drop(columns="joined"), EXPECTED, check_dtype=False)
    with pytest.raises(bsv.ModelError, match="unit must be"):
        build(subjects, VISITS.assign(day=dates), origin="joined")
    with pytest.raises(bsv.DataError, match="holds dates"):
        build(subjects, VISITS.assign(day=dates))


def test_dates_in_a_stated_format():
    subjects = SUBJECTS.assign(joined=["26/02/24", "01/03/24", "01/01/24"])
    visits = VISITS.assign(day=["03/03/24", "01/03/24", "25/02/24", "07/03/24"])
    result = build(subjects, visits, origin="joined", unit="days", date_format="%d/%m/%y")
    pd.testing.assert_frame_equal(result.drop(columns="joined"), EXPECTED, check_dtype=False)


def test_a_value_among_the_subjects_holds_until_the_first_measurement():
    assert list(build(SUBJECTS.assign(stage="0")).stage) == ["I", "III", "0", "II", "0"]


def test_it_rebuilds_the_heart_transplant_rows():
    heart = bsv.datasets.load("heart")
    patients = heart.groupby("id").last().reset_index()[["id", "stop", "event", "age"]]
    operations = heart.loc[heart.transplant == 1, ["id", "start", "transplant"]].rename(columns={"start": "day"})
    built = bsv.start_stop_rows(
        "Surv(stop, event)", patients, operations, subject="id", at="day", initial={"transplant": 0}
    )
    assert_allclose(built.astype(float), heart[built.columns])


@pytest.mark.parametrize(
    ("subjects", "visits", "message"),
    [
        (SUBJECTS.assign(id=["a", "b", "b"]), VISITS, "'id' is repeated in rows 1, 2"),
        (SUBJECTS, VISITS.assign(id=["b", "a", "z", "a"]), "'z' of a measurement is not among the subjects"),
        (SUBJECTS, VISITS.assign(day=[2, 4, 4, 1]), "'stage' has different values.*rows 1, 2"),
        (SUBJECTS, VISITS.assign(day=[2, np.nan, 4, 1]), "'day' is missing in row 1"),
        (SUBJECTS.assign(start=1), VISITS, "'start' has the name"),
        (SUBJECTS, VISITS.drop(columns="dose"), "measured column in initial 'dose'"),
    ],
)
def test_bad_tables(subjects, visits, message):
    with pytest.raises(bsv.DataError, match=message):
        build(subjects, visits)
