import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import BSpline

import bayesurv as bsv
from tests.support import first, fit_at, rows, target_of

FORMULA = "Surv(time, status == 2) ~ age + sex"


def test_the_spline_is_the_default_of_proportional_hazards(lung):
    model = bsv.ProportionalHazards(FORMULA, lung)
    assert (type(model.baseline), model.baseline.log_time) == (bsv.MSpline, True)
    table = model.fit(random_seed=0).compare_frequentist()
    assert list(table.index[:5]) == ["coef[age]", "coef[sex]", "level", "smoothing_sd", "rate[1]"]
    assert list(table["agrees"].dropna()) == [True, True]


def test_knots_and_cuts_follow_the_failures():
    table = rows("time event", (1, 1), (2, 1), (4, 1), (7, 1), *[(12, 0)] * 8)
    spline, steps = (
        bsv.ProportionalHazards("Surv(time, event) ~ 1", table, baseline=b).baseline
        for b in (bsv.MSpline(df=6), bsv.PiecewiseConstant(cuts=2))
    )
    assert spline.knots == steps.cuts == (2, 4)


def test_the_spline_equals_scipys_and_is_constant_outside_its_knots():
    table = rows("entry time event", (1, 3, 1), (2, 5, 1), (1, 9, 1), (1, 12, 0))
    model = bsv.ProportionalHazards("Surv(entry, time, event) ~ 1", table, baseline=bsv.MSpline(knots=[2, 4]))
    rates, t = np.array([0.3, 0.1, 0.5, 0.2, 0.05, 0.4]), np.array([0.5, 1.5, 2, 3.3, 8.9, 9, 30])
    spline, held = BSpline([1, 1, 1, 1, 2, 4, 9, 9, 9, 9], rates, 3), np.clip(t, 1, 9)
    fit = fit_at(model, {"rate": rates})
    assert_allclose(first(fit.hazard(times=t)), spline(held))
    cumulative = 0.3 * np.minimum(t, 1) + [spline.integrate(1, x) for x in held] + 0.4 * np.maximum(t - 9, 0)
    assert_allclose(first(fit.cumulative_hazard(times=t)), cumulative)


def test_a_piece_includes_its_right_end():
    table = rows("time event", (2, 1), (3, 1), (5, 0))
    model = bsv.ProportionalHazards("Surv(time, event) ~ 1", table, baseline=bsv.PiecewiseConstant([2]))
    assert_allclose(model.log_likelihood({"rate": [0.1, 0.5]}), [np.log(0.1) - 0.2, np.log(0.5) - 0.7, -1.7])
    assert_allclose(model.mle().table.estimate, [1 / 6, 1 / 4])
    # The mean is (1 − e^−0.2)/0.1 + e^−0.2/0.5.
    assert_allclose(first(fit_at(model, {"rate": [0.1, 0.5]}).mean()), 10 - 8 * np.exp(-0.2))


def test_a_piece_with_no_failures_is_estimated_at_zero(gehan):
    mle = bsv.ProportionalHazards("Surv(time, cens) ~ treat", gehan, baseline=bsv.PiecewiseConstant([24])).mle()
    cut_off = gehan.assign(time=np.minimum(gehan.time, 24))
    plain = bsv.ProportionalHazards("Surv(time, cens) ~ treat", cut_off, baseline="exponential").mle()
    assert_allclose(mle.table.iloc[:2], plain.table, rtol=1e-6)
    assert_allclose(mle.table.iloc[2, :2], [0, np.nan])
    assert_allclose(mle.profile_interval("treat[control]"), plain.profile_interval("treat[control]"), rtol=1e-6)
    with pytest.raises(bsv.ModelError, match="end of its range"):
        mle.profile_interval("rate[2]")


@pytest.mark.parametrize("baseline", [bsv.PiecewiseConstant, bsv.MSpline])
@pytest.mark.parametrize(("smoothing", "sign"), [("increasing", 1), ("decreasing", -1)])
def test_monotone_priors(lung, baseline, smoothing, sign):
    fit = bsv.ProportionalHazards(FORMULA, lung, baseline=baseline(smoothing=smoothing)).fit(random_seed=0)
    hazard = fit.hazard(lung.head(1)).draws.to_numpy()
    assert (sign * np.diff(hazard) >= -1e-15).all()
    # The hazard of lung cancer rises, so a falling one is held nearly flat.
    ratio = np.median(hazard[..., -1] / hazard[..., 0])
    assert ratio > 2 if sign > 0 else 0.7 < ratio < 1


def test_the_random_walk_prior_is_centred_on_a_constant_hazard(lung):
    priors = {"smoothing_sd": bsv.Prior("LogNormal", mu=np.log(0.7), sigma=1e-9)}
    model = bsv.ProportionalHazards("Surv(time, status == 2) ~ 1", lung, baseline=bsv.MSpline(df=10), priors=priors)
    prior = model.sample_prior(10_000, 0).idata.prior
    logs = np.log(prior["rate"].to_numpy()[0])
    assert ((logs.min(axis=1) < np.log(prior["level"][0])) & (np.log(prior["level"][0]) < logs.max(axis=1))).all()
    change = logs[:, -1] - logs[:, 0]
    assert_allclose([change.mean(), change.std()], [0, 0.7], atol=0.03)


@pytest.mark.parametrize("baseline", ["mspline", "piecewise", "gamma_process"])
@pytest.mark.parametrize(("zero", "infinity"), [(0, np.inf), (np.nan, np.nan)])
def test_no_exact_time_at_all(baseline, zero, infinity):
    table = rows("lower upper n", (zero, 2, 200), (2, infinity, 200))
    fit = bsv.ProportionalHazards("Interval(lower, upper) ~ 1", table, baseline=baseline, weights="n").fit(
        random_seed=0
    )
    assert abs(fit.survival(times=2).summary()["mean"].item() - 0.5) < 0.005


@pytest.mark.parametrize("baseline", ["mspline", "piecewise", "gamma_process", "dirichlet_process"])
def test_no_events(baseline):
    model = bsv.ProportionalHazards(
        "Surv(time, 0) ~ x", {"time": np.arange(1, 21), "x": [0, 1] * 10}, baseline=baseline
    )
    with pytest.warns(bsv.DataWarning, match="no events at all"):
        assert model.fit(random_seed=0).survival(times=10, average=True).summary()["median"].item() > 0.9


@pytest.mark.parametrize("baseline", ["mspline", "piecewise"])
@pytest.mark.parametrize(
    ("formula", "name"),
    [("Interval(lower, upper) ~ treat", "bcdeter"), ("Surv(ageentry - 0.5, age, death) ~ gender", "channing")],
)
def test_intervals_and_delayed_entry_follow_the_weibull_fit(baseline, formula, name):
    table = bsv.datasets.load(name)
    weibull = bsv.ProportionalHazards(formula, table, baseline="weibull").mle().table.iloc[0]
    summary = bsv.ProportionalHazards(formula, table, baseline=baseline).fit(random_seed=0).summary().iloc[0]
    assert abs(summary["mean"] - weibull["estimate"]) < 0.5 * weibull["se"]


def test_memory_does_not_grow_with_rows_times_pieces():
    table = pd.DataFrame({"time": np.random.default_rng(0).exponential(size=20_000), "x": np.arange(20_000) % 2})
    tracemalloc.start()
    target = target_of(
        bsv.ProportionalHazards("Surv(time) ~ x", table, baseline=bsv.PiecewiseConstant(1000, "independent"))
    )
    assert np.isfinite(target.exact_objective(target.start)[0] + target.log_density(target.start[None]))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.2 * 20_000 * 1000 * 8


@pytest.mark.parametrize(
    "make",
    [
        bsv.PiecewiseConstant,
        lambda x: bsv.MSpline(knots=x),
        lambda x: bsv.MSpline(cuts=x),
        lambda x: bsv.GammaProcess(cuts=x),
        lambda x: bsv.BetaProcess(cuts=x),
    ],
)
@pytest.mark.parametrize(
    ("times", "message"),
    [
        ([300, 100], "sorted.*100 follows 300"),
        ([100, 100], "100 is repeated"),
        ([0, 100], "positive and finite"),
        ([100, np.nan], "none missing"),
        ([100, 50_000], "50000 lie outside the data, which run from 4 to 1022"),
        ([2, 100], "2 lie outside the data"),
        ("many", "must be a number"),
    ],
)
def test_bad_cuts(lung, make, times, message):
    with pytest.raises(bsv.ModelError, match=message):
        bsv.ProportionalHazards("Surv(4, time, status == 2) ~ age", lung, baseline=make(times))


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda t: bsv.MSpline(df=3), "at least 4"),
        (lambda t: bsv.MSpline(cuts=[1], log_time=False), "Only a spline in log time"),
        (lambda t: bsv.MSpline(cuts=[1], smoothing="increasing"), "works in ordinary time"),
        (lambda t: bsv.MSpline(knots=[], log_time=True), "is a Weibull hazard"),
        (lambda t: bsv.MSpline(df=9, knots=[1]), "Give only one"),
        (lambda t: bsv.PiecewiseConstant(smoothing="monotone"), "'increasing', 'decreasing'"),
        (lambda t: bsv.ProportionalHazards(FORMULA, t, baseline=bsv.MSpline), r"Write MSpline\(\)"),
        (lambda t: bsv.AcceleratedFailureTime(FORMULA, t, baseline="piecewise").mle(), "no smooth maximum"),
    ],
)
def test_bad_settings(lung, ask, message):
    with pytest.raises(bsv.ModelError, match=message):
        ask(lung)
