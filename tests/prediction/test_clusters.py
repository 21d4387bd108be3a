"""Predictions and simulations for clusters, at known parameters."""

import mpmath as mp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import bayesurv as bsv
from tests.clusters import (
    DEPENDENCE,
    FRAILTIES,
    WEIBULL,
    clustered,
    cumulative,
    every_pattern,
    joint_survival,
    likelihood,
)
from tests.support import first, fit_at, rows

PAIR = rows("id x", (99, -0.5), (99, 0.7))
every_kind = pytest.mark.parametrize("kind", DEPENDENCE)


def known(kind, copies=1, table=None):
    return fit_at(clustered(kind, every_pattern() if table is None else table), WEIBULL | DEPENDENCE[kind], copies)


def both(kind, s, t):
    return float(joint_survival(kind, (s, t), PAIR.x))


@every_kind
def test_margins_joint_survival_and_the_first_and_last_failures(kind):
    fit = known(kind)
    assert_allclose(first(fit.survival(PAIR, 3)), [both(kind, 3, 0), both(kind, 0, 3)], rtol=1e-7)
    assert_allclose(first(fit.joint_survival(PAIR, [2, 5])), both(kind, 2, 5), rtol=1e-7)
    assert_allclose(first(fit.joint_survival(PAIR, [2, 5], given=1)), both(kind, 2, 5) / both(kind, 1, 1), rtol=1e-7)
    assert_allclose(first(fit.survival(PAIR, [0, 3], of="first")), [1, both(kind, 3, 3)], rtol=1e-7)
    last = both(kind, 3, 0) + both(kind, 0, 3) - both(kind, 3, 3)
    assert_allclose(first(fit.survival(PAIR, [0, 3], of="last")), [1, last], rtol=1e-7)
    for of in ("first", "last"):
        slope = np.diff(first(fit.cumulative_incidence(PAIR, [2.9999, 3.0001], of=of))) / 2e-4
        assert_allclose(first(fit.density(PAIR, 3, of=of)), slope, rtol=1e-5)
        assert_allclose(first(fit.survival(PAIR, first(fit.median(PAIR, of=of)), of=of)), 0.5, rtol=1e-7)
    areas = [first(fit.rmst(PAIR, 6, **options)).sum() for options in ({"of": "first"}, {"of": "last"}, {})]
    assert_allclose(areas[0] + areas[1], areas[2], rtol=1e-6)


@every_kind
@pytest.mark.parametrize("failed", [False, True])
def test_survival_given_the_other_members_history(kind, failed):
    other, times = PAIR.tail(1).assign(time=2, event=failed), [1.5, 4]
    chances = [likelihood(kind, (t, 2), (False, failed), PAIR.x) for t in (1, *times)]
    ours = known(kind).survival(PAIR.head(1), times, given=1, others=other)
    assert_allclose(first(ours), [float(chance / chances[0]) for chance in chances[1:]], rtol=1e-6)


def test_a_failure_multiplies_the_others_hazard_by_one_plus_theta():
    fit, other = known("clayton"), PAIR.tail(1).assign(time=2)
    after, without = (fit.hazard(PAIR.head(1), [2.5, 6], others=other.assign(event=e)) for e in (True, False))
    assert_allclose(first(after / without), 2.4)


@pytest.mark.parametrize(("variance", "expected"), [(0.5, 0.25), (1e-17, 0.135335), (0, 0.135335)])
def test_dependence_near_zero(variance, expected):
    table = every_pattern()
    frailty = clustered("gamma", table, right="1", baseline="exponential")
    assert_allclose(first(fit_at(frailty, {"rate": 1, "frailty_variance": variance}).survival(times=2)), expected, 3e-6)
    copula = fit_at(
        clustered("clayton", table, right="1", baseline="exponential"), {"rate": 1, "theta": variance / 1e9}
    )
    assert_allclose(first(copula.joint_survival(PAIR, -np.log([0.5, 0.4]))), 0.2)


@every_kind
@pytest.mark.parametrize("given", [0, 2])
def test_simulated_pairs_have_the_joint_survival_function(kind, given):
    lifetimes = known(kind, 6000).simulate(PAIR, given=given, random_seed=1).draws.to_numpy()[0]
    assert lifetimes.min() > given
    for times in given + np.array([(1, 0), (0, 3), (1, 1), (4, 1), (2, 3), (6, 4)]):
        chance = both(kind, *times) / both(kind, given, given)
        assert abs((lifetimes > times).all(axis=1).mean() - chance) < 4 * np.sqrt(chance * (1 - chance) / 6000)


@pytest.mark.parametrize("kind", list(DEPENDENCE)[:-1])
def test_tau_is_kendalls(kind):
    model, values = clustered(kind, every_pattern()), WEIBULL | DEPENDENCE[kind]
    times = model.simulate(values, PAIR.assign(x=0), repeat=10_000, random_seed=1).sort_values("id", kind="stable")
    spec = model.specification
    tau = spec.lifetimes.derive({name: np.float64(value) for name, value in DEPENDENCE[kind].items()})["tau"]
    # The variance of the sample τ is at most 2(1 − τ²)/n.
    sample = stats.kendalltau(*times.time.to_numpy().reshape(-1, 2).T).statistic
    assert abs(sample - (tau.eval() if hasattr(tau, "eval") else tau)) < 2 * np.sqrt(2 / 10_000)


@pytest.mark.parametrize("kind", FRAILTIES)
def test_a_fitted_clusters_frailty_is_drawn_given_its_data(kind):
    table = every_pattern(4)
    fit, group = known(kind, 4000, table), table[table.id == 12]
    assert group.event.sum() == 3
    # Averaged over its frailty, a new member's survival is a ratio of two likelihoods of the cluster.
    new = pd.DataFrame({"id": [12], "x": [0.3]})
    larger = likelihood(kind, [*group.time, 3], [*group.event, False], [*group.x, 0.3])
    draws = fit.survival(new, 3).draws.to_numpy().ravel()
    assert abs(draws.mean() - larger / likelihood(kind, group.time, group.event, group.x)) < 4 * stats.sem(draws)
    frailties = fit.frailties().draws.sel(row=12).to_numpy().ravel()
    assert_allclose(draws, np.exp(-frailties * float(cumulative(3, 0.3))), rtol=1e-9)


def test_a_prediction_says_whose_it_is_and_a_new_cluster_is_integrated_over():
    fit, table = known("gamma", 50), rows("id x", (3, 0.3), (99, 0.3))
    mixed, population = fit.survival(table, 3), fit.survival(table, 3, frailty="population")
    assert_allclose(mixed.draws[..., 1, :], population.draws[..., 0, :])
    assert_allclose(mixed.draws[..., :1, :], fit.survival(table.head(1), 3, frailty="cluster").draws)
    assert_allclose(first(fit.survival(table, 3, frailty="typical")), float(mp.exp(-cumulative(3, 0.3))))
    assert "own cluster, or the population" in repr(mixed)
    assert "for the population" in repr(fit.survival(table[["x"]], 3))
    assert "typical" in repr(fit.median(table, frailty="typical"))


@pytest.mark.parametrize("kind", FRAILTIES)
def test_an_unseen_frailty_stays_with_its_subject_along_a_path(kind):
    total = cumulative(2, -1) + cumulative(5, 1) - cumulative(2, 1)
    equivalent = 4 * total ** (1 / mp.mpf(1.3))
    ours = known(kind).survival(rows("start x", (0, -1), (2, 1)), 5, path="start")
    assert_allclose(first(ours), float(joint_survival(kind, [equivalent], [0])), rtol=1e-7)


def test_the_population_under_accelerated_failure_time():
    model = bsv.AcceleratedFailureTime("Surv(time, event) ~ x + (1 | id)", every_pattern(), baseline="lognormal")
    fit = fit_at(model, {"coef[x]": 0.5, "mu": 1, "sigma": 0.8, "frailty_sd": 0.6})
    law, t = stats.lognorm(1, scale=np.exp(1.5)), np.array([0.1, 3, 50])  # 0.8² + 0.6² = 1
    assert_allclose(first(fit.survival({"x": 1}, t)), law.sf(t), rtol=1e-6)
    assert_allclose(first(fit.density({"x": 1}, t)), law.pdf(t), rtol=1e-6)
    assert_allclose(first(fit.mean({"x": 1})), law.mean(), rtol=1e-5)


def test_recurrent_events_have_negative_binomial_counts():
    model, values = clustered("gamma", every_pattern()), WEIBULL | DEPENDENCE["gamma"]
    table = model.simulate(values, {"id": [0], "x": [0]}, censor_at=8, repeat=4000, recurrent=True, random_seed=1)
    counts, mean = table.groupby("unit").event.sum(), 2**1.3
    law = stats.nbinom(1 / 0.8, 1 / (1 + 0.8 * mean))
    assert np.abs([(counts <= k).mean() - law.cdf(k) for k in range(15)]).max() < stats.kstwo.isf(1e-4, 4000)
    assert (table.groupby("unit").time.shift(fill_value=0) == table.entry).all()


@pytest.mark.parametrize("builder", [bsv.AcceleratedFailureTime, bsv.ProportionalHazards, bsv.ProportionalOdds])
def test_cure(builder):
    table, new = every_pattern(4), pd.DataFrame({"x": [0.5]})
    values, share = WEIBULL | {"cure[Intercept]": -0.2, "cure[x]": 0.8}, 1 / (1 + np.exp(-0.2))
    model = builder("Surv(time, event) ~ x", table, baseline="weibull", cure="~ x")
    fit, uncured = fit_at(model, values), fit_at(builder("Surv(time, event) ~ x", table, baseline="weibull"), WEIBULL)
    survival = share + (1 - share) * first(uncured.survival(new, [2, 9]))
    assert_allclose(first(fit.survival(new, [2, 9])), survival)
    assert_allclose([first(fit.cure_fraction(new, given=t)) for t in (0, 2)], [share, share / survival[0]])
    assert first(fit.median(new)) == first(fit.mean(new)) == np.inf
    assert_allclose(first(fit.quantile(new, (1 - share) / 2)), first(uncured.median(new)))
    grid = np.geomspace(1e-9, 9, 20_001)
    assert_allclose(integrate.trapezoid(first(fit.density(new, grid)), grid), 1 - survival[1], rtol=1e-5)
    never = np.isinf(model.simulate(values, new, repeat=4000, random_seed=1).time).mean()
    assert abs(never - share) < 4 * 0.5 / np.sqrt(4000)


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        ("gamma", {"frailty": "marginal"}, "'cluster', 'typical', 'population'"),
        ("gamma", {"frailty": "cluster"}, "among the fitted clusters"),
        ("clayton", {"frailty": "typical"}, "no frailties"),
        ("clayton", {"of": "second"}, "'first', 'last'"),
        ("clayton", {"off": "first"}, "Did you mean 'of'"),
        ("frank", {"of": "first"}, "joins pairs"),
        ("clayton", {"of": "last"}, "up to 6 members"),
    ],
)
def test_questions_with_no_answer(kind, options, message):
    with pytest.raises(bsv.ModelError, match=message):
        known(kind).survival(pd.concat([PAIR] * 4), 3, **options)
