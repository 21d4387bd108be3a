"""The classical estimators."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from bayesurv import classical
from benchmarks.harness import median_run, run_r

FORMULA = "Surv(time, event) ~ arm"


def table(digits: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    arm = rng.integers(0, 2, 1_000_000)
    life, limit = 1000 * rng.weibull(1.3, len(arm)) * (1 + 0.01 * arm), rng.uniform(0, 3000, len(arm))
    return pd.DataFrame({"time": np.minimum(life, limit).round(digits), "event": (life <= limit) * 1, "arm": arm})


def clocked(work: Callable[[], float]) -> dict[str, Any]:
    start = time.perf_counter()
    answer = float(work())
    return {"seconds": time.perf_counter() - start, "answer": answer}


def survfit(digits: int) -> dict[str, Any]:
    data = table(digits)
    return clocked(lambda: classical.kaplan_meier(FORMULA, data).table.survival.mean())


def survdiff(digits: int) -> dict[str, Any]:
    data = table(digits)
    return clocked(lambda: classical.logrank_test(FORMULA, data).statistic)


def turnbull(exact: float) -> dict[str, Any]:
    rng = np.random.default_rng(0)
    life, visits = 3 * rng.weibull(1.5, 10_000), np.cumsum(rng.exponential(0.8, (10_000, 8)), axis=1)
    bounds = np.where(visits < life[:, None], visits, 0).max(1), np.where(visits < life[:, None], np.inf, visits).min(1)
    data = dict(zip(("lower", "upper"), np.where(rng.random(10_000) < exact, life, bounds), strict=True))
    return clocked(lambda: classical.turnbull("Interval(lower, upper) ~ 1", data).converged)


def lehmann() -> dict[str, Any]:
    return clocked(lambda: classical.lehmann_cdf(1.36, sizes=(1500, 1500), elements=(2, 2), k=1.5))


def estimators() -> None:
    """Kaplan–Meier and log-rank on a million rows against R, Turnbull on 10,000 intervals, and the exact power law."""
    for digits, words in ((0, "whole days"), (3, "few ties")):
        for name in ("survfit", "survdiff"):
            ours, peer = median_run(3, f"classical.{name}", (), digits), run_r(name, table(digits))
            print(
                f"  {name:<9} {words:<11} R {peer['seconds']:5.2f} s, bayesurv {ours['seconds']:5.2f} s, ratio "
                f"{ours['seconds'] / peer['seconds']:.2f}; answers differ by {ours['answer'] - peer['answer']:.0e}"
            )
    for exact in (0, 0.5):
        result = median_run(3, "classical.turnbull", (), exact)
        print(f"  turnbull, {exact:.0%} exact times: {result['seconds']:.2f} s, converged: {bool(result['answer'])}")
    print(f"  lehmann_cdf at 1,500 by 1,500: {median_run(3, 'classical.lehmann', ())['seconds']:.2f} s")
