"""Models whose cost lies in their data, beside nutpie on the same model. ``scale`` multiplies the rows."""

import json
import os
import threading
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayesurv import Cox, ProportionalHazards
from benchmarks import tables
from benchmarks.contender import peak_mb
from benchmarks.harness import Result, run

PATIENCE = 10
"""nutpie is stopped at so many times the CPU time of ``"auto"``."""


def _regression(table: pd.DataFrame, *more: str, **options: str) -> Callable[[], Any]:
    formula = f"Surv(time, event) ~ {' + '.join([*tables.terms(table), *more])}"
    return partial(ProportionalHazards, formula, table, **options)


def _table(scale: float) -> pd.DataFrame:
    return tables.weibull(int(200_000 * scale), 30)


def factor(scale: float) -> Callable[[], Any]:
    """Each of 300 levels has a time scale of its own."""
    table, rng = _table(scale), np.random.default_rng(1)
    level = rng.integers(300, size=len(table))
    table = table.assign(g=[f"g{k}" for k in level], time=table.time * rng.lognormal(0, 0.3, 300)[level])
    return _regression(table, "g", baseline="weibull")


def spline(scale: float) -> Callable[[], Any]:
    return _regression(_table(scale))


def beta_process(scale: float) -> Callable[[], Any]:
    return _regression(_table(scale), baseline="beta_process")


def cox_varying(scale: float, bend: float = 0) -> Callable[[], Any]:
    """With a ``bend`` the Weibull shape depends on the covariate, so that its effect really does change."""
    table = tables.weibull(int(5000 * scale), 1)
    table = table.assign(time=8 * (table.time / 8) ** np.exp(bend * table.x1))
    return partial(Cox, "Surv(time, event) ~ varying(x1)", table)


MODELS = {f.__name__: f for f in (factor, spline, beta_process, cox_varying)} | {
    "cox_crossing": partial(cox_varying, bend=0.3)
}


def _stop_after(start: float, most: float) -> None:
    while time.process_time() < start + most:
        time.sleep(0.2)
    print(json.dumps({"over": most, "peak_mb": peak_mb()}), flush=True)
    os._exit(0)


def fit_within(build: Callable[[], Any], engine: str, most: float | None) -> Result:
    """From the table to a checked fit, unless that takes more than ``most`` CPU seconds."""
    start = time.process_time()
    if most is not None:
        threading.Thread(target=_stop_after, args=(start, most), daemon=True).start()
    fit = build().fit(random_seed=1, engine=engine, progressbar=False)
    cpu, summary = time.process_time() - start, fit.summary()
    return {"cpu": cpu, "engine": fit.engine, "ess": float(summary[["ess_bulk", "ess_tail"]].min(axis=None))}


def fitted(name: str, scale: float, engine: str = "auto", most: float | None = None) -> Result:
    return fit_within(MODELS[name](scale), engine, most)


def compiled(name: str) -> Result:
    """Fills the compile cache."""
    import nutpie

    from bayesurv.builders.assembly import assemble

    nutpie.compile_pymc_model(assemble(MODELS[name](1)().specification).model)
    return {}


def words(result: Result, own: Result | None = None) -> str:
    """With the ratio of our ``own`` time to it."""
    if "failed" in result:
        return str(result["failed"])
    if "over" in result:
        ratio = f"; ratio under {own['cpu'] / result['over']:.2f}" if own else ""
        return f"over {result['over']:.0f} CPU s, {result['peak_mb']:.0f} MB{ratio}"
    ratio = f"; ratio {own['cpu'] / result['cpu']:.2f}" if own else ""
    return f"{result['cpu']:.1f} CPU s, {result['peak_mb']:.0f} MB, ESS {result['ess']:.0f}, {result['engine']}{ratio}"


def large() -> None:
    """200,000 rows and 30 covariates; under Cox, 5,000 rows. Target: a tenth of nutpie's time, at an ESS of 1,000."""
    for name in MODELS:
        tenth, own = (run("large.fitted", (), name, scale) for scale in (0.1, 1))
        print(f"  {name}: {words(own)}\n    a tenth of the rows: {words(tenth)}", flush=True)
        if "failed" in own or "failed" in tenth:
            continue
        print(f"    growth: {own['cpu'] / tenth['cpu']:.1f} times the time", flush=True)
        run("large.compiled", (), name)
        peer = run("large.fitted", (), name, 1, "nutpie", PATIENCE * own["cpu"])
        print(f"    nutpie: {words(peer, own)}", flush=True)
