"""What rounded times, and a fit's check of itself, add to its time."""

import time

import numpy as np
import pandas as pd

import bayesurv as bsv
from bayesurv.checks.misfit import find_gap, find_ties
from benchmarks import ours, tables
from benchmarks.harness import run


def rounded_fit(table: pd.DataFrame, baseline: str) -> bsv.Fit:
    formula = f"Surv(time, event, resolution=1) ~ {' + '.join(tables.terms(table))}"
    whole = table.assign(time=np.ceil(table["time"]))
    return bsv.ProportionalHazards(formula, whole, baseline=baseline).fit(random_seed=1)


def rounded() -> None:
    """100,000 rows and 3 covariates, with times rounded up to whole units. Target: as quick as exact times."""
    data = ("weibull", 100_000, 3)
    for baseline in ("weibull", "mspline", "piecewise"):
        exact, whole = (run(name, data, baseline)["seconds"] for name in ("ours.fit", "safeguards.rounded_fit"))
        print(f"  {baseline:<10} exact {exact:.1f} s, rounded {whole:.1f} s, time ratio {whole / exact:.2f}")


def checked_fit(table: pd.DataFrame, kind: str) -> dict[str, float]:
    start = time.perf_counter()
    fit = ours.fit(table, kind)
    middle = time.perf_counter()
    find_ties(fit.model.specification)
    find_gap(fit._posterior)
    check = time.perf_counter() - middle
    return {"check": check, "rest": middle - start - check}


def self_check() -> None:
    """The check's time, as a share of the rest of the fit's. Target: a fifth."""
    cases = [(("weibull", 300, 4), "weibull"), (("weibull", 30_000, 10), "weibull"), (("colon",), "mspline")]
    for data, kind in [*cases, (("retinopathy",), "gamma"), (("lung",), "dirichlet_process")]:
        r = run("safeguards.checked_fit", data, kind)
        print(f"  {kind} on {data}: {r['check']:.3f} s of {r['rest']:.2f} s, {r['check'] / r['rest']:.2f}")
