"""Each check fires on data that break its assumption, and stays quiet on data that meet it."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayesurv as bsv
from bayesurv.prediction.replication import scheme_of
from tests.support import fit_at

LEFT = "Surv(entry, time, event)"


def cohort(shapes=(1.5, 1.5), bend=0, size=500, seed=0):
    rng = np.random.default_rng(seed)
    arm, x, entry = np.arange(size) % 2, rng.normal(size=size), rng.uniform(0, 0.4, size) * (rng.random(size) < 0.5)
    shape, risk = np.take(shapes, arm), np.exp(0.5 * arm + 0.6 * x + bend * (x * x - 1))
    life, limit = (entry**shape + rng.exponential(size=size) / risk) ** (1 / shape), rng.uniform(0.5, 2.5, size)
    return pd.DataFrame({"arm": arm, "x": x, "entry": entry, "time": np.minimum(life, limit), "event": life < limit})


@cache
def fitted(baseline="weibull", right="arm + x", **options):
    return bsv.ProportionalHazards(f"{LEFT} ~ {right}", cohort(**options), baseline=baseline).fit(random_seed=1)


def test_proportional_hazards():
    assert fitted().check_proportional_hazards().ok
    crossing = fitted(shapes=(1, 2.5)).check_proportional_hazards()
    assert crossing.suspects == ["arm", "GLOBAL"]
    assert "varying()" in repr(crossing)
    assert fitted(right="varying(arm) + x", shapes=(1, 2.5)).check_proportional_hazards().ok


def test_predictive_checks():
    sound = fitted().predictive_check("arm", random_seed=1)
    assert sound.ok
    assert sound.table.events.between(sound.table.lower, sound.table.upper).all()
    assert not fitted("exponential").predictive_check(random_seed=1).ok
    assert not fitted(shapes=(1, 2.5)).predictive_check("arm", random_seed=1).ok
    assert not fitted(right="arm").predictive_check(cohort().x, random_seed=1).ok
    wrong = {
        "coef": bsv.Prior("Normal", sigma=0.3),
        "scale": bsv.Prior("LogNormal", mu=3, sigma=0.2),
        "shape": bsv.Prior("Gamma", alpha=30, beta=20),
    }
    assert not fitted().model.with_priors(wrong).sample_prior(200, 1).predictive_check(random_seed=1).ok
    assert fitted().model.sample_prior(200, 1).predictive_check(random_seed=1).ok


def test_replicates_are_censored_as_the_data_were():
    table = cohort(size=20_000).assign(entry=0)
    limits = scheme_of([bsv.Cox(f"{LEFT} ~ x", table).specification]).limits(np.random.default_rng(0))
    assert (limits >= table.time).all()
    for time in (0.5, 1, 1.5):
        # The share that is followed so long is known about as well as from those who are still at risk then.
        assert abs((limits > time).mean() - (2.5 - time) / 2) < 3 * 0.5 / np.sqrt((table.time > time).sum())


def test_residuals_show_a_missing_square_and_a_wrong_family():
    def slope(fit, table):
        return stats.linregress(table.x**2, fit.residuals("martingale")).pvalue

    assert slope(fitted(), cohort()) > 0.01 > 1e-6 > slope(fitted(bend=0.4), cohort(bend=0.4))

    def shape(fit):
        table = pd.DataFrame({"r": fit.residuals("cox_snell"), "event": cohort().event})
        return bsv.classical.exponentiality_test("Surv(r, event) ~ 1", table).p_value

    assert shape(fitted()) > 0.01 > 1e-3 > shape(fitted("exponential"))


def test_cox_snell_residuals_are_exponential_under_right_truncation():
    model = bsv.AcceleratedFailureTime(
        "Surv(entry, time, event, observed_by=observed_by) ~ 1", cohort().assign(event=True, observed_by=2.6)
    )
    truth = {"shape": 1.2, "scale": 3}
    table = model.simulate(truth, repeat=4, random_seed=1)
    residuals = fit_at(bsv.AcceleratedFailureTime(model.formula, table), truth).residuals("cox_snell")
    assert stats.kstest(residuals, "expon").pvalue > 1e-3


def test_calibration_and_scores_on_new_data():
    fit, new = fitted(), cohort(size=3000, seed=1)
    sound, shifted = (fit.calibration(0.8, table).table for table in (new, new.assign(x=new.x + 0.7)))
    assert (np.abs(sound.predicted - sound.observed) < 0.08).all()
    assert (shifted.predicted > shifted.upper).all()
    noise = new.assign(x=new.x.to_numpy()[::-1], arm=0)
    assert fit.brier_score(0.8, new).skill[0] > 0.1 > 0 > fit.brier_score(0.8, noise).skill[0]
    real, none = fit.concordance(new), fit.concordance(noise)
    assert real.concordance > 0.65
    assert abs(none.concordance - 0.5) < 3 * none.se
    assert_allclose(fit.concordance(new, horizon=1).concordance, real.concordance, atol=1e-3)


def test_concordance_of_intervals_and_of_causes_counts_the_certain_orders():
    table = pd.DataFrame({"lower": [0, 2, 1, 4], "upper": [2, 3, 5, np.inf], "x": [3, 1, 0, 2]})
    fit = fit_at(
        bsv.ProportionalHazards("Interval(lower, upper) ~ x", table, baseline="exponential"), {"coef": 1, "rate": 1}
    )
    assert_allclose(fit.concordance()[["concordance", "pairs"]], [2 / 3, 3])
    # For a, the row that fails at 2 is compared with the two later rows, and with the one that b took earlier.
    table = pd.DataFrame({"time": [1, 2, 3, 4], "cause": ["b", "a", "", "b"], "x": [3, 2, 1, 0]})
    causes = {
        k: bsv.ProportionalHazards(f"Surv(time, cause == '{k}') ~ x", table, baseline="exponential") for k in "ab"
    }
    draws = {k: fit_at(causes[k], {"coef": slope, "rate": 0.01})._posterior.draws for k, slope in (("a", 1), ("b", 0))}
    assert_allclose(
        bsv.CompetingFit(bsv.CompetingRisks(causes), draws).concordance().loc["a", ["concordance", "pairs"]], [2 / 3, 3]
    )


def test_power_scaling():
    fit, new = fitted(), pd.DataFrame({"arm": [0, 1], "x": 0})
    assert (fit.power_scale().diagnosis == "sound").all()
    conflict = fit.model.with_priors({"coef": {"arm": bsv.Prior("Normal", mu=-0.5, sigma=0.1)}}).fit(random_seed=1)
    assert conflict.power_scale().diagnosis["coef[arm]"] == "prior-data conflict"
    table = conflict.power_scale(conflict.median(new))
    assert list(table.index) == ["quantile[row=0]", "quantile[row=1]"]
    assert (table.prior > 0.05).all()
    firm = fit.model.with_priors({"coef": {"x": bsv.Prior("Normal", mu=0.6, sigma=0.003)}}).fit(random_seed=1)
    assert firm.power_scale("x").diagnosis["x"] == "strong prior, weak likelihood"
    with pytest.raises(bsv.ModelError, match="function from a fit"):
        fit.power_scale(conflict.median(new))


def test_an_early_failure_of_the_only_row_at_risk_leaves_the_test_of_proportionality_as_it_was():
    # That row is its own risk set, so it adds nothing to the score or to the information.
    table = cohort(shapes=(0.8, 2.5)).eval("entry = entry + 0.1").eval("time = time + 0.1")
    alone = pd.DataFrame({"arm": [0], "x": [0.0], "entry": [0.01], "time": [0.02], "event": [True]})
    without, with_it = (
        fit_at(bsv.Cox(f"{LEFT} ~ arm", rows), {"coef": [0.5]}).check_proportional_hazards()
        for rows in (table, pd.concat([table, alone], ignore_index=True))
    )
    assert_allclose(with_it.table, without.table, rtol=1e-8)
    assert with_it.suspects


def test_one_failure_time_is_no_evidence_of_proportionality():
    table = pd.DataFrame({"time": [1, 1, 2, 2, 3, 3], "event": [1, 1, 0, 0, 0, 0], "arm": [0, 1] * 3})
    check = fit_at(bsv.Cox("Surv(time, event) ~ arm", table), {"coef": [0.0]}).check_proportional_hazards()
    assert "too few to test" in repr(check)
