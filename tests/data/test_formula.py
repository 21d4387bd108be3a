import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesurv as bsv
from bayesurv.specification.sample import read_sample

TABLE = pd.DataFrame(
    {
        "t": np.arange(1.0, 13),
        "age": [30, 41, 52, 38, 66, 59, 45, 71, 33, 48, 62, 55],
        "sex": pd.Categorical(["male", "female"] * 6, ["male", "female", "unused"]),
        "arm": list("bac") * 4,
        "treated": [True, True, False, False] * 3,
        "dose mg": np.tile([0.0, 2, 4, 6, 8, 10], 2),
    }
)


def design(right, table=TABLE, **options):
    return read_sample(f"Surv(t) ~ {right}", table, **options)


@pytest.mark.parametrize(
    ("right", "names"),
    [
        ("1", []),
        ("age * sex", ["age", "sex[female]", "age:sex[female]"]),
        ("age:sex", ["age:sex[male]", "age:sex[female]"]),
        ("arm + treated", ["arm[b]", "arm[c]", "treated"]),
        ("C(arm, reference='b')", ["arm[a]", "arm[c]"]),
        ("C(arm, contr.treatment(base='c'))", ["arm[a]", "arm[b]"]),
        ("C(arm, levels=['c', 'b', 'a'])", ["arm[b]", "arm[a]"]),
        ("C(arm, contr.sum)", ["arm[S.a]", "arm[S.b]"]),
        ("C(age > 50)", ["age > 50[True]"]),
        ("`dose mg` + np.log(age) + I(age^2)", ["dose mg", "np.log(age)", "I(age ** 2)"]),
        ("poly(`dose mg`, 2)", ["poly(`dose mg`, 2)[1]", "poly(`dose mg`, 2)[2]"]),
        (". - arm - sex", ["age", "treated", "dose mg"]),
        ("age + strata(sex) + offset(age / 10)", ["age"]),
    ],
)
def test_names_of_terms(right, names):
    assert list(design(right).design.names) == names


def test_values_of_terms():
    matrix = design("age * sex + log(age) + I(-age^2 / 2) + scale(`dose mg`)").covariates.matrix
    age, female, dose = TABLE.age, TABLE.sex == "female", TABLE["dose mg"]
    assert_allclose(matrix.T, [age, female, np.log(age), -(age**2) / 2, (dose - 5) / dose.std(), age * female])


def test_awkward_column_names_stay_apart():
    names = ["a b", "a-b", "class", "µg", "log"]
    table = pd.DataFrame(4 + np.vstack([np.zeros(5), np.diag([6.0, 12, 18, 24, 4])]), columns=names).assign(t=1)
    matrix = design("center(`a b`) + center(`a-b`) + center(class) + center(µg) + log(log)", table).covariates.matrix
    assert_allclose(matrix[5], [-1, -2, -3, -4, np.log(8)])


def test_state_carries_to_new_rows():
    fitted = design("bs(`dose mg`, df=3)")
    assert_allclose(fitted.encode(pd.DataFrame({"dose mg": [4, 6]})).matrix[0], [0.432, 0.288, 0.064])
    with pytest.raises(bsv.DataError, match="from 0 to 10"):
        fitted.encode(pd.DataFrame({"dose mg": [12]}))
    clipped = design("bs(`dose mg`, df=3, extrapolation='clip')")
    assert_allclose(clipped.encode(pd.DataFrame({"dose mg": [12]})).matrix, [[0, 0, 1]])


STATEFUL = ["center(age):arm + scale(t) + sex", "poly(age, 2) + cr(`dose mg`, df=3)", "bs(age, df=5)"]


@pytest.mark.parametrize("right", STATEFUL)
def test_a_row_is_encoded_alone_as_in_a_batch(right):
    sample = design(right)
    for i in (0, 7):
        assert_allclose(sample.encode(TABLE.iloc[[i]]).matrix[0], sample.covariates.matrix[i], atol=1e-12)


@pytest.mark.parametrize("right", STATEFUL)
def test_what_is_learned_counts_weights(right):
    table = TABLE.assign(n=[1, 0, 3, 2, 1, 1, 5, 0, 1, 2, 1, 1])
    weighted, repeated = design(right, table, weights="n"), design(right, table.loc[table.index.repeat(table.n)])
    assert_allclose(weighted.encode(repeated.table).matrix, repeated.covariates.matrix, atol=1e-12)


def test_orthogonal_polynomials_are_rs():
    # contr.poly(3): (−1, 0, 1)/√2 and (1, −2, 1)/√6.
    assert_allclose(
        design("poly(t, 2)", TABLE.head(3)).covariates.matrix.T * np.sqrt([[2], [6]]),
        [[-1, 0, 1], [1, -2, 1]],
        atol=1e-12,
    )


@pytest.mark.parametrize(
    ("right", "new", "message"),
    [
        ("arm", {"arm": ["a", "z"]}, "'arm' has the level 'z' in row 1"),
        ("arm", {"arm": [1]}, "'arm' has the level 1"),
        ("sex", {"sex": ["unused"]}, "'sex' has the level 'unused'"),
        ("strata(arm)", {"arm": ["z"]}, r"strata\(arm\) has the level 'z'"),
        ("treated", {"treated": [2]}, "neither true nor false"),
        ("age", {"age": ["old"]}, "needs numbers"),
        ("age", {"age": [np.nan]}, "'age' is missing"),
        ("age", {"Age": [1]}, "Unknown column 'age'. Did you mean 'Age'"),
        ("log(age)", {"age": [0]}, "infinite or undefined in row 0"),
    ],
)
def test_bad_new_rows(right, new, message):
    with pytest.raises(bsv.DataError, match=message):
        design(right).encode(pd.DataFrame(new))


@pytest.mark.parametrize(
    "expression",
    [
        "__import__('os').mkdir(PATH)",
        "I(__import__('os').mkdir(PATH))",
        "{open(PATH, 'w')}",
        "I(age + open(PATH, 'w'))",
        "I(age.to_csv(PATH))",
        "np.save(PATH, age)",
        "bs(age, df=open(PATH, 'w'))",
        "C(arm, open(PATH, 'w'))",
        "I((age).__class__)",
        "I([age for age in age])",
        "I((lambda: age)())",
        "I(age[0])",
        "I(f'{age}')",
        "log(age, out=age)",
        "log(*age)",
        "I(age + 9 ** 9 ** 9 * 'a')",
    ],
)
@pytest.mark.parametrize("template", ["Surv(t) ~ {}", "Surv({}) ~ 1", "Surv(t) ~ offset({})"])
def test_a_formula_reaches_only_columns_and_listed_functions(expression, template, tmp_path):
    with pytest.raises(bsv.BayesurvError):
        read_sample(template.format(expression.replace("PATH", repr(str(tmp_path / "made")))), TABLE)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("Surv(t)", "needs one '~'"),
        ("Surv(t) ~", "needs one '~'"),
        ("t ~ age", "left side must be Surv"),
        ("Surv(t ~ age", "brackets"),
        ("Surv(t) ~ agee", "Did you mean 'age'"),
        ("Surv(t) ~ dose mg", "backticks"),
        ("Surv(t) ~ `dose mg", "never closed"),
        ("Surv(t) ~ age sex", "cannot be read"),
        ("Surv(t) ~ age +", "cannot be read"),
        ("Surv(t) ~ 0 + age", "no intercept"),
        ("Surv(t) ~ lg(age)", "Unknown function 'lg'. Did you mean 'log'"),
        ("Surv(t) ~ age:offset(age)", "term of its own"),
        ("Surv(t) ~ bs(age, df=2.5)", "whole number"),
        ("Surv(t) ~ 2:age", "reads no column"),
        ("Surv(t, treated, start=t) ~ 1", "Unknown argument 'start'"),
        ("Surv(t, treated, type='left') ~ 1", r"Interval\(lower, upper\)"),
        ("Surv(t, age == 30 | age == 41) ~ 1", "brackets"),
        ("Surv(t) ~ (age == 30)", r"inside I\(\)"),
        (None, "must be text"),
    ],
)
def test_formula_errors_say_what_to_do(formula, message):
    with pytest.raises(bsv.FormulaError, match=message):
        read_sample(formula, TABLE)


@pytest.mark.parametrize("form", ["${}.50", "{} kg", "{}%"])
def test_numbers_with_a_unit_are_not_quietly_levels(form):
    with pytest.warns(bsv.DataWarning, match="numbers with a unit"):
        design("age", TABLE.assign(age=TABLE.age.map(form.format)))
    assert len(design("dose", TABLE.assign(dose=TABLE["dose mg"].map(form.format))).design.names) == 5
