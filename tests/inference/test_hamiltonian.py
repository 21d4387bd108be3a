"""Hamiltonian chains in lockstep, against posteriors that are known."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import bayesurv as bsv
from bayesurv.inference import convergence
from bayesurv.inference.draws import Draws, Request
from bayesurv.inference.hamiltonian import curvature, engine
from bayesurv.inference.hamiltonian.funnels import find_funnels
from bayesurv.inference.hamiltonian.geometry import Geometry
from bayesurv.inference.hamiltonian.transition import Pace, move
from bayesurv.inference.target import Assembly, Target
from bayesurv.prediction.posterior import Posterior
from tests.support import assert_matches_quadrature, assert_same_posterior, one_sample, target_of

pytestmark = pytest.mark.filterwarnings("ignore::bayesurv.DataWarning")
VETERAN, RATS = bsv.datasets.load("veteran"), bsv.datasets.load("rats")


def plain_target(model, **hints):
    return Target(Assembly(model, {}, 10, tuple(rv.name for rv in model.free_RVs), **hints))


def request(draws=1000):
    return Request(draws, 4, np.random.default_rng(0), False, 1000, 0.9)


def assert_follows(draws, cdf):
    """At the 2.5%, 50% and 97.5% quantiles, within four Monte Carlo errors."""
    mixing = convergence.mixing(draws[..., None])
    for p, ess in ((0.025, "ess_tail"), (0.5, "ess_bulk"), (0.975, "ess_tail")):
        assert abs(cdf(np.quantile(draws, p)) - p) < 4 * np.sqrt(p * (1 - p) / mixing[ess][0]), p


def two_funnels():
    table = VETERAN.assign(site=np.arange(len(VETERAN)) % 10)
    model = bsv.ProportionalHazards("Surv(time, status) ~ karno + strata(site) + (1 | celltype)", table)
    return target_of(model).augmented


@pytest.mark.both_stacks
def test_funnels_are_found_and_nothing_else_is():
    target = two_funnels()
    smoothing, frailty = find_funnels(target)
    assert target.coordinates_of("smoothing_sd")[smoothing.scale]
    assert target.coordinates_of("steps")[smoothing.scores].all()
    assert target.coordinates_of("frailty_sd")[frailty.scale]
    assert frailty.scores.tolist() == np.flatnonzero(target.coordinates_of("frailty_z")).tolist()
    assert not find_funnels(target_of(bsv.AcceleratedFailureTime("Surv(time, status) ~ karno", VETERAN)))


@pytest.mark.parametrize("most_for_whole", [600, 0])
def test_the_coordinates_have_the_inverse_the_jacobian_and_the_gradient_that_they_claim(most_for_whole, monkeypatch):
    monkeypatch.setattr(curvature, "_MOST_FOR_WHOLE", most_for_whole)
    target, rng = two_funnels(), np.random.default_rng(0)
    geometry = Geometry.around(target, [], find_funnels(target), target.start[None])
    positions = geometry.position(target.start + rng.normal(0, 0.2, (2, target.start.size)))
    state, steps, constants = geometry.state(positions), 1e-5 * np.eye(target.start.size), []
    assert_allclose(geometry.position(state.points), positions, atol=1e-8)
    for k, position in enumerate(positions):
        above, below = geometry.state(position + steps), geometry.state(position - steps)
        assert_allclose(state.gradient[k], (above.log_density - below.log_density) / 2e-5, atol=1e-5)
        constants.append(state.log_density[k] - state.lp[k] - np.linalg.slogdet(above.points - below.points)[1])
    assert_allclose(*constants, atol=1e-5)


def test_refined_paths_leave_the_posterior_as_it_is():
    """The logarithm of an exponential variable has a steep side, on which these steps are far too long."""
    with pm.Model() as model:
        pm.Exponential("x", 1)
    target, rng, count = plain_target(model), np.random.default_rng(0), 100_000
    geometry = Geometry.around(target, [], [], np.zeros((1, 1)))
    state = geometry.state(geometry.position(np.log(rng.exponential(size=(count, 1)))))
    with np.errstate(all="ignore"):
        work = [move(geometry, state, Pace(3.0, 5.0), rng)["n_steps"] for _ in range(5)]
    assert np.mean([each > each.min() for each in work]) > 0.1
    assert stats.kstest(np.exp(state.points[:, 0]), "expon").pvalue > 0.001


@pytest.mark.both_stacks
def test_three_groups_whose_variance_is_near_zero():
    """With the mean and the effects integrated out, the observations are normal, which leaves one dimension."""
    seen, error = np.array([0.02, -0.03, 0.01]), 0.05
    with pm.Model() as model:
        effects = pm.HalfStudentT("sd", nu=3, sigma=1) * pm.Normal("z", shape=3)
        pm.Normal("y", pm.Normal("mean", 0, 2) + effects, error, observed=seen)
    draws = engine.sample(plain_target(model, latent=True), request(4000))
    grid = np.linspace(-12, 4, 1601)
    likelihood = [stats.multivariate_normal(cov=4 + (np.exp(2 * x) + error**2) * np.eye(3)).logpdf(seen) for x in grid]
    weights = special.softmax(likelihood + stats.t(3).logpdf(np.exp(grid)) + grid)
    assert_follows(draws.variables["sd"], lambda sd: np.interp(np.log(sd), grid, np.cumsum(weights) - weights / 2))
    assert not draws.statistics["diverging"].any()


def test_separate_modes_get_their_weights():
    with pm.Model() as model:
        pm.NormalMixture("x", w=[0.15, 0.85], mu=[-1, 1], sigma=[0.1, 0.03], initval=0)
    result = engine.attempt(plain_target(model, multimodal=True), request(), may_give_up=True)
    assert not result.failures
    assert abs((result.draws.variables["x"] < 0).mean() - 0.15) < 4 * np.sqrt(0.15 * 0.85 / 1000)


def test_modes_between_which_no_jump_succeeds_fail_the_checks(monkeypatch):
    monkeypatch.setattr(engine.Jumps, "move", lambda *_: None)
    monkeypatch.setattr(engine, "_MOST_THINNING", 1)
    with pm.Model() as model:
        pm.NormalMixture("x", w=[0.02, 0.98], mu=[-1, 1], sigma=0.03, initval=0)
    assert "R-hat" in engine.attempt(plain_target(model, multimodal=True), request(), may_give_up=True).failures[0]


def test_an_edge_shows_as_divergences():
    with pm.Model() as model:
        x = pm.Normal("x")
        pm.Potential("edge", pm.math.switch(x < 2, 0, -np.inf))
    assert engine.attempt(plain_target(model), request(100), may_give_up=True).failures == ["a path diverged"]
    result = engine.attempt(plain_target(model), request(100), may_give_up=False)
    assert result.draws.statistics["diverging"].any()
    assert result.draws.variables["x"].max() < 2


@pytest.fixture(scope="module")
def litters():
    return bsv.Cox("Surv(time, status) ~ rx + (1 | litter)", RATS).fit(random_seed=1)


@pytest.mark.both_stacks
def test_auto_takes_it_for_latent_effects_and_keeps_its_statistics(litters):
    assert (litters.engine, litters.diagnostics().reason) == ("hmc", "each cluster has a latent effect")
    assert litters.summary()[["ess_bulk", "ess_tail"]].min(axis=None) >= 1000
    statistics = litters.idata.sample_stats
    assert {"diverging", "energy", "lp", "acceptance_rate", "step_size", "n_steps"} <= set(statistics.data_vars)
    assert statistics["energy"].shape == (4, 1000)
    assert np.unique(statistics["lockstep_chain"]).size == 16


def test_a_seed_reproduces_it_and_a_file_keeps_its_chains(litters, tmp_path):
    pd.testing.assert_frame_equal(litters.model.fit(random_seed=1).summary(), litters.summary(), check_exact=True)
    litters.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(bsv.load_fit(tmp_path / "fit.nc").summary(), litters.summary())


def test_convergence_is_judged_on_the_chains_that_ran():
    """Their disagreement cancels within each half of the four chains that they make up."""
    chain = np.arange(4000).reshape(4, 1000) // 250
    rates, spec = np.exp(np.random.default_rng(0).normal(0.3 * (-1) ** chain)), one_sample("exponential").specification
    assert Posterior(spec, Draws({"rate": rates})).mixing.r_hat.max() < 1.01
    assert Posterior(spec, Draws({"rate": rates}, {"lockstep_chain": chain})).mixing.r_hat.max() > 1.03


@pytest.mark.parametrize(("draws", "chains"), [(1, 1), (503, 1), (750, 3), (20, 20)])
@pytest.mark.filterwarnings("ignore::bayesurv.ConvergenceWarning")
def test_any_numbers_of_draws_and_chains(draws, chains):
    fit = one_sample("weibull").fit(draws, chains, "hmc", random_seed=0, tune=1)
    assert fit.idata.posterior["shape"].shape == (chains, draws)


def test_an_exponential_rate():
    t = np.random.default_rng(0).exponential(size=5)
    prior = {"rate": bsv.Prior("Gamma", alpha=2, beta=3)}
    fit = bsv.ProportionalHazards("Surv(t) ~ 1", {"t": t}, baseline="exponential", priors=prior).fit(4000, 4, "hmc", 0)
    grid = np.linspace(0, 5, 5001)
    assert_matches_quadrature(fit, "rate", grid, stats.gamma(7, scale=1 / (3 + t.sum())).pdf(grid))


@pytest.mark.parametrize("builder", [bsv.ProportionalHazards, bsv.AcceleratedFailureTime])
def test_sampling_the_effects_agrees_with_integrating_them_out(builder):
    model = builder("Surv(time, status) ~ sex + (1 | id)", bsv.datasets.load("kidney"), baseline="weibull")
    sampled, integrated = (model.fit(engine=name, random_seed=1) for name in ("hmc", "laplace_mcmc"))
    assert set(sampled.idata.posterior.data_vars) == set(integrated.idata.posterior.data_vars)
    assert_same_posterior(sampled, integrated)


@pytest.mark.parametrize(("left", "options"), [("time / 2, time, status", {}), ("time, status", {"weights": "sex"})])
def test_effects_stay_integrated_out_where_sampling_them_would_be_another_model(left, options):
    table = bsv.datasets.load("kidney").assign(sex=lambda rows: pd.factorize(rows.sex)[0] + 1)
    target = target_of(bsv.AcceleratedFailureTime(f"Surv({left}) ~ (1 | id)", table, **options))
    assert target.augmented is target
