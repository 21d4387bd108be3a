"""Delayed entry into clusters that are in the study whatever became of their other members."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import gammaln, logsumexp

import bayesurv as bsv
from tests.clusters import WEIBULL, every_pattern
from tests.support import slow

LEFT = "Surv(entry, time, event) ~ x"


def centres(count, size, seed=1):
    """Those who failed before their entry are absent. Returns the true survival to 5 without treatment too."""
    rng = np.random.default_rng(seed)
    effects, centre = 0.5 * stats.norm.ppf((np.arange(count) + 0.5) / count), np.repeat(np.arange(count), size)
    x, entry = rng.integers(0, 2, len(centre)), rng.uniform(0, 4, len(centre)) * (rng.random(len(centre)) < 0.8)
    life = 5 * (rng.exponential(size=len(centre)) / np.exp(effects[centre] - 0.5 * x)) ** (1 / 1.2)
    table = pd.DataFrame({"id": centre, "x": x, "entry": entry, "time": np.minimum(life, entry + 5)})
    return table.assign(event=life < entry + 5)[life > entry], np.exp(-np.exp(effects)).mean()


def weibull(term, table, **options):
    return bsv.ProportionalHazards(f"{LEFT} + {term}", table, baseline="weibull", **options)


def tallies(table):
    """Each cluster's failures, the hazard that it gathered while it was watched, and the log hazards at failure."""
    at_end, at_entry = (np.exp(0.6 * table.x) * (table[name] / 4) ** 1.3 for name in ("time", "entry"))
    each = (table.event, at_end - at_entry, np.log(1.3 * at_end / table.time) * table.event)
    return (own.groupby(table.id).sum().to_numpy(dtype=float) for own in each)


def test_under_a_gamma_frailty_the_likelihood_is_the_negative_binomials():
    table, shape = every_pattern(4), 1 / 0.8
    events, exposure, log_hazards = tallies(table)
    expected = gammaln(shape + events) - gammaln(shape) + shape * np.log(shape) + log_hazards
    expected -= (shape + events) * np.log(shape + exposure)
    model = weibull("frailty(id, selected='members')", table)
    assert_allclose(model.log_likelihood(WEIBULL | {"frailty_variance": 0.8}), expected, rtol=1e-9)


def test_large_clusters_take_that_reading_unless_told_otherwise(tmp_path):
    table, values = centres(4, 40)[0], WEIBULL | {"frailty_sd": 0.9}
    (events, exposure, log_hazards), z = tallies(table), np.linspace(-8, 8, 8001)[:, None]
    expected = logsumexp(0.9 * z * events - np.exp(0.9 * z) * exposure + stats.norm.logpdf(z), axis=0, b=0.002)
    model = weibull("(1 | id)", table)
    assert_allclose(model.log_likelihood(values), expected + log_hazards, atol=1e-6)
    whole = weibull("frailty(id, 'lognormal', selected='clusters')", table)
    assert np.abs(whole.log_likelihood(values) - expected - log_hazards).max() > 1
    model.sample_prior(10, random_seed=1).save(tmp_path / "fit.nc")
    assert_allclose(bsv.load_fit(tmp_path / "fit.nc").model.log_likelihood(values), expected + log_hazards, atol=1e-6)
    assert "seen or lost on its own" in repr(model)


@pytest.mark.parametrize("term", ["frailty(id)", "(1 | id)", slow("(1 + x | id)")])
def test_the_populations_survival_is_found_and_replicated(term):
    table, truth = centres(20, 80)
    fit = weibull(term, table).fit(random_seed=1)
    found = fit.survival({"x": 0}, 5, draws=200).summary().iloc[0]
    assert abs(found["mean"] - truth) < 2 * found["sd"] < 0.12
    assert fit.predictive_check(random_seed=1).ok


def test_a_few_late_members_do_not_make_a_hospital_a_pair_of_twins():
    table = centres(6, 30)[0]
    table = table.assign(entry=table.entry.where(table.groupby("id").cumcount() < 2, 0))
    values = WEIBULL | {"frailty_variance": 0.8}
    default, stated = (weibull(term, table) for term in ("frailty(id)", "frailty(id, selected='members')"))
    assert_allclose(default.log_likelihood(values), stated.log_likelihood(values))
    assert "seen only if all of them were" in repr(weibull("frailty(id)", every_pattern(2)))


@pytest.mark.parametrize("options", [{}, {"subject": "id"}])
def test_a_subject_whose_failures_recur_need_not_have_been_free_of_them_at_entry(options):
    rows = [(unit, start, start + 1, start < 5, unit % 2) for unit in range(12) for start in (3.0, 4.0, 5.0)]
    table = pd.DataFrame(rows, columns=["id", "entry", "time", "event", "x"])
    (events, exposure, log_hazards), shape = tallies(table), 1 / 0.8
    expected = gammaln(shape + events) - gammaln(shape) + shape * np.log(shape) + log_hazards
    expected -= (shape + events) * np.log(shape + exposure)
    found = weibull("frailty(id)", table, **options).log_likelihood(WEIBULL | {"frailty_variance": 0.8})
    assert_allclose(found, expected, rtol=1e-9)


def test_clusters_of_a_doubtful_size_ask_who_was_selected():
    table = centres(30, 10)[0]
    with pytest.warns(bsv.DataWarning, match="only because all of them were.*selected='members'"):
        weibull("frailty(id)", table).fit(random_seed=1)
    with pytest.warns(bsv.DataWarning, match=r"only because all of them were.*cluster\(\)"):
        bsv.Copula(weibull("1", table), "id").fit(random_seed=1)
    assert not weibull("frailty(id, selected='clusters')", table).fit(random_seed=1).diagnostics().findings


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("frailty(id, selected='some')", "Choose from 'clusters', 'members'"),
        ("(1 + x | id)", "selected='members'"),
        ("frailty(id, 'lognormal', selected='members') + frailty(x, 'lognormal', selected='clusters')", "must agree"),
    ],
)
def test_a_selection_that_is_unknown_or_has_no_formula_is_refused(term, message):
    with pytest.raises(bsv.BayesurvError, match=message):
        weibull(term, every_pattern(4))
