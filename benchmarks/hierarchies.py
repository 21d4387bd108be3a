"""Random slopes and the horseshoe, beside coxme, glmnet, hand-written PyMC and nutpie."""

import threading
import time
from typing import Any

import numpy as np
import pandas as pd

import bayesurv as bsv
from benchmarks import tables
from benchmarks.harness import Result, run, run_r
from benchmarks.large import PATIENCE, _stop_after, fit_within, words

LONGEST = 200
"""No peer gets more CPU seconds than this."""
TABLES = 5


def _eortc() -> Any:
    return bsv.Cox("Surv(y, uncens) ~ trt + (1 + trt | center)", bsv.datasets.load("eortc"))


def _sparse_model(seed: int = 0) -> Any:
    return bsv.Cox("Surv(time, event) ~ .", tables.sparse(300, seed), priors={"coef": bsv.Horseshoe(expected=5)})


def _many_groups(rows: int) -> Any:
    rng, group = np.random.default_rng(0), np.arange(rows) % 1000
    x, effects = rng.normal(size=rows), rng.multivariate_normal([0, 0], [[0.25, 0.06], [0.06, 0.09]], 1000)[group]
    life, limit = (
        rng.weibull(1.5, rows) * np.exp(-(effects[:, 0] + (0.4 + effects[:, 1]) * x) / 1.5),
        rng.uniform(0, 3, rows),
    )
    table = pd.DataFrame({"time": np.minimum(life, limit), "event": life <= limit, "x": x, "g": group})
    return bsv.ProportionalHazards("Surv(time, event) ~ x + (1 + x | g)", table, baseline="weibull")


MODELS = {"eortc": _eortc, "horseshoe": _sparse_model}


def fitted(name: str, engine: str = "auto", most: float | None = None) -> Result:
    """From the table to a checked fit."""
    return fit_within(MODELS[name], engine, most)


def grown(rows: int) -> Result:
    """So many rows in 1,000 groups."""
    return fit_within(lambda: _many_groups(rows), "auto", None)


def compiled(name: str) -> Result:
    """Fills the compile cache."""
    from bayesurv.builders.assembly import assemble
    from bayesurv.inference import nuts
    from bayesurv.inference.target import Target

    target = Target(assemble(MODELS[name]().specification))
    nuts._for_nutpie(target)[0](target.start)
    return {}


def by_hand(draws: int, most: float) -> Result:
    """The same posterior as a PyMC user would write it, under ``pm.sample``. The table has no tied times."""
    import pymc as pm
    import pytensor.tensor as pt
    from arviz_stats.base import array_stats

    start, table = time.process_time(), bsv.datasets.load("eortc").sort_values("y", ascending=False)
    threading.Thread(target=_stop_after, args=(start, most), daemon=True).start()
    centre, trt, failed = table.center.to_numpy() - 1, table.trt.to_numpy(), table.uncens.to_numpy()
    with pm.Model():
        root, _, _ = pm.LKJCholeskyCov("covariance", n=2, eta=2, sd_dist=pm.HalfStudentT.dist(nu=3, sigma=1.5, size=2))
        effects = root @ pm.Normal("z", shape=(2, 37))
        eta = effects[0, centre] + (pm.Normal("coef", 0, 5) + effects[1, centre]) * trt
        pm.Potential("partial", (failed * (eta - pt.log(pt.cumsum(pt.exp(eta))))).sum())
        found = pm.sample(draws, tune=draws, chains=4, cores=1, random_seed=1, progressbar=False, nuts_sampler="pymc")
    cpu, posterior = time.process_time() - start, found.posterior
    each = [
        posterior["coef"],
        posterior["covariance_corr"][..., 0, 1],
        *(posterior["covariance_stds"][..., k] for k in (0, 1)),
    ]
    return {"cpu": cpu, "engine": "pm.sample", "ess": min(float(array_stats.ess(x.to_numpy())) for x in each)}


def random_slope() -> None:
    """``eortc`` under Cox. Target: no slower than coxme's point estimate, and a tenth of hand-written PyMC's time."""
    own, peer = run("hierarchies.fitted", (), "eortc"), run_r("coxme", bsv.datasets.load("eortc"))
    print(f"  bayesurv: {words(own)}", flush=True)
    print(
        f"  coxme: {peer['failed']}"
        if "failed" in peer
        else f"  coxme: {peer['cpu']:.1f} CPU s; ratio {own['cpu'] / peer['cpu']:.2f}"
    )
    run("hierarchies.by_hand", (), 5, LONGEST)  # fills the compile cache
    print(f"  by hand: {words(run('hierarchies.by_hand', (), 1000, PATIENCE * own['cpu']), own)}", flush=True)


def many_groups() -> None:
    """A correlated slope in 1,000 groups. Target: 100,000 rows in under 2 GB, and time linear in the rows."""
    for rows in (25_000, 100_000):
        print(f"  {rows:,} rows: {words(run('hierarchies.grown', (), rows))}", flush=True)


def horseshoe() -> None:
    """5 signals among 200 covariates on 300 rows, under Cox. Target: a third of nutpie's time."""
    print(f"  bayesurv: {words(own := run('hierarchies.fitted', (), 'horseshoe'))}", flush=True)
    run("hierarchies.compiled", (), "horseshoe")
    print(f"  nutpie: {words(run('hierarchies.fitted', (), 'horseshoe', 'nutpie', LONGEST), own)}", flush=True)


def _held_out(coefficients: Any, table: pd.DataFrame) -> float:
    """The log partial likelihood for each failure, less that of no covariates."""
    table = table.sort_values("time", ascending=False)
    eta = table[tables.terms(table)].to_numpy() @ np.asarray(coefficients)
    gains = eta - np.logaddexp.accumulate(eta) + np.log(np.arange(1, len(eta) + 1))
    return float(gains[table.event == 1].mean())


def horseshoe_predictions() -> None:
    """The same on several tables, scored on 5,000 new rows. Target: at least as well as cross-validated glmnet."""
    new = tables.sparse(5000, seed=TABLES)
    print(f"  the true coefficients: {_held_out(tables.SPARSE, new):.3f}")
    for seed in range(TABLES):
        fit, peer = _sparse_model(seed).fit(random_seed=1), run_r("glmnet", tables.sparse(300, seed))
        lasso = peer["failed"] if "failed" in peer else f"{_held_out(peer['mean'], new):.3f}"
        print(
            f"  table {seed}: {_held_out(fit.summary()['mean'].iloc[:200], new):.3f} by {fit.engine}; glmnet {lasso}",
            flush=True,
        )
