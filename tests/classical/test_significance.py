"""The tests: published figures, cases on paper, and their false-positive rates."""

import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayesurv as bsv
from bayesurv import classical
from tests.support import rows

ARMS, ONE, PAIRED = "Surv(time, event) ~ arm", "Surv(time, event) ~ 1", {"pair": "id", "margin": "arm"}
SMALL = rows("time event arm", (1, 1, "a"), (2, 1, "b"), (3, 0, "a"), (4, 1, "a"), (5, 1, "b"))


@pytest.mark.parametrize(
    ("options", "w"),
    [
        ({}, [1, 1, 1]),
        ({"weighting": "gehan"}, [5, 4, 2]),
        ({"weighting": "tarone_ware"}, np.sqrt([5, 4, 2])),
        ({"weighting": "peto"}, np.cumprod([5 / 6, 4 / 5, 2 / 3])),
        ({"rho": 1, "gamma": 2}, [0, 0.8 * 0.2**2, 0.6 * 0.4**2]),
        ({"weighting": "efron"}, [1 / 5, 0.8**2 / 4, 0.6**2 / 2]),
    ],
)
def test_each_weighting_by_hand(options, w):
    # At 1, 2 and 4, arm b has 2 of 5, 2 of 4 and 1 of 2 at risk, and fails at 2.
    z = np.dot(w, [-0.4, 0.5, -0.5]) / np.sqrt(np.square(w) @ [0.24, 0.25, 0.25])
    test = classical.logrank_test(ARMS, SMALL, **options)
    assert_allclose([test.z, test.statistic, test.p_value], [z, z * z, 2 * stats.norm.sf(abs(z))])


def test_coxs_f_by_hand():
    # The pooled hazard is 0.2, 0.45, 0.45, 0.95 and 1.95 at the five times.
    test = classical.cox_f_test(ARMS, SMALL)
    assert test.df == (4, 4)
    assert_allclose([test.statistic, test.p_value], [1.6 / 2.4, 2 * stats.f.cdf(2 / 3, 4, 4)])


def test_feigl_and_zelens_log_rank():
    assert_allclose(classical.logrank_test("Surv(time) ~ ag", bsv.datasets.load("leuk")).statistic, 8.45, atol=0.005)


def test_a_group_that_is_never_at_risk_costs_no_degree_of_freedom():
    test = classical.logrank_test(ARMS, pd.concat([SMALL, rows("time event arm", (0.5, 0, "c"))]))
    assert test.df == 1
    assert_allclose(test.statistic, 0.16 / 0.74)


def test_gehans_exponential_figures(gehan):
    formula = "Surv(time, cens) ~ treat"
    treated = classical.exponential_rate(formula, gehan).iloc[0]
    assert_allclose([treated.estimate, treated.log_likelihood], [9 / 359, -42.1749], rtol=2e-6)
    assert_allclose([treated.lower, treated.upper], [0.0120, 0.0452], atol=5e-5)
    control = classical.exponential_rate(formula, gehan, interval="exact").iloc[1]
    assert_allclose([control.estimate, control.lower, control.upper], [0.115, 0.071, 0.170], atol=5e-4)
    assert_allclose(classical.exponentiality_test(formula, gehan.query("treat == '6-MP'")).z, 0.9355, atol=5e-5)


def test_the_test_of_exponentiality_is_the_weibull_models_score_test():
    formula, heart = "Surv(start, stop, event) ~ 1", bsv.datasets.load("heart").query("id % 3 > 0 or start > 0")
    theirs = bsv.AcceleratedFailureTime(formula, heart).mle().score_test({"shape": 1})
    assert_allclose(classical.exponentiality_test(formula, heart).statistic, theirs.statistic, rtol=1e-4)


def test_mortality_ratios_and_rates_with_no_deaths():
    table = SMALL.assign(event=SMALL.event * (SMALL.arm == "a"), expected=SMALL.time / 10)
    test = classical.standardized_mortality_ratio(ARMS, table, expected="expected")
    assert_allclose([*test.table.estimate, test.statistic], [2.5, 0, 1.2**2 / 0.8 + 0.7])
    assert_allclose(stats.poisson.cdf([2, 0], test.table.upper * [0.8, 0.7]), 0.025)
    assert_allclose(stats.poisson.sf(1, test.table.lower[0] * 0.8), 0.025)
    assert_allclose(classical.exponential_rate(ARMS, table).upper[1], stats.chi2.ppf(0.95, 1) / 14)


def test_matched_pairs(gehan):
    line = classical.matched_pairs_test("Surv(time, cens) ~ treat", gehan, pair="pair").table.iloc[0]
    exact = stats.binomtest(18, 21)
    odds = [p / (1 - p) for p in exact.proportion_ci()]
    assert (line.group, line.fails_first, line.fails_last) == ("control", 18, 3)
    assert_allclose([line.hazard_ratio, line.lower, line.upper, line.exact_p_value], [6, *odds, exact.pvalue])


def paired(first, second, events=1):
    size = len(first)
    return pd.DataFrame(
        {
            "time": np.r_[first, second],
            "event": events,
            "id": np.tile(range(size), 2),
            "arm": np.repeat(["a", "b"], size),
        }
    )


def test_kendalls_tau_counts_only_certain_orders():
    # Firsts 1, 2+, 3, 4 and seconds 2, 3, 1, 5+: pair 1 agrees with 2 and 4 but not 3, and pair 3 agrees with 4.
    line = classical.kendall_tau(ONE, paired([1, 2, 3, 4], [2, 3, 1, 5], [1, 0, 1, 1, 1, 1, 1, 0]), **PAIRED).table
    assert_allclose(line[["concordant", "discordant", "tau"]], [[3, 1, 0.5]])
    x, y = np.random.default_rng(0).random((2, 600))
    test, theirs = classical.kendall_tau(ONE, paired(x, y), **PAIRED), stats.kendalltau(x, y)
    assert_allclose(test.table.tau, theirs.statistic)
    assert_allclose(test.table.se, np.sqrt(2 * 1205 / (9 * 600 * 599)), rtol=0.1)


def test_the_radio_transmitters():
    breaks = [*range(0, 650, 50), 630]
    counts = {
        "confirmed": [26, 29, 28, 35, 17, 21, 11, 11, 12, 7, 6, 9, 6],
        "unconfirmed": [15, 15, 22, 13, 11, 8, 7, 5, 3, 4, 1, 2, 1],
    }
    records = [(breaks[j], breaks[j + 1], cause, n) for cause, own in counts.items() for j, n in enumerate(own)]
    arguments = "Interval(lower, upper) ~ 1", rows("lower upper cause n", *records, (630, np.inf, None, 44))
    line = classical.proportional_causes_test(*arguments, cause="cause", weights="n").table.iloc[0]
    assert (round(line.mean_time, 1), round(line.expected, 1), round(line.sd, 2)) == (230.2, 218.5, 6.17)
    grouped = classical.proportional_causes_test(*arguments, cause="cause", weights="n", breaks=breaks)
    assert (round(grouped.statistic, 2), grouped.df) == (9.47, 12)


@pytest.mark.parametrize(
    ("n", "k", "expected"),
    [
        (100, 1.5, [0.9108, 0.9572, 0.9913]),
        (100, 3, [0.8916, 0.9442, 0.9864]),
        (300, 1.5, [0.9060, 0.9551, 0.9911]),
        (300, 3, [0.9014, 0.9518, 0.9901]),
        (500, 1.5, [0.9046, 0.9542, 0.9909]),
        (500, 3, [0.9025, 0.9530, 0.9906]),
        (1500, 1.5, [0.9020, 0.9527, 0.9906]),
        (1500, 3, [0.9020, 0.9525, 0.9906]),
    ],
)
def test_the_published_law_of_the_power_statistic(n, k, expected):
    assert_allclose(classical.lehmann_cdf([1.22, 1.36, 1.63], sizes=(n, n), elements=(2, 2), k=k), expected, atol=5e-5)


def test_the_exact_p_value_adds_up_the_chances_of_all_orders():
    tests, chances = [], []
    for places in itertools.combinations(range(7), 3):
        own = np.isin(range(7), places)
        left = np.array([2 * 1.7 * np.cumsum(own[::-1])[::-1], 3 * np.cumsum(~own[::-1])[::-1]])
        chances.append(np.prod(np.where(own, *left) / left.sum(axis=0)))
        tests.append(classical.lehmann_test(np.flatnonzero(own), np.flatnonzero(~own), k=1.7, elements=(2, 3)))
    statistics = np.array([test.statistic for test in tests])
    assert_allclose([test.p_value for test in tests], (statistics >= statistics[:, None] - 1e-12) @ chances)


def test_with_single_elements_and_k_of_one_it_is_smirnovs_test():
    rng = np.random.default_rng(0)
    first, second = rng.random(30), rng.random(45) + 0.1
    ours, theirs = classical.lehmann_test(first, second, k=1), stats.ks_2samp(first, second, method="exact")
    assert_allclose([ours.statistic, ours.p_value], [theirs.statistic * np.sqrt(18), theirs.pvalue])
    assert_allclose(ours.limiting_p_value, stats.kstwobign.sf(ours.statistic))


def test_the_published_simulation_of_the_estimate_of_k():
    rng = np.random.default_rng(0)
    ks = [
        classical.lehmann_test(rng.exponential(1 / 4, 100), rng.exponential(1 / 3, 100), elements=(2, 3)).k
        for _ in range(400)
    ]
    assert abs(np.mean(ks) - 2.05) < 3 * 0.36 / np.sqrt(400)
    assert abs(np.std(ks) - 0.36) < 3 * 0.36 / np.sqrt(400)


def null_table(rng, size=120):
    """Exponential lifetimes with late entry. Pairs share a censoring time, which is shorter in one arm."""
    arm, entry = np.arange(size) % 2, rng.uniform(0, 0.3, size) * (rng.random(size) < 0.3)
    life, limit = entry + rng.exponential(1, size), 0.3 + np.repeat(rng.uniform(0, 4, size // 2), 2) * (1 - 0.3 * arm)
    columns = {
        "entry": entry,
        "time": np.minimum(life, limit),
        "event": life <= limit,
        "arm": arm,
        "id": np.arange(size) // 2,
    }
    return pd.DataFrame(columns | {"dose": np.arange(size) % 3, "cause": rng.random(size) < 0.4})


LEFT = "Surv(entry, time, event)"
NULL_TESTS = {
    **{
        name: lambda t, name=name: classical.logrank_test(f"{LEFT} ~ arm", t, weighting=name)
        for name in ("logrank", "gehan", "tarone_ware", "peto", "efron")
    },
    "fleming_harrington": lambda t: classical.logrank_test(f"{LEFT} ~ dose + strata(arm)", t, rho=1, gamma=1),
    "trend": lambda t: classical.logrank_test(f"{LEFT} ~ dose", t, trend=True),
    "cox_f": lambda t: classical.cox_f_test(f"{LEFT} ~ arm", t),
    "matched": lambda t: classical.matched_pairs_test(f"{LEFT} ~ arm", t, pair="id"),
    "kendall": lambda t: classical.kendall_tau(f"{LEFT} ~ 1", t, **PAIRED),
    "causes": lambda t: classical.proportional_causes_test(f"{LEFT} ~ 1", t, cause="cause"),
    "grouped_causes": lambda t: classical.proportional_causes_test(
        f"{LEFT} ~ 1", t, cause="cause", breaks=[0, 0.4, 1, 9]
    ),
    "exponentiality": lambda t: classical.exponentiality_test(f"{LEFT} ~ arm", t),
    "mortality": lambda t: classical.standardized_mortality_ratio(f"{LEFT} ~ arm", t, rate=1),
}


@pytest.fixture(scope="module")
def null_tables():
    rng = np.random.default_rng(0)
    return [null_table(rng) for _ in range(500)]


@pytest.mark.parametrize("name", NULL_TESTS)
def test_false_positive_rate(name, null_tables):
    p = np.array([NULL_TESTS[name](table).p_value for table in null_tables])
    for level in (0.05, 0.3):
        assert stats.binomtest(int((p < level).sum()), len(p), level).pvalue > 1e-3


def test_a_nested_case_control_sample_estimates_the_cohorts_hazard_ratio():
    rng = np.random.default_rng(0)
    x, site, entry = rng.normal(size=3000), rng.integers(0, 3, 3000), rng.uniform(0, 0.5, 3000)
    life = entry + rng.exponential(8 * np.exp(-0.7 * x - site))
    cohort = pd.DataFrame({"x": x, "site": site, "entry": entry, "time": np.minimum(life, 2), "event": life < 2})
    table = classical.sample_risk_sets(f"{LEFT} ~ site", cohort, controls=3, random_seed=1)
    sets = table.groupby("risk_set")
    assert ((table.entry < table.set_time) & (table.set_time <= table.time)).all()
    assert sorted(table.index[table.case]) == list(cohort.index[cohort.event])
    assert (sets.x.nunique() == 4).all()
    assert (sets.site.nunique() == 1).all()
    line = bsv.Cox("Surv(set_time, case) ~ x + strata(risk_set)", table).mle().table.iloc[0]
    assert abs(line.estimate - 0.7) < 3 * line.se < 0.25


def test_sampling_every_control_gives_breslows_likelihood(gehan):
    table = gehan.assign(n=1 + gehan.pair % 2)
    sampled = classical.sample_risk_sets("Surv(time, cens) ~ 1", table, controls=99, weights="n")
    whole = bsv.Cox("Surv(time, cens) ~ treat", table, weights="n", ties="breslow").mle()
    assert_allclose(
        bsv.Cox("Surv(set_time, case) ~ treat + strata(risk_set)", sampled).mle().table, whole.table, rtol=1e-5
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: classical.logrank_test(ONE, SMALL), "two groups or more"),
        (lambda: classical.logrank_test(ARMS, SMALL.assign(event=0)), "no comparison"),
        (lambda: classical.logrank_test(f"{ARMS} + strata(arm)", SMALL), "no comparison"),
        (lambda: classical.logrank_test(ARMS, SMALL, weighting="wilcoxon"), "'gehan'"),
        (lambda: classical.logrank_test(ARMS, SMALL, weighting="gehan", rho=1), "no other takes them"),
        (lambda: classical.logrank_test(ARMS, SMALL, trend=[1, 2, 3]), "a score for each"),
        (lambda: classical.cox_f_test("Surv(time, event) ~ time", SMALL), "compares two groups"),
        (lambda: classical.standardized_mortality_ratio(ONE, SMALL), "Give one of"),
        (lambda: classical.lehmann_test([1, 2], [3, 4]), "no finite estimate"),
        (lambda: classical.lehmann_test([1, -2], [3, 4], k=1), "negative"),
        (lambda: classical.lehmann_cdf(1, sizes=10), "two whole numbers"),
        (lambda: classical.lehmann_cdf(1, sizes=(10**5, 10**5)), "too large"),
    ],
)
def test_bad_requests(call, message):
    with pytest.raises(bsv.BayesurvError, match=message):
        call()
