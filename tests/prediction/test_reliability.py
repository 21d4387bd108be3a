import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import bayesurv as bsv
from bayesurv.prediction.censoring import Plan
from bayesurv.reliability import parallel, series
from tests.recorded import answers, turbine_inspections
from tests.support import first, fit_at, one_sample, rows, target_of

AFT, USE = bsv.AcceleratedFailureTime, {"temp": 130}
WEIBULL, T = {"shape": 2, "scale": 10}, np.array([1e-4, 0.5, 2, 9])


def field_model(name, **options):
    if name == "turbine":
        return AFT("Interval(lower, upper) ~ 1", turbine_inspections(), weights="wheels", **options)
    formula = {"genfan": "Surv(hours, status) ~ 1", "imotor": "Surv(time, status) ~ arrhenius(temp)"}[name]
    return AFT(formula, bsv.datasets.load(name), **options)


@pytest.mark.parametrize("family", ["weibull", "lognormal"])
@pytest.mark.parametrize("name", ["genfan", "imotor", "turbine"])
def test_b_lives_agree_with_survreg(name, family):
    model, r = field_model(name, baseline=family), answers("reliability")[family][name]
    estimate, lives = (mle := model.mle()).table.estimate, mle.b_life(USE, [1, 10, 50])
    assert_allclose(np.log(lives.estimate), r["log_life"], atol=1e-5)
    assert_allclose(lives.se / lives.estimate, r["se"], rtol=1e-4)
    assert_allclose(np.log(lives.lower), r["log_life"] - 1.959964 * np.array(r["se"]), atol=1e-4)
    assert_allclose(estimate.filter(like="coef"), r["slope"], rtol=1e-6)
    assert_allclose(np.log(first(fit_at(model, estimate).b_life(USE, [1, 10, 50]))), r["log_life"], atol=1e-5)
    median = model.fit(random_seed=1).b_life(USE, [1, 10, 50]).summary()["median"]
    assert (np.abs(np.log(median) - r["log_life"]) < 0.5 * np.array(r["se"])).all()


def test_stress_terms_give_physical_constants():
    table = {"time": [1.0, 2, 4, 5], "heat": [300, 350, 400, 300], "volts": [2, 3, 7, 5]}
    model = AFT("Surv(time) ~ arrhenius(heat, unit='K') + inverse_power(volts)", table)
    fit = fit_at(model, WEIBULL | {"coef": [0.7, 3]})
    factor = fit.acceleration_factor({"heat": [400, 300], "volts": [5, 10]}, {"heat": 300, "volts": 5})
    assert_allclose(first(factor), [np.exp(0.7 / 8.617333262e-5 * (1 / 300 - 1 / 400)), 8])
    for term in ("arrhenius(heat - 600)", "inverse_power(volts - 2)"):
        with pytest.raises(bsv.DataError, match=r"absolute zero in rows 0, 3|0 or less in row 0"):
            AFT(f"Surv(time) ~ {term}", table)


def test_residual_life_and_missions():
    fit, ages = fit_at(one_sample("weibull"), WEIBULL), np.array([0, 12])
    assert_allclose(first(fit.mean_residual_life(given=ages)), 5 * np.sqrt(np.pi) * special.erfcx(ages / 10), rtol=1e-7)
    assert_allclose(first(fit.mission_reliability(duration=3, given=ages)), [np.exp(-0.09), 0.444858], atol=1e-6)


def test_no_failures_give_a_bound_under_a_stated_prior():
    """Twenty units survive 500 hours. Under a Gamma(1, 100) prior the rate is exponential with mean 1/10,100."""
    table = {"hours": [500], "failed": [0], "units": [20]}
    prior = {"rate": bsv.Prior("Gamma", alpha=1, beta=100)}
    model = AFT("Surv(hours, failed) ~ 1", table, baseline="exponential", weights="units", priors=prior)
    with pytest.warns(bsv.DataWarning, match="one-sided bound"):
        life = model.fit(25_000, random_seed=0).b_life()
    bounds = [life.lower_bound(0.9), life.upper_bound(0.9), life.lower_bound(0.5)]
    assert_allclose(bounds, 10_100 * np.log(0.9) / np.log([0.1, 0.9, 0.5]), rtol=0.04)


def test_a_prior_on_b10_with_no_failures_against_quadrature():
    priors = {"B10": bsv.Prior("LogNormal", mu=6, sigma=1), "shape": bsv.Prior("Uniform", lower=1.5, upper=3)}
    with pytest.warns(bsv.DataWarning, match="one-sided bound"):
        fit = AFT("Surv(hours, failed) ~ 1", {"hours": [500] * 20, "failed": 0}, priors=priors).fit(random_seed=0)
    life, shape = np.exp(np.linspace(2, 12, 4001))[:, None], np.linspace(1.5, 3, 301)
    density = (stats.norm(6, 1).pdf(np.log(life)) * 0.9 ** (20 * (500 / life) ** shape)).sum(axis=1)
    below = density[life[:, 0] < fit.b_life().lower_bound()].sum() / density.sum()
    assert abs(below - 0.05) < 4 * np.sqrt(0.05 * 0.95 / 1000)


@pytest.mark.parametrize(
    ("builder", "baseline"),
    [(AFT, "weibull"), (AFT, "lognormal"), (AFT, "gamma"), (bsv.ProportionalHazards, "gompertz"),
     (bsv.ProportionalHazards, "mspline"), (bsv.ProportionalHazards, "loglogistic")],
)  # fmt: skip
def test_a_prior_on_a_point_of_the_curve_is_that_points_distribution(builder, baseline):
    motors = bsv.datasets.load("imotor").assign(line=[1, 2] * 20)
    formula, row = "Surv(time, status) ~ arrhenius(temp) + strata(line)", USE | {"line": 2}
    model = builder(formula, motors, baseline=baseline, baseline_at=USE)
    life, chance = bsv.Prior("LogNormal", mu=8, sigma=0.5), bsv.Prior("Beta", alpha=18, beta=2)
    by_life = model.with_priors({"B1": life})
    prior = by_life.sample_prior(30, random_seed=0)
    assert_allclose(prior.survival(row, prior.idata.prior["b_life"][0, 0, 1].item()).draws[0, 0], 0.99, rtol=1e-7)
    assert by_life.priors["B1"] == life
    prior = by_life.with_priors({"survival": {3000: chance}}).sample_prior(30, random_seed=0)
    assert_allclose(prior.survival(row, 3000).draws.squeeze(), prior.idata.prior["survival"][0, :, 1], rtol=1e-7)


def test_a_prior_on_a_b_life_has_a_gradient_and_can_be_replaced():
    prior = bsv.Prior("LogNormal", mu=8, sigma=0.5)
    model = field_model("genfan", baseline="gamma", priors={"B10": prior})
    target = target_of(model)
    steps = 1e-5 * np.eye(2)
    expected = (target.log_density(target.start + steps) - target.log_density(target.start - steps)) / 2e-5
    assert_allclose(target.exact_objective(target.start)[1], expected, rtol=1e-6)
    assert list(model.with_priors({"rate": prior}).priors) == ["shape", "rate"]
    assert dict(model.with_priors(model.priors).priors) == dict(model.priors)
    for stated, message in (({"B10": prior, "rate": prior}, "State only one"), ({"B100": prior}, "between 0 and 100")):
        with pytest.raises(bsv.ModelError, match=message):
            model.with_priors(stated)
    with pytest.raises(bsv.ModelError, match="no single one"):
        field_model("genfan", baseline="inverse_gaussian", priors={"B10": prior})


def test_a_forecast_at_known_parameters_is_a_sum_of_binomials():
    fleet = pd.DataFrame({"age": [0, 5, 12, 20], "count": [100, 50, 30, 9], "rate": [1, 2, 1, 1]})
    options = {"given": "age", "units": "count", "usage": "rate", "until": 14, "random_seed": 0}
    counts = fit_at(one_sample("weibull"), WEIBULL, 4000).forecast(fleet, [3, 1], **options).draws[0, :, 0]
    assert (counts[:, 0] >= counts[:, 1]).all()
    for period, own in zip((3, 1), counts.to_numpy().T, strict=True):
        end = np.maximum(np.minimum(fleet.age + period * fleet.rate, 14), fleet.age)
        chance = 1 - np.exp((fleet.age**2 - end**2) / 100)
        variance = fleet["count"] @ (chance * (1 - chance))
        assert abs(own.mean() - fleet["count"] @ chance) < 4 * np.sqrt(variance / 4000)
        assert abs(own.var() / variance - 1) < 4 * np.sqrt(2 / 4000)


@pytest.mark.slow
def test_a_forecasts_intervals_cover_at_their_stated_rate():
    """Eight cohorts of 250 units are seen at their ages, and then for 2 more. A count's ties are broken at random."""
    rng, ages, shares = np.random.default_rng(0), np.repeat(np.arange(1.0, 9), 250), []
    for _ in range(100):
        life = 40 * rng.weibull(1.8, len(ages))
        seen = pd.DataFrame({"time": np.minimum(life, ages), "event": life < ages}).value_counts().reset_index()
        fit = AFT("Surv(time, event) ~ 1", seen, weights="count").fit(random_seed=rng)
        draws, actual = fit.forecast(period=2, random_seed=rng).draws, ((life > ages) & (life <= ages + 2)).sum()
        shares.append(float((draws < actual).mean() + rng.random() * (draws == actual).mean()))
    for level in (0.5, 0.8, 0.95):
        assert stats.binomtest(int((np.abs(np.array(shares) - 0.5) < level / 2).sum()), 100, level).pvalue > 0.003


def test_systems_against_their_formulas():
    unit, worn = fit_at(one_sample("exponential"), {"rate": 0.5}, 2000), fit_at(one_sample("weibull"), WEIBULL, 3000)
    s, w = np.exp(-0.5 * T), np.exp(-T * T / 100)
    assert_allclose(first(series(unit, worn).hazard(times=T)), 0.5 + T / 50)
    assert_allclose(
        first(parallel(unit, worn).cumulative_incidence(times=T)), np.expm1(-T / 2) * np.expm1(-T * T / 100)
    )
    vote = parallel(unit, unit, unit, needed=2)
    assert_allclose(first(vote.density(times=T)), 3 * s * s * (1 - s))
    assert_allclose(first(vote.mean()), 2 * (1 / 3 + 1 / 2), rtol=1e-6)
    nested = series(vote, worn)
    assert_allclose(first(nested.survival(times=T)), chance := (3 * s**2 - 2 * s**3) * w)
    assert_allclose(first(nested.mission_reliability(duration=1.5, given=0.5)), chance[2] / chance[1])
    lives = parallel(unit, unit).simulate(random_seed=0).draws.to_numpy().ravel()
    assert stats.kstest(lives, lambda t: np.expm1(-t / 2) ** 2).pvalue > 1e-3


def test_fits_with_one_seed_are_independent_in_a_system_and_one_fit_is_not():
    first_fit, twin = (field_model("imotor").fit(random_seed=1) for _ in range(2))
    alone = first_fit.cumulative_hazard(USE, 2e4).draws.to_numpy().ravel()
    same, apart = (
        series((first_fit, USE), (other, USE)).cumulative_hazard(times=2e4).draws for other in (first_fit, twin)
    )
    assert_allclose(np.sort(same, axis=None), 2 * np.sort(alone))
    assert np.log(apart).std() < 0.85 * np.log(same).std()
    with pytest.raises(bsv.ModelError, match="one unit, not 40 rows"):
        series(first_fit, twin)


def test_censoring_plans():
    model, rate, rng = one_sample("exponential"), {"rate": 1}, np.random.default_rng(0)
    table = model.simulate(rate, repeat=10, stop_after=7, random_seed=0)
    assert (table.event.sum(), set(table.time[~table.event])) == (7, {table.time[table.event].max()})
    table = model.simulate(rate, repeat=10, withdraw=[5, 0, 9, 12], random_seed=0)
    assert [(table.time == t).sum() - 1 for t in sorted(table.time[table.event])] == [5, 0, 9, 12]
    # If withdrawals are at random, the total time on test of an exponential sample is Gamma(failures).
    plan, totals = Plan.read(None, [5, 0, 9, 12], None), []
    for _ in range(300):
        totals.append(plan.apply(pd.DataFrame({"time": rng.exponential(size=30), "event": True}), rng).time.sum())
    assert stats.kstest(totals, stats.gamma(4).cdf).pvalue > 1e-3
    table = model.simulate(rate, repeat=1000, dropout=stats.expon(scale=0.5), random_seed=0)
    assert abs(table.event.mean() - 1 / 3) < 4 * np.sqrt(2 / 9 / 3000)
    with pytest.raises(bsv.ModelError, match="takes 4 units, and there are 3"):
        model.simulate(rate, stop_after=4)


def test_a_forecast_is_about_the_units_that_are_still_running():
    table = pd.DataFrame({"t": np.arange(1, 10), "cause": ["a", "b", "none"] * 3})
    fit = fit_at(AFT("Surv(t, cause != 'none') ~ 1", table), WEIBULL)
    assert first(fit.forecast(period=1e6)) == 3
    with pytest.raises(bsv.ModelError, match="give those too"):
        fit.forecast(period=1, given="t")
    causes = {name: AFT(f"Surv(t, cause == '{name}') ~ 1", table, baseline="exponential") for name in "ab"}
    competing = bsv.CompetingRisks(causes).fit(random_seed=0)
    assert (competing.forecast(period=1e6).draws == 3).all()
    with pytest.raises(bsv.ModelError, match="failed from another"):
        competing.causes["a"].forecast(period=1)
    assert first(series(fit, fit).forecast({"age": [0], "n": [10]}, 1e6, given="age", units="n")) == 10


def test_a_forecast_follows_each_survivors_clock():
    periods = rows("k s t e x", (2, 3, 8, 0, 1), (1, 0, 2, 0, 0), (3, 0, 4, 1, 1), (1, 2, 5, 0, 1), (2, 0, 3, 0, 0))
    fit = fit_at(AFT("Surv(s, t, e) ~ x", periods, subject="k"), WEIBULL | {"coef": -np.log(2)}, 20_000)
    ages = np.array([3 + 2 * 5, 2 + 2 * 3])
    expected = -np.expm1((ages / 10) ** 2 - ((ages + 2 * 1.5) / 10) ** 2).sum()
    assert_allclose(fit.forecast(period=1.5, random_seed=0).draws.mean(), expected, atol=3 * np.sqrt(0.5 / 20_000))
    with pytest.raises(bsv.DataError, match="changes along a path"):
        fit.forecast(periods, 1, path=True, given="t")


def test_a_b_life_prior_is_about_the_population_and_says_at_what_stress():
    prior = {"B10": bsv.Prior("LogNormal", mu=1, sigma=1e-6)}
    drawn = one_sample(bsv.LengthBiased("weibull")).with_priors(prior).sample_prior(random_seed=0)
    assert_allclose(drawn.underlying().b_life().draws, np.e, rtol=1e-4)
    with pytest.raises(bsv.ModelError, match="no single one"):
        one_sample(bsv.Threshold("weibull")).with_priors(prior)
    with pytest.warns(bsv.DataWarning, match="test's mean arrhenius"):
        field_model("imotor", priors=prior)


def test_a_printed_fit_names_the_activation_energy():
    fit = field_model("imotor").fit(random_seed=0)
    energy = fit.summary().loc["coef[arrhenius(temp)]", "median"]
    assert f"arrhenius(temp): activation energy in eV {energy:.4g} " in " ".join(repr(fit).split())


def test_probability_paper_puts_a_share_at_its_inspection():
    counts = {"lower": [0, 2, 6], "upper": [2, 6, np.inf], "n": [1, 3, 6]}
    ax = fit_at(AFT("Interval(lower, upper) ~ 1", counts, weights="n"), WEIBULL, 4).plot_probability()
    (points,) = (line for line in ax.lines if line.get_linestyle() == "None")
    assert_allclose(points.get_xydata(), np.c_[[2, 6], np.log(-np.log([0.9, 0.6]))], atol=1e-3)
