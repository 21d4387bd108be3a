"""What must hold for any input. The examples are the same in every run."""

from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import bayesurv as bsv
from bayesurv.specification.sample import read_sample
from tests.recorded import BUILDERS

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

TABLE = pd.DataFrame(
    {"t": [1.0, 2, 3, 5, 8], "e": [1, 0, 1, 1, 0], "x": [0.5, 2, 1, 4, 3], "g": list("ababc"), "é 1": True}
)
CALLS = [
    "I",
    "C",
    "log",
    "bs",
    "cr",
    "poly",
    "scale",
    "strata",
    "offset",
    "varying",
    "frailty",
    "arrhenius",
    "minimum",
    "Surv",
    "Interval",
    "np.exp",
    "exec",
]
ATOMS = [
    "t",
    "e",
    "x",
    "g",
    "`é 1`",
    "0",
    "1",
    "2",
    "1e999",
    "'a'",
    "None",
    "TRUE",
    ".",
    "[1, 2]",
    "()",
    "df=3",
    "knots=[2]",
]
OPERATORS = [*"+-*/:^|&<,%", "==", " in ", " and ", " if ", "~"]
expressions = st.recursive(
    st.sampled_from(ATOMS),
    lambda inner: st.one_of(
        st.tuples(inner, st.sampled_from(OPERATORS), inner).map("".join),
        st.builds(
            "{}({})".format, st.sampled_from([*CALLS, "", "-", "not "]), st.lists(inner, max_size=3).map(", ".join)
        ),
    ),
    max_leaves=6,
)


@settings(max_examples=600)
@given(
    st.sampled_from(["Surv(t, e) ~ {}", "Surv(t, e) ~ x + I({})", "Surv({}) ~ x", "Interval(x, {}) ~ 1", "{}"]),
    expressions | st.text(max_size=12),
)
def test_any_formula_gives_a_design_or_our_error(template, text):
    with suppress(bsv.BayesurvError):
        assert np.isfinite(read_sample(template.format(text), TABLE).covariates.matrix).all()


CELLS = [
    "1",
    "2.5",
    "1,5",
    "1.000",
    "-",
    "NA",
    "",
    " ",
    "yes",
    "No",
    "é",
    '"',
    '"a,b"',
    "1e999",
    "9" * 30,
    "\0",
    "sep=;",
    "²",
]
files = st.builds(
    lambda lines, delimiter, end, encoding: end.join(map(delimiter.join, lines)).encode(encoding),
    st.lists(st.lists(st.sampled_from(CELLS), min_size=2, max_size=3), max_size=5),
    *map(st.sampled_from, (",;\t", ["\n", "\r\n", "\r"], ["utf-8", "utf-16", "cp1252"])),
)


@pytest.mark.filterwarnings("ignore:Line .* has only numbers")
@settings(max_examples=300)
@given(
    files | st.builds(bytes.__add__, st.sampled_from([b"", b"PK\3\4", b"PAR1", b"\xff\xfe"]), st.binary(max_size=30))
)
def test_any_file_gives_a_table_or_our_error(tmp_path, content):
    (path := tmp_path / "table").write_bytes(content)
    with suppress(bsv.BayesurvError):
        assert len(bsv.read_table(path)) > 0


@settings(max_examples=60)
@given(
    st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=2, max_size=6),
    st.sampled_from(["..", ";,", "\t,"]),
)
def test_written_numbers_are_read_back(tmp_path, numbers, marks):
    delimiter, decimal = marks.replace("..", ",.")
    table = pd.DataFrame({"x": numbers, "half": 0.5})
    table.to_csv(path := tmp_path / "table.csv", index=False, sep=delimiter, decimal=decimal)
    assert list(bsv.read_table(path).x) == numbers


cells = st.sampled_from([0, 0, 1, 1, 2, 3.5, 1e-300, 1e300, -1, np.inf, np.nan])


@settings(max_examples=150)
@given(
    st.lists(st.tuples(cells, cells, cells), min_size=1, max_size=4),
    st.sampled_from(
        [
            "Surv(a) ~ 1",
            "Surv(a, b > 0) ~ c",
            "Interval(a, b) ~ 1",
            "Surv(a, b, c > 0) ~ 1",
            "Surv(a, observed_by=b) ~ 1",
        ]
    ),
    st.sampled_from(["weibull", "gompertz", "piecewise", "mspline", "beta_process"]),
)
def test_any_rows_give_a_likelihood_or_our_error(rows, formula, baseline):
    with suppress(bsv.BayesurvError):
        model = bsv.ProportionalHazards(formula, pd.DataFrame(rows, columns=list("abc")), baseline=baseline)
        spec = model.specification.unpenalized
        values = {"coef": 0.0} if spec.terms else {}
        assert not (model.log_likelihood(values | {p.name: p.starts[()] for p in spec.parameters}) == np.inf).any()


lives = st.lists(
    st.tuples(st.floats(0.1, 20), st.booleans(), st.floats(-2, 2), st.floats(0.01, 0.99)), min_size=1, max_size=6
)
PARAMETERS = {
    "weibull": lambda unit: {"shape": 1.4, "scale": 6 * unit},
    "lognormal": lambda unit: {"mu": 1 + np.log(unit), "sigma": 0.9},
    "gompertz": lambda unit: {"shape": 0.1 / unit, "rate": 0.1 / unit},
}


@settings(max_examples=25)
@given(
    lives,
    st.sampled_from(list(BUILDERS.values())),
    st.sampled_from(list(PARAMETERS)),
    st.floats(1e-6, 1e6),
    st.randoms(),
)
def test_order_splitting_and_units_change_nothing(rows, builder, baseline, unit, random):
    whole = pd.DataFrame([*rows, (3, True, 3, 0.5)], columns=["stop", "event", "x", "share"]).assign(start=0.0)
    cut = whole.stop * whole.share
    split = pd.concat([whole.assign(stop=cut, event=False), whole.assign(start=cut)])

    def total(table, unit=1):
        table = table.assign(start=table.start * unit, stop=table.stop * unit)
        model = builder("Surv(start, stop, event) ~ x", table, baseline=baseline, baseline_at={"x": 0})
        return model.log_likelihood({"x": 0.3} | PARAMETERS[baseline](unit)).sum() + table.event.sum() * np.log(unit)

    shuffled = split.iloc[random.sample(range(len(split)), len(split))]
    assert_allclose([total(shuffled), total(whole, unit)], total(whole), rtol=1e-9)
