"""The likelihoods of clusters, against numerical derivatives of the joint survival function and numerical integrals."""

import mpmath as mp
import numpy as np
import pandas as pd
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import bayesurv as bsv
from tests.clusters import (
    DEPENDENCE,
    FRAILTIES,
    INDEPENDENCE,
    WEIBULL,
    clustered,
    every_pattern,
    joint_survival,
    likelihood,
)
from tests.support import rows, target_of

every_kind = pytest.mark.parametrize("kind", DEPENDENCE)


def table_for(kind):
    return every_pattern(4 if kind in (*FRAILTIES, "clayton") else 2)


def hazards(table, column="time"):
    cumulative = np.exp(0.6 * table.x) * (table[column] / 4) ** 1.3
    return cumulative, 1.3 * cumulative / table[column]


@every_kind
def test_each_pattern_is_a_mixed_derivative_and_entry_conditions_on_the_whole_cluster(kind):
    table, values = table_for(kind), WEIBULL | DEPENDENCE[kind]
    groups = [group for _, group in table.groupby("id")]
    expected = np.array([float(mp.log(likelihood(kind, g.time, g.event, g.x))) for g in groups])
    assert_allclose(clustered(kind, table).log_likelihood(values), expected, atol=1e-7)
    seen = [float(mp.log(joint_survival(kind, g.entry, g.x))) for g in groups]
    late = clustered(kind, table, "Surv(entry, time, event)")
    assert_allclose(late.log_likelihood(values), expected - seen, atol=1e-7)


@pytest.mark.parametrize(
    ("kind", "value", "law"),
    [
        ("gamma", 0.8, stats.gamma(1 / 0.8, scale=0.8)),
        ("inverse_gaussian", 1.5, stats.invgauss(1.5, scale=1 / 1.5)),
        ("positive_stable", 0.5, stats.levy(scale=0.5)),
        ("lognormal", 0.9, stats.lognorm(0.9)),
    ],
)
def test_recurrent_events_integrate_over_one_frailty_with_nothing_divided_out(kind, value, law):
    stops = np.cumsum(np.random.default_rng(0).uniform(0.1, 0.5, 60))
    long = pd.DataFrame({"id": 1, "entry": np.append(0, stops[:-1]), "time": stops, "event": np.arange(60) % 6 > 0})
    short = rows("id entry time event", (2, 0, 1, True), (2, 1.5, 3, False), (3, 0, 2, False))
    table = pd.concat([long, short], ignore_index=True).assign(x=np.sin(np.arange(63)))
    w, expected = np.exp(np.linspace(-60, 12, 40_001)), []
    for _, group in table.groupby("id"):
        (cumulative, hazard), before = hazards(group), hazards(group, "entry")[0]
        integrand = w ** (group.event.sum() + 1) * np.exp(-w * (cumulative - before).sum()) * law.pdf(w)
        expected.append(np.log(integrate.trapezoid(integrand, np.log(w))) + np.log(hazard[group.event]).sum())
    for options in ({}, {"subject": "id"}):
        model = clustered(kind, table, "Surv(entry, time, event)", **options)
        assert_allclose(model.log_likelihood(WEIBULL | dict.fromkeys(DEPENDENCE[kind], value)), expected, atol=1e-7)


@pytest.mark.parametrize(
    ("builder", "baseline", "cure", "survival"),
    [
        (bsv.AcceleratedFailureTime, "weibull", None, lambda t, eta: np.exp(-((t / 4 / np.exp(eta)) ** 1.3))),
        (bsv.ProportionalOdds, "loglogistic", None, lambda t, eta: 1 / (1 + np.exp(eta) * (t / 4) ** 1.3)),
        (bsv.ProportionalHazards, "weibull", "~ 1", lambda t, eta: (1 + np.exp(-np.exp(eta) * (t / 4) ** 1.3)) / 2),
    ],
    ids=["aft", "odds", "cure"],
)
def test_normal_effects_on_intervals_with_late_entry(builder, baseline, cure, survival):
    table = every_pattern(4)
    table = table.assign(upper=np.where(table.event, table.time + 1, np.inf))
    model = builder("Interval(time, upper, entry=entry) ~ x + (1 | id)", table, baseline=baseline, cure=cure)
    z, expected = np.linspace(-10, 10, 4001), []
    for _, g in table.groupby("id"):
        eta = 0.6 * g.x.to_numpy() + 0.9 * z[:, None]
        lower, upper, entry = (survival(t.to_numpy(), eta) for t in (g.time, g.time + 1, g.entry))
        chances = (lower - upper * g.event.to_numpy()).prod(axis=1), entry.prod(axis=1)
        expected.append(np.log(stats.norm.pdf(z) @ chances[0] / (stats.norm.pdf(z) @ chances[1])))
    values = WEIBULL | {"frailty_sd": 0.9} | ({"cure[Intercept]": 0} if cure else {})
    assert_allclose(model.log_likelihood(values), expected, atol=1e-6)


def test_clayton_on_the_gamma_frailtys_margins_is_the_gamma_frailty():
    # With exponential conditional hazards the margins are (1 + v·rate·t)^(−1/v), and e^η acts on the clock.
    margin = bsv.Family(
        "mixed",
        {"v": "shape", "rate": "rate"},
        log_hazard=lambda t, v, rate: pt.log(rate) - pt.log1p(v * rate * t),
        cumulative_hazard=lambda t, v, rate: pt.log1p(v * rate * t) / v,
    )
    table, left = every_pattern(5), "Surv(entry, time, event)"
    copula = bsv.Copula(bsv.AcceleratedFailureTime(f"{left} ~ x", table, baseline=margin, baseline_at={"x": 0}), "id")
    frailty = clustered("gamma", table, left, baseline="exponential")
    assert_allclose(
        copula.log_likelihood({"coef[x]": -0.6, "v": 0.7, "rate": 0.3, "theta": 0.7}),
        frailty.log_likelihood({"coef[x]": 0.6, "rate": 0.3, "frailty_variance": 0.7}),
        rtol=1e-12,
    )


@every_kind
def test_as_dependence_vanishes_the_rows_are_independent(kind):
    table, left = table_for(kind), "Surv(entry, time, event)"
    plain = bsv.ProportionalHazards(f"{left} ~ x", table, baseline="weibull").log_likelihood(WEIBULL)
    model, origin = clustered(kind, table, left), INDEPENDENCE.get(kind, 0)
    for step in (1e-11, 1e-17, 0):
        values = WEIBULL | dict.fromkeys(DEPENDENCE[kind], origin + (-step if kind == "positive_stable" else step))
        assert_allclose(model.log_likelihood(values), plain.groupby(table.id).sum(), atol=1e-8)


@every_kind
def test_gradients_weights_row_order_and_units(kind):
    table, left = table_for(kind), "Surv(entry, time, event)"
    table = table.assign(n=table.id % 3)
    target = target_of(clustered(kind, table, left, weights="n"))
    points = target.start + np.random.default_rng(1).uniform(-1, 1, (3, target.start.size))
    for point in points:
        steps = 1e-6 * np.eye(point.size)
        expected = (target.log_density(point + steps) - target.log_density(point - steps)) / 2e-6
        assert_allclose(target.exact_objective(point)[1], expected, rtol=1e-5, atol=1e-5)
    for coefficient, strength in ((-9, -20), (9, 3), (9, -20)):
        value, gradient = target.exact_objective(np.array([coefficient, *target.start[1:-1], strength]))
        assert np.isfinite([value, *gradient]).all()

    copies = pd.concat([table[table.n > k].assign(id=lambda t, k=k: t.id + 100 * k) for k in range(2)])
    other = copies.assign(time=7 * copies.time, entry=7 * copies.entry, x=5 + 3 * copies.x)
    changed = target_of(clustered(kind, other.sample(frac=1, random_state=1), left))
    moved = changed.log_density(points - target.start + changed.start) + np.log(7) * copies.event.sum()
    assert_allclose(moved, target.log_density(points), rtol=1e-9)


@pytest.mark.parametrize("kind", ["gamma", "clayton", "gaussian", "shock"])
def test_splitting_a_members_follow_up_changes_nothing(kind):
    table = every_pattern().assign(member=lambda t: t.index)
    middle, values = (table.entry + table.time) / 2, WEIBULL | DEPENDENCE[kind]
    split = pd.concat([table.assign(time=middle, event=False), table.assign(entry=middle)])
    models = (clustered(kind, each, "Surv(entry, time, event)", subject="member") for each in (table, split))
    assert_allclose(*(model.log_likelihood(values) for model in models), rtol=1e-10)


def test_marshall_olkin_by_hand():
    # Own rates 0.2 (a) and 0.3 (b), shocks 0.1. A tie is a shock; the later failure may be either kind.
    table = rows(
        "id side time event",
        *[(1, "a", 2, 1), (1, "b", 2, 1)],
        *[(2, "a", 1, 1), (2, "b", 3, 1)],
        *[(3, "a", 4, 0), (3, "b", 1, 1)],
        *[(4, "a", 2, 0), (4, "b", 5, 1)],
    )
    model = clustered("shock", table, right="1", baseline="exponential", margin="side")
    expected = np.log([0.1, 0.2 * 0.4, 0.3, 0.4]) - [1.2, 0.2 + 0.9 + 0.3, 0.8 + 0.3 + 0.4, 0.4 + 1.5 + 0.5]
    assert_allclose(model.log_likelihood({"rate": {"a": 0.2, "b": 0.3}, "shock_rate": 0.1}), expected)


def test_the_entry_term_of_a_cure_model_includes_the_cured_share():
    table = rows("entry time event", (2, 4, 1), (2, 6, 0))
    model = bsv.ProportionalHazards("Surv(entry, time, event) ~ 1", table, baseline="exponential", cure="~ 1")
    values = {"cure[Intercept]": np.log(0.4 / 0.6), "rate": 0.5}
    assert_allclose(model.log_likelihood(values), [-2.727110, -0.367404], atol=5e-7)
