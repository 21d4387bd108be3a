"""A factor, a horizon or a time for each row, against the exponential's closed forms."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesurv as bsv
from tests.support import first, fit_at

FITTED = pd.DataFrame({"t": [1, 2, 3, 4, 9], "x": [0, 1, 0, 1, 0], "cause": list("ababa")})
NEW = pd.DataFrame({"x": [1, 0, 0], "age": [1, 6, 6], "until": [4, 8, 11], "cost": [10, 20, 30]}, list("cab"))
RATES = np.array([0.2, 0.1, 0.1])


def exponential(event="t > 0", baseline="exponential"):
    model = bsv.ProportionalHazards(f"Surv(t, {event}) ~ x", FITTED, baseline=baseline)
    return fit_at(model, {"coef": np.log(2), "rate": 0.1})


@pytest.fixture(scope="module")
def fit():
    return exponential()


@pytest.mark.parametrize("costs", [NEW.cost, NEW.cost.sort_index(), NEW.cost.to_numpy(), list(NEW.cost)])
def test_arithmetic_with_one_number_for_each_row(fit, costs):
    prediction, survival = fit.survival(NEW, [1, 2, 3]), np.exp(-np.outer(RATES, [1, 2, 3]))
    cost = np.array([[10], [20], [30]])
    assert_allclose(first(prediction * costs), survival * cost)
    assert_allclose(first(costs * prediction), survival * cost)
    assert_allclose(first(prediction - costs), survival - cost)
    assert_allclose(first(costs / prediction), cost / survival)


def test_numbers_that_do_not_match_the_rows(fit):
    with pytest.raises(bsv.ModelError, match="3 values for the prediction's 1 rows"):
        fit.survival(NEW.head(1), [1, 2, 3]) * np.ones(3)
    with pytest.raises(bsv.ModelError, match="by position, pass an array"):
        fit.median(NEW) * NEW.cost.reset_index(drop=True)


@pytest.mark.parametrize("horizon", ["until", NEW.until.sort_index(), NEW.until.to_numpy()])
@pytest.mark.parametrize("baseline", ["exponential", bsv.PiecewiseConstant(cuts=[3.5])], ids=["curved", "pieces"])
def test_a_horizon_for_each_row(baseline, horizon):
    fit, areas = exponential(baseline=baseline), -np.expm1(-RATES * (NEW.until - NEW.age)) / RATES
    assert_allclose(fit.rmst(NEW, horizon, given="age").summary()["mean"], areas)
    assert_allclose(first(fit.rmst(NEW, horizon, given="age", average=True)), areas.mean())


def test_horizons_that_suit_every_row_are_for_every_row(fit):
    assert_allclose(first(fit.rmst(NEW, [4, 8, 11])), -np.expm1(-np.outer(RATES, [4, 8, 11])) / RATES[:, None])
    with pytest.raises(bsv.ModelError, match="before given in rows 'a', 'b'"):
        fit.rmst(NEW.assign(until=5), "until", given="age")


def test_a_time_or_a_duration_for_each_row(fit):
    assert_allclose(first(fit.survival(NEW, "until")), np.exp(-RATES * NEW.until))
    assert_allclose(first(fit.mission_reliability(NEW, "until", given="age")), np.exp(-RATES * NEW.until))
    assert_allclose(first(fit.cumulative_hazard(times="t")), FITTED.t * 0.1 * 2**FITTED.x)


def test_a_horizon_for_each_row_under_competing_risks():
    fits = {name: exponential(f"cause == '{name}'") for name in "ab"}
    model = bsv.CompetingRisks({name: fit.model for name, fit in fits.items()})
    fit = bsv.CompetingFit(model, {name: fit._posterior.draws for name, fit in fits.items()})
    failed = -np.expm1(-2 * RATES * NEW.until)
    assert_allclose(first(fit.cumulative_incidence(NEW, "until")).T, [failed / 2] * 2)
    assert_allclose(first(fit.time_lost(NEW, "until")).T, [(NEW.until - failed / (2 * RATES)) / 2] * 2, rtol=1e-6)
