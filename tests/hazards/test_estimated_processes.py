"""Process priors whose concentration or guess is estimated, against quadrature with the jumps integrated out."""

import itertools
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import bayesurv as bsv
from bayesurv import Prior
from bayesurv.hazards import weibull
from tests.support import LOMAX, assert_matches_quadrature, plausible_fit, rows, slow, target_of
from validation import catalogue

PROCESSES = [bsv.DirichletProcess, bsv.BetaProcess, bsv.GammaProcess]
TRUST, LOG_TRUST = Prior("LogNormal", mu=2, sigma=1.5), np.linspace(-6, 11, 341)
SMALL = rows(
    "entry time event x",
    *[(0, 1, 1, 1), (0, 1, 1, 0), (0, 1, 1, 1), (0, 2, 1, 1), (0, 2, 0, 1), (1, 3, 1, 0), (0, 4, 1, 1), (2, 4, 1, 0)],
    *[(0, 4, 0, 0), (0, 3, 0, 0)],
)


def log_marginal(process, table, atoms, c, cumulative, risk=lambda row: 1.0):
    """The log-likelihood with each atom's jump integrated out, for a guess with that ``cumulative`` hazard."""
    total, every = 0.0, list(table.itertuples())
    for start, end in itertools.pairwise([0, *atoms]):
        failing, before, gained = [r for r in every if r.event and r.time == end], cumulative(start), cumulative(end)
        gained = gained - before
        if process is bsv.GammaProcess:  # ∫ Gamma(rate; a, b) · Π (rate·risk) · exp(−rate·exposure)
            exposure = sum(risk(r) * max(min(r.time, end) - max(r.entry, start), 0) for r in every)
            a, b, d = c * gained, c * (end - start), len(failing)
            total = total + special.gammaln(a + d) - special.gammaln(a) + a * np.log(b) - (a + d) * np.log(b + exposure)
            total = total + sum(np.log(risk(r)) for r in failing)
            continue
        weight = c * np.exp(-before) if process is bsv.DirichletProcess else c
        a, b = weight * -np.expm1(-gained), weight * np.exp(-gained)
        surviving = sum(risk(r) for r in every if r.entry < end <= r.time and r not in failing)
        if all(np.ndim(risk(r)) == 0 for r in failing):
            total = total + special.betaln(a + len(failing), b + surviving) - special.betaln(a, b)
            continue
        # Π (1 − (1 − q)^risk) over the failures, multiplied out, is a sum of powers of 1 − q.
        subsets = [s for size in range(len(failing) + 1) for s in itertools.combinations(failing, size)]
        logs = [special.betaln(a, b + surviving + sum(map(risk, s))) - special.betaln(a, b) for s in subsets]
        total = total + np.log(
            np.maximum(sum((-1) ** len(s) * np.exp(x) for s, x in zip(subsets, logs, strict=True)), 1e-300)
        )
    return total


def check(fit, log_density, **grids):
    """Each parameter's margin, and the evidence. A grid is of the logarithm, unless it is a coefficient's."""
    density, cell = np.exp(log_density - log_density.max()), np.prod([x[1] - x[0] for x in grids.values()])
    assert fit.diagnostics().ok
    for axis, (name, grid) in enumerate(grids.items()):
        margin = density.sum(axis=tuple(k for k in range(density.ndim) if k != axis))
        assert_matches_quadrature(fit, *(("coef[x]", grid) if name == "x" else (name, np.exp(grid))), margin)
    evidence = fit.log_evidence()
    assert abs(evidence.estimate - np.log(density.sum() * cell) - log_density.max()) < 4 * evidence.se < 0.1


@pytest.mark.parametrize("process", PROCESSES)
def test_the_concentration_with_strata_ties_and_delayed_entry(process, gehan):
    table = gehan.assign(event=gehan.cens, entry=gehan.time // 3 * (gehan.pair % 2))
    baseline = process(weibull(shape=1.2, scale=12), TRUST)
    fit = bsv.ProportionalHazards("Surv(entry, time, event) ~ strata(treat)", table, baseline=baseline).fit(
        random_seed=0
    )
    atoms = sorted({*table.time[table.event == 1], *([35] if process is bsv.GammaProcess else [])})
    arms = [
        log_marginal(process, arm, atoms, np.exp(LOG_TRUST), lambda t: (t / 12) ** 1.2)
        for _, arm in table.groupby("treat")
    ]
    assert fit.engine == "laplace_mcmc"
    check(fit, sum(arms) + stats.norm.logpdf(LOG_TRUST, 2, 1.5), concentration=LOG_TRUST)


@pytest.mark.parametrize(
    ("process", "engine"),
    [*((each, "auto") for each in PROCESSES), slow(bsv.GammaProcess, "hmc"), slow(bsv.DirichletProcess, "nutpie")],
)
def test_the_concentration_the_guess_and_a_coefficient_together(process, engine):
    priors = {"coef": Prior("Normal", sigma=1), "guess_rate": Prior("LogNormal", mu=-1, sigma=0.7)}
    priors["concentration"] = Prior("LogNormal", mu=2, sigma=1)
    model = bsv.ProportionalHazards(
        "Surv(entry, time, event) ~ x", SMALL, baseline=process("exponential"), priors=priors, baseline_at={"x": 0}
    )
    grids = np.linspace(-2.5, 7, 58), np.linspace(-4, 1.2, 66), np.linspace(-3.5, 4, 63)
    log_c, log_rate, coef = np.meshgrid(*grids, indexing="ij", sparse=True)
    density = log_marginal(
        process, SMALL, [1, 2, 3, 4], np.exp(log_c), lambda t: np.exp(log_rate) * t, lambda row: np.exp(coef * row.x)
    )
    density = density + stats.norm.logpdf(log_c, 2) + stats.norm.logpdf(log_rate, -1, 0.7) + stats.norm.logpdf(coef)
    check(model.fit(engine=engine, random_seed=0), density, concentration=grids[0], guess_rate=grids[1], x=grids[2])


def test_a_weibull_guess_agrees_with_quadrature_in_r():
    table = catalogue.side_by_side(fit := catalogue.build("estimated_process").fit(random_seed=0), "estimated_process")
    assert (abs(table["mean"] - table.estimate) < 4 * table.se / np.sqrt(fit.summary().ess_bulk[table.index])).all()


@pytest.mark.slow
def test_the_data_say_how_far_to_trust_a_weibull():
    rng = np.random.default_rng(0)
    samples = rng.weibull(1.5, 500), np.append(rng.lognormal(-1.5, 0.3, 250), rng.lognormal(0.5, 0.3, 250))
    baseline = bsv.DirichletProcess("weibull", Prior.from_interval("LogNormal", 1, 10_000), cuts=12)
    right, wrong = (
        bsv.ProportionalHazards("Surv(time) ~ 1", {"time": x}, baseline=baseline).fit(random_seed=0).summary()
        for x in samples
    )
    assert wrong.loc["concentration", "upper"] < 100 < right.loc["concentration", "lower"]
    assert right.loc["guess_shape", "lower"] < 1.5 < right.loc["guess_shape", "upper"]


def test_a_gamma_process_inside_a_combination_finds_its_own_parameters():
    # With a second hazard of next to nothing, the density is that of the process alone, up to the other's prior.
    process = bsv.GammaProcess("weibull", TRUST, cuts=[2])
    alone, summed = (
        bsv.ProportionalHazards("Surv(time, event) ~ 1", SMALL, baseline=baseline)
        for baseline in (process, bsv.HazardSum({"a": process, "b": "exponential"}))
    )
    assert summed.priors.stated == {"a_concentration"}
    first, second = target_of(alone), target_of(summed)
    points = first.start + np.random.default_rng(0).normal(0, 0.5, (3, first.start.size))
    assert np.ptp(second.log_density(np.column_stack([points, np.full(3, -40)])) - first.log_density(points)) < 1e-9


@pytest.mark.parametrize("process", PROCESSES)
def test_the_prior_is_a_mixture_of_processes(process):
    # Given c, the first jump has the variance q0·(1 − q0)/(c + 1), or H0/c under the gamma process.
    baseline = process(weibull(shape=1, scale=2), Prior("Uniform", lower=2, upper=8))
    prior = bsv.ProportionalHazards("Surv(time, event) ~ 1", SMALL, baseline=baseline).sample_prior(2000, 0)
    jump = prior.idata.prior["rate" if process is bsv.GammaProcess else "q"].to_numpy()[0, :, 0]
    q = -np.expm1(-0.5)
    mean, variance = (0.5, 0.5 * np.log(4) / 6) if process is bsv.GammaProcess else (q, q * (1 - q) * np.log(3) / 6)
    squares = (jump - mean) ** 2
    assert abs(squares.mean() - variance) < 4 * squares.std() / np.sqrt(2000)


def test_a_prior_and_a_number_replace_each_other(gehan):
    fixed = bsv.ProportionalHazards("Surv(time, cens) ~ treat", gehan, baseline=bsv.BetaProcess(concentration=3))
    learned = fixed.with_priors({"concentration": TRUST}).with_priors({"coef": Prior("Normal")})
    assert learned.priors["concentration"] == learned.baseline.concentration == TRUST
    assert "(default)" not in repr(learned.priors)
    assert learned.with_priors({"concentration": Prior("HalfNormal")}).baseline.concentration == Prior("HalfNormal")
    back = learned.with_priors({"concentration": 3})
    assert repr(back) == repr(fixed.with_priors({"coef": Prior("Normal")}))
    assert_allclose(learned.mle().table.estimate, fixed.mle().table.estimate)


@pytest.mark.parametrize(
    "family", ["weibull", "gompertz", "laguerre", slow("generalized_gamma"), slow("inverse_gaussian"), slow(LOMAX)]
)
def test_the_default_priors_of_a_guess_are_free_of_units(family, gehan):
    first, second = (
        target_of(
            bsv.ProportionalHazards(
                "Surv(time, cens) ~ strata(treat)", table, baseline=bsv.DirichletProcess(family, TRUST, 4)
            )
        )
        for table in (gehan, gehan.assign(time=gehan.time * 7))
    )
    moves = np.random.default_rng(0).normal(0, 0.2, (2, first.start.size))
    densities = first.log_density(first.start + moves)
    assert np.isfinite(densities).all()
    assert_allclose(densities, second.log_density(second.start + moves))


def test_it_predicts_is_checked_reported_and_saved(gehan, tmp_path):
    model = bsv.ProportionalHazards("Surv(time, cens) ~ treat", gehan, baseline=bsv.GammaProcess(LOMAX, TRUST, [5, 12]))
    fit = model.fit(random_seed=0)
    assert list(fit.summary().index[:4]) == ["coef[treat[control]]", "concentration", "guess_shape", "guess_scale"]
    assert fit.power_scale("concentration").prior.item() > 0.05  # three pieces say little about it
    assert np.isfinite(fit.loo().elpd)
    fit.report(tmp_path / "fit.html")
    page = (tmp_path / "fit.html").read_text(encoding="utf-8")
    assert "guess_shape" in page
    assert "Not available" not in page
    fit.save(tmp_path / "fit.nc")
    loaded = bsv.load_fit(tmp_path / "fit.nc", families=LOMAX)
    assert repr(loaded.model) == repr(model)
    assert loaded.survival(gehan.head(2), 10).summary().equals(fit.survival(gehan.head(2), 10).summary())
    assert len(model.simulate(fit.summary()["mean"], random_seed=0)) == len(gehan)


def test_atoms_at_the_failures_are_pointed_out(gehan):
    def findings(**options):
        model = bsv.ProportionalHazards("Surv(time, cens) ~ 1", gehan, baseline=bsv.DirichletProcess(**options))
        return repr(pickle.loads(pickle.dumps(plausible_fit(model))).diagnostics())

    assert "how many failures are tied" in findings(concentration=TRUST)
    assert "how many failures are tied" not in findings(concentration=TRUST, cuts=4) + findings(concentration=3)
