import math

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import bayesurv as bsv
from bayesurv.hazards import weibull
from tests.support import first, rows, target_of

BETA_PRIORS = [bsv.DirichletProcess, bsv.BetaProcess]
PROCESSES = [*BETA_PRIORS, bsv.GammaProcess]
# Gehan's 6-MP arm.
ATOMS = np.array([6, 7, 10, 13, 16, 22, 23])
AT_RISK, FAILURES = np.array([21, 17, 15, 12, 11, 7, 6]), np.array([3, 1, 1, 1, 1, 1, 1])
KAPLAN_MEIER = [0.8571, 0.8067, 0.7529, 0.6902, 0.6275, 0.5378, 0.4482]


def six_mp(baseline, draws=25_000):
    table = bsv.datasets.load("gehan").query("treat == '6-MP'")
    return bsv.ProportionalHazards("Surv(time, cens) ~ 1", table, baseline=baseline).fit(draws, random_seed=0)


def assert_mean(prediction, expected, rounding=0):
    summary, count = prediction.summary(), prediction.draws[:, :, 0, 0].size
    assert (np.abs(summary["mean"] - expected) <= 4 * summary["sd"] / np.sqrt(count) + rounding).all(), summary


@pytest.mark.parametrize("process", BETA_PRIORS)
@pytest.mark.parametrize("concentration", [1e-6, 1e-300])
def test_the_vague_posterior_mean_is_kaplan_and_meiers(process, concentration):
    fit = six_mp(process(concentration=concentration))
    assert fit.engine == "exact"
    assert_mean(fit.survival(times=ATOMS), KAPLAN_MEIER, 5e-5)
    assert_mean(fit.survival(times=[5.9, 9, 35, 500]), [1, 0.8067, 0.4482, 0.4482], 5e-5)


@pytest.mark.parametrize("process", BETA_PRIORS)
@pytest.mark.parametrize(
    "guess", [weibull(shape=2, scale=15), stats.weibull_min(2, scale=15), lambda t: math.exp(-((t / 15) ** 2))]
)
def test_posterior_moments_are_products_of_beta_moments(process, guess):
    curve = np.exp(-((np.append(0, ATOMS) / 15) ** 2))
    weight = 10 if process is bsv.DirichletProcess else 10 / curve[:-1]
    a, b = weight * -np.diff(curve) + FAILURES, weight * curve[1:] + AT_RISK - FAILURES
    survival = six_mp(process(mean=guess, concentration=10)).survival(times=ATOMS)
    assert_mean(survival, np.cumprod(b / (a + b)))
    assert_mean(survival * survival, np.cumprod(b * (b + 1) / (a + b) / (a + b + 1)))


def test_a_concentration_for_each_atom():
    summary = six_mp(bsv.BetaProcess(weibull(shape=1, scale=10), [1e9] + [1e-9] * 6)).summary()
    assert_allclose(summary["mean"], [1 - np.exp(-0.6), *(FAILURES / AT_RISK)[1:]], rtol=0.015)
    assert list(summary.index[:2]) == ["q[6]", "q[7]"]


def test_the_gamma_process_counts_actual_exposure():
    # On (0, 2], (2, 5] and (5, 8] there are 1, 1 and 0 failures in 7, 7 and 3 units of time at risk.
    table = rows("entry time event", (0, 2, 1), (0, 3, 0), (1, 5, 1), (0, 8, 0))
    baseline = bsv.GammaProcess(weibull(shape=1, scale=10), concentration=4)
    fit = bsv.ProportionalHazards("Surv(entry, time, event) ~ 1", table, baseline=baseline).fit(25_000, random_seed=0)
    widths = np.array([2, 3, 3])
    rates = (4 * widths / 10 + [1, 1, 0]) / (4 * widths + [7, 7, 3])
    assert_mean(fit.hazard(times=[2, 2.1, 8, 50]), rates[[0, 1, 2, 2]])


@pytest.mark.parametrize("process", PROCESSES)
def test_a_large_concentration_gives_the_guess(process):
    fit = six_mp(process(weibull(shape=2, scale=15), concentration=1e9), draws=200)
    assert_allclose(fit.survival(times=ATOMS).summary()["mean"], np.exp(-((ATOMS / 15) ** 2)), rtol=1e-4)
    assert "mean=weibull(shape=2, scale=15), concentration=1e+09" in repr(fit.model.priors)


@pytest.mark.parametrize("process", PROCESSES)
def test_the_prior_is_centred_on_the_guess(process):
    prior = six_mp(process(weibull(shape=2, scale=15), 5), draws=200).model.sample_prior(20_000, 0)
    if process is bsv.GammaProcess:
        assert_mean(prior.cumulative_hazard(times=ATOMS), (ATOMS / 15) ** 2)
    else:
        assert_mean(prior.survival(times=ATOMS), np.exp(-((ATOMS / 15) ** 2)))


def vague(formula, table, cuts=None, **options):
    baseline = bsv.DirichletProcess(concentration=1e-9, cuts=cuts)
    return bsv.ProportionalHazards(formula, table, baseline=baseline, **options).fit(10_000, random_seed=0)


def test_a_risk_set_that_empties_and_refills():
    table = rows("entry time event", (0, 2, 1), (1, 3, 1), (6, 8, 1), (6, 9, 0), (7, 10, 1))
    with pytest.warns(bsv.DataWarning, match=r"Nobody is at risk on \(3, 6\]"):
        fit = vague("Surv(entry, time, event) ~ 1", table)
    assert_mean(fit.survival(times=[2, 3, 9]), [0.5, 0, 0], 1e-6)
    assert_mean(fit.survival(times=8, given=6), 2 / 3)


def test_strata_are_separate_samples(gehan):
    fit = vague("Surv(time, cens) ~ strata(treat)", gehan)
    assert fit.engine == "exact"
    assert_mean(fit.survival({"treat": "6-MP"}, ATOMS), KAPLAN_MEIER, 5e-5)
    assert_mean(fit.survival({"treat": "control"}, [4, 12, 23]), [14 / 21, 4 / 21, 0], 1e-6)


def test_restricted_mean_and_median():
    fit = vague("Surv(time, event) ~ 1", rows("time event", (2, 1), (4, 1), (5, 0), (7, 1), (10, 0)))
    assert_mean(fit.rmst(horizon=8), 5.7)
    assert set(np.unique(fit.median().draws)) == {2, 4, 7, np.inf}
    assert_mean(fit.survival(times=4), (fit.simulate(random_seed=0).draws > 4).mean().item(), 4 * 0.5 / 200)


def test_coarse_atoms_credit_the_share_survived():
    # Up to 10: one failure, and 3 + 0.4 survivors. Up to 20: one failure, and 1 + 0.5 survivors less 0.2 for entry.
    table = rows("entry time event", (0, 3, 1), (0, 4, 0), (0, 17, 1), (0, 15, 0), (0, 20, 0), (12, 25, 0))
    fit = vague("Surv(entry, time, event) ~ 1", table, cuts=[10, 20])
    assert_mean(fit.survival(times=[10, 20]), np.cumprod([3.4 / 4.4, 2.3 / 3.3]))
    terms = fit.model.log_likelihood({"q": [0.2, 0.5]})
    assert_allclose(np.exp(terms), [0.2, 0.8**0.4, 0.8 * 0.5, 0.8 * 0.5**0.5, 0.8 * 0.5, 0.5**0.8])


def test_thirty_atoms_keep_the_end_of_colons_curve():
    colon = bsv.datasets.load("colon").query("etype == 2")
    fine, coarse = (vague("Surv(time, status) ~ 1", colon, cuts).survival(times=2910).summary() for cuts in (None, 30))
    assert abs(coarse["mean"] - fine["mean"]).item() < fine["sd"].item()


def test_grouped_counts_are_failures_at_their_upper_ends():
    table = rows("lower upper n", (0, 1, 2), (1, 2, 3), (1, np.inf, 1), (2, np.inf, 4))
    assert_mean(vague("Interval(lower, upper) ~ 1", table, weights="n").survival(times=[1, 2]), [0.8, 0.8 * 4 / 7])


@pytest.mark.parametrize("process", BETA_PRIORS)
@pytest.mark.parametrize("concentration", [1e-9, 3])
def test_with_a_covariate_the_posterior_equals_quadrature_over_each_atom(process, concentration):
    table = rows("time event x", (1, 1, 1), (1, 1, 0), (2, 1, 1), (2, 0, 1), (3, 1, 0), (4, 1, 1), (4, 1, 0))
    priors = {"coef": bsv.Prior("Normal", sigma=1.5)}
    baseline = process(weibull(shape=1, scale=3), concentration)
    model = bsv.ProportionalHazards(
        "Surv(time, event) ~ x", table, baseline=baseline, priors=priors, baseline_at={"x": 0}
    )
    grid, log_jump = np.linspace(-6, 6, 121), np.linspace(-25, 28, 4001)
    jump, posterior = np.exp(log_jump), stats.norm.pdf(grid, 0, 1.5)
    for atom in (1, 2, 3, 4):
        weight = concentration * (np.exp(-(atom - 1) / 3) if process is bsv.DirichletProcess else 1)
        alpha, gamma = weight * -np.expm1(-1 / 3), weight * np.exp(-1 / 3)
        density = (-np.expm1(-jump)) ** (alpha - 1) * np.exp(-gamma * jump) * jump
        for row in table[table.time >= atom].itertuples():
            hazard = np.exp(grid * row.x)[:, None] * jump
            density = density * (-np.expm1(-hazard) if row.event and row.time == atom else np.exp(-hazard))
        posterior *= integrate.trapezoid(density, log_jump)
    mean = grid @ posterior / posterior.sum()
    sd = np.sqrt((grid - mean) ** 2 @ posterior / posterior.sum())
    summary = model.fit(10_000, random_seed=0).summary().loc["coef[x]"]
    assert abs(summary["mean"] - mean) < 4 * sd / np.sqrt(summary["ess_bulk"])
    assert_allclose(summary["sd"], sd, rtol=0.03)


def test_a_vague_gamma_process_gives_breslows_posterior():
    # The censorings fall on atoms, so the marginal likelihood is the partial one.
    table = rows("time event x", (1, 1, 1), (1, 0, 1), (6, 1, 1), (6, 1, 0), (6, 0, 0), (9, 1, 0), (9, 0, 1), (9, 0, 0))
    ours = bsv.ProportionalHazards("Surv(time, event) ~ x", table, baseline=bsv.GammaProcess(concentration=1e-12))
    summaries = [
        m.fit(10_000, random_seed=0).summary().iloc[0] for m in (ours, bsv.Cox(ours.formula, table, ties="breslow"))
    ]
    assert abs(summaries[0]["mean"] - summaries[1]["mean"]) < 4 * summaries[0]["sd"] * np.sqrt(2 / 20_000)
    assert_allclose(summaries[0]["sd"], summaries[1]["sd"], rtol=0.03)


@pytest.mark.parametrize("process", PROCESSES)
def test_tiny_concentrations_with_covariates_and_strata(process, gehan):
    table = gehan.assign(early=gehan.pair < 11)
    model = bsv.ProportionalHazards(
        "Surv(time, cens) ~ treat + strata(early)", table, baseline=process(concentration=1e-30)
    )
    fit = model.fit(random_seed=0)
    assert (fit.engine, fit.diagnostics().ok) == ("laplace_mcmc", True)
    assert np.isfinite(fit.survival().draws).all()


@pytest.mark.parametrize("cuts", [None, 4])
@pytest.mark.parametrize("process", BETA_PRIORS)
def test_weights_units_and_gradients(process, cuts, lung):
    table = lung.head(30).assign(n=np.arange(30) % 3, entry=lambda t: t.time // 4)

    def target(data, **options):
        formula = "Surv(entry, time, status == 2) ~ age"
        return target_of(bsv.ProportionalHazards(formula, data, baseline=process(cuts=cuts), **options))

    weighted, repeated = target(table, weights="n"), table.loc[table.index.repeat(table.n)]
    changed = repeated.assign(time=repeated.time / 7, entry=repeated.entry / 7, age=1900 + 12 * repeated.age)
    point, steps = weighted.start + 0.2, 1e-6 * np.eye(weighted.start.size)
    assert_allclose(
        [target(data).exact_objective(point)[0] for data in (repeated, changed)], weighted.objective(point)[0]
    )
    differences = (weighted.log_density(point + steps) - weighted.log_density(point - steps)) / 2e-6
    assert_allclose(weighted.objective(point)[1], differences, rtol=1e-5, atol=1e-6)


def test_atoms_are_capped_only_with_covariates():
    table = pd.DataFrame({"time": np.arange(1, 1001), "x": np.arange(1000) % 2})
    alone, capped = (
        bsv.ProportionalHazards(f"Surv(time) ~ {x}", table, baseline="beta_process").baseline for x in "1x"
    )
    assert (len(alone.atoms), len(capped.atoms), capped.atoms[-1]) == (1000, 200, 1000)


def test_an_offset_alone_is_sampled_and_not_taken_as_conjugate():
    # One atom, at which a row of risk 2 fails and one of risk 1 survives: (1 − u²)·u in u = 1 − q, under a flat prior.
    table = rows("time event o", (1, 1, np.log(2)), (1, 0, 0))
    baseline = bsv.BetaProcess(lambda t: 0.5**t, 2)
    model = bsv.ProportionalHazards("Surv(time, event) ~ offset(o)", table, baseline=baseline, baseline_at={"o": 0})
    fit = model.fit(10_000, random_seed=0)
    assert fit.engine == "laplace_mcmc"
    assert_mean(fit.survival({"o": 0}, 1), (1 / 3 - 1 / 5) / (1 / 2 - 1 / 4))
    assert first(fit.mean({"o": 0})) == np.inf


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("Surv(time, cens) ~ 1", {"cuts": [5, 20]}, r"failure after the last cut, 20, in rows .*add a cut at 23"),
        ("Surv(time, cens) ~ 1", {"cuts": [5, 99]}, "99 lie outside the data"),
        ("Surv(time, cens) ~ 1", {"concentration": 0}, "must be positive"),
        ("Surv(time, cens) ~ 1", {"concentration": [1, 2]}, "BetaProcess takes one per atom"),
        ("Surv(time, cens) ~ 1", {"mean": "mspline"}, "family at fixed values"),
        ("Surv(time, cens) ~ 1", {"mean": "weibul"}, "Did you mean 'weibull'"),
        ("Surv(time, cens) ~ 1", {"concentration": bsv.Prior("Normal", mu=5)}, "allows negative values"),
        ("Surv(time, cens) ~ 1", {"mean": lambda t: 1 - t / 10}, "must fall from 1 and stay above 0"),
        ("Surv(time, cens) ~ 1", {"mean": stats.expon(scale=9).cdf}, "must fall from 1"),
        ("Surv(time - 1, cens) ~ 1", {}, r"time 0 in rows.*Interval\(0, resolution\)"),
        ("Surv(time, cens, observed_by=50) ~ 1", {}, "right truncation.*'mspline'"),
        ("Interval(time, time + 3) ~ 1", {}, "spans several.*'mspline'"),
    ],
)
def test_what_a_beta_prior_cannot_take(gehan, formula, options, message):
    with pytest.raises(bsv.BayesurvError, match=message):
        bsv.ProportionalHazards(formula, gehan, baseline=bsv.DirichletProcess(**options))


def test_other_refusals(gehan):
    with pytest.raises(bsv.ModelError, match="proportional hazards only"):
        bsv.AcceleratedFailureTime("Surv(time, cens) ~ treat", gehan, baseline="gamma_process")
    fit = six_mp("dirichlet_process", draws=200)
    with pytest.raises(bsv.ModelError, match="no density"):
        fit.density()
    with pytest.raises(bsv.ModelError, match="set through baseline="):
        fit.model.with_priors({"q": bsv.Prior("Beta", alpha=1, beta=1)})
