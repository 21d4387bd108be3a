"""Subjects that carry on after a failure, as a Poisson process whose mean is the cumulative hazard."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayesurv as bsv
from tests.support import fit_at

TRUTH, UNITS = {"shape": 2, "scale": 4}, 30


@pytest.fixture(scope="module")
def table():
    plan = bsv.ProportionalHazards("Surv(t) ~ 1", pd.DataFrame({"t": np.ones(UNITS)}), baseline="weibull")
    return plan.simulate(TRUTH, censor_at=6, recurrent=True, random_seed=0).reset_index(drop=True)


@pytest.fixture(scope="module")
def fit(table):
    model = bsv.ProportionalHazards("Surv(entry, time, event) ~ 1", table, baseline="weibull", subject="unit")
    return fit_at(model, TRUTH, 2000)


def test_replicates_have_as_many_events_as_the_process(fit):
    line = fit.predictive_check(replicates=300, random_seed=0).table.iloc[0]
    # A 2.5% point of 300 draws has a standard error of 0.154 standard deviations.
    total = stats.poisson(UNITS * (6 / 4) ** 2)
    assert_allclose([line.lower, line.upper], total.interval(0.95), atol=0.5 + 3 * 0.154 * total.std())


def test_a_forecast_counts_every_recurrence(fit, tmp_path):
    fit.save(tmp_path / "fit.nc", data=False)
    means = UNITS * (np.array([8, 16]) ** 2 - 6**2) / 4**2
    for forecast in (
        fit.forecast(period=[2, 10], random_seed=0),
        bsv.load_fit(tmp_path / "fit.nc").forecast(period=[2, 10], given=6, units=UNITS, random_seed=0),
    ):
        counts = forecast.draws.to_numpy().reshape(-1, 2)
        assert (np.abs(counts.mean(axis=0) - means) < 4 * np.sqrt(means / 2000)).all()
        assert_allclose(counts.var(axis=0), means, rtol=4 * np.sqrt(2 / 2000))
        assert "every recurrence" in repr(forecast)


def test_frail_subjects_stay_at_risk_in_the_plotted_curve(table):
    model = bsv.ProportionalHazards(
        "Surv(entry, time, event) ~ frailty(unit)", table, baseline="weibull", subject="unit"
    )
    fit = fit_at(model, TRUTH | {"frailty_variance": 2}, 100)
    times, survival = fit.plot_survival().lines[0].get_xydata().T
    # Given n events, a gamma frailty's mean is (1/2 + n)/(1/2 + H).
    frailty = (0.5 + table.event.sum() / UNITS) / (0.5 + (6 / 4) ** 2)
    assert_allclose(-np.log(survival[-1]), frailty * (times[-1] / 4) ** 2, rtol=0.05)
