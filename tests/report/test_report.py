"""What a report says, against derivations and R, and that a page and a terminal say the same."""

import re
from dataclasses import replace
from html import unescape

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import bayesurv as bsv
from bayesurv.numerics.evaluation import batched_function
from bayesurv.report.analysis import Analysis, round_times
from bayesurv.report.contents import contents
from bayesurv.report.phrases import Estimate
from bayesurv.report.representative import representative_rows
from tests import support

TRIAL = pd.DataFrame(
    {"t": np.arange(1.0, 13), "dead": [1, 1, 0] * 4, "arm": list("ab") * 6, "old": [0, 0, 0, 1, 1, 1] * 2}
)


def text_of(fit, **options):
    """On one line."""
    return " ".join(contents(Analysis(fit, **options)).text(1).split())


def fit_at(model, parameters, copies=1):
    """With the values that ``summary()`` reports too."""
    fit = support.fit_at(model, parameters, copies)
    spec, draws = fit._posterior.specification, fit._posterior.draws
    symbols = spec.symbols()
    reported = spec.layout.reported(symbols)
    values = batched_function(list(symbols.values()), list(reported.values()))(*fit._posterior.centred)
    variables = {name: x[None] for name, x in zip(reported, values, strict=True)}
    return bsv.Fit(fit.model, replace(draws, variables=variables | dict(draws.variables)))


def exponential(formula, table, parameters, **options):
    return fit_at(bsv.ProportionalHazards(formula, table, baseline="exponential", **options), parameters)


@pytest.fixture(scope="module")
def trial():
    """Half of the rows have the hazard 0.1 in arm a, and half 0.3. Arm b halves both."""
    return exponential("Surv(t, dead) ~ arm + old", TRIAL, {"coef": np.log([0.5, 3]), "rate": 0.1})


def test_arms_are_standardised_and_the_median_is_that_of_the_mean_curve(trial):
    text = text_of(trial, times=5, unit="years", labels={"arm": "Arm", "arm[b]": "New"})
    # (exp(−0.5) + exp(−1.5))/2 = 0.4148 and (exp(−0.25) + exp(−0.75))/2 = 0.6256.
    assert "survival at 5 years is 41.5% (41.5, 41.5) for Arm = a and 62.6% (62.6, 62.6) for Arm = New." in text
    # With u = exp(−0.1·t), u + u³ = 1 at u = 0.68233, where t = 3.822. The mean of the rows' medians is 4.62.
    assert "Median survival time, in years Arm = a 3.82 (3.82, 3.82) reference Arm = New 7.64 (7.64, 7.64)" in text
    # The mean of (1 − exp(−5h))/h is 3.262 in arm a, and 3.971 in arm b.
    assert "the difference in restricted mean survival to 5 years is 0.709 years" in text
    assert "For Arm = New against a, the hazard ratio is 0.50" in text


def test_other_groups_keep_their_own_rows(trial):
    # The first two rows have the hazards 0.1 and 0.05, and (exp(−0.5) + exp(−0.25))/2 = 0.6927.
    text = text_of(trial, by=np.where(TRIAL.index < 2, "first", "rest"), horizon=5)
    assert "at time 5 is 69.3% (69.3, 69.3) for by=first" in text
    assert "standardised" not in text


def test_competing_risks_have_incidences():
    table = TRIAL.assign(cause=[1, 2, 0] * 4)
    models = {
        name: bsv.ProportionalHazards(f"Surv(t, cause == {k}) ~ 1", table, baseline="exponential")
        for k, name in enumerate(["wear", "shock"], 1)
    }
    draws = {name: fit_at(models[name], {"rate": x})._posterior.draws for name, x in (("wear", 0.1), ("shock", 0.3))}
    text = text_of(bsv.CompetingFit(bsv.CompetingRisks(models), draws), times=5, labels={"wear": "wear-out"})
    # A quarter of 1 − exp(−2) is 0.2162, and −log(0.9)/0.4 = 0.2634.
    assert "cumulative incidence of wear-out by time 5 is 21.6%" in text
    assert "B10 life 0.263" in text
    assert "8 events (wear-out: 4, shock: 4)" in text


def test_delayed_entry_background_hazards_and_cure():
    late = exponential("Surv(entry, t + 10, dead) ~ 1", TRIAL.assign(entry=10), {"rate": 0.1})
    assert "survival at time 15 is 60.7%" in (text := text_of(late, times=15))  # exp(−0.5)
    assert "conditional on survival to time 10" in text
    excess = exponential("Surv(t, dead) ~ 1", TRIAL.assign(known=0.05), {"rate": 0.1}, background="known")
    assert "net survival at time 5 is 60.7%" in text_of(excess, times=5)
    cured = exponential("Surv(t, dead) ~ arm", TRIAL, {"coef": 0.3, "rate": 0.1, "cure": [np.log(3)]}, cure="~ 1")
    assert "The estimated cured share is 75.0% (75.0, 75.0)." in (text := text_of(cured))
    assert "hazard ratio if not cured is 1.35" in text


def test_an_accelerated_test_at_survregs_maximum():
    # survreg(Surv(time, cens) ~ I(11604.518/(temp + 273.15)), MASS::motors), and predict(type = "quantile") at 130.
    model = bsv.AcceleratedFailureTime("Surv(time, status) ~ arrhenius(temp)", bsv.datasets.load("imotor"))
    fit = fit_at(model, {"coef": 0.8379391, "shape": 1 / 0.3254443, "scale": np.exp(-13.3530032)})
    text = text_of(fit, use={"temp": 130}, unit="hours")
    assert "The activation energy of arrhenius(temp) is 0.838 eV" in text
    assert "The B10 life at temp = 130 (use), by which 10% have failed, is estimated at 22800 hours" in text
    # exp(0.8379·11604.5·(1/403.15 − 1/493.15)) = 81.6
    assert re.search(r"Acceleration factor .*? temp = 220 81.6 ", text)
    assert "B10 life, in hours temp = 130 (use) †" in text
    for shown in (text, repr(fit), fit._repr_html_()):
        assert not re.search("time.ratio", shown)
    with pytest.raises(bsv.ModelError, match="Did you mean 'temp'"):
        Analysis(fit, use={"Temp": 130})


def test_an_effect_that_interacts_is_not_quoted_as_one_number():
    fit = exponential("Surv(t, dead) ~ arm * old", TRIAL, {"coef": [0.1, 0.2, 0.3], "rate": 0.1})
    assert "No one number gives the effect of arm" in text_of(fit)


def test_failed_checks_come_before_the_results(lung):
    fit = support.plausible_fit(
        bsv.ProportionalHazards("Surv(time, status == 2) ~ ph.karno", lung.dropna(subset="ph.karno"))
    )
    summary, _, rest = text_of(fit).partition("Effects ===")
    assert summary.index("no number here can be trusted") < summary.index("the hazard ratio is")
    assert "too few effective draws" in summary
    assert "The effect of 'ph.karno' seems to change with time" in summary  # cox.zph gives p = 0.008
    assert "This check was not made. Power scaling needs at least 100 draws" in rest
    assert "rate[1]" not in rest.partition("Appendix")[0]
    assert "rate[1]" in rest


def test_a_missing_engine_is_a_finding(trial, monkeypatch):
    monkeypatch.setenv("BAYESURV_RSCRIPT", "no-such-program")
    assert "needs R" in text_of(trial, engine="r").partition("Effects ===")[0]


def test_sections_with_no_meaning_are_left_out(trial, tmp_path):
    trial.save(tmp_path / "fit.nc", data=False)
    bsv.load_fit(tmp_path / "fit.nc").report(tmp_path / "fit.html")
    withheld = (tmp_path / "fit.html").read_text(encoding="utf-8")
    prior = contents(Analysis(bsv.Cox("Surv(t, dead) ~ arm", TRIAL).sample_prior(100, random_seed=1))).html(1)
    for page, caution in ((withheld, "saved without its data"), (prior, "These draws are from the prior")):
        assert re.findall("<h2>(.*?)</h2>", page) == ["Summary", "Effects", "Checks", "Priors", "Methods", "Appendix"]
        assert caution in page
        assert "Replicated" not in page
        assert "be made" not in page


def test_a_page_and_a_terminal_say_the_same_in_the_same_order(lung_fit):
    report = contents(Analysis(lung_fit, labels={"sex": {1: "<b>M\x1b[2J", 2: "F"}}, unit="<days>"))
    page, text = report.html(1), report.text(1)
    titles = ["Summary", "Effects", "Survival", "Parameters", "Checks", "Priors", "Methods", "Appendix"]
    assert re.findall("<h2>(.*?)</h2>", page) == re.findall("(.*)\n=+\n", text) == titles
    shown = unescape(re.sub("<[^>]*>", " ", re.sub("<figure>.*?</figure>", "", page))).replace("\x1b", "\\x1b")
    assert shown.split() == re.sub(r"(?m)^[=-]{3,}$", "", text).split()
    assert "\x1b" not in text
    assert not re.search("<b>M|<days", page)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"times": 0}, "later than 0"),
        ({"times": "soon"}, "times"),
        ({"horizon": [1, 2]}, "horizon"),
        ({"labels": {"ram": "Arm"}}, "Unknown key in labels"),
        ({"per": {"arm": 2}}, "Unknown numeric term"),
        ({"unit": 1}, "unit is a word"),
        ({"use": 40}, "one value in service"),
    ],
)
def test_a_mistake_is_an_error_and_writes_nothing(trial, tmp_path, options, message):
    with pytest.raises(bsv.BayesurvError, match=message):
        trial.report(tmp_path / "out.html", **options)
    assert not list(tmp_path.iterdir())


def test_representative_rows_have_the_mean_of_all():
    # A random sample of 64 would be off by about 0.025.
    rng = np.random.default_rng(0)
    risks, weights = expit(rng.normal(size=(5000, 2)) - 1), rng.integers(1, 5, 5000)
    assert_allclose(
        risks[representative_rows(risks, weights, 64)].mean(axis=0), weights @ risks / weights.sum(), atol=0.003
    )


def test_a_large_table_takes_shortcuts_and_says_so():
    # The hazard is 1 in arm 0 and 2 in arm 1, whatever x is, and the times are the quantiles of those lifetimes.
    lives = -np.log1p(-(np.arange(1000) + 0.5) / 1000)
    table = {
        "t": np.r_[lives, lives / 2],
        "arm": np.repeat([0, 1], 1000),
        "x": np.random.default_rng(0).normal(size=2000),
    }
    analysis = Analysis(fit_at(bsv.Cox("Surv(t) ~ arm + x", table), {"coef": [np.log(2), 1e-3]}, 50), horizon=1)
    assert "1,024 representative rows and a grid of 128 times" in analysis.curve_notes[-1]
    assert_allclose(np.mean(analysis.curves.median(), axis=1), np.log(2) / np.array([1, 2]), rtol=0.02)
    assert_allclose(np.mean(analysis.curves.restricted_mean(1), axis=1), -np.expm1([-1, -2]) / [1, 2], rtol=0.02)


def test_round_times_and_rounded_numbers():
    assert list(round_times(0, 7.3)) == [2, 4, 6]
    assert list(round_times(802, 1090)) == [900, 1000]
    assert Estimate(22026, 11704, np.inf).text("hours") == "22000 hours (11700, not reached)"
    assert Estimate(1505.4, 1490.2, 1520.7).text() == "1505 (1490, 1521)"
    assert Estimate(0.9995, 0.53, 1.0).percent() == "99.95% (53.0, >99.99)"
