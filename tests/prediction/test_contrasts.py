"""Population averages and standardised contrasts, against closed forms and R's survfit."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import roots_genlaguerre

import bayesurv as bsv
from tests.recorded import answers, mgus2
from tests.support import first, fit_at, plausible_fit

RATE, RATIO, VARIANCE = 0.2, 0.5, 0.8
TIMES = np.array([0.5, 3, 20])
FORMULA = "Surv(futime, death) ~ trt * sex + flt3"


def marginal(ratio):
    """A gamma risk of mean 1 and variance v gives S = (1 + v·H)^(−1/v), and the hazard h/(1 + v·H)."""
    rate, base = RATE * ratio, 1 + VARIANCE * RATE * ratio * TIMES
    return {
        "survival": base ** (-1 / VARIANCE),
        "hazard": rate / base,
        "cumulative_hazard": np.log(base) / VARIANCE,
        "median": (2**VARIANCE - 1) / (VARIANCE * rate),
        "rmst": (1 - base ** (1 - 1 / VARIANCE)) / (rate * (1 - VARIANCE)),
    }


@pytest.fixture(scope="module")
def gamma_risk():
    """A fit, and rows whose weights are a quadrature rule for the gamma distribution of exp(x)."""
    nodes, weights = roots_genlaguerre(60, 1 / VARIANCE - 1)
    rows = pd.DataFrame({"x": np.log(nodes * VARIANCE), "trt": 0, "w": np.round(1e15 * weights / weights.sum())})
    table = {"t": [1.0, 2, 3, 4], "x": [0.0, 1, -1, 0.5], "trt": [0, 1, 0, 1], "w": 1}
    model = bsv.ProportionalHazards("Surv(t) ~ trt + x", table, baseline="exponential", weights="w")
    return fit_at(model, {"coef[trt]": np.log(RATIO), "coef[x]": 1, "rate": RATE}), rows


@pytest.mark.parametrize("risk", ["covariate", "frailty"])
def test_contrasts_under_a_gamma_risk_have_their_closed_forms(gamma_risk, risk):
    fit, rows = gamma_risk
    if risk == "frailty":
        table = {"t": [1.0, 2, 3, 4], "id": [1, 1, 2, 2], "trt": [0, 1, 0, 1]}
        model = bsv.ProportionalHazards("Surv(t) ~ trt + frailty(id)", table, baseline="exponential")
        fit = fit_at(model, {"coef[trt]": np.log(RATIO), "rate": RATE, "frailty_variance": VARIANCE})
        rows = pd.DataFrame(index=[0])
    control, treated = marginal(1), marginal(RATIO)
    expected = {name: treated[name] - control[name] for name in ("survival", "rmst", "median")}
    expected |= {f"{name}_ratio": treated[name] / control[name] for name in ("hazard", "cumulative_hazard")}
    expected["risk_ratio"] = (1 - treated["survival"]) / (1 - control["survival"])
    expected["risk_difference"] = -expected["survival"]
    for measure, value in expected.items():
        found = fit.contrast("trt", measure, None if measure == "median" else TIMES, data=rows)
        assert first(found) == pytest.approx(value, rel=1e-6), measure
        assert list(found.labels) == ["trt 1 vs 0"]


def test_the_two_averages_differ_and_say_which_they_are(gamma_risk):
    fit, rows = gamma_risk
    population, mean = (fit.hazard(rows, TIMES, average=kind) for kind in ("population", True))
    assert first(population) == pytest.approx(marginal(1)["hazard"], rel=1e-6)
    assert first(mean) == pytest.approx(RATE)  # the mean risk is 1
    assert "of the population" in repr(population)
    assert "conditional and not the population's" in repr(mean / mean)
    assert "not the population's" in repr(fit.median(rows, average=True))
    assert first(fit.survival(rows, TIMES, average="population")) == pytest.approx(marginal(1)["survival"], rel=1e-6)
    shares = np.array([0, 1e-9, 0.1, 0.9])
    quantiles = np.expm1(-VARIANCE * np.log1p(-shares)) / (VARIANCE * RATE)
    assert first(fit.quantile(rows, shares, average="population")) == pytest.approx(quantiles, rel=1e-6)


def test_a_population_quantile_of_many_rows_and_draws_inverts_each_draws_own_curve():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"t": rng.exponential(size=700), "x": rng.normal(size=700)})
    fit = plausible_fit(bsv.ProportionalHazards("Surv(t) ~ x", table, baseline="weibull"), count=100)
    posterior = fit.idata.posterior
    coef, shape, scale = (posterior[name].to_numpy().reshape(-1, 1) for name in ("coef", "shape", "scale"))
    median = fit.median(average="population").draws.to_numpy().reshape(-1, 1)
    alive = np.exp(-np.exp(coef * table.x.to_numpy()) * (median / scale) ** shape).mean(axis=1)
    assert alive == pytest.approx(0.5, rel=1e-6)
    assert np.ptp(median) > 0.1


def test_survivors_are_averaged_from_the_time_that_they_have_reached(gamma_risk):
    fit, _ = gamma_risk
    rows = pd.DataFrame({"x": [0, np.log(3)], "trt": 0})
    # With u = exp(−rate·(t − 2)), half are alive where u + u³ = 1.
    (u,) = (root.real for root in np.roots([1, 0, 1, -1]) if not root.imag)
    assert first(fit.median(rows, given=2, average="population")) == pytest.approx(2 - np.log(u) / RATE)
    each = fit.standardised("trt", "median", data=rows, given=[2, 2])
    assert first(each) == pytest.approx(2 - np.log(u) / (RATE * np.array([1, RATIO])))


@pytest.fixture(scope="module")
def myeloid():
    return bsv.datasets.load("myeloid")


@pytest.fixture(scope="module")
def cox(myeloid):
    return bsv.Cox(FORMULA, myeloid, ties="breslow").fit(random_seed=1)


@pytest.mark.parametrize("builder", ["Cox", "ProportionalHazards"])
def test_contrasts_match_rs_standardised_survfit(myeloid, cox, builder):
    """Within a fifth of the bootstrap's SD, which holds Monte Carlo error and the spline's smoothing."""
    fit, r = (
        cox if builder == "Cox" else bsv.ProportionalHazards(FORMULA, myeloid).fit(random_seed=1),
        answers("standardised"),
    )
    for by, groups in ((None, ["all"]), ("sex", ["f", "m"])):
        survival = fit.contrast("trt", "survival", r["times"], by=by).summary()
        rmst = fit.contrast("trt", "rmst", r["horizon"], by=by).summary()
        for found, name in ((survival, "survival"), (rmst, "rmst")):
            expected = np.ravel([np.subtract(r[group]["B"][name], r[group]["A"][name]) for group in groups])
            assert (np.abs(found["mean"] - expected) < 0.2 * found["sd"]).all()
        if by is None:  # 200 resamples know an SD to 5%
            assert [*survival["sd"], *rmst["sd"]] == pytest.approx(r["bootstrap_sd"], rel=0.15)
    assert list(rmst["row"]) == ["sex=f: trt B vs A", "sex=m: trt B vs A"]


def test_coxs_population_median_is_the_first_failure_time_at_which_half_have_failed(cox, myeloid):
    times = np.unique(myeloid.futime[myeloid.death == 1])
    alive = cox.standardised("trt", "survival", times, draws=100).draws.to_numpy()[0]
    expected = np.where((alive <= 0.5).any(axis=2), times[(alive <= 0.5).argmax(axis=2)], np.inf)
    medians = cox.standardised("trt", "median", draws=100)
    assert np.array_equal(medians.draws.to_numpy()[0], expected)
    assert stats.percentileofscore(expected[:, 0], answers("standardised")["all"]["A"]["median"]) == pytest.approx(
        50, abs=20
    )
    assert list(medians.extrapolated()) == list(np.isinf(expected).mean(axis=0))
    assert "beyond the end of follow-up" in repr(cox.contrast("trt", "median", draws=100))


def test_the_reference_is_the_formulas_and_strata_can_be_compared(myeloid):
    formula = "Surv(futime, death) ~ C(flt3, reference='B') + strata(trt)"
    fit = plausible_fit(bsv.ProportionalHazards(formula, myeloid, baseline="weibull"))
    assert list(fit.contrast("flt3", "rmst", 500).labels) == ["flt3 A vs B", "flt3 C vs B"]
    assert list(fit.contrast("flt3", "rmst", 500, values=["C", "A"], by="sex").labels)[1] == "sex=m: flt3 A vs C"
    by_hand = [fit.rmst(myeloid.assign(trt=arm), 500, average=True) for arm in "BA"]
    assert first(fit.contrast("trt", "rmst", 500)) == pytest.approx(first(by_hand[0] - by_hand[1]))
    assert repr(fit.contrast("trt", "rmst", 500)).startswith("Prediction of rmst_difference standardised over 646 rows")
    assert np.isfinite(fit.contrast("trt", "risk_ratio").summary()["mean"]).all()


def test_a_subject_with_several_rows_counts_once():
    heart = bsv.datasets.load("heart")
    formula = "Surv(start, stop, event) ~ age + surgery"
    fit = plausible_fit(bsv.ProportionalHazards(formula, heart, subject="id", baseline="weibull"))
    found, patients = fit.contrast("surgery", "survival", 100), heart.drop_duplicates("id")
    assert first(found) == pytest.approx(first(fit.contrast("surgery", "survival", 100, data=patients)))
    assert "103 subjects" in found.about


def test_periods_without_their_subject_are_doubted():
    fit = plausible_fit(bsv.Cox("Surv(start, stop, event) ~ age + surgery", bsv.datasets.load("heart")))
    with pytest.warns(bsv.DataWarning, match="each row counts here as a subject"):
        fit.contrast("surgery", "survival", 100)


def test_under_competing_risks_each_cause_has_its_risk():
    table = mgus2()
    formula = "Surv(time, cause == '{}') ~ sex"
    causes = {
        c: bsv.ProportionalHazards(formula.format(c), table, baseline="exponential") for c in ("progression", "death")
    }
    fit = plausible_fit(bsv.CompetingRisks(causes))
    rows = pd.DataFrame({"sex": ["F", "M"]})
    rates = np.array([first(part.hazard(rows, 1)) for part in fit.causes.values()]).T
    risks = rates / rates.sum(axis=1, keepdims=True) * -np.expm1(-100 * rates.sum(axis=1, keepdims=True))
    assert first(fit.contrast("sex", "risk_ratio", 100)) == pytest.approx(risks[1] / risks[0])
    assert first(fit.contrast("sex", "median")) == pytest.approx(np.diff(np.log(2) / rates.sum(axis=1))[0])


def test_a_fit_saved_without_its_data_contrasts_over_stated_rows(cox, myeloid, tmp_path):
    cox.save(tmp_path / "fit.nc", data=False)
    loaded = bsv.load_fit(tmp_path / "fit.nc")
    assert first(loaded.contrast("trt", "survival", 365, data=myeloid)) == pytest.approx(
        first(cox.contrast("trt", "survival", 365))
    )
    assert list(loaded.table()["Level"]) == list(cox.table()["Level"])
    with pytest.raises(bsv.ModelError, match="saved without its data"):
        loaded.contrast("trt", "survival", 365)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda fit: fit.contrast("trt[B]", "rmst", 100), "Name the table's column"),
        (lambda fit: fit.contrast("trt", "rmts", 100), "Did you mean 'rmst'"),
        (lambda fit: fit.contrast("trt", "rmst"), "needs its horizon"),
        (lambda fit: fit.contrast("trt", "median", 100), "leave out at="),
        (lambda fit: fit.contrast("trt", "hazard_ratio", 100), "cumulative_hazard_ratio"),
        (lambda fit: fit.contrast("trt", "survival", 100, values=["B"]), "two or more values"),
        (lambda fit: fit.contrast("trt", "survival", 100, values=["A", "A"]), "must differ"),
        (lambda fit: fit.contrast("trt", "survival", 100, values=["A", "Z"]), "With trt = Z in every row"),
        (lambda fit: fit.contrast("trt", "survival", 100, by="trt"), "cannot make the subgroups too"),
        (lambda fit: fit.median(average="populaton"), "False, True or 'population'"),
    ],
)
def test_a_mistaken_request_names_its_cause(cox, ask, message):
    with pytest.raises(bsv.BayesurvError, match=message):
        ask(cox)


def test_a_number_with_many_values_needs_them_stated(gamma_risk):
    fit, _ = gamma_risk
    with pytest.raises(bsv.ModelError, match=r"values=\["):
        fit.contrast("x", "survival", 1)
    found = fit.contrast("x", "hazard_ratio", 0.001, values=[0, 1, 2])
    assert first(found) == pytest.approx(np.exp([1, 2]), rel=1e-3)
