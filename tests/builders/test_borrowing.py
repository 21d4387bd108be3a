"""Borrowing from historical rows, against closed forms and quadrature."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import special, stats

import bayesurv as bsv
from bayesurv import Prior
from bayesurv.numerics.evaluation import evaluate
from bayesurv.numerics.special import double
from tests.support import assert_matches_quadrature

PH, ALONE, ARMS = bsv.ProportionalHazards, "Surv(t, d) ~ 1", "Surv(t, d) ~ treated"
SHAPE, RATE = 0.5, 2.0
GAMMA = {"baseline": "exponential", "priors": {"rate": Prior("Gamma", alpha=SHAPE, beta=RATE)}}
UNIFORM = Prior("Beta", alpha=1, beta=1)


def cohort(rows, rate, shape=1, end=20, **columns):
    """Times at the even quantiles of a Weibull, so that a table's rate is the stated one."""
    life = (-np.log1p(-(np.arange(rows) + 0.5) / rows)) ** (1 / shape) / rate
    return pd.DataFrame({"t": np.minimum(life, end), "d": life < end, "treated": 0, **columns})


def studies(*rates):
    return pd.concat([cohort(100, rate, study=f"s{k}") for k, rate in enumerate(rates)], ignore_index=True)


CONTROLS, EARLIER = cohort(60, 0.1), cohort(200, 0.13)
TRIAL = pd.concat([CONTROLS, cohort(120, 0.07, treated=1)], ignore_index=True)


def log_constant(weight):
    """The integral of rate^(a·d)·exp(−a·T·rate) under the gamma prior."""
    shape, rate = SHAPE + weight * EARLIER.d.sum(), RATE + weight * EARLIER.t.sum()
    return special.gammaln(shape) - shape * np.log(rate) - special.gammaln(SHAPE) + SHAPE * np.log(RATE)


@pytest.mark.parametrize("weight", [0, 0.3, 1])
def test_the_power_prior_is_the_gamma_posterior_with_discounted_events_and_exposure(weight):
    fit = PH(ALONE, CONTROLS, borrow=bsv.PowerPrior(EARLIER, weight), **GAMMA).fit(random_seed=1)
    events, exposure = (CONTROLS[name].sum() + weight * EARLIER[name].sum() for name in "dt")
    grid = np.linspace(0.03, 0.25, 2000)
    assert_matches_quadrature(fit, "rate", grid, stats.gamma.pdf(grid, SHAPE + events, scale=1 / (RATE + exposure)))
    assert fit.borrowed_events() == pytest.approx(weight * EARLIER.d.sum())


@pytest.fixture(scope="module")
def normalised():
    return PH(ALONE, CONTROLS, borrow=bsv.PowerPrior(EARLIER, UNIFORM), **GAMMA).fit(random_seed=1)


def test_the_normalising_constant_is_the_gamma_integral(normalised):
    weights = np.geomspace(1e-4, 1, 30)
    (found,) = evaluate(normalised.model.specification.factors[1].normaliser(double(weights)))
    assert_allclose(found, log_constant(weights), atol=0.05)


def test_the_estimated_weight_follows_quadrature_and_is_saved(normalised, tmp_path):
    grid = np.linspace(0.00025, 0.99975, 2000)
    shape = SHAPE + CONTROLS.d.sum() + grid * EARLIER.d.sum()
    rate = RATE + CONTROLS.t.sum() + grid * EARLIER.t.sum()
    density = special.softmax(special.gammaln(shape) - shape * np.log(rate) - log_constant(grid))
    assert_matches_quadrature(normalised, "borrow_weight", grid, density)
    assert normalised.borrowed_events() == pytest.approx(grid @ density * EARLIER.d.sum(), rel=0.05)
    assert "(default)" not in repr(normalised.model)
    normalised.save(tmp_path / "fit.nc")
    loaded = bsv.load_fit(tmp_path / "fit.nc")
    assert_allclose(loaded._posterior.total_log_likelihood(), normalised._posterior.total_log_likelihood())
    with pytest.raises(bsv.ModelError, match="Fix the weight"):
        normalised.model.mle()
    assert "borrow_weight" not in normalised.model.with_priors({"borrow_weight": 0.5}).priors


def level_and_drift(earlier):
    """Grids of the trial's log rate and of its drift, and the log of both likelihoods and the rate's prior there."""
    level, drift = np.linspace(-3, -1.5, 400)[:, None], np.linspace(-2.5, 1.5, 1201)
    own = (SHAPE + CONTROLS.d.sum()) * level - (RATE + CONTROLS.t.sum()) * np.exp(level)
    return drift, own + earlier.d.sum() * (level - drift) - earlier.t.sum() * np.exp(level - drift)


def test_the_commensurate_prior_follows_quadrature():
    fit = PH(ALONE, CONTROLS, borrow=bsv.Commensurate(EARLIER), **GAMMA).fit(random_seed=1)
    drift, log_density = level_and_drift(EARLIER)
    # The normal density, integrated over a Gamma(0.01, 0.01) precision.
    assert_matches_quadrature(fit, "drift", drift, special.softmax(log_density).sum(0) * (0.01 + drift**2 / 2) ** -0.51)


def test_a_fixed_precision_borrows_as_the_normal_theory_says():
    fit = PH(ALONE, CONTROLS, borrow=bsv.Commensurate(earlier := cohort(200, 0.1), 100), **GAMMA).fit(random_seed=1)
    expected, total = 1 / (1 / earlier.d.sum() + 1 / 100), CONTROLS.d.sum() + 1 / (1 / earlier.d.sum() + 1 / 100)
    assert abs(fit.borrowed_events() - expected) < 4 * total * np.sqrt(2 / fit.diagnostics().ess_bulk)


def test_the_robust_prior_follows_quadrature():
    earlier = cohort(200, 0.2, study="a")
    fit = PH(ALONE, CONTROLS, borrow=bsv.MetaAnalytic(earlier, robust=0.3), **GAMMA).fit(random_seed=1)
    (drift, log_density), sd = level_and_drift(earlier), np.linspace(0.002, 3, 750)[:, None]
    like, unlike = (stats.norm.pdf(drift, 0, np.sqrt(2 * sd**2 + spread**2)) for spread in (0.01, 2))
    joint = (0.7 * like + 0.3 * unlike) * stats.norm.pdf(sd, 0, 0.5) * special.softmax(log_density).sum(axis=0)
    assert_matches_quadrature(fit, "drift[a]", drift, joint.sum(axis=0))
    assert_matches_quadrature(fit, "study_sd", sd.ravel(), joint.sum(axis=1))


@pytest.mark.parametrize("kind", [bsv.Commensurate, bsv.MetaAnalytic])
def test_under_strong_conflict_the_trial_stands_alone(kind):
    fit = PH(ARMS, TRIAL, baseline="exponential", borrow=kind(studies(0.45, 0.5, 0.55))).fit(random_seed=1)
    events, exposure = (TRIAL.groupby("treated")[name].sum().to_numpy() for name in "dt")
    estimate, se, line = np.diff(np.log(events / exposure))[0], np.sqrt((1 / events).sum()), fit.summary().iloc[0]
    assert abs(line["mean"] - estimate) < 0.2 * se
    assert abs(line["sd"] / se - 1) < 0.07
    check = fit.check_borrowing()
    assert not check.ok
    assert check.borrowed < 8
    assert check.table["ratio"].dropna().between(0.15, 0.26).all()
    assert "conflict" in check.plot().get_title("left")


def test_the_check_gives_the_ratio_of_the_crude_rates_and_sees_no_conflict_in_like_rows():
    fit = PH(ALONE, CONTROLS, borrow=bsv.PowerPrior(EARLIER), **GAMMA).fit(random_seed=1)
    check, crude = fit.check_borrowing(), (CONTROLS.d.sum() / CONTROLS.t.sum()) / (EARLIER.d.sum() / EARLIER.t.sum())
    assert check.ok
    assert check.table["ratio"].iloc[0] == pytest.approx(crude, rel=0.02)
    width = 2 * 1.96 * np.sqrt(1 / CONTROLS.d.sum() + 1 / EARLIER.d.sum())
    assert np.log(check.table["upper"] / check.table["lower"]).iloc[0] == pytest.approx(width, rel=0.02)


@pytest.mark.parametrize(
    ("borrow", "aspect"),
    [
        (bsv.PowerPrior(cohort(200, 0.2)), "level"),
        (bsv.Commensurate(cohort(200, 0.1, shape=2.5)), "shape"),
        (bsv.Commensurate(pd.concat([cohort(150, 0.1), cohort(150, 0.2, treated=1)])), "effects"),
    ],
)
def test_a_conflict_that_the_prior_does_not_heed_is_a_warning(borrow, aspect):
    with pytest.warns(bsv.BayesurvWarning) as caught:
        PH(ARMS, TRIAL, baseline="weibull", borrow=borrow).fit(random_seed=1)
    assert any(f" {aspect} (p = " in str(each.message) for each in caught)


@pytest.mark.parametrize("term", ["strata(x)", "s(x, k=4)"])
def test_the_check_sees_a_conflict_in_the_effect_of_strata_and_smooths(term):
    """The trial's rate is 0.1 throughout. The history's is 0.05 at x = 0 and 0.2 at x = 5, so the levels agree."""
    trial = pd.concat([cohort(30, 0.1, x=x) for x in range(6)])
    earlier = pd.concat([cohort(60, 0.05 * 4 ** (x / 5), x=x) for x in range(6)])
    with pytest.warns(bsv.BayesurvWarning, match="differ from the data in the covariates' effects"):
        PH(f"Surv(t, d) ~ {term}", trial, baseline="exponential", borrow=bsv.Commensurate(earlier)).fit(random_seed=1)


@pytest.mark.filterwarnings("ignore::bayesurv.BayesurvWarning")
@pytest.mark.parametrize(
    ("kind", "published"),
    [
        (lambda table: None, (0.638, 0.878, 1.216)),
        (lambda table: bsv.PowerPrior(table, 1), (0.311, 0.385, 0.473)),
        (lambda table: bsv.PowerPrior(table, 0.1), (0.479, 0.626, 0.821)),
        (bsv.Commensurate, (0.622, 0.857, 1.187)),
    ],
)
def test_the_hazard_ratios_are_those_of_psborrow2s_example(kind, published):
    """The median and the 90% interval. An exponential model reads only each arm's events and time at risk."""

    def arm(rows, events, exposure, treated):
        return pd.DataFrame({"t": exposure / rows, "d": np.arange(rows) < events, "treated": treated})

    trial, earlier = pd.concat([arm(50, 39, 1136.23, 0), arm(100, 75, 2502.06, 1)]), arm(350, 326, 3575.66, 0)
    line = PH(ARMS, trial, baseline="exponential", borrow=kind(earlier)).fit(random_seed=1).summary(0.9).iloc[0]
    # The Monte Carlo error of a 5% quantile is 2.1 SDs over the root of the ESS, and the published one has its own.
    error = 2.1 * line["sd"] * np.sqrt(2 / line["ess_tail"])
    assert_allclose(line[["lower", "median", "upper"]], np.log(published), atol=3 * error)


def test_a_competing_cause_borrows_as_it_does_alone(tmp_path):
    table, earlier = (each.assign(cause=each.d * (1 + np.arange(len(each)) % 2)) for each in (CONTROLS, EARLIER))
    causes = {
        "a": PH("Surv(t, cause == 1) ~ 1", table, borrow=bsv.PowerPrior(earlier, 0.5), **GAMMA),
        "b": PH("Surv(t, cause == 2) ~ 1", table, **GAMMA),
    }
    bsv.CompetingRisks(causes).fit(random_seed=1).save(tmp_path / "fit.nc")
    fit, grid = bsv.load_fit(tmp_path / "fit.nc").causes["a"], np.linspace(0.02, 0.15, 2000)
    events, exposure = (table.cause == 1).sum() + (earlier.cause == 1).sum() / 2, table.t.sum() + earlier.t.sum() / 2
    assert_matches_quadrature(fit, "rate", grid, stats.gamma.pdf(grid, SHAPE + events, scale=1 / (RATE + exposure)))
    assert fit.borrowed_events() == (earlier.cause == 1).sum() / 2
    with pytest.raises(bsv.ModelError, match="fitted on its own"):
        bsv.CompetingRisks(causes, shared=["rate"])


@pytest.mark.parametrize("baseline", ["weibull", bsv.PiecewiseConstant([3, 8]), bsv.MSpline(knots=[4, 9])])
def test_full_weight_is_the_likelihood_of_the_pooled_rows(baseline):
    trial, earlier = (each.assign(x=np.cos(np.arange(len(each))), n=2) for each in (TRIAL, EARLIER))
    model = PH(f"{ARMS} + x", trial, baseline=baseline, weights="n", borrow=bsv.PowerPrior(earlier, 1))
    found = model.mle()
    pooled = PH(f"{ARMS} + x", pd.concat([trial, earlier]), baseline=baseline, weights="n").mle()
    assert_allclose(found.table.iloc[:2, :2], pooled.table.iloc[:2, :2], atol=1e-4)


@pytest.mark.filterwarnings("ignore::bayesurv.BayesurvWarning")
def test_the_weight_has_a_grid_and_a_tipping_point():
    """With gamma priors on two rates, P(rate < 0.11) is a gamma distribution function."""
    model, weights = PH(ALONE, CONTROLS, borrow=bsv.PowerPrior(EARLIER), **GAMMA), np.linspace(0, 1, 1001)
    shape = SHAPE + CONTROLS.d.sum() + weights * EARLIER.d.sum()
    chances = special.gammainc(shape, 0.11 * (RATE + CONTROLS.t.sum() + weights * EARLIER.t.sum()))
    grid = bsv.prior_sensitivity(model, "borrow_weight", "rate", grid=[0, 1], below=0.11, random_seed=1).table
    assert_allclose(grid["probability"], chances[[0, -1]], atol=0.03)
    model = PH(ARMS, TRIAL, baseline="exponential", borrow=bsv.PowerPrior(EARLIER))
    found = bsv.tipping_point(model, "treated", below=0.6, probability=0.5, over="borrow_weight", random_seed=1)
    events, exposure = (CONTROLS[name].sum() + weights * EARLIER[name].sum() for name in "dt")
    treated = TRIAL.query("treated == 1")
    ratios = treated.d.sum() / treated.t.sum() / (events / exposure)
    assert found.weight == pytest.approx(weights[np.abs(ratios - 0.6).argmin()], abs=0.06)
    assert "fails at a borrow_weight of 0, and first holds" in repr(found)
    assert "within Monte Carlo error of 0.5" in repr(found)
    assert found.plot().get_xlabel() == "borrow_weight"


def test_a_file_without_data_holds_no_historical_time(tmp_path):
    fit = PH(ALONE, CONTROLS, borrow=bsv.PowerPrior(EARLIER), **GAMMA).fit(random_seed=1)
    fit.save(tmp_path / "fit.nc", data=False)
    loaded = bsv.load_fit(tmp_path / "fit.nc")
    assert loaded._fit.model.specification.factors[1].history.observations.exit.tolist() == [20]
    assert_allclose(loaded.median().summary()["median"], fit.median().summary()["median"])


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: bsv.PowerPrior(EARLIER, 1.5), "between 0 and 1"),
        (lambda: bsv.PowerPrior(EARLIER, Prior("HalfNormal", sigma=1)), "between 0 and 1"),
        (lambda: bsv.Commensurate(EARLIER, Prior("HalfNormal", sigma=1)), "Gamma prior"),
        (lambda: PH(ARMS, TRIAL, borrow=EARLIER), "borrow must be"),
        (lambda: PH(ARMS, TRIAL, borrow=bsv.PowerPrior(EARLIER[["t", "d"]])), "historical.*no column 'treated'"),
        (lambda: PH(ARMS, TRIAL, borrow=bsv.MetaAnalytic(EARLIER)), "no column 'study'"),
        (lambda: PH(ARMS, TRIAL, borrow=bsv.PowerPrior(EARLIER.eval("t = t * 365"))), "one unit"),
        (lambda: PH(ARMS, TRIAL, borrow=bsv.PowerPrior(EARLIER.assign(t=np.nan))), "historical.*incomplete"),
        (lambda: bsv.Cox(ARMS, TRIAL, borrow=bsv.PowerPrior(EARLIER)), "cannot borrow"),
        (lambda: PH(f"{ALONE} + (1 | treated)", TRIAL, borrow=bsv.PowerPrior(EARLIER)), "random effects"),
        (lambda: PH(ARMS, TRIAL, cure="~ 1", borrow=bsv.Commensurate(EARLIER)), "cured share would be borrowed"),
        (lambda: PH(ARMS, TRIAL, missing="impute", borrow=bsv.PowerPrior(EARLIER.assign(treated=np.nan))), "own cov"),
        (lambda: bsv.AdditiveHazards(ARMS, TRIAL, borrow=bsv.Commensurate(EARLIER)), "Use PowerPrior"),
        (lambda: bsv.tipping_point(PH(ARMS, TRIAL), "treated", below=1, over="borrow_weight"), "PowerPrior"),
    ],
)
def test_mistakes_are_named(build, message):
    with pytest.raises(bsv.BayesurvError, match=message):
        build()


def test_with_late_entry_the_curves_of_the_check_start_together():
    trial, earlier = (table.assign(entry=5.0, end=5 + table.t) for table in (CONTROLS, EARLIER))
    formula, borrow = "Surv(entry, end, d) ~ 1", bsv.PowerPrior(earlier, weight=0.5)
    fit = bsv.ProportionalHazards(formula, trial, baseline="exponential", borrow=borrow).fit(random_seed=1)
    lines = fit.check_borrowing().plot(Figure().subplots()).lines
    assert_allclose([line.get_xydata()[0] for line in lines], [(5, 1)] * 3)
