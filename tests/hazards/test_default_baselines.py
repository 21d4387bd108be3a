"""The default spline and cuts, on lifetimes that they did not generate."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate

import bayesurv as bsv
from tests.support import first, fit_at
from validation import coverage
from validation.truths import Cell

PH = bsv.ProportionalHazards


@pytest.mark.parametrize("baseline", ["mspline", "piecewise"])
@pytest.mark.parametrize("shape", [5, 10])
def test_the_early_tail_of_a_steep_hazard(baseline, shape):
    times = np.random.default_rng(1).weibull(shape, 1000)
    found = PH("Surv(t) ~ 1", {"t": times}, baseline=baseline).fit(random_seed=0).quantile(p=0.01).summary()
    assert found["lower"].item() < (-np.log(0.99)) ** (1 / shape) < found["upper"].item()
    assert found["lower"].item() > 0.8 * (-np.log(0.99)) ** (1 / shape)


@pytest.mark.parametrize("baseline", ["mspline", "piecewise"])
@pytest.mark.parametrize("shape", [0.3, 3, 10])
def test_a_strong_effect_is_coxs_whatever_the_shape(baseline, shape):
    rng = np.random.default_rng(0)
    x = rng.normal(size=1000)
    table = pd.DataFrame({"x": x, "t": (rng.exponential(size=1000) / np.exp(1.5 * x)) ** (1 / shape)})
    line = PH("Surv(t) ~ x", table, baseline=baseline).fit(random_seed=0).compare_frequentist().loc["coef[x]"]
    # R's coxph gives 1.449 (0.051) at every shape, since the order of the failures is the same.
    assert_allclose([line["cox_estimate"], line["cox_se"]], [1.449, 0.051], atol=1e-3)
    assert abs(line["posterior_mean"] - 1.449) < 0.25 * 0.051


@pytest.mark.filterwarnings("ignore:The model does not follow the data")
def test_coxs_columns_show_a_bias_that_the_maximum_shares():
    table = Cell("Weibull 10", 1000, 0, 1.5).simulate(np.random.default_rng(0))
    found = PH("Surv(time) ~ x", table, baseline=bsv.PiecewiseConstant(3)).fit(random_seed=0).compare_frequentist()
    assert found.loc["coef[x]", "agrees"]
    assert found.loc["coef[x]", "cox_difference_in_se"] < -2
    assert found["cox_estimate"].notna().sum() == 1


def test_there_are_no_such_columns_where_cox_does_not_apply(lung_fit):
    assert "cox_estimate" not in lung_fit.compare_frequentist()
    fit = PH("Interval(lower, upper) ~ treat", bsv.datasets.load("bcdeter")).fit(random_seed=0)
    assert "cox_estimate" not in fit.compare_frequentist()


def test_more_failures_get_more_knots_from_the_first_to_the_last():
    times = np.random.default_rng(0).weibull(2, 30_000)
    sizes = []
    for count in (100, 1000, 30_000):
        baseline = PH("Surv(t) ~ 1", {"t": times[:count]}).baseline
        assert (baseline._every_knot[[0, -1]] == [times[:count].min(), times[:count].max()]).all()
        sizes.append(baseline.df)
    assert sizes == [10, 15, 30]


@pytest.mark.parametrize("baseline", [bsv.MSpline(df=6), bsv.MSpline(knots=[300]), bsv.PiecewiseConstant(4)])
def test_stated_knots_and_cuts_are_in_ordinary_time(lung, baseline):
    assert PH("Surv(time, status == 2) ~ 1", lung, baseline=baseline).baseline.log_time is False


def test_a_settled_baseline_can_be_stated_again():
    table = Cell("late cliff", 1000, 0, 0).simulate(np.random.default_rng(0))
    for name in ("mspline", "piecewise"):
        settled = PH("Surv(time) ~ 1", table, baseline=name).baseline
        assert PH("Surv(time) ~ 1", table, baseline=settled).baseline == settled


@pytest.mark.parametrize("shape", [0.5, 1, 4])
def test_a_weibull_hazard_is_a_straight_line(shape):
    times = np.geomspace(0.01, 4, 100) ** (1 / shape)
    model = PH("Surv(t) ~ 1", {"t": times}, baseline=bsv.MSpline(knots=times[3:-1:3], log_time=True))
    fit = fit_at(model, {"rate": shape * times[::3] ** (shape - 1)})
    # B-splines at a spacing of d with coefficients e^(ku) lie above e^(ku) by (kd)²/6, which is 0.14% here.
    asked = np.geomspace(0.001, 4, 30) ** (1 / shape)
    assert_allclose(first(fit.cumulative_hazard(times=asked)), asked**shape, rtol=0.005)


def test_the_hazard_jumps_at_a_cut_and_its_integral_does_not():
    model = PH("Surv(t) ~ 1", {"t": np.arange(1.0, 11)}, baseline=bsv.MSpline(knots=[2, 7], cuts=[4.5]))
    fit = fit_at(model, {"rate": [0.1, 0.3, 0.2, 2.0, 0.5, 0.7]})
    assert_allclose(first(fit.hazard(times=[1, 4.5, 4.5 + 1e-9, 10, 50])), [0.1, 0.2, 2.0, 0.7, 0.7], rtol=1e-6)
    for start, end in ((0.5, 4.5), (4.5 + 1e-12, 12)):
        grid = np.linspace(start, end, 2001)
        gained = np.diff(first(fit.cumulative_hazard(times=[start, end]))).item()
        assert_allclose(gained, integrate.simpson(first(fit.hazard(times=grid)), x=grid), rtol=1e-5)
    assert_allclose(*first(fit.cumulative_hazard(times=[4.5, 4.5 + 1e-9])))


@pytest.mark.parametrize(("truth", "time", "ratio"), [("late cliff", 1, 10), ("early spike", 0.03, 0.1)])
def test_a_jump_is_found_and_saved(truth, time, ratio, tmp_path):
    table = Cell(truth, 2000, 0.2, 0).simulate(np.random.default_rng(0))
    fit = PH("Surv(time, event) ~ 1", table).fit(random_seed=0)
    assert_allclose(fit.model.baseline.cuts, [time], rtol=0.03)
    assert "jumps at" in repr(fit)
    hazards = fit.hazard(times=[0.9 * time, 1.1 * time]).summary()["median"].to_numpy()
    assert_allclose(hazards[1] / hazards[0], ratio, rtol=0.3)
    fit.save(tmp_path / "fit.nc")
    assert bsv.load_fit(tmp_path / "fit.nc").model.baseline == fit.model.baseline
    assert not PH("Surv(time, event) ~ 1", table, baseline=bsv.MSpline(cuts=[])).baseline.jumps


@pytest.mark.parametrize("truth", ["Weibull 0.3", "Weibull 10", "Gompertz"])
def test_a_smooth_hazard_seldom_gets_a_jump(truth):
    cell, rng = Cell(truth, 500, 0.2, 0), np.random.default_rng(0)
    assert sum(bool(PH("Surv(time, event) ~ 1", cell.simulate(rng)).baseline.jumps) for _ in range(20)) <= 3


def test_a_change_of_unit_moves_the_knots_and_cuts_with_it():
    table = Cell("late cliff", 500, 0.2, 0).simulate(np.random.default_rng(0))
    for name in ("mspline", "piecewise"):
        days, years = (PH(f"Surv({t}, event) ~ 1", table, baseline=name).baseline for t in ("time * 365.25", "time"))
        assert_allclose(days._centres, years._centres + np.log(365.25))


def test_failures_at_time_zero_keep_a_finite_density():
    times = np.append(np.zeros(3), np.random.default_rng(0).exponential(size=300))
    found = PH("Surv(t) ~ 1", {"t": times}).fit(random_seed=0).survival(times=1).summary()
    assert found["lower"].item() < (times > 1).mean() < found["upper"].item()


@pytest.mark.parametrize("truth", ["Weibull 0.3", "Weibull 10", "Gompertz, late entry", "bathtub", "late cliff"])
def test_a_few_replicates_of_the_gauntlet(truth):
    (cell,) = (cell for cell in coverage.CELLS.values() if cell.truth == truth)
    run = coverage.summarize(cell, [coverage.replicate(cell, number) for number in range(4)])
    assert not [miss for miss in coverage.misses(cell, run) if "bias" in miss]
    # If 95% intervals cover, three of four miss once in 2,000 times.
    assert min(run["survival"]["harmless"]) >= 0.5


def test_the_recorded_gauntlet_meets_its_figures_and_the_first_release_did_not():
    record = coverage.recorded()
    assert list(record) == list(coverage.CELLS)
    assert not [name for name, runs in record.items() if coverage.misses(coverage.CELLS[name], runs[-1])]
    assert min(runs[0]["replicates"] for runs in record.values()) == coverage.REPLICATES
    earlier = coverage.recorded(coverage.FIRST_RELEASE)
    assert [name for name, runs in earlier.items() if coverage.misses(coverage.CELLS[name], runs[-1])]


@pytest.mark.parametrize("baseline", ["mspline", "piecewise"])
def test_a_calendar_origin_changes_little(baseline):
    rng = np.random.default_rng(1)
    x = rng.normal(size=100)
    age = 12 * (rng.exponential(size=100) / np.exp(x)) ** (1 / 3)
    table = pd.DataFrame({"x": x, "year": 2000 + np.minimum(age, 20), "event": age < 20})
    fit = PH("Surv(2000, year, event) ~ x", table, baseline=baseline).fit(random_seed=0)
    assert abs(fit.compare_frequentist().loc["coef[x]", "cox_difference_in_se"]) < 0.3


@pytest.mark.parametrize("baseline", ["mspline", "piecewise"])
def test_failures_that_stop_while_follow_up_goes_on(baseline):
    times = np.append(np.random.default_rng(5).uniform(20, 30, 60), np.full(140, 365))
    model = PH("Surv(t, t < 365) ~ 1", {"t": times}, baseline=baseline)
    assert_allclose(model.fit(random_seed=0).survival(times=[30, 365]).summary()["mean"], 0.7, atol=0.02)
    assert model.mle().table["estimate"].iloc[-1] == 0


def test_the_hazard_before_the_first_entry_does_not_run_away():
    rng = np.random.default_rng(4)
    entry = rng.uniform(40, 70, 400)
    death = np.log(np.exp(0.09 * entry) + rng.exponential(size=400) * 0.09 / 5e-5) / 0.09
    table = pd.DataFrame({"entry": entry, "age": np.minimum(death, entry + 10), "died": death < entry + 10})
    fit = PH("Surv(entry, age, died) ~ 1", table).fit(random_seed=0)
    assert (np.diff(fit.hazard(times=[1, 20, 39]).draws) >= 0).all()
    assert_allclose(fit.quantile(p=0.5).summary()["median"], np.log(1 + np.log(2) * 0.09 / 5e-5) / 0.09, atol=8)


def test_one_stray_early_failure_does_not_fill_the_time_after_it():
    times = np.append(1e-3, np.random.default_rng(1).weibull(5, 300)[1:])
    found = PH("Surv(t) ~ 1", {"t": times}).fit(random_seed=0).survival(times=0.3).summary()
    assert found["lower"].item() < 299 / 300 * np.exp(-(0.3**5)) < found["upper"].item()


def test_heaped_times_are_no_jumps():
    rng = np.random.default_rng(0)
    days = rng.exponential(40, 1000)
    days = np.where(rng.random(1000) < 0.3, 7 * np.maximum(np.round(days / 7), 1), np.ceil(days))
    assert not PH("Surv(t) ~ 1", {"t": days}).baseline.jumps


def test_each_step_of_the_prior_does_one_thing():
    walk = PH("Surv(t) ~ 1", {"t": np.arange(1.0, 11)}, baseline=bsv.MSpline(knots=[2, 7], cuts=[4.5])).baseline._prior
    assert list(walk._unsmoothed.any(axis=1)) == [True, False, True, False, False]
    assert list(walk._bends.any(axis=1)) == [True, False, True, True]


def test_coarsely_rounded_times_are_not_set_beside_cox():
    rng = np.random.default_rng(0)
    x = rng.normal(size=2000)
    table = pd.DataFrame({"x": x, "t": np.ceil(2 * (rng.exponential(size=2000) / np.exp(x)) ** 0.5)})
    found = PH("Surv(t, resolution=1) ~ x", table).fit(random_seed=0).compare_frequentist()
    assert "cox_estimate" not in found
    assert abs(found.loc["coef[x]", "posterior_mean"] - 1) < 3 * found.loc["coef[x]", "posterior_sd"]


def test_the_pieces_follow_a_plateau():
    cell = Cell("plateau", 2000, 0.5, 0)
    fit = PH("Surv(time, event) ~ 1", cell.simulate(np.random.default_rng(0)), baseline="piecewise").fit(random_seed=0)
    times = np.array([2.5, 3, 6])
    assert_allclose(fit.survival(times=times).summary()["mean"], cell.survival(times), atol=0.025)
