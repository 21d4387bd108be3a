"""Additive hazards, transferred origin, accelerated onset, ancillary covariates, the clock, and a background."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import bayesurv as bsv
from tests.support import assert_recovers, first, fit_at, rows

pytestmark = pytest.mark.filterwarnings("ignore:This takes the background rate")

SMALL = pd.DataFrame({"time": [0.5, 1, 2, 3, 5, 8], "event": [1, 1, 0, 1, 1, 1], "x": [0, 1, 0, 1, 2, 0.5]})
FORMULA, ZERO, T = "Surv(time, event) ~ x", {"baseline_at": {"x": 0}}, np.array([0.3, 1.7, 6, 20])
WEIBULL = {"shape": 1.5, "scale": 4}
AFT, PH = bsv.AcceleratedFailureTime, bsv.ProportionalHazards


def weibull_hazard(t, shape=1.5, scale=4):
    return shape / scale * (t / scale) ** (shape - 1)


def test_an_additive_hazard_stops_at_zero():
    model = bsv.AdditiveHazards(FORMULA, SMALL, baseline=bsv.PiecewiseConstant([1, 4]), **ZERO)
    fit = fit_at(model, {"x": -0.2, "rate": [0.5, 0.1, 0.3]})
    assert_allclose(first(fit.hazard({"x": 1}, T)), [0.3, 0, 0.1, 0.1])
    assert_allclose(first(fit.cumulative_hazard({"x": 1}, T)), [0.09, 0.3, 0.5, 1.9])
    assert fit.effects().loc["x", ["measure", "median"]].tolist() == ["hazard_difference", -0.2]


@pytest.mark.parametrize(
    ("power", "shape", "effect", "rtol"),
    [(1, 0.4, 0.3, 1e-12), (0.5, 0.4, 0.3, 1e-5), (2, 1.5, 0.1, 1e-5), (1, 1.5, -0.08, 1e-3), (0.5, 0.7, -0.8, 1e-4)],
)
def test_box_cox_hazards_have_their_definition(power, shape, effect, rtol):
    model = bsv.AdditiveHazards(FORMULA, SMALL, baseline="weibull", power=power, **ZERO)
    fit = fit_at(model, {"x": effect, "shape": shape, "scale": 4})

    def hazard(t):
        return np.maximum(weibull_hazard(t, shape) ** power + power * effect, 0) ** (1 / power)

    assert_allclose(first(fit.hazard({"x": 1}, T)), hazard(T))
    expected = [integrate.quad(hazard, 0, t, epsrel=1e-12, limit=200)[0] for t in T]
    assert_allclose(first(fit.cumulative_hazard({"x": 1}, T)), expected, rtol=rtol, atol=rtol / 10)


@pytest.mark.parametrize(
    ("model", "parameters", "simpler", "its_parameters"),
    [
        (lambda: bsv.AdditiveHazards(FORMULA, SMALL, baseline="weibull", power=0, **ZERO), WEIBULL, PH, WEIBULL),
        (
            lambda: bsv.AdditiveHazards(FORMULA, SMALL, baseline="weibull", power="estimate", **ZERO),
            WEIBULL | {"power": 0},
            PH,
            WEIBULL,
        ),
        # Under Gompertz's law, being older by β multiplies the hazard by exp(shape·β).
        (
            lambda: bsv.TransferredOrigin(FORMULA, SMALL),
            {"x": 3, "shape": 0.2, "rate": 0.1},
            PH,
            {"shape": 0.2, "rate": 0.1},
        ),
        (
            lambda: bsv.AcceleratedOnset(FORMULA, SMALL, **ZERO),
            {f"{part}_{k}": v for part in ("affected", "unaffected") for k, v in WEIBULL.items()}
            | {"affected_weight": 1 - 1e-13},
            PH,
            WEIBULL,
        ),
        (lambda: AFT(FORMULA, SMALL, ancillary={"shape": "~ x"}), WEIBULL | {"shape_coef[x]": 0}, AFT, WEIBULL),
        (lambda: AFT(FORMULA, SMALL.assign(known=0), background="known"), WEIBULL, AFT, WEIBULL),
    ],
    ids=["power 0", "estimated power", "origin", "onset", "ancillary", "background"],
)
def test_each_reduces_to_a_simpler_model(model, parameters, simpler, its_parameters):
    other = simpler(FORMULA, SMALL, baseline="gompertz" if "rate" in parameters else "weibull")
    expected = other.log_likelihood({"x": 0.6} | its_parameters)
    assert_allclose(model().log_likelihood({"x": 0.6} | parameters), expected, atol=1e-5)


def test_a_transferred_origin_makes_a_unit_older_or_not_yet_born():
    fit = fit_at(bsv.TransferredOrigin(FORMULA, SMALL, baseline="weibull", **ZERO), WEIBULL | {"x": 2})
    new = stats.weibull_min(1.5, scale=4)
    assert_allclose(first(fit.survival({"x": [1, -1]}, T)), [new.sf(T + 2) / new.sf(2), new.sf(T - 2)])


def test_onset_acts_on_one_share():
    model = bsv.AcceleratedOnset(FORMULA, SMALL, baseline=bsv.Mixture({"a": "exponential", "b": "weibull"}), **ZERO)
    fit = fit_at(model, {"x": np.log(3), "a_rate": 0.2, "b_shape": 2, "b_scale": 9, "a_weight": 0.4})
    assert_allclose(first(fit.survival({"x": 1}, T)), 0.4 * np.exp(-0.6 * T) + 0.6 * np.exp(-((T / 9) ** 2)))


def test_a_shape_has_its_own_covariates_in_each_stratum():
    model = AFT(FORMULA + " + strata(site)", SMALL.assign(site=list("ababab")), ancillary={"shape": "~ x"})
    fit = fit_at(model, {"x": 0.3, "shape_coef[x]": -0.5, "shape": [2, 3], "scale": [4, 5]})
    expected = stats.weibull_min(3 * np.exp(-1), scale=5 * np.exp(0.6)).sf(T)
    assert_allclose(first(fit.survival({"x": 2, "site": "b"}, T)), expected)


def test_a_background_adds_to_the_hazard():
    table = SMALL.assign(known=[0.1, 0, 0.2, 0.3, 0.1, 0.1])
    model = PH(FORMULA, table, baseline="exponential", background="known")
    hazard = table.known + 0.2 * np.exp(0.5 * table.x)
    assert_allclose(model.log_likelihood({"x": 0.5, "rate": 0.2}), table.event * np.log(hazard) - hazard * table.time)
    assert_allclose(first(fit_at(model, {"x": 0.5, "rate": 0.2}).survival({"x": 0, "known": 0}, T)), np.exp(-0.2 * T))
    with pytest.raises(bsv.DataError, match="background hazard is negative or infinite in row 2"):
        PH(FORMULA, table.assign(known=[0, 0, -1, 0, 0, 0]), background="known")


STEPS = rows(
    "id start stop event x", (1, 0, 2, 0, 0), (2, 1, 4, 1, 1), (1, 3, 5, 1, 2), (1, 2, 3, 0, 1), (3, 0, 6, 0, 0)
)
STEPPED = "Surv(start, stop, event) ~ x"


def test_the_clock_accumulates_over_a_subjects_rows():
    # With a time ratio of 1/2, subject 1 has aged 2·1 + 1·2 + 2·4 = 12 by its failure, at the pace 4.
    model, parameters = AFT(STEPPED, STEPS, subject="id"), WEIBULL | {"x": -np.log(2)}
    terms, new = model.log_likelihood(parameters), stats.weibull_min(1.5, scale=4)
    expected = [new.logpdf(12) + np.log(4), new.logpdf(8) + np.log(2) - new.logsf(2), new.logsf(6)]
    assert_allclose(terms.groupby(STEPS.id).sum(), expected)
    fit, path, ages = fit_at(model, parameters), STEPS[STEPS.id == 1], np.array([1, 3, 12])
    assert_allclose(first(fit.survival(path, [1, 2.5, 5], path=True)), new.sf(ages))
    assert_allclose(first(fit.hazard(path, [1, 2.5, 5], path=True)), weibull_hazard(ages) * [1, 2, 4])
    assert_allclose(first(fit.median(path, path=True)), 2 + (new.median() - 2) / 2)
    assert_allclose(fit.residuals("cox_snell").groupby(STEPS.id).sum().iloc[0], -new.logsf(12))


def test_the_clock_of_a_constant_hazard_is_proportional_hazards():
    clocked, proportional = (builder(STEPPED, STEPS, baseline="exponential", subject="id") for builder in (AFT, PH))
    assert_allclose(
        clocked.log_likelihood({"x": 0.4, "rate": 0.2}), proportional.log_likelihood({"x": -0.4, "rate": 0.2})
    )


def test_a_step_stress_test_is_recovered():
    rng = np.random.default_rng(0)
    age, step = 4 * rng.weibull(1.5, 600), rng.uniform(1, 4, 600)
    early = pd.DataFrame({"start": 0, "stop": np.minimum(age, step), "event": age < step, "x": 0})
    late = pd.DataFrame({"start": step, "stop": step + (age - step) * np.exp(-1), "event": True, "x": 1})[age > step]
    table = pd.concat([early, late]).reset_index(names="id")
    assert_recovers(AFT(STEPPED, table, subject="id"), WEIBULL | {"coef[x]": -1})
    with pytest.warns(bsv.DataWarning, match="name their subject"):
        AFT(STEPPED, table)


ONSET = {"affected_rate": 0.5, "unaffected_rate": 0.05, "affected_weight": 0.5, "coef[x]": 1}


@pytest.mark.parametrize(
    ("builder", "options", "truth"),
    [
        (
            bsv.AdditiveHazards,
            {"baseline": bsv.PiecewiseConstant([2])},
            {"rate[1]": 0.3, "rate[2]": 0.1, "coef[x]": 0.1},
        ),
        (bsv.AdditiveHazards, {"baseline": "weibull", "power": 0.5}, WEIBULL | {"coef[x]": 0.3}),
        (bsv.TransferredOrigin, {"baseline": "weibull"}, {"shape": 3, "scale": 6, "coef[x]": 2}),
        (bsv.AcceleratedOnset, {"baseline": "exponential"}, ONSET),
        (AFT, {"ancillary": {"shape": "~ x"}}, WEIBULL | {"coef[x]": 0.4, "shape_coef[x]": -0.3}),
        (PH, {"baseline": "weibull", "background": "known"}, WEIBULL | {"coef[x]": 0.4}),
    ],
    ids=["additive", "box-cox", "origin", "onset", "ancillary", "background"],
)
def test_simulated_effects_are_recovered(builder, options, truth):
    design = builder(FORMULA, SMALL.assign(known=[0.1, 0.3] * 3), **options, **ZERO)
    table = design.simulate(truth, repeat=200, censor_at=10, random_seed=0)
    assert_recovers(builder(FORMULA, table, **options, **ZERO), truth)


def test_the_power_is_recovered():
    # Rates of 0.05 and then 1, and an exposure that adds 0.5 to their square roots.
    rng, x = np.random.default_rng(0), np.arange(4000) % 2
    early, late = ((np.sqrt(rate) + 0.5 * x) ** 2 for rate in (0.05, 1))
    wear = rng.standard_exponential(4000)
    table = {"time": np.where(wear < 2 * early, wear / early, 2 + (wear - 2 * early) / late), "x": x}
    baseline = bsv.PiecewiseConstant([2])
    assert_recovers(
        bsv.AdditiveHazards("Surv(time) ~ x", table, baseline=baseline, power="estimate", **ZERO), {"power": 0.5}
    )


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: bsv.AdditiveHazards(FORMULA, SMALL, power=-1), "power must be"),
        (lambda: bsv.AdditiveHazards("Surv(time) ~ 1", SMALL, power="estimate"), "without any"),
        (lambda: bsv.AdditiveHazards(FORMULA + " + (1 | event)", SMALL), "A frailty is a ratio"),
        (lambda: bsv.AdditiveHazards(FORMULA, SMALL, priors={"effect": bsv.Prior("LogNormal")}), "key in priors"),
        (lambda: bsv.TransferredOrigin(FORMULA, SMALL, baseline="exponential"), "does not age"),
        (lambda: bsv.AcceleratedOnset(STEPPED, STEPS, subject="id"), "covariates change in rows 2, 3"),
        (lambda: AFT("Surv(start, stop, event) ~ strata(x)", STEPS, subject="id"), "stratum, cluster or ancillary"),
        (lambda: AFT(FORMULA, SMALL, ancillary={"sigma": "~ x"}), "'shape', 'scale'"),
        (lambda: AFT(FORMULA, SMALL, ancillary="~ x"), "formulas by parameter"),
        (lambda: PH(FORMULA, SMALL, ancillary={"level": "~ x"}), "parametric families"),
        (lambda: PH("Surv(time) ~ 1", SMALL, baseline="beta_process", background="x"), "no hazard to add"),
    ],
)
def test_what_has_no_meaning_is_refused(build, message):
    with pytest.raises(bsv.ModelError, match=message):
        build()
