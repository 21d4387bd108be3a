import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesurv as bsv
from tests.support import first, fit_at, one_sample

FORMULA = "Surv(time, status == 2) ~ age + sex"


def test_baseline_at_changes_nothing_where_the_family_is_closed(lung):
    models = [bsv.ProportionalHazards(FORMULA, lung, baseline="weibull", baseline_at=at) for at in (None, {"age": 20})]
    assert_allclose(models[0].baseline_at, lung[["age", "sex"]].mean())
    assert models[1].baseline_at["age"] == 20
    pd.testing.assert_frame_equal(*(model.fit(random_seed=0).summary() for model in models))


def test_baseline_at_is_part_of_the_model_elsewhere(lung):
    table = lung.assign(sex=lung.sex.map({1: "male", 2: "female"}))
    row = {"age": 50, "sex": "male"}
    model = bsv.ProportionalHazards(FORMULA, table, baseline="lognormal", baseline_at=row)
    assert "reported at age = 50, sex[male] = 1" in repr(model)
    assert_allclose(first(fit_at(model, {"coef": [0.3, -1], "mu": 5, "sigma": 1}).median(row)), np.exp(5))
    with pytest.raises(bsv.ModelError, match="Did you mean 'age'"):
        bsv.ProportionalHazards(FORMULA, table, baseline_at={"agee": 50})


def test_a_covariate_far_from_zero_overflows_only_the_reported_scale(lung):
    table = lung.assign(sex=lung.sex + 5000)
    fit = bsv.ProportionalHazards(FORMULA, table, baseline="weibull").fit(random_seed=1)
    plain = bsv.ProportionalHazards(FORMULA, lung, baseline="weibull").fit(random_seed=1)
    assert fit.summary().loc["scale", "median"] == 0
    assert_allclose(fit.median(table.head(2)).draws, plain.median(lung.head(2)).draws, rtol=1e-5)
    assert fit.compare_frequentist()["agrees"].iloc[:3].all()


def test_simulation_conditions_on_survival_so_far():
    model, truth = one_sample("weibull"), {"shape": 2, "scale": 10}
    fit = fit_at(model, truth)
    assert_allclose(first(fit.median(given=12)), 14.605298, atol=1e-6)
    assert_allclose(first(fit.survival(times=15, given=12)), 0.444858, atol=1e-6)
    table = model.simulate(truth, given=12, censor_at=15, repeat=2000, random_seed=0)
    assert (table.time > 12).all()
    assert (table.entry == 12).all()
    assert (table.time[~table.event] == 15).all()
    assert abs(1 - table.event.mean() - 0.444858) < 4 * np.sqrt(0.25 / 6000)


def test_simulated_data_give_the_parameters_back(lung):
    model = bsv.ProportionalOdds(FORMULA, lung)
    truth = pd.Series({"coef[age]": 0.03, "coef[sex]": -0.8, "shape": 1.7, "scale": 500})
    table = model.simulate(truth, censor_at=700, repeat=20, random_seed=0)
    found = bsv.ProportionalOdds("Surv(time, event) ~ age + sex", table).mle().table
    assert (np.abs(found.estimate - truth) < 4 * found.se).all()


def test_simulation_keeps_the_fitted_rows_windows_and_weights():
    table = {"entry": [1, 5], "time": [2, 6], "limit": [3, 9], "n": [200, 300]}
    model = bsv.AcceleratedFailureTime("Surv(time, entry=entry, observed_by=limit) ~ 1", table, weights="n")
    simulated = model.simulate({"shape": 1, "scale": 4}, random_seed=0)
    assert list(simulated.index.value_counts().sort_index()) == [200, 300]
    assert ((simulated.entry < simulated.time) & (simulated.time <= simulated.observed_by)).all()


def test_simulation_from_the_prior_says_which_parameters_it_drew(lung):
    model = bsv.AcceleratedFailureTime(FORMULA, lung)
    table = model.simulate(random_seed=5)
    assert list(table.attrs["parameters"]) == ["coef[age]", "coef[sex]", "shape", "scale"]
    pd.testing.assert_frame_equal(table, model.simulate(random_seed=5))


def test_a_fit_can_be_sent_to_another_process(lung_fit):
    lung_fit.median()
    copied = pickle.loads(pickle.dumps(lung_fit))
    assert_allclose(copied.survival(times=100).draws, lung_fit.survival(times=100).draws)
    pd.testing.assert_frame_equal(copied.compare_frequentist(), lung_fit.compare_frequentist())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"baseline": "weibul"}, "Did you mean 'weibull'"),
        ({"baseline": 3}, "must be a name"),
        ({"missing": "omit"}, "'raise', 'drop'"),
        ({"weights": [1, 2]}, "name of a column"),
        ({"weights": "count"}, "Unknown column 'count'"),
    ],
)
def test_bad_arguments(lung, options, message):
    with pytest.raises(bsv.BayesurvError, match=message):
        bsv.ProportionalHazards(FORMULA, lung, **options)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [({"shape": 1}, "needed for 'scale'"), ({"shape": -1, "scale": 1}, "positive"), ({"shap": 1}, "Did you mean")],
)
def test_bad_parameters(parameters, message):
    with pytest.raises(bsv.ModelError, match=message):
        one_sample("weibull").simulate(parameters)


def test_baseline_at_builds_interactions_from_a_row(lung):
    def model(at):
        return bsv.ProportionalHazards(
            "Surv(time, status == 2) ~ age * sex", lung, baseline="lognormal", baseline_at=at
        )

    for at in ({"age": 74, "sex": 1}, lung.head(1), model(lung.head(1)).baseline_at):
        assert list(model(at).baseline_at) == [74, 1, 74]
    with pytest.raises(bsv.ModelError, match="sets 'age' but not 'age:sex'"):
        model({"age": 74})


def test_periods_of_one_subject_are_not_simulated_as_separate_lives():
    heart = bsv.datasets.load("heart")
    with pytest.raises(bsv.ModelError, match="periods of longer histories"):
        bsv.ProportionalHazards("Surv(start, stop, event) ~ transplant", heart, subject="id").simulate()
