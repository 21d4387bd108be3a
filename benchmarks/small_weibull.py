"""A Weibull regression on 300 rows and 4 covariates, against the same model hand-written in PyMC."""

import time
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.harness import median_run, run

TERMS = ["x1", "x2", "x3", "x4"]
REPEATS = 5


def table() -> pd.DataFrame:
    rng = np.random.default_rng(0)
    x = rng.normal(size=(300, 4))
    lifetime = 10 * np.exp(x @ [0.5, -0.3, 0.2, 0]) * rng.weibull(1.5, 300)
    limit = rng.uniform(0, 35, 300)
    return pd.DataFrame(x, columns=TERMS).assign(time=np.minimum(lifetime, limit), event=lifetime <= limit)


def _result(start: float, idata: Any) -> dict[str, Any]:
    import arviz as az

    seconds, trace = time.perf_counter() - start, idata()
    ess = az.ess(trace, var_names=["coef", "shape", "scale"])
    coef = trace.posterior["coef"].to_numpy().reshape(-1, len(TERMS))
    least = min(float(ess[name].min()) for name in ("coef", "shape", "scale"))
    return {"seconds": seconds, "ess": least, "mean": coef.mean(axis=0).tolist(), "sd": coef.std(axis=0).tolist()}


def with_bayesurv() -> dict[str, Any]:
    """From the table to a checked fit."""
    from bayesurv import AcceleratedFailureTime

    data, start = table(), time.perf_counter()
    fit = AcceleratedFailureTime(f"Surv(time, event) ~ {' + '.join(TERMS)}", data).fit(random_seed=1)
    return _result(start, lambda: fit.idata)


def with_pymc() -> dict[str, Any]:
    """Log-survival form under ``pm.sample``, with its defaults and every core."""
    import os

    import pymc as pm

    data, start = table(), time.perf_counter()
    log_time, event = np.log(data.time.to_numpy()), data.event.to_numpy(float)
    with pm.Model():
        coef = pm.Normal("coef", 0, 2.5, shape=len(TERMS))
        shape, scale = pm.LogNormal("shape", 0, 1.5), pm.LogNormal("scale", 2.5, 3)
        z = shape * (log_time - pm.math.log(scale) - pm.math.dot(data[TERMS].to_numpy(), coef))
        pm.Potential("likelihood", (event * (pm.math.log(shape) - log_time + z) - pm.math.exp(z)).sum())
        trace = pm.sample(1000, chains=4, cores=os.cpu_count(), random_seed=1, progressbar=False)
    return _result(start, lambda: trace)


def main() -> None:
    run(__name__, "with_pymc")  # warms PyTensor's compile cache
    peer, ours = (median_run(REPEATS, __name__, name) for name in ("with_pymc", "with_bayesurv"))
    for name, result in (("pm.sample, warm cache", peer), ("bayesurv", ours)):
        print(f"  {name:<22} {result['seconds']:6.2f} s   smallest bulk ESS {result['ess']:.0f}")
    gap = np.abs(np.subtract(ours["mean"], peer["mean"]) / peer["sd"]).max()
    print(f"  time ratio {ours['seconds'] / peer['seconds']:.3f} (target 0.2); means differ by at most {gap:.2f} SD")
