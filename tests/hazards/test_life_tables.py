"""A population's mortality as a background, against R's survexp and closed forms."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad

import bayesurv as bsv
from tests.recorded import answers
from tests.support import first, fit_at, plausible_fit

PH, US = bsv.ProportionalHazards, bsv.datasets.load("us_life")
R = answers("expected")
PEOPLE, YEARS, EXPECTED = pd.DataFrame(R["people"]), np.array(R["years"]), np.array(R["cumulative_hazard"])
SMALL = PEOPLE.assign(t=[1.0, 2, 3, 4, 2, 1])
GOMPERTZ = pd.DataFrame({"age": np.arange(111), "rate": np.exp(0.09 * (np.arange(111) + 0.5) - 9.7)})


def with_excess(rate, table=SMALL, **options):
    population = bsv.LifeTable(options.pop("rates", US), year="year", by="sex", **options)
    return fit_at(PH("Surv(t) ~ 1", table, baseline="exponential", background=population), {"rate": rate})


@pytest.mark.parametrize(("unit", "length"), [("years", 1), ("months", 12), ("days", 365.25)])
def test_expected_survival_is_survexps(unit, length):
    fit = with_excess(0.05 / length, unit=unit)
    assert_allclose(first(fit.cumulative_hazard(PEOPLE, YEARS * length)), EXPECTED + 0.05 * YEARS, rtol=1e-9)
    assert_allclose(first(fit.survival(times=YEARS * length, net=True)), np.exp(-0.05 * YEARS))
    step = 1e-6 * length
    slope = np.diff(first(fit.cumulative_hazard(PEOPLE, [4.6 * length, 4.6 * length + step]))).ravel() / step
    assert_allclose(first(fit.hazard(PEOPLE, 4.6 * length)), slope, rtol=1e-5)


def test_probabilities_dates_any_order_and_a_multiplier_give_the_same():
    rates = US.assign(probability=-np.expm1(-US.rate)).drop(columns="rate").sample(frac=1, random_state=0)
    people = SMALL.assign(times=2.5)
    fit = with_excess(1e-300, people, rates=rates, multiplier="times")
    assert_allclose(first(fit.cumulative_hazard(times=YEARS)), 2.5 * EXPECTED, rtol=1e-9)
    for date in (pd.Timestamp("1990-01-01"), "1990-01-01"):
        dated = PEOPLE.iloc[[3]].assign(year=date)
        assert_allclose(
            first(with_excess(1e-300, multiplier=2).cumulative_hazard(dated, YEARS)), 2 * EXPECTED[3], rtol=1e-9
        )


def test_chances_of_surviving_are_told_from_those_of_dying():
    with pytest.warns(bsv.DataWarning, match="chances of surviving"):
        bsv.LifeTable(GOMPERTZ.assign(probability=np.exp(-GOMPERTZ.rate)).drop(columns="rate"))


def test_rows_that_lack_the_life_tables_columns_are_told_of_net_survival():
    with pytest.raises(bsv.DataError, match=r"background hazard needs the column 'year'.*net=True"):
        with_excess(0.05).survival(PEOPLE.drop(columns="year"), 1)


def test_an_abridged_table_that_closes_with_certain_death_keeps_its_last_finite_rate():
    rates = pd.DataFrame({"age": [0, 1, 5, 10], "probability": [*-np.expm1(-np.array([0.4, 0.1, 0.2])), 1]})
    model = PH("Surv(t) ~ 1", SMALL, baseline="exponential", background=bsv.LifeTable(rates, age=0.5))
    fit = fit_at(model, {"rate": 1e-300})
    assert_allclose(first(fit.cumulative_hazard(times=[0.25, 2, 30])), [0.1, 0.2 + 0.15, 0.2 + 0.4 + 0.2 * 25.5])


@pytest.mark.parametrize("copies", [1, 30])
def test_discounted_means_equal_quadrature_across_birthdays(copies):
    """Many rows have too many birthdays to stop at each, and are then right to 1e-4."""
    fit, rng = with_excess(0.03), np.random.default_rng(0)
    crowd = pd.DataFrame({"age": rng.uniform(40, 90, copies), "year": rng.uniform(1960, 2010, copies), "sex": "M"})
    edges = np.unique([0, *(np.arange(160) + 0.25), *(np.arange(160) + 0.75)])  # the third person's
    # Between those times the hazard is constant, and the discount adds a constant to it.
    worn = first(fit.cumulative_hazard(PEOPLE.iloc[[2]], edges)) + np.log(1.035) * edges
    expected = (-np.diff(np.exp(-worn)) * np.diff(edges) / np.diff(worn)).sum()
    found = first(fit.mean(pd.concat([PEOPLE.iloc[[2]], crowd]), discount=0.035))[0]
    assert found == pytest.approx(expected, rel=1e-8 if copies == 1 else 1e-4)


@pytest.mark.parametrize("waning", [None, bsv.Waning("sex", 2, 6)])
def test_an_average_that_pools_the_backgrounds_is_the_mean_of_the_rows(waning):
    people = pd.concat([SMALL.assign(age=SMALL.age + k, w=1 + k) for k in range(3)], ignore_index=True)
    population = bsv.LifeTable(US, year="year", by="sex")
    fit = plausible_fit(PH("Surv(t) ~ sex", people, baseline="weibull", background=population, weights="w"), 1)
    options = {"given": 1.5, "waning": waning}
    for ask in (partial(fit.survival, times=YEARS), partial(fit.density, times=4), partial(fit.mean, discount=0.03)):
        each = np.average(ask(**options).draws, axis=2, weights=people.w)
        assert_allclose(ask(average=True, **options).draws[:, :, 0], each, rtol=1e-6)
    median = first(fit.median(average="population", **options))
    assert np.average(first(fit.survival(times=median, **options)), weights=people.w) == pytest.approx(0.5)


@pytest.fixture(scope="module")
def cohort():
    """A Gompertz background and an excess of 0.05, simulated without the package."""
    rng = np.random.default_rng(0)
    age = rng.uniform(60, 90, 2000)
    other = np.log1p(0.09 * rng.exponential(size=2000) / np.exp(0.09 * age - 9.7)) / 0.09
    life = np.minimum(other, rng.exponential(20, 2000))
    table = pd.DataFrame({"t": np.minimum(life, 15), "died": life < 15, "age": age})
    return table.assign(at_exit=np.exp(0.09 * (age + table.t) - 9.7))


def test_the_true_model_has_the_true_curve_and_passes_its_checks(cohort):
    fit = PH("Surv(t, died) ~ 1", cohort, baseline="exponential", background=bsv.LifeTable(GOMPERTZ)).fit(random_seed=1)
    assert not list(fit.diagnostics())
    rate = fit.summary().loc["rate"]
    assert rate["lower"] < 0.05 < rate["upper"]
    truth = np.exp(-0.25 - np.exp(0.09 * cohort.age - 9.7) * np.expm1(0.45) / 0.09).mean()
    curve = fit.survival(times=5, average=True, draws=400).summary().iloc[0]
    assert curve["lower"] < truth < curve["upper"]
    assert (fit.predictive_check(random_seed=1).table["p_value"] > 0.01).all()
    assert abs(fit.residuals().sum()) < 2 * np.sqrt(cohort.died.sum())


def test_a_rate_at_exit_warns_wherever_its_integral_is_needed(cohort):
    model = PH("Surv(t, died) ~ 1", cohort.head(100), baseline="exponential", background="at_exit")
    fit = plausible_fit(model)
    for ask in (fit.survival, fit.mean, fit.median, fit.residuals, fit.predictive_check, fit.simulate):
        with pytest.warns(bsv.DataWarning, match="as constant.*LifeTable"):
            ask()
    assert first(fit.survival(times=1, net=True)) == pytest.approx(np.exp(-first(fit.hazard(times=1, net=True))))
    assert (first(fit.hazard(times=1)) > cohort.at_exit.head(100)).all()
    visits = cohort.head(100).assign(lower=lambda d: np.floor(d.t), upper=lambda d: np.floor(d.t) + 1)
    with pytest.warns(bsv.DataWarning, match="LifeTable"):
        PH("Interval(lower, upper) ~ 1", visits, baseline="exponential", background="at_exit")


def test_an_estimated_multiplier_has_its_gamma_posterior(cohort):
    """With no excess, deaths are Poisson with a mean of the multiplier times the expected number."""
    rates, table = pd.DataFrame({"age": [0], "rate": [0.08]}), cohort.head(200)
    population = bsv.LifeTable(rates, multiplier=bsv.Prior("Gamma", alpha=4, beta=4))
    model = PH("Surv(t, died) ~ 1", table, baseline="exponential", background=population, priors={"rate": 1e-12})
    line, shape, rate = (
        model.fit(random_seed=1).summary().loc["multiplier"],
        4 + table.died.sum(),
        4 + 0.08 * table.t.sum(),
    )
    assert abs(line["mean"] - shape / rate) < 4 * line["sd"] / np.sqrt(line["ess_bulk"])
    assert line["sd"] == pytest.approx(np.sqrt(shape) / rate, rel=0.1)


def test_the_cured_die_as_the_population_does():
    population = bsv.LifeTable(US, year="year", by="sex")
    model = PH("Surv(t) ~ 1", SMALL, baseline="exponential", background=population, cure="~ 1")
    fit = fit_at(model, {"rate": 0.7, "cure[Intercept]": np.log(0.3 / 0.7)})
    assert first(fit.cure_fraction()) == pytest.approx(0.3)
    assert_allclose(first(fit.survival(PEOPLE, YEARS)), np.exp(-EXPECTED) * (0.3 + 0.7 * np.exp(-0.7 * YEARS)))
    lived = quad(lambda t: 0.3 + 0.7 * np.exp(-0.7 * t), 0, 9)[0]
    assert first(fit.rmst(horizon=9, net=True)) == pytest.approx(lived)


@pytest.mark.parametrize("data", [True, False])
def test_it_is_saved_with_the_fit(tmp_path, data):
    table = SMALL.assign(year=pd.to_datetime(["1990-07-01"] * 6))
    population = bsv.LifeTable(US, year="year", by="sex", multiplier=bsv.Prior("LogNormal", mu=0, sigma=0.2))
    fit = plausible_fit(PH("Surv(t) ~ sex", table, baseline="weibull", background=population))
    fit.save(tmp_path / "fit.nc", data=data)
    loaded = bsv.load_fit(tmp_path / "fit.nc")
    assert_allclose(loaded.survival(None if data else table, YEARS).draws, fit.survival(table, YEARS).draws)
    assert "a life table (ages 0 to 109, years 1950 to 2020, by sex) times multiplier" in repr(fit)


@pytest.mark.parametrize(
    ("rates", "people", "options", "message"),
    [
        (US.drop(500), SMALL, {}, "gap: there is no row for sex = F, year = 1990, age = 60"),
        (US[US.age != 50], SMALL, {}, "gap: its age jumps from 49 to 51"),
        (US[US.year != 1980], SMALL, {}, "gap: its year jumps from 1970 to 1990"),
        (pd.concat([US, US.head(1)], ignore_index=True), SMALL, {}, "duplicate .* in rows 0, 1760"),
        (US, SMALL, {"by": None}, "duplicate.*by="),
        (US, SMALL.assign(sex="f"), {}, "level 'f', which the life table lacks"),
        (US, SMALL.assign(age=SMALL.age * 365), {}, "looks like days"),
        (US.assign(age=US.age * 365), SMALL, {}, "looks like days"),
        (US, SMALL.assign(t=SMALL.t * 365), {}, "unit="),
        (US, SMALL.assign(year=95), {}, "far from the life table's"),
        (US[US.age > 17], SMALL, {}, "below the life table's first, 18"),
        (US.assign(rate=US.rate * 1000), SMALL, {}, "per 1,000"),
        (US.rename(columns={"rate": "mx"}), SMALL, {}, "'rate'.*'probability'"),
        (US, SMALL, {"year": None}, "differ by calendar year"),
        (US, SMALL[1:].assign(t=SMALL.age), {}, "count the age twice"),
        (US, SMALL.drop(columns="age"), {}, "'age'"),
    ],
)
def test_a_fault_in_either_table_is_named(rates, people, options, message):
    with pytest.raises(bsv.BayesurvError, match=message):
        PH("Surv(t) ~ 1", people, background=bsv.LifeTable(rates, **{"year": "year", "by": "sex"} | options))


def test_daily_rates_and_an_age_that_moves_are_doubted():
    with pytest.warns(bsv.DataWarning, match="looks like a daily one"):
        bsv.LifeTable(GOMPERTZ.assign(rate=GOMPERTZ.rate / 365.25))
    periods = pd.DataFrame({"id": 1, "start": [0, 2], "stop": [2, 3], "died": [0, 1], "age": [60, 62]})
    with pytest.raises(bsv.DataError, match="age at time 0"):
        PH("Surv(start, stop, died) ~ 1", periods, subject="id", background=bsv.LifeTable(GOMPERTZ))


def test_a_background_is_named_in_the_table_and_doubted_where_it_would_mislead(cohort):
    table = cohort.head(100).assign(old=lambda d: d.age > 75)
    backgrounds = {"table": bsv.LifeTable(GOMPERTZ), "column": "at_exit"}
    models = {k: PH("Surv(t, died) ~ old", table, baseline="exponential", background=x) for k, x in backgrounds.items()}
    fits = {name: model.fit(random_seed=1) for name, model in models.items()}
    assert "Excess hazard ratio (95% interval)" in fits["table"].table()
    with pytest.warns(bsv.DataWarning, match="as constant"):
        bsv.compare(fits)
    causes = {
        name: PH(f"Surv(t, died & {rows}) ~ 1", table, baseline="exponential", background=backgrounds["table"])
        for name, rows in (("early", "(t < 5)"), ("late", "(t >= 5)"))
    }
    with pytest.warns(bsv.DataWarning, match="each adds it"):
        bsv.CompetingRisks(causes)


def cohort_with_as_much_excess_as_background():
    rng = np.random.default_rng(0)
    life, end = rng.exponential(1 / 0.08, 300), rng.uniform(4, 10, 300)
    return pd.DataFrame({"t": np.minimum(life, end), "d": life < end, "known": 0.04})


def test_a_gamma_process_that_would_find_no_excess_is_refused():
    # A piece's one failure is in excess with odds of about concentration × guess / (rows at risk × background), which
    # is here 1 to 100, where the truth is 1 to 1.
    with pytest.raises(bsv.ModelError, match="down to the background"):
        PH("Surv(t, d) ~ 1", cohort_with_as_much_excess_as_background(), baseline="gamma_process", background="known")


def test_vague_gamma_priors_of_a_few_pieces_warn_of_a_background_and_firm_ones_do_not():
    build = partial(PH, "Surv(t, d) ~ 1", cohort_with_as_much_excess_as_background(), background="known")
    with pytest.warns(bsv.DataWarning, match="overstate net survival"):
        build(baseline=bsv.GammaProcess(cuts=10))
    with pytest.warns(bsv.DataWarning, match="overstate net survival"):
        build(baseline=bsv.PiecewiseConstant(cuts=5, smoothing="independent"))
    firm = bsv.GammaProcess(mean=bsv.hazards.exponential(rate=0.04), concentration=50, cuts=5)
    assert "gamma process" in repr(build(baseline=firm))


def test_a_cohort_that_is_healthier_than_its_life_table_is_told_so():
    # 400 people are followed for a year at a rate of 0.25, so the table expects 100 deaths. 60 die as the year ends.
    table = pd.DataFrame({"t": np.linspace(0.999, 1.001, 400), "d": np.arange(400) % 20 < 3})
    rates = pd.DataFrame({"age": [0], "rate": [0.25]})
    model = PH("Surv(t, d) ~ 1", table, baseline="exponential", background=bsv.LifeTable(rates, age=50))
    with pytest.warns(bsv.DataWarning, match="predicts 100 deaths for all the rows, and there were 60"):
        model.fit(random_seed=1)


def test_a_contrast_doubts_an_age_that_the_life_table_reads_under_another_name():
    table = SMALL.assign(exact=SMALL.age + 0.5)
    model = PH("Surv(t) ~ age", table, baseline="exponential", background=bsv.LifeTable(GOMPERTZ, age="exact"))
    contrast = partial(plausible_fit(model).contrast, "age", "survival", 1, values=[50, 80])
    with pytest.warns(bsv.DataWarning, match="reads 'exact', which follows 'age'"):
        contrast()
    assert "net of the background" in contrast(net=True).about
