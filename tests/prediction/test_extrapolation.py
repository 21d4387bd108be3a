"""External counts, knots after the data, waning and discounting, against closed forms and quadrature."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.integrate import quad

import bayesurv as bsv
from tests.support import assert_matches_quadrature, first, fit_at, plausible_fit

PH, AFT = bsv.ProportionalHazards, bsv.AcceleratedFailureTime
SMALL = pd.DataFrame({"t": [1.0, 2, 3, 4], "trt": [1, 2, 1, 2], "id": [1, 1, 2, 2], "utility": [0.5, 1, 0.8, -0.1]})
ARMS, TIMES = pd.DataFrame({"trt": [1, 2]}), np.array([0.5, 2.5, 4.9, 12])
COUNTS = pd.DataFrame({"start": [0, 30], "stop": [10, 50], "n": [100, 40], "r": [55, 15]})
FORCE = np.log(1.035)


def area(curve, start, end):
    return quad(curve, start, end, points=[x for x in (2, 3, 5) if start < x < end] or None, epsrel=1e-10, limit=200)[0]


@pytest.mark.parametrize("weight", [1, 0.3, 0])
def test_counts_multiply_the_posterior_by_a_power_of_their_binomial_chance(gehan, weight):
    priors = {"rate": bsv.Prior("Gamma", alpha=2, beta=10), "external_weight": weight}
    model = PH("Surv(time, cens) ~ 1", gehan, baseline="exponential", external=COUNTS, priors=priors)
    rate = np.linspace(0.02, 0.12, 4000)
    binomial = stats.binom.logpmf([55, 15], [100, 40], np.exp(-np.outer(rate, [10, 20]))).sum(axis=1)
    log_likelihood = 30 * np.log(rate) - 541 * rate + weight * binomial
    assert_matches_quadrature(model.fit(random_seed=1), "rate", rate, np.exp(log_likelihood + np.log(rate) - 10 * rate))
    assert model.mle().log_likelihood == pytest.approx(log_likelihood.max(), abs=1e-4)


def test_counts_are_of_all_causes_and_of_the_population_of_clusters():
    population = bsv.LifeTable(pd.DataFrame({"age": [0, 40], "rate": [0.01, 0.03]}), age=0)
    frail = PH("Surv(t) ~ frailty(id)", SMALL, baseline="exponential", external=COUNTS)
    found = fit_at(frail, {"rate": 0.1, "frailty_variance": 0.5}).check_external()["expected"]
    assert_allclose(found, [100 / 1.5**2, 40 * (2.5 / 3.5) ** 2])  # S = (1 + 0.05·t)^−2
    excess = PH("Surv(t) ~ 1", SMALL, baseline="exponential", external=COUNTS, background=population)
    assert_allclose(fit_at(excess, {"rate": 0.1}).check_external()["expected"], [100 * np.exp(-1.1), 40 * np.exp(-2.4)])


@pytest.fixture(scope="module")
def trial():
    """A hazard that falls, and then rises after the trial's three years: ``H = 0.3·t^0.7 + (t/14)^4``."""
    rng = np.random.default_rng(0)
    life = np.minimum((rng.exponential(size=400) / 0.3) ** (1 / 0.7), 14 * rng.weibull(4, 400))
    start = np.arange(3.0, 15, 2)
    counts = pd.DataFrame({"start": start, "stop": start + 2, "n": 300})
    counts["r"] = rng.binomial(300, np.exp(worn(start) - worn(start + 2)))
    return pd.DataFrame({"t": np.minimum(life, 3), "died": life < 3}), counts


def worn(t):
    return 0.3 * t**0.7 + (t / 14) ** 4


@pytest.mark.parametrize("baseline", ["mspline", "piecewise"])
def test_the_default_baselines_follow_the_counts_and_widen_after_them(trial, baseline):
    fit = PH("Surv(t, died) ~ 1", trial[0], baseline=baseline, external=trial[1]).fit(random_seed=1)
    assert not list(fit.diagnostics())
    mean = fit.rmst(horizon=15).summary().iloc[0]
    # The data's own answer: nobody is censored before 3, and each later period has its observed share of survivors.
    alive = (1 - trial[0].died.mean()) * np.cumprod([1, *(trial[1].r / trial[1].n)])
    observed = trial[0].t.mean() + 2 * (np.diff(alive) / np.diff(np.log(alive))).sum()
    assert abs(mean["mean"] - observed) < mean["sd"] / 2
    band = fit.hazard(times=[8, 14, 29]).summary()
    assert band["lower"][1] > band["upper"][0]  # the true hazards are 0.17 and 0.38
    widths = np.log(band["upper"] / band["lower"])
    assert widths[2] > 2 * widths[0]
    assert fit.rmst(horizon=15).extrapolated() == 0


def test_a_family_that_cannot_follow_the_counts_says_so(trial):
    with pytest.warns(bsv.BayesurvWarning, match="misses the external counts"):
        PH("Surv(t, died) ~ 1", trial[0], baseline="exponential", external=trial[1]).fit(random_seed=1)


@pytest.mark.parametrize("baseline", [bsv.MSpline(horizon=20), bsv.MSpline(knots=[0.5, 1.5, 8, 20])], ids=repr)
def test_knots_after_the_data_widen_the_band(trial, baseline):
    fit = PH("Surv(t, died) ~ 1", trial[0], baseline=baseline).fit(random_seed=1)
    band = fit.hazard(times=[1, 3, 19]).summary()
    widths = np.log(band["upper"] / band["lower"])
    assert widths[2] > 2 * widths[1] > 2 * widths[0]
    assert "held constant after 20" in repr(fit.mean())


def test_counts_are_saved_and_their_weight_is_a_grid(gehan, tmp_path):
    model = PH("Surv(time, cens) ~ treat", gehan, baseline="weibull", external=COUNTS.assign(treat="6-MP"))
    study = bsv.prior_sensitivity(model, "external_weight", "treat[control]", grid=[0, 1], random_seed=1)
    assert study.table["median"][0] > 1.5 * study.table["median"][1]  # the counts die faster than the treated did
    study.fits[0].save(tmp_path / "fit.nc")
    loaded = bsv.load_fit(tmp_path / "fit.nc")
    assert "External: 70 deaths in 2 periods from 0 to 50, with a weight of 0" in repr(loaded)
    assert_allclose(loaded.check_external(), study.fits[0].check_external())


@pytest.mark.parametrize(
    ("counts", "options", "message"),
    [
        (COUNTS.drop(columns="r"), {}, "no column 'r'"),
        (COUNTS.assign(r=[101, 3]), {}, "r exceeds their n in row 0"),
        (COUNTS.assign(r=0.5), {}, "whole number"),
        (COUNTS.assign(stop=30), {}, "stop is not after their start in row 1"),
        (COUNTS.assign(stop=5000), {}, "one unit"),
        (COUNTS, {"baseline": "beta_process"}, "discrete baseline"),
        (COUNTS, {"priors": {"external_weight": 2}}, "between 0"),
    ],
)
def test_a_fault_in_the_counts_is_named(counts, options, message):
    with pytest.raises(bsv.BayesurvError, match=message):
        PH("Surv(t) ~ 1", SMALL, external=counts, **options)


def test_counts_in_years_beside_a_trial_in_days_are_doubted(gehan):
    counts = pd.DataFrame({"start": [0], "stop": [5], "n": [100], "r": [40]})
    with pytest.warns(bsv.DataWarning, match="end at 5, before the data's first failure, at 7"):
        PH("Surv(7 * time, cens) ~ 1", gehan, baseline="weibull", external=counts)


def waned(own, reference, start, end):
    """The survival curve, by quadrature of the hazard."""

    def hazard(t):
        left = np.interp(t, [start, end], [1, 0]) if end > start else t <= start
        return own(t) ** left * reference(t) ** (1 - left)

    return lambda t: np.exp(-area(hazard, 0, t))


def weibull(shape, scale):
    return lambda t: shape / scale * (t / scale) ** (shape - 1)


@pytest.mark.parametrize(("start", "end"), [(2, 5), (0, 3), (3, 3)])
@pytest.mark.parametrize("kind", ["hazards", "time", "strata", "cure"])
def test_a_waning_effect_equals_quadrature(kind, start, end):
    reference = weibull(0.7, 4)
    values = {"coef[trt]": -0.6, "shape": 0.7, "scale": 4 * np.exp(-0.6 / 0.7)}
    model, own = PH("Surv(t) ~ trt", SMALL, baseline="weibull"), lambda t: np.exp(-0.6) * weibull(0.7, 4)(t)
    if kind == "time":
        model, own = AFT("Surv(t) ~ trt", SMALL), weibull(0.7, 4 * np.exp(0.5))
        values = {"coef[trt]": 0.5, "shape": 0.7, "scale": 4 * np.exp(-0.5)}
    if kind == "strata":
        model, own = AFT("Surv(t) ~ strata(trt)", SMALL), weibull(1.4, 7)
        values = {"shape[1]": 0.7, "scale[1]": 4, "shape[2]": 1.4, "scale[2]": 7}
    if kind == "cure":
        model = PH("Surv(t) ~ 1", SMALL, baseline="exponential", cure="~ trt")
        values = {"rate": 0.5, "cure[Intercept]": -2, "cure[trt]": 1}
        reference, own = (lambda t, odds=odds: 0.5 / (1 + np.exp(odds + 0.5 * t)) for odds in (-1, 0))
    fit, waning, curve = fit_at(model, values), bsv.Waning("trt", start, end), waned(own, reference, start, end)
    found = first(fit.survival(ARMS, TIMES, waning=waning))
    assert_allclose(found[1], [curve(t) for t in TIMES], rtol=1e-6)
    assert_allclose(found[0], first(fit.survival(ARMS, TIMES))[0])
    assert_allclose(first(fit.hazard(ARMS, 12, waning=waning)), reference(12))


def test_waning_is_of_the_excess_given_the_frailty_and_reaches_every_prediction():
    curve, waning = waned(lambda t: 0.1, lambda t: 0.4, 2, 5), bsv.Waning("trt", 2, 5)
    values, treated = {"coef[trt]": np.log(0.25), "rate": 1.6}, ARMS.tail(1)
    frail = fit_at(PH("Surv(t) ~ trt + frailty(id)", SMALL, baseline="exponential"), values | {"frailty_variance": 0.5})
    assert first(frail.survival(treated, 12, waning=waning)) == pytest.approx((1 - 0.5 * np.log(curve(12))) ** -2)
    population = bsv.LifeTable(pd.DataFrame({"age": [0], "rate": [0.05]}), age=0)
    fit = fit_at(PH("Surv(t) ~ trt", SMALL, baseline="exponential", background=population), values, copies=4000)
    lived = area(lambda t: curve(t) * np.exp(-(0.05 + FORCE) * t), 0, 9)
    gain = fit.contrast("trt", "rmst", 9, waning=waning, discount=0.035, draws=2)
    assert first(gain) == pytest.approx(lived + np.expm1(-9 * (0.45 + FORCE)) / (0.45 + FORCE), rel=1e-6)
    assert "with trt waning to 1 from 2 to 5, discounted by 3.5%" in repr(gain)
    assert curve(first(fit.median(treated, waning=waning, net=True, draws=2))) == pytest.approx(0.5)
    lives = fit.simulate(treated, waning=waning, net=True, random_seed=1).draws.to_numpy().ravel()
    assert stats.binomtest(int((lives > 6).sum()), 4000, curve(6)).pvalue > 0.001


def test_the_start_of_waning_is_a_grid_over_one_fit(gehan):
    model = PH("Surv(time, cens) ~ C(treat, reference='control')", gehan, baseline="exponential")

    def gain(fit, start):
        return fit.contrast("treat", "rmst", 60, waning=bsv.Waning("treat", start, 60))

    study = bsv.prior_sensitivity(model, {}, gain, grid=[0, 20, 60], random_seed=1)
    assert study.table["mean"].is_monotonic_increasing
    assert study.table["mean"][2] == pytest.approx(study.fits[0].contrast("treat", "rmst", 60).summary()["mean"][0])
    assert study.plot().get_xlabel() == "start"


@pytest.mark.parametrize("baseline", ["weibull", "piecewise", "beta_process"])
@pytest.mark.parametrize("given", [0, 1.5])
def test_a_discounted_mean_equals_quadrature(baseline, given):
    table = pd.DataFrame({"t": [2.0, 3, 5, 9], "died": [1, 1, 1, 0]})
    settled = bsv.PiecewiseConstant([2, 3, 5]) if baseline == "piecewise" else baseline
    fit = plausible_fit(PH("Surv(t, died) ~ 1", table, baseline=settled), count=1)
    nodes, weights = np.polynomial.legendre.leggauss(40)
    edges = np.array([given, *(given + 0.5 * 4.0 ** -np.arange(12, 0, -1)), 2, 3, 5, 8, 9, 30, 100, 400, 2000])
    times = (edges[:-1, None] + np.diff(edges)[:, None] * (nodes + 1) / 2).ravel()
    heights = first(fit.survival(times=times, given=given)) * 1.035 ** -(times - given)
    pieces = heights.reshape(-1, 40) @ weights * np.diff(edges) / 2
    assert first(fit.rmst(horizon=8, given=given, discount=0.035)) == pytest.approx(pieces[edges[1:] <= 8].sum())
    rest = fit.mean_residual_life(given=given, discount=0.035)
    assert first(rest) == pytest.approx(pieces.sum())
    assert first(fit.mean(given=given, discount=0.035)) == pytest.approx(given + pieces.sum())


@pytest.fixture(scope="module")
def constant():
    return fit_at(PH("Surv(t) ~ trt", SMALL, baseline="exponential"), {"coef[trt]": np.log(0.5), "rate": 0.4})


def test_each_row_has_its_own_value(constant):
    worth = SMALL.utility.to_numpy() / (np.array([0.2, 0.1, 0.2, 0.1]) + FORCE)
    assert_allclose(first(constant.mean(SMALL, discount=0.035, value="utility")), worth)
    assert first(constant.mean(discount=0.035, value=SMALL.utility[::-1], average=True)) == pytest.approx(worth.mean())
    assert first(constant.contrast("trt", "mean", value="utility")) == pytest.approx(5 * SMALL.utility.mean())


def test_an_answer_says_how_much_of_it_is_extrapolated(constant):
    later = np.exp(-4 * np.array([0.2, 0.1]))  # the share of an exponential's mean after the data's end, 4
    means = constant.mean(ARMS)
    assert_allclose(means.extrapolated(), later)
    assert_allclose(pickle.loads(pickle.dumps(means * 12)).extrapolated(), later)
    of_gain = (10 * later[1] - 5 * later[0]) / 5
    assert constant.contrast("trt", "mean").extrapolated() == pytest.approx(of_gain)
    assert (constant.mean(ARMS.tail(1)) - constant.mean(ARMS.head(1))).extrapolated() == pytest.approx(of_gain)
    assert list(constant.median(ARMS).extrapolated()) == [0, 1]
    assert list(constant.survival(ARMS.head(1), [4, 5]).extrapolated()) == [0, 1]
    assert "The data end at 4" in repr(means)
    assert "extrapolated" not in repr(constant.rmst(ARMS, 4))


def test_a_yearly_discount_on_days_is_doubted(lung_fit):
    with pytest.warns(bsv.DataWarning, match=r"give 9\.419e-05 for times in days"):
        lung_fit.rmst(horizon=365, discount=0.035, draws=2)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda fit: fit.survival(discount=0.035), "are for rmst"),
        (lambda fit: fit.mean(discount=3.5), "0.035 is for 3.5%"),
        (lambda fit: fit.mean(value=[1, 2]), "2 numbers for 4 rows"),
        (lambda fit: fit.mean(net=True), "no background"),
        (lambda fit: fit.mean(waning=bsv.Waning("arm", 1, 2)), "Unknown covariate in Waning"),
        (lambda fit: fit.mean(waning=bsv.Waning("trt", 3, 2)), "start <= end"),
        (lambda fit: fit.mean(waning=("trt", 1, 2)), "must be a Waning"),
        (lambda fit: (fit.mean() / fit.mean()).extrapolated(), "no share"),
    ],
)
def test_a_mistaken_request_names_its_cause(constant, ask, message):
    with pytest.raises(bsv.ModelError, match=message):
        ask(constant)


def test_counts_of_one_arm_say_nothing_of_another_stratum_or_of_a_contrast():
    counts, later = COUNTS.assign(trt=1), np.exp(-4 * 0.1)
    strata = PH("Surv(t) ~ strata(trt)", SMALL, baseline="exponential", external=counts)
    assert fit_at(strata, {"rate[1]": 0.2, "rate[2]": 0.1}).mean(ARMS.tail(1)).extrapolated() == pytest.approx(later)
    model = PH("Surv(t) ~ trt", SMALL, baseline="exponential", external=counts)
    fit = fit_at(model, {"coef[trt]": np.log(0.5), "rate": 0.4})
    assert fit.mean(ARMS.tail(1)).extrapolated() == pytest.approx(np.exp(-50 * 0.1))
    assert fit.contrast("trt", "mean").extrapolated() == pytest.approx(2 * later - later**2)


def test_counts_are_refused_where_they_would_be_misread():
    table = SMALL.assign(odd=[True, False, False, True])
    counted = PH("Surv(t, odd) ~ trt", table, baseline="exponential", external=COUNTS.assign(trt=1))
    with pytest.raises(bsv.ModelError, match="all causes"):
        bsv.CompetingRisks({"odd": counted, "even": PH("Surv(t, ~odd) ~ 1", table, baseline="exponential")})
    with pytest.raises(bsv.ModelError, match="to which subgroup"):
        bsv.subgroups(counted, "trt", "id")
    with pytest.raises(bsv.ModelError, match="Use ProportionalHazards"):
        bsv.Cox("Surv(t) ~ trt", table, external=COUNTS)


def test_a_forecast_wanes_for_fitted_clusters():
    table = SMALL.assign(died=[1, 0, 1, 0])
    model = PH("Surv(t, died) ~ trt + frailty(id)", table, baseline="exponential")
    fit = fit_at(model, {"coef[trt]": -30, "rate": 50 * np.exp(30), "frailty_variance": 1e-4}, copies=5)
    assert first(fit.forecast(period=3, random_seed=1)) == 0
    assert first(fit.forecast(period=3, waning=bsv.Waning("trt", 0, 1), random_seed=1)) == 2
