"""A narrow prior with heavy tails, far from the data, leaves a mode at each. Both get their share."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import softmax

import bayesurv as bsv
from bayesurv.inference import basins, modes
from tests.support import target_of

SCEPTICAL = bsv.Prior("StudentT", nu=7, mu=0, sigma=0.005)
GRID = np.concatenate([np.linspace(-1, -0.05, 100), np.linspace(-0.0499, 0.0499, 500), np.linspace(0.05, 2, 600)])


def two_arms(ratio):
    x = np.arange(400) % 2
    return pd.DataFrame({"x": x, "t": np.random.default_rng(0).exponential(1 / ratio**x), "site": np.arange(400) // 50})


def exponential_log_likelihood(table):
    """With a flat prior on the log rate, n failures leave exp(b·Σx)/(Σ t·exp(b·x))^n. The default is nearly flat."""
    exposure = table.t[table.x == 0].sum() + np.exp(GRID) * table.t[table.x == 1].sum()
    return GRID * table.x.sum() - len(table) * np.log(exposure)


def partial_log_likelihood(table):
    x = table.sort_values("t", ascending=False).x.to_numpy()
    return GRID * x.sum() - np.log(np.cumsum(np.exp(np.outer(GRID, x)), axis=1)).sum(axis=1)


def on_grid(log_likelihood, prior):
    return softmax(log_likelihood + prior.logpdf(GRID) + np.log(np.gradient(GRID)))


def assert_share(above, expected):
    """Within four standard errors of 1,000 independent draws, which is the least that the engines aim for."""
    assert abs(above.mean() - expected) < 4 * np.sqrt(expected * (1 - expected) / 1000), (above.mean(), expected)


def coefficients(fit):
    return fit.idata.posterior["coef"].to_numpy()


def exponential_model(table, prior=SCEPTICAL):
    return bsv.ProportionalHazards("Surv(t) ~ x", table, baseline="exponential", priors={"coef": prior})


@pytest.mark.both_stacks
@pytest.mark.parametrize("engine", ["auto", "hmc", "nutpie"])
@pytest.mark.parametrize("ratio", [2.2, 2.4, 4])
def test_the_posterior_is_that_of_quadrature(engine, ratio):
    """The data's mode holds 21%, 98% and all of the mass."""
    table = two_arms(ratio)
    below = np.cumsum(on_grid(exponential_log_likelihood(table), stats.t(7, 0, 0.005)))
    fit = exponential_model(table).fit(engine=engine, random_seed=1)
    assert fit.engine == {"auto": "laplace_mcmc"}.get(engine, engine)
    for p in (0.025, 0.5, 0.9, 0.975):
        assert_share(coefficients(fit) < np.interp(p, below, (GRID + np.append(GRID[1:], 2)) / 2), p)


def test_a_prior_far_from_the_starting_value():
    table = two_arms(1)
    shifted = table.assign(t=table.t * np.exp(-0.8 * table.x))
    weights = on_grid(exponential_log_likelihood(shifted), stats.t(7, 0, 0.005))
    fit = exponential_model(table, bsv.Prior("StudentT", nu=7, mu=-0.8, sigma=0.005)).fit(random_seed=1)
    assert_share(coefficients(fit) > 0.15 - 0.8, weights[GRID > 0.15].sum())


def test_coxs_model():
    table = two_arms(2.3)
    weights = on_grid(partial_log_likelihood(table), stats.t(7, 0, 0.005))
    fit = bsv.Cox("Surv(t) ~ x", table, priors={"coef": SCEPTICAL}).fit(random_seed=1)
    assert_share(coefficients(fit) > 0.15, weights[GRID > 0.15].sum())


@pytest.mark.parametrize("baseline", ["weibull", "mspline", "piecewise", "gamma_process"])
def test_every_kind_of_baseline(baseline):
    """Under Cox's likelihood the prior's mode holds under a millionth of the mass, so the median is near Cox's."""
    table = two_arms(3)
    weights = on_grid(partial_log_likelihood(table), stats.t(7, 0, 0.005))
    fit = bsv.ProportionalHazards("Surv(t) ~ x", table, baseline=baseline, priors={"coef": SCEPTICAL}).fit(
        random_seed=1
    )
    lower, upper = np.interp([0.25, 0.75], np.cumsum(weights), GRID)
    assert lower < np.median(coefficients(fit)) < upper


def test_two_coefficients_that_choose_their_modes_apart():
    """Each stratum has a rate and a coefficient of its own, so the four modes' shares are products."""
    first, second = two_arms(2.2), two_arms(2.27)
    table = pd.concat([first.assign(s=0, a=first.x, b=0), second.assign(s=1, a=0, b=second.x)], ignore_index=True)
    model = bsv.ProportionalHazards(
        "Surv(t) ~ a + b + strata(s)", table, baseline="exponential", priors={"coef": SCEPTICAL}
    )
    above = coefficients(model.fit(random_seed=1)) > 0.15
    a, b = (on_grid(exponential_log_likelihood(x), stats.t(7, 0, 0.005))[GRID > 0.15].sum() for x in (first, second))
    assert_share(above[..., 0] & ~above[..., 1], a * (1 - b))
    assert_share(~above[..., 0] & above[..., 1], (1 - a) * b)
    assert_share(above[..., 0] & above[..., 1], a * b)


def test_a_normal_prior_against_a_likelihood_with_heavy_tails():
    """With its scale unknown, a log-normal likelihood falls off as a t does, and yields to a distant normal prior."""
    x, log_t = np.arange(12) % 2, np.random.default_rng(0).normal(0, 0.2, 12)
    priors = {
        "coef": bsv.Prior("Normal", mu=8.3, sigma=1),
        "mu": bsv.Prior("Normal", sigma=3, centred=True),
        "sigma": bsv.Prior("LogNormal", mu=0, sigma=1.5),
    }
    table = {"x": x, "t": np.exp(log_t)}
    fit = bsv.AcceleratedFailureTime("Surv(t) ~ x", table, baseline="lognormal", priors=priors).fit(random_seed=1)
    # With mu integrated out, the residuals' mean is Normal(0, 3² + σ²/12), and their scatter has 11 degrees of freedom.
    coef, log_sd = np.linspace(-2, 14, 3201), np.linspace(-4, 4, 801)[:, None]
    scatter = 12 * (log_t - np.outer(coef, x - 0.5)).var(axis=1)
    log_density = -11 * log_sd - scatter / (2 * np.exp(2 * log_sd))
    log_density += stats.norm.logpdf(log_t.mean(), 0, np.sqrt(9 + np.exp(2 * log_sd) / 12))
    log_density += stats.norm.logpdf(coef, 8.3, 1) + stats.norm.logpdf(log_sd, 0, 1.5)
    assert_share(coefficients(fit) > 1.5, softmax(log_density)[:, coef > 1.5].sum())


def test_modes_that_are_too_many_to_list_are_not_passed_off_as_one():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(400, 7))).add_prefix("x")
    formula = "Surv(t) ~ " + " + ".join(table)
    table["t"] = rng.exponential(np.exp(-0.5 * table.sum(axis=1)))
    model = bsv.ProportionalHazards(formula, table, baseline="exponential", priors={"coef": SCEPTICAL})
    with pytest.raises(bsv.EngineError, match="not all modes can be found"):
        model.fit(engine="laplace_mcmc")


def test_nuts_warns_if_it_cannot_weigh_the_modes(monkeypatch):
    monkeypatch.setattr(basins, "_FEWEST_DRAWS", 10**6)
    with pytest.warns(bsv.ConvergenceWarning, match="could not weigh|chains disagree"):
        assert not exponential_model(two_arms(2.2)).fit(engine="nutpie", random_seed=1).diagnostics().ok


def test_default_priors_start_no_search(monkeypatch):
    monkeypatch.delattr(modes, "_Search")
    model = bsv.ProportionalHazards("Surv(t) ~ x", two_arms(2.4), baseline="exponential")
    assert modes.find_modes(target_of(model)) is None


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_pymcs_own_sampler():
    table = two_arms(2.2)
    weights = on_grid(exponential_log_likelihood(table), stats.t(7, 0, 0.005))
    fit = exponential_model(table).fit(engine="pymc", tune=400, random_seed=1)
    assert_share(coefficients(fit) > 0.15, weights[GRID > 0.15].sum())


@pytest.mark.slow
def test_latent_frailties():
    """The sites do not differ and hold both arms alike, so their effects leave the coefficient much as in Cox's."""
    table = two_arms(3)
    weights = on_grid(partial_log_likelihood(table), stats.t(7, 0, 0.005))
    fit = bsv.Cox("Surv(t) ~ x + (1 | site)", table, priors={"coef": SCEPTICAL}).fit(random_seed=1)
    lower, upper = np.interp([0.25, 0.75], np.cumsum(weights), GRID)
    assert lower < np.median(coefficients(fit)) < upper
