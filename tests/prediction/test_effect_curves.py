"""An effect curve against the ratio of two predictions, which reaches it another way."""

import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose

import bayesurv as bsv
from bayesurv.data.usual_values import UsualValues, usual_values
from tests.support import plausible_fit

LUNG = bsv.datasets.load("lung").assign(group=lambda table: np.where(table.sex == 1, "m", "f"), size=np.arange(228) / 7)
AGES, ROW = [45, 52.5, 80], {"sex": 2, "group": "f", "size": 3.0}
AFT, PH = bsv.AcceleratedFailureTime, bsv.ProportionalHazards


def saturating(age):
    return pm.Normal("top", 1, 1) * age / (50 + age)


def fit_of(right, builder=PH, **options):
    options = {"baseline": "weibull", "terms": {"saturating": saturating}} | options
    return plausible_fit(builder(f"Surv(time, status == 2) ~ {right}", LUNG, **options), 3)


def at_ages(predict, *arguments):
    """Arrays of chain, draw and row: for the ages, and for the reference of 60."""
    values = predict({"age": [*AGES, 60], **ROW}, *arguments).draws.to_numpy().reshape(2, 3, 4)
    return values[..., :3], values[..., 3:]


@pytest.mark.parametrize(
    ("right", "held"),
    [
        ("age + sex", ""),
        ("log(age) * group + size", "group = f"),
        ("poly(age, 2) + offset(age / 50)", ""),
        ("bs(age, df=4) + cr(size)", ""),
        ("cr(age) * strata(sex)", "sex = 2"),
        ("s(age) + s(age, by=size)", "size = 3"),
        ("saturating(age) + sex", ""),
        ("I(age > 50) + I(age / (1 + size))", "size = 3"),
    ],
)
def test_it_is_the_ratio_of_two_hazards(right, held):
    fit = fit_of(right)
    curve = fit.effect_curve("age", AGES, 60, at={name: value for name, value in ROW.items() if name in right})
    assert_allclose(curve.draws, np.divide(*at_ages(fit.hazard, 200)))
    assert curve.about == "against age = 60" + (f", at {held}" if held else "")
    assert curve.summary()["row"].tolist() == AGES


def test_a_varying_effect_is_taken_at_a_time():
    fit = fit_of("s(age, k=4) + varying(age)", baseline="exponential")
    assert_allclose(fit.effect_curve("age", AGES, 60, time=200).draws, np.divide(*at_ages(fit.hazard, 200)))
    assert ", at time " in fit.effect_curve("age").about


def test_each_predictor_has_its_own_measure():
    fit = fit_of("s(age)", AFT)
    assert_allclose(fit.effect_curve("age", AGES, 60).draws, np.divide(*at_ages(fit.median)))
    fit = fit_of("age", AFT, cure="~ s(age)", ancillary={"shape": "~ age"})
    curves = [fit.effect_curve("age", AGES, 60, on=on) for on in (None, "cure", "shape")]
    assert [curve.quantity for curve in curves] == ["time_ratio", "cure_odds_ratio", "shape_ratio"]
    assert_allclose(curves[1].draws, np.divide(*(share / (1 - share) for share in at_ages(fit.cure_fraction))))
    slopes = fit._posterior.draws.variables["shape_coef"]
    assert_allclose(curves[2].draws, np.exp(slopes * (np.array(AGES) - 60)))


def test_an_additive_effect_is_a_difference():
    fit = fit_of("age", bsv.AdditiveHazards, baseline="exponential")
    curve = fit.effect_curve("age", AGES, 60)
    assert curve.quantity == "hazard_difference"
    assert_allclose(curve.draws, fit._posterior.draws.variables["coef"] * (np.array(AGES) - 60))


def test_a_relative_risk_with_a_link_depends_on_every_covariate():
    fit = plausible_fit(bsv.Cox("Surv(time, status == 2) ~ age + sex", LUNG, relative_risk="softplus"), 3)
    curve = fit.effect_curve("age", AGES, 60, at={"sex": 2})
    assert_allclose(curve.draws, np.divide(*at_ages(fit.cumulative_hazard, 200)))
    assert curve.held == "sex = 2"


def test_defaults_and_arithmetic():
    fit = fit_of("age * group")
    curve = fit.effect_curve("age")
    assert (curve.labels[0], curve.labels[-1], curve.about) == (39, 82, "against age = 63, at group = m")
    assert (fit.effect_curve("age", 63).draws == 1).all()
    interaction = fit._posterior.draws.variables["coef"][..., 2:]
    between = curve / fit.effect_curve("age", at=LUNG.query("group == 'f'").head(1))
    assert_allclose(between.draws, np.exp(interaction * (curve.labels.to_numpy() - 63)))
    assert fit.effect_curve("age", draws=4).draws.shape == (1, 4, 101)


@pytest.mark.parametrize(
    ("values", "ends", "typical"),
    [
        (np.arange(1, 102) / 7, (0.143, 14.4), 7.29),
        (1990 + np.arange(101) / 7, (1990, 2004.2), 1997.1),
        (np.r_[1001:1101, 999_999], (1001, 1100), 1050),
    ],
)
def test_usual_values_are_rounded_inwards_and_leave_out_far_ones(values, ends, typical):
    usual = UsualValues.learn(LUNG.head(101).assign(x=values), "x", np.ones(101), labels=False)
    assert (usual.ends, usual.typical) == (ends, typical)


def test_dates_have_no_usual_values():
    table = LUNG.assign(day=np.datetime64("2020-01-01"))
    assert list(usual_values(table, ["day", "age"], np.ones(len(table)), ())) == ["age"]


def test_an_older_file_without_its_data_asks_for_what_it_lacks(tmp_path):
    fit = fit_of("cr(age) + sex")
    vars(fit.model.specification.sample)["usual_values"] = None
    fit.save(tmp_path / "fit.nc", data=False)
    loaded = bsv.load_fit(tmp_path / "fit.nc")
    assert "cr(age)[1]" in repr(loaded)
    for stated, lacking in (({}, "Give values="), ({"values": AGES}, "'sex'. Give them in at=")):
        with pytest.raises(bsv.ModelError, match=lacking):
            loaded.effect_curve("age", **stated)
    assert_allclose(loaded.effect_curve("age", AGES, 60, at={"sex": 1}).draws, np.divide(*at_ages(fit.hazard, 200)))


@pytest.fixture(scope="module")
def mixed():
    return fit_of("bs(age, df=4) * group + log(1 + size) + strata(size > 9)")


@pytest.mark.parametrize(
    ("covariate", "options", "message"),
    [
        ("agee", {}, "Did you mean 'age'"),
        ("bs(age, df=4)", {}, "not a term"),
        (["age"], {}, "Unknown covariate"),
        ("group", {}, "is categorical"),
        ("size", {}, "makes strata"),
        ("age", {"values": [20]}, "curve of 'age'.*defined from 39 to 82"),
        ("age", {"values": [np.inf]}, "finite"),
        ("age", {"values": []}, "values must be"),
        ("age", {"reference": "60"}, "reference"),
        ("age", {"at": {"age": 60}}, "other covariates"),
        ("age", {"at": {"grp": "f"}}, "Did you mean 'group'"),
        ("age", {"at": {"group": "x"}}, "does not know"),
        ("age", {"at": {"group": ["f", "m"]}}, "one value"),
        ("age", {"at": 5}, "must be a dict"),
        ("age", {"time": 5}, "Leave out time"),
        ("age", {"on": "cure"}, "Choose from 'main'"),
    ],
)
def test_mistakes_are_named(mixed, covariate, options, message):
    with pytest.raises(bsv.BayesurvError, match=message):
        mixed.effect_curve(covariate, **options)
