"""Answers that rest on something which the data do not show say so."""

import numpy as np
import pandas as pd
import pytest

import bayesurv as bsv
from tests.support import fit_at, plausible_fit

PH, HEART = bsv.ProportionalHazards, bsv.datasets.load("heart")
LIVES = -np.log1p(-(np.arange(100) + 0.5) / 100) / 0.15


def arms(*ends):
    """Arms of the same lifetimes, each followed to its own end."""
    each = [pd.DataFrame({"arm": k, "t": np.minimum(LIVES, end), "d": end > LIVES}) for k, end in enumerate(ends)]
    return pd.concat(each, ignore_index=True)


def test_the_evidence_on_a_stratum_ends_with_its_own_follow_up():
    model = PH("Surv(t, d) ~ strata(arm)", arms(12, 4), baseline="exponential")
    fit = fit_at(model, {"rate[0]": 0.15, "rate[1]": 0.15})
    assert fit.mean({"arm": 0}).extrapolated() == pytest.approx(np.exp(-0.15 * 12))
    assert fit.mean({"arm": 1}).extrapolated() == pytest.approx(np.exp(-0.15 * 4))
    assert "The data end at 4. Other strata" in repr(fit.contrast("arm", "survival", 10))


def test_coxs_flat_curve_in_a_stratum_that_has_ended_is_no_benefit(tmp_path):
    fit = bsv.Cox("Surv(t, d) ~ strata(arm)", arms(12, 4)).fit(100, random_seed=1)
    with pytest.warns(bsv.DataWarning, match="followed only to 4.*survival to 10 is too high"):
        fit.contrast("arm", "survival", 10)
    assert abs(fit.contrast("arm", "survival", 3).summary()["mean"].item()) < 0.02
    fit.report(tmp_path / "report.html", times=[10])
    assert "ended at time 4 in some strata" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_curve_from_birth_says_when_the_first_subject_entered():
    table = arms(12, 12).eval("entry = 60").eval("t = t + 60")
    fit = plausible_fit(PH("Surv(entry, t, d) ~ arm", table, baseline="weibull"))
    for prediction in (fit.survival({"arm": 0}, 70), fit.contrast("arm", "rmst", 70)):
        assert "counted from 0 although nobody was at risk before 60" in prediction.about
    assert "those who survived to enter" in fit.contrast("arm", "rmst", 70).about
    assert not fit.survival({"arm": 0}, 70, given=60).about


def test_averages_over_periods_say_what_they_hold_and_count():
    fit = plausible_fit(PH("Surv(start, stop, event) ~ transplant + surgery", HEART, subject="id", baseline="weibull"))
    with pytest.warns(bsv.DataWarning, match="'transplant' changes over time, and is held"):
        fit.contrast("surgery", "survival", 100)
    with pytest.warns(bsv.DataWarning, match="fitted rows are periods"):
        fit.survival(times=100, average=True)
    assert "103 subjects" in fit.contrast("transplant", "survival", 100).about


def test_the_dead_are_not_forecast_to_be_admitted_again():
    rows = [(unit, 0, 1 + unit / 9, "admitted") for unit in range(8)]
    rows += [(unit, 1 + unit / 9, 3 + unit / 7, "died" if unit % 2 else "none") for unit in range(8)]
    table = pd.DataFrame(rows, columns=["id", "start", "stop", "what"])
    causes = {
        name: PH(f"Surv(start, stop, what == '{name}') ~ 1", table, subject="id", baseline="exponential")
        for name in ("admitted", "died")
    }
    fit = bsv.CompetingRisks(causes).fit(random_seed=1)
    with pytest.raises(bsv.ModelError, match="Some causes recur and another ends"):
        fit.forecast(period=2)
    assert "for the first event" in fit.cumulative_incidence(times=2).about


def test_flexible_baselines_in_many_small_strata_are_doubted():
    table = arms(12, 12).assign(pair=np.tile(np.arange(100) % 25, 2))
    problem, advice = PH("Surv(t, d) ~ arm + strata(pair)", table).specification.lifetimes.caveat()
    assert "Each of 25 strata" in problem
    assert "Use Cox" in advice
    assert bsv.Cox("Surv(t, d) ~ arm + strata(pair)", table).specification.lifetimes.caveat() is None


def test_deaths_long_after_the_last_visit_ask_for_the_survivors_too():
    visits = [(unit, time, 1) for unit in range(60) for time in (0, 1, 2)]
    visits += [(unit, 2.5 + unit / 5, 2) for unit in range(30)]
    table, options = pd.DataFrame(visits, columns=["id", "t", "state"]), {"transitions": [(1, 2)], "exact": [2]}
    with pytest.warns(bsv.DataWarning, match="90% come over 1 after the last visit.*alive="):
        bsv.PanelMarkov("state ~ 1", table, time="t", subject="id", **options)
