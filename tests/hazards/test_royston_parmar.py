"""Royston–Parmar splines against flexsurv's, and the constraint that keeps their hazard from being negative."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import bayesurv as bsv
from bayesurv.hazards.rising_spline import RisingSpline
from tests.recorded import answers
from tests.support import first, fit_at, plausible_fit

R = answers("royston_parmar")
BUILDERS = {"hazard": bsv.ProportionalHazards, "odds": bsv.ProportionalOdds}
LUNG = "Surv(time, status == 2) ~ sex"


@cache
def case(name):
    table = bsv.datasets.load("lung" if name == "visits" else name)
    if name == "visits":
        died, visit = table.status == 2, 60 * np.ceil(table.time / 60)
        table = table.assign(lower=np.maximum(visit - 60, 1).where(died, table.time), upper=visit.where(died))
    formula = {
        "lung": LUNG,
        "veteran": "Surv(time, status) ~ 1",
        "colon": "Surv(time, status) ~ node4",
        "heart": "Surv(start, stop, event) ~ surgery + transplant",
        "bcdeter": "Interval(lower, upper) ~ treat",
        "visits": "Interval(lower / 365, upper / 365) ~ sex",
    }[name]
    return formula, table[table.etype == 1] if name == "colon" else table


def basis(log_knots, x):
    """Royston and Parmar's basis, and its derivative."""
    low, *inner, high = log_knots
    shares = (high - np.array(inner)) / (high - low)

    def powers(n):
        each, below, above = (np.maximum(x[:, None] - np.array(k), 0) ** n for k in (inner, [low], [high]))
        return each - shares * below - (1 - shares) * above

    return np.column_stack([x**0, x, powers(3)]), np.column_stack([0 * x, x**0, 3 * powers(2)])


def assert_matches(model, r):
    mle, se = model.mle(), np.array([*r["se"].values()])
    table = mle.table.loc[[name if "gamma" in name else f"coef[{name}]" for name in r["se"]]]
    low, high = model.baseline.boundary_knots
    assert r["rises"]
    assert_allclose([low, *model.baseline.knots, high], r["knots"], rtol=1e-8)
    assert_allclose(mle.log_likelihood, r["log_likelihood"], atol=1e-4, rtol=0)
    # A search that ends 1e-4 below the maximum can be √(2e-4) standard errors from it.
    assert_allclose(table.estimate / se, [*r["estimate"].values()] / se, atol=np.sqrt(2e-4), rtol=0)
    assert_allclose(table.se, se, rtol=0.02)


@pytest.mark.parametrize(
    ("name", "scale", "df"),
    [
        pytest.param(name, scale, df, marks=pytest.mark.slow if (i + j + df) % 3 else ())
        for i, name in enumerate(["lung", "veteran", "colon", "heart", "bcdeter", "visits"])
        for j, scale in enumerate(BUILDERS)
        for df in range(1, 6)
    ],
)
def test_the_maximum_is_flexsurvs(name, scale, df):
    assert_matches(BUILDERS[scale](*case(name), baseline=bsv.RoystonParmar(df)), R[name][scale][df - 1])


def test_stated_knots_are_times(lung):
    spline = bsv.RoystonParmar(knots=[100, 400], boundary_knots=[20, 1500])
    assert_matches(bsv.ProportionalHazards(LUNG, lung, baseline=spline), R["stated"])


@pytest.mark.parametrize("scale", BUILDERS)
def test_flexsurvs_coefficients_can_be_stated(scale):
    """At this maximum one B-spline coefficient of the slope is negative, although the slope itself never is."""
    r, times = R["bcdeter"][scale][4], np.geomspace(0.1, 500, 40)
    *gammas, treat = r["estimate"].values()
    model = BUILDERS[scale](*case("bcdeter"), baseline=bsv.RoystonParmar(5))
    fit = fit_at(model, {f"gamma{k}": gamma for k, gamma in enumerate(gammas)} | {"coef": [treat]})
    height = np.exp(basis(np.log(r["knots"]), np.log(times))[0] @ gammas + 2 * treat)
    expected = np.log1p(height) if scale == "odds" else height
    assert_allclose(first(fit.cumulative_hazard({"treat": [2]}, times)), expected, rtol=1e-7)


def test_coefficients_under_which_the_hazard_is_negative_are_refused(lung):
    model = bsv.ProportionalHazards("Surv(time) ~ 1", lung, baseline=bsv.RoystonParmar(2))
    with pytest.raises(bsv.ModelError, match="out of range"):
        fit_at(model, {"gamma0": -5, "gamma1": 1, "gamma2": 1})


@pytest.mark.parametrize("size", [1, 2, 3, 4, 7])
def test_every_rising_spline_is_reached_and_no_other(size):
    rng = np.random.default_rng(size)
    for _ in range(20):
        spline = RisingSpline(np.cumsum(rng.lognormal(0, 1.5, size + 1)) - 1)
        u = np.diff(spline.knots)[:, None] * np.linspace(0, 1, 2001)

        def least_slope(coefficients, spline=spline, u=u):
            _, b, c, d = np.tensordot(coefficients, spline.tables[:, 1:-1], 1).T[..., None]
            return (b + 2 * c * u + 3 * d * u**2).min()

        assert least_slope(spline.coefficients(rng.lognormal(0, 4, size))) > 0
        assert_allclose(spline.coefficients(np.full(size, 1.7)), 1.7)
        # The B-splines sum to one, so adding a constant to any coefficients sets their least slope.
        wild = rng.normal(size=size)
        rising, falling = (wild - least_slope(wild) + least for least in (1e-3, -1e-3))
        assert spline.slopes(rising).min() > 0 > spline.slopes(falling).min()
        assert_allclose(spline.coefficients(spline.slopes(rising)), rising, atol=1e-10)


def test_data_that_push_against_the_constraint():
    """Nobody fails for a long while, so that the unconstrained spline would fall there."""
    rng = np.random.default_rng(0)
    times = np.append(rng.weibull(3, 60), 30 * rng.weibull(5, 60))
    model = bsv.ProportionalHazards("Surv(t) ~ 1", {"t": times}, baseline="royston_parmar")
    log_knots = np.log(np.insert(model.baseline.boundary_knots, 1, model.baseline.knots))
    (heights, slopes), everywhere = basis(log_knots, np.log(times)), np.linspace(log_knots[0], log_knots[-1], 4000)
    best = optimize.minimize(
        lambda g: -np.mean(np.log(np.maximum(slopes @ g, 1e-9) / times) + heights @ g - np.exp(heights @ g)),
        [-1, 0.5, 0, 0],
        constraints=optimize.LinearConstraint(basis(log_knots, everywhere)[1], lb=0),
        method="SLSQP",
        tol=1e-12,
    )
    mle = model.mle()
    assert_allclose(mle.log_likelihood, -len(times) * best.fun, atol=1e-4, rtol=0)
    assert mle.table.estimate["slope[2]"] == 0
    with pytest.warns(bsv.DataWarning, match=r"slope\[2\]"):
        fit = model.fit(random_seed=1)
    gammas = np.column_stack([fit.to_idata().posterior[f"gamma{k}"].to_numpy().ravel() for k in range(4)])
    assert fit.summary().r_hat.max() < 1.01
    assert (gammas @ basis(log_knots, everywhere[::10])[1].T).min() > 0


def test_each_stratum_has_its_own_spline(lung):
    spline = bsv.RoystonParmar(knots=[150, 350], boundary_knots=[5, 900])
    both = bsv.ProportionalOdds("Surv(time, status == 2) ~ strata(sex)", lung, baseline=spline).mle()
    each = [
        bsv.ProportionalOdds("Surv(time, status == 2) ~ 1", own, baseline=spline).mle()
        for _, own in lung.groupby("sex")
    ]
    assert_allclose(both.log_likelihood, sum(own.log_likelihood for own in each))
    assert_allclose(
        both.table.estimate.filter(like="gamma2"), [own.table.estimate["gamma2"] for own in each], rtol=1e-5
    )


@pytest.mark.parametrize(
    ("builder", "family", "right", "options"),
    [
        (bsv.ProportionalHazards, "weibull", "trt + frailty(id)", {}),
        (bsv.ProportionalOdds, "loglogistic", "trt", {"cure": "~ 1"}),
        (bsv.AcceleratedFailureTime, "weibull", "trt", {}),
    ],
)
def test_one_degree_of_freedom_is_a_family(builder, family, right, options):
    formula, eyes = f"Surv(futime, status) ~ {right}", bsv.datasets.load("retinopathy")
    ours, theirs = (builder(formula, eyes, baseline=each, **options).mle() for each in (bsv.RoystonParmar(1), family))
    assert_allclose(ours.log_likelihood, theirs.log_likelihood, atol=1e-6, rtol=0)
    assert_allclose(ours.table.estimate["gamma1"], theirs.table.estimate["shape"], rtol=1e-4)


def test_beyond_the_data_a_slope_keeps_its_prior(lung):
    """The last slope acts only after the knot at 2,000 days, and follow-up ends at 1,022."""
    spline = bsv.RoystonParmar(knots=[200, 1500, 2000, 3000, 4000])
    priors = {"slope": bsv.Prior("LogNormal", mu=0, sigma=1)}
    fit = bsv.ProportionalHazards(LUNG, lung, baseline=spline, priors=priors).fit(random_seed=1)
    last = fit.summary().loc["slope[6]"]
    assert_allclose(np.log([last.lower, last.upper]), [-1.96, 1.96], atol=4 * 2.7 / np.sqrt(last.ess_tail))


def test_when_everyone_enters_late(tmp_path):
    """A constant hazard of 0.1, seen only from the age of 60, when the cumulative hazard is 6 already."""
    rng = np.random.default_rng(0)
    entry, remaining = rng.uniform(60, 70, 300), rng.exponential(10, 300)
    table = {"entry": entry, "time": entry + np.minimum(remaining, 10), "event": remaining < 10}
    fit = bsv.ProportionalHazards("Surv(entry, time, event) ~ 1", table, baseline="royston_parmar").fit(random_seed=1)
    fit.save(tmp_path / "fit.nc")
    loaded = bsv.load_fit(tmp_path / "fit.nc")
    hazard = loaded.hazard(times=[62, 70, 78]).summary()
    assert "slope_mu" in loaded.summary().index
    assert (np.abs(hazard["mean"] - 0.1) < 3 * hazard["sd"]).all()
    assert (hazard["sd"] < 0.03).all()


def test_the_builder_decides_the_scale_within_a_combination(lung):
    delayed = bsv.Threshold("royston_parmar")
    assert "odds scale" in bsv.ProportionalOdds(LUNG, lung, baseline=delayed).baseline.describe()


def test_a_saved_fit_keeps_its_scale_and_knots(lung, tmp_path):
    fit = plausible_fit(bsv.ProportionalOdds("Surv(time, status == 2) ~ 1", lung, baseline="royston_parmar"))
    fit.save(tmp_path / "fit.nc")
    loaded = bsv.load_fit(tmp_path / "fit.nc")
    assert "odds scale" in repr(loaded.model)
    assert_allclose(loaded.survival(times=[1, 300, 5000]).draws, fit.survival(times=[1, 300, 5000]).draws)
    assert bsv.ProportionalHazards(LUNG, lung, baseline=loaded.model.baseline).baseline.scale == "hazard"


@pytest.mark.parametrize(
    ("times", "failed", "knots"),
    [([1, 1, 1, 1, 1, 2, 2, 2, 9], 1, [2]), ([3, 3, 3], 1, []), ([1, 2, 4], 0, [])],
)
def test_tied_knots_count_once(times, failed, knots):
    table = pd.DataFrame({"t": times, "e": failed})
    model = bsv.ProportionalHazards("Surv(t, e) ~ 1", table, baseline="royston_parmar")
    assert_allclose(model.baseline.knots, knots)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"df": 0}, "at least 1"),
        ({"df": 100}, "Use MSpline"),
        ({"df": 2, "knots": [1, 2]}, "df=3"),
        ({"knots": [-0.5, 1]}, "positive"),
        ({"boundary_knots": [1]}, "two times"),
    ],
)
def test_bad_settings_are_refused(settings, words):
    with pytest.raises(bsv.ModelError, match=words):
        bsv.RoystonParmar(**settings)


def test_a_failure_at_zero_is_refused():
    with pytest.raises(bsv.DataError, match="exactly 0"):
        bsv.ProportionalHazards("Surv(t) ~ 1", {"t": [0, 1, 2, 3]}, baseline="royston_parmar")
