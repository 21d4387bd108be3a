"""A prediction that is worked out for some rows at a time, and one from some of the draws."""

import pickle
import tracemalloc
from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import bayesurv as bsv
from bayesurv.prediction import streaming
from bayesurv.studies.ranking import Stacked

NEW = pd.DataFrame({"age": [50, 70, 50, 61, 44, 70, 58], "sex": [1, 2, 1, 2, 2, 2, 1]}, index=list("gfedcba"))
FORMULA = "Surv(time, status == 2) ~ age + sex"


@pytest.fixture(scope="module")
def competing():
    lung = bsv.datasets.load("lung")
    table = lung.assign(cause=np.where(lung.status == 1, 0, 1 + np.arange(len(lung)) % 2))
    models = {f"cause {k}": bsv.AcceleratedFailureTime(f"Surv(time, cause == {k}) ~ age + sex", table) for k in (1, 2)}
    return bsv.CompetingRisks(models).fit(random_seed=1)


def test_a_streamed_prediction_reads_as_a_kept_one(lung_fit, competing, monkeypatch):
    def predictions():
        curves, one = lung_fit.survival(NEW, [100, 300]), lung_fit.survival(NEW.head(1), [100, 300])
        incidence = competing.cumulative_incidence(NEW, [100, 300], draws=1000)
        return [curves, (1 - curves / one) * NEW.age, incidence, incidence.for_cause(incidence.causes[1])]

    kept = predictions()
    monkeypatch.setattr(streaming, "MOST_AT_ONCE", 10_000)
    for streamed, whole in zip(predictions(), kept, strict=True):
        pd.testing.assert_frame_equal(streamed.summary(0.8), whole.summary(0.8), rtol=1e-9)
        pd.testing.assert_series_equal(streamed.probability(above=0.3), whole.probability(above=0.3))
        pd.testing.assert_series_equal(streamed.lower_bound(), whole.lower_bound(), rtol=1e-9)
        assert repr(streamed) == repr(whole)
        assert_allclose(pickle.loads(pickle.dumps(streamed)).draws, whole.draws, rtol=1e-9)


def test_a_summary_takes_bounded_memory(lung_fit, monkeypatch):
    monkeypatch.setattr(streaming, "MOST_AT_ONCE", 2**18)
    table = pd.DataFrame({"age": np.linspace(40, 80, 20_000), "sex": 1})
    tracemalloc.start()
    summary = (1 - lung_fit.survival(table, [100, 300], draws=500)).summary()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.2 * 500 * 20_000 * 2 * 8
    last = lung_fit.cumulative_incidence(table.tail(1), [100, 300], draws=500).summary()
    assert_allclose(summary.tail(2), last, rtol=1e-6)


def test_a_later_change_to_the_table_changes_no_prediction(lung, monkeypatch):
    monkeypatch.setattr(streaming, "MOST_AT_ONCE", 100)
    model = bsv.ProportionalHazards(FORMULA + " + offset(z)", lung.assign(z=0.0), baseline="weibull", background="z")
    table = NEW.assign(z=0.001, start=5.0, end=200.0).astype(float)
    with pytest.warns(bsv.DataWarning, match="LifeTable"):
        prediction = model.sample_prior(50, random_seed=1).rmst(table, "end", given="start", value="start")
    before = prediction.summary()
    table.iloc[:, :] = 1.0
    pd.testing.assert_frame_equal(prediction.summary(), before)


def assert_evenly_spaced(ask):
    every, some = (ask(draws=draws).draws.to_numpy() for draws in (None, 9))
    every = every.reshape(-1, *every.shape[2:])
    assert_allclose(some, every[None, np.arange(9) * (len(every) - 1) // 8], rtol=1e-9)


def test_draws_are_evenly_spaced_over_all_chains(lung_fit, competing):
    for fit in (lung_fit, competing):
        for name in ("survival", "hazard", "cumulative_hazard", "density", "cumulative_incidence", "rmst"):
            assert_evenly_spaced(partial(getattr(fit, name), NEW.head(2), 200))
        for name in ("quantile", "median", "mean", "cure_fraction", "b_life", "mean_residual_life"):
            assert_evenly_spaced(partial(getattr(fit, name), NEW.head(1)))
        assert_evenly_spaced(partial(fit.mission_reliability, NEW, 50, given=9))
        assert_evenly_spaced(partial(fit.acceleration_factor, NEW, NEW.head(1)))
        assert fit.simulate(NEW, draws=9, random_seed=1).draws.shape[:3] == (1, 9, 7)
        assert fit.forecast(period=100, draws=9, random_seed=1).draws.shape[:2] == (1, 9)
    for method in (competing.time_lost, competing.net_survival):
        assert_evenly_spaced(partial(method, NEW.head(1), 200))
    assert_evenly_spaced(lambda draws: competing.cause_probability(NEW.head(1), draws=draws))
    assert_evenly_spaced(lambda draws: competing.peterson_bounds(NEW.head(1), 200, draws=draws)[1])
    assert_evenly_spaced(lambda draws: lung_fit.hazard_ratio("sex", 100, draws=draws))
    assert lung_fit.median(NEW, draws=4000).draws.shape[:3] == (4, 1000, 7)


def test_fewer_draws_keep_the_baseline_and_the_frailties_that_were_drawn_for_them(lung):
    cox = bsv.Cox(FORMULA, lung).fit(random_seed=1)
    assert_evenly_spaced(lambda draws: cox.survival(NEW, 200, draws=draws))
    system = bsv.reliability.parallel((cox, NEW.head(1)), (cox, NEW.tail(1)))
    assert_evenly_spaced(lambda draws: system.survival(times=200, draws=draws))
    table = lung.assign(id=np.arange(len(lung)) // 4)
    frail = bsv.ProportionalHazards(FORMULA + " + frailty(id)", table, baseline="weibull").fit(random_seed=1)
    assert_evenly_spaced(frail.frailties)
    assert_evenly_spaced(lambda draws: frail.survival(table.head(5), 200, draws=draws))
    assert_evenly_spaced(lambda draws: frail.survival(table.head(5), 200, of="first", draws=draws))
    assert_evenly_spaced(lambda draws: frail.joint_survival(table.head(5), 200, draws=draws))


def test_stacked_fits_share_out_the_draws(lung):
    fits = {name: bsv.AcceleratedFailureTime(FORMULA, lung, baseline=name) for name in ("weibull", "loglogistic")}
    fits = {name: model.fit(random_seed=1) for name, model in fits.items()}
    stacked = Stacked(fits, pd.Series({"weibull": 0.7, "loglogistic": 0.3}))
    parts = [fit.median(NEW, draws=share).draws for fit, share in zip(fits.values(), (7, 3), strict=True)]
    assert_array_equal(stacked.median(NEW, draws=10).draws, np.concatenate(parts, axis=1))


def test_predictions_with_the_same_draws_pair_up(lung_fit):
    ratio = lung_fit.hazard(NEW.assign(sex=2), 100, draws=50) / lung_fit.hazard(NEW.assign(sex=1), 100, draws=50)
    assert_allclose(ratio.draws[:, :, :1], lung_fit.hazard_ratio("sex", 100, draws=50).draws)
    with pytest.raises(bsv.ModelError, match="50 and 4,000 draws"):
        ratio - lung_fit.hazard(NEW, 100)
    with pytest.raises(bsv.ModelError, match="without draws="):
        lung_fit.power_scale(ratio)


@pytest.mark.parametrize("draws", [0, -5, 2.5, "200", True, [1, 2], 4001])
def test_bad_draws(lung_fit, draws):
    with pytest.raises(bsv.ModelError, match=r"draws must be a whole number of at least 1|more than the 4,000"):
        lung_fit.survival(NEW, 100, draws=draws)
