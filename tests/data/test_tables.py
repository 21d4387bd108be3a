"""pandas as it comes, and designs that the data cannot identify."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

import bayesurv as bsv
from tests.support import first, fit_at, rows

FORMULA = "Surv(time, dead) ~ age + arm + flag"


def plain():
    lung = bsv.datasets.load("lung").head(60)
    arm = np.where(lung.sex == 1, "m", "f")
    return pd.DataFrame(
        {"time": lung.time, "dead": lung.status == 2, "age": lung.age, "arm": arm, "flag": lung.inst > 6}
    )


FORMS = {
    "nullable": lambda t: t.convert_dtypes(),
    "arrow": lambda t: t.convert_dtypes(dtype_backend="pyarrow"),
    "object": lambda t: t.astype(object),
    "categorical": lambda t: t.astype({"arm": "category", "dead": "category", "time": "category"}),
    "narrow": lambda t: t.astype({"time": "float32", "age": "uint8", "dead": "int8"}),
    "duplicate index": lambda t: t.set_axis(np.arange(len(t)) % 7),
    "text index": lambda t: t.set_axis([f"p{59 - i}" for i in range(len(t))]),
    "two-level index": lambda t: t.set_index([t.arm, t.age]),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_plain_answer(form):
    table = FORMS[form](plain())
    untouched = table.copy(deep=True)
    model, reference = (bsv.AcceleratedFailureTime(FORMULA, t) for t in (table, plain()))
    estimates = reference.mle().table
    pd.testing.assert_frame_equal(model.mle().table, estimates)
    prediction = fit_at(model, estimates.estimate).survival(table.iloc[::-1], 300)
    assert list(prediction.summary()["row"]) == list(table.index[::-1])
    assert_allclose(first(prediction)[::-1], first(fit_at(reference, estimates.estimate).survival(times=300)))
    assert model.fit(draws=500, random_seed=0).idata.log_likelihood["lifetime"].shape == (4, 500, 60)
    pd.testing.assert_frame_equal(table, untouched)


@pytest.mark.parametrize(
    "convert",
    [
        lambda t: pl.DataFrame(t.to_dict("list")),
        lambda t: pl.DataFrame(t.to_dict("list")).cast({"arm": pl.Enum(["f", "m"]), "age": pl.UInt8}),
        lambda t: pl.DataFrame(t.to_dict("list")).cast({"arm": pl.Categorical}).to_dict(),
        pa.Table.from_pandas,
        lambda t: {name: pa.chunked_array([column.tolist()]) for name, column in t.items()},
        lambda t: {name: column.to_numpy() for name, column in t.items()},
        lambda t: t.astype({"arm": object}).to_records(index=False),
    ],
)
def test_other_libraries_tables(convert):
    estimates = [bsv.Cox(FORMULA, t).mle().table for t in (convert(plain()), plain())]
    pd.testing.assert_frame_equal(*estimates)
    tests = [bsv.classical.logrank_test("Surv(time, dead) ~ arm", t).statistic for t in (convert(plain()), plain())]
    assert tests[0] == tests[1]


def test_another_librarys_null_is_missing():
    table = pl.DataFrame({"time": [1, 2, 3], "dead": [True, None, False]})
    with pytest.raises(bsv.DataError, match="'dead' is missing in row 1"):
        bsv.classical.kaplan_meier("Surv(time, dead) ~ 1", table)


def test_dropping_rows_under_a_duplicate_index():
    table = plain().convert_dtypes().set_axis([0] * 60)
    table.iloc[3, 2], table.iloc[5, 3], table.iloc[8, 1] = pd.NA, pd.NA, pd.NA
    with pytest.warns(bsv.DataWarning, match="Dropped 3 of 60"):
        model = bsv.AcceleratedFailureTime(FORMULA, table, missing="drop")
    assert_allclose(model.mle().table, bsv.AcceleratedFailureTime(FORMULA, plain().drop([3, 5, 8])).mle().table)


def test_later_changes_to_the_table_do_not_reach_the_model():
    table = plain().astype({"time": float})
    model = bsv.AcceleratedFailureTime(FORMULA, table)
    before = model.mle().log_likelihood
    table.loc[:, "time"] = 1.0
    assert model.mle().log_likelihood == before


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: t.assign(age=5), "'age' is the same in every row"),
        (lambda t: t.assign(arm="m"), "'arm' is 'm' in every row"),
        (lambda t: t.assign(flag=3 - 2 * t.age), "'flag' is collinear with 'age'"),
        (lambda t: t.assign(age=t.age.replace(74, np.inf)), "'age' is infinite or undefined in rows 0, 5"),
        (lambda t: t.assign(age=t.age.astype(str).replace("56", "5 6")), "reads as numbers, apart from '5 6'"),
        (lambda t: t.assign(time=0, dead=False), "No row was at risk"),
        (lambda t: t.assign(arm=["M ", *t.arm[1:]]), "level 'm', and the nearly equal 'M ' in row 0"),
        (lambda t: t.head(0), "no rows"),
        (lambda t: pd.concat([t, t.age], axis=1), "2 columns named 'age'"),
        (lambda t: t.to_numpy(), "must be a pandas DataFrame"),
    ],
)
def test_unusable_tables(change, message):
    with pytest.raises(bsv.DataError, match=message):
        bsv.AcceleratedFailureTime(FORMULA, change(plain()))


@pytest.mark.parametrize("builder", [bsv.AcceleratedFailureTime, bsv.ProportionalHazards, bsv.ProportionalOdds])
@pytest.mark.parametrize(
    ("dead", "named"),
    [
        (lambda t: t.dead & (t.arm == "m"), r"group arm = 'f'.*'arm\[m\]'"),
        (lambda t: t.dead & ~t.flag, "group flag = True.*'flag'"),
        (lambda t: False, "no events at all"),
    ],
)
def test_a_group_with_no_events(builder, dead, named):
    model = builder(FORMULA, plain().assign(dead=dead), baseline="weibull")
    with pytest.raises(bsv.ModelError, match=f"maximum of the likelihood does not exist.*{named}"):
        model.mle()
    with pytest.warns(bsv.DataWarning, match=f"{named}.*prior"):
        fit = model.fit(random_seed=0)
    assert np.isfinite(fit.effects()[["median", "lower", "upper"]]).all(axis=None)


def test_an_empty_cell_matters_only_with_its_interaction():
    table = plain().assign(dead=lambda t: t.dead & ~(t.flag & (t.arm == "f")))
    assert np.isfinite(bsv.AcceleratedFailureTime(FORMULA, table).mle().log_likelihood)
    with pytest.raises(bsv.ModelError, match="arm = 'f' and flag = True"):
        bsv.AcceleratedFailureTime("Surv(time, dead) ~ arm * flag", table).mle()


def test_a_group_in_which_all_had_already_failed():
    table = rows("lower upper lot", (0, 2, "a"), (0, 3, "a"), (1, 2, "b"), (2, 5, "b"), (4, np.inf, "b"))
    with pytest.raises(bsv.ModelError, match=r"already failed.*lot = 'a'"):
        bsv.AcceleratedFailureTime("Interval(lower, upper) ~ lot", table).mle()


def test_a_shape_that_runs_to_infinity():
    with pytest.raises(bsv.ModelError, match="does not exist"):
        bsv.AcceleratedFailureTime("Surv(time, event) ~ 1", rows("time event", (2, 0), (3, 0), (5, 1))).mle()
