"""The default spline fit of the colon trial, and the growth of time and memory with rows."""

import resource
import time
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.harness import median_run, run

COLON = "Surv(time, status) ~ rx + sex + age + node4 + obstruct"
SIZES = (25_000, 50_000, 100_000)


def resident_mb() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**10


def timed(build: Any, **options: Any) -> dict[str, Any]:
    """Build a model and fit it, with the memory that this adds to the process."""
    before, start = resident_mb(), time.perf_counter()
    fit = build().fit(random_seed=1, **options)
    seconds, ess = time.perf_counter() - start, fit.diagnostics().ess_bulk
    return {"seconds": seconds, "ess": ess, "engine": fit.engine, "added_mb": resident_mb() - before}


def colon(engine: str) -> dict[str, Any]:
    from bayesurv import ProportionalHazards, datasets

    deaths = datasets.load("colon").query("etype == 2")
    return timed(lambda: ProportionalHazards(COLON, deaths), engine=engine)


def simulated(baseline: str, rows: int) -> dict[str, Any]:
    from bayesurv import Cox, ProportionalHazards

    rng = np.random.default_rng(0)
    x = rng.normal(size=(rows, 3))
    lifetime, limit = np.exp(x @ [0.4, -0.2, 0]) * rng.weibull(1.3, rows), rng.uniform(0, 3, rows)
    table = pd.DataFrame(x, columns=["a", "b", "c"]).assign(time=np.minimum(lifetime, limit), event=lifetime <= limit)
    formula = "Surv(time, event) ~ a + b + c"
    if baseline == "cox":
        return timed(lambda: Cox(formula, table))
    return timed(lambda: ProportionalHazards(formula, table, baseline=baseline))


def main() -> None:
    run(__name__, "colon", "nutpie")  # warms the compile cache
    peer, ours = run(__name__, "colon", "nutpie"), median_run(3, __name__, "colon", "auto")
    for result in (peer, ours):
        print(f"  colon, {result['engine']:<13} {result['seconds']:6.2f} s   smallest bulk ESS {result['ess']:.0f}")
    print(f"  time ratio {ours['seconds'] / peer['seconds']:.3f}")
    for baseline in ("mspline", "piecewise", "beta_process", "gamma_process", "cox"):
        results = [run(__name__, "simulated", baseline, rows) for rows in SIZES]
        cells = (f"{n:,}: {r['seconds']:.0f} s, {r['added_mb']:.0f} MB" for n, r in zip(SIZES, results, strict=True))
        print(f"  {baseline:<14} {' | '.join(cells)}")
