"""NUTS on each of its paths: compiled for a large table, with latent effects, interrupted, and in a worker."""

import _thread
import multiprocessing
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayesurv as bsv
from bayesurv.inference import nuts
from bayesurv.inference.target import Target

pytestmark = pytest.mark.both_stacks

GAMMA = {"rate": bsv.Prior("Gamma", alpha=2, beta=3)}


def exponential(size):
    """The model, and its posterior: Gamma(2 + failures, 3 + exposure)."""
    t = np.random.default_rng(0).exponential(size=size)
    model = bsv.ProportionalHazards("Surv(t) ~ 1", {"t": t}, baseline="exponential", priors=GAMMA)
    return model, stats.gamma(2 + size, scale=1 / (3 + t.sum()))


def assert_follows(fit, name, cdf):
    """At the 2.5%, 50% and 97.5% quantiles, within four Monte Carlo errors."""
    row = fit.summary().loc[name]
    for column, p, ess in (("lower", 0.025, "ess_tail"), ("median", 0.5, "ess_bulk"), ("upper", 0.975, "ess_tail")):
        assert abs(cdf(row[column]) - p) < 4 * np.sqrt(p * (1 - p) / row[ess])


def test_a_table_too_large_for_callbacks(monkeypatch):
    monkeypatch.delattr(Target, "compiled_objective")
    model, posterior = exponential(2001)
    fit = model.fit(engine="nutpie", random_seed=1)
    assert_follows(fit, "rate", posterior.cdf)
    statistics = fit.idata.sample_stats
    for arviz, nutpie in {"lp": "logp", "tree_depth": "depth", "acceptance_rate": "mean_tree_accept"}.items():
        assert (statistics[arviz] == statistics[nutpie]).all()


@pytest.mark.parametrize("engine", ["hmc", "nutpie"])
def test_latent_effects(engine):
    """With two clusters, Cox's likelihood depends only on the difference of their effects, which is Normal(0, 2σ²)."""
    site = np.arange(40) % 2
    table = pd.DataFrame({"site": site, "t": np.random.default_rng(0).exponential(np.exp(-site))})
    model = bsv.Cox("Surv(t) ~ (1 | site)", table, priors={"frailty_sd": bsv.Prior("LogNormal", mu=-1, sigma=0.4)})
    fit = model.fit(engine=engine, random_seed=1)
    gap, log_sd = np.linspace(-3, 4, 701), np.linspace(-3.5, 1.5, 2001)
    risks = np.outer(gap, table.sort_values("t", ascending=False).site)
    log_likelihood = (risks - np.log(np.cumsum(np.exp(risks), axis=1))).sum(axis=1)
    log_prior = stats.norm.logpdf(gap, 0, np.sqrt(2) * np.exp(log_sd)[:, None]).T + stats.norm.logpdf(log_sd, -1, 0.4)
    below = np.cumsum(special.softmax(log_prior + log_likelihood[:, None]).sum(axis=0))
    assert_follows(fit, "frailty_sd", lambda sd: np.interp(np.log(sd), log_sd, below))


def test_ctrl_c_in_the_last_chain_gives_no_fit(monkeypatch):
    """The density needs no compiling here. It interrupts when the last chain has some of its draws."""
    calls, last_chain = [], []

    def uncompiled(target):
        def objective(point):
            calls.append(point)
            if last_chain and len(calls) == last_chain[0] + 1000:
                _thread.interrupt_main()
            return target.exact_objective(point)

        return objective

    around, starts = nuts._around, []

    def start(*arguments):
        starts.append(arguments)
        if len(starts) == 2:
            last_chain.append(len(calls))
        return around(*arguments)

    monkeypatch.setattr(Target, "compiled_objective", uncompiled)
    monkeypatch.setattr(nuts, "_around", start)
    with pytest.raises(KeyboardInterrupt):
        exponential(20)[0].fit(draws=4000, chains=2, tune=50, engine="nutpie", random_seed=1)


def test_ctrl_c_in_pymcs_warm_up_is_no_engine_error(monkeypatch):
    def interrupted(step, point):
        raise KeyboardInterrupt

    monkeypatch.setattr(nuts.pm.NUTS, "step", interrupted)
    with pytest.raises(KeyboardInterrupt):
        exponential(20)[0].fit(chains=1, engine="pymc", random_seed=1)


def test_pymc_in_the_threads_of_a_daemon(monkeypatch):
    """Dask's workers are daemons, which the standard library lets have no children, and each runs several threads."""
    monkeypatch.setattr(multiprocessing.current_process(), "daemon", True)
    model, posterior = exponential(20)
    with ThreadPoolExecutor(2) as pool:
        for fit in pool.map(lambda seed: model.fit(chains=2, tune=200, engine="pymc", random_seed=seed), (1, 2)):
            assert_follows(fit, "rate", posterior.cdf)
