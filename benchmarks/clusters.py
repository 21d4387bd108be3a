"""Gamma frailty and Clayton's copula: the default fit of the retinopathy trial, and growth with the number of pairs."""

from typing import Any

import numpy as np
import pandas as pd

from benchmarks.flexible_hazards import timed
from benchmarks.harness import median_run, run

SIZES = (12_500, 25_000, 50_000)


def fit(kind: str, pairs: int) -> dict[str, Any]:
    from bayesurv import Copula, ProportionalHazards, datasets

    table, formula = datasets.load("retinopathy"), "Surv(futime, status) ~ trt"
    if pairs:
        rng, pair, trt = np.random.default_rng(0), np.arange(2 * pairs) // 2, np.arange(2 * pairs) % 2
        life = rng.weibull(1.2, 2 * pairs) * (rng.gamma(1, size=pairs)[pair] * np.exp(-0.8 * trt)) ** (-1 / 1.2)
        limit = rng.uniform(0, 4, pairs)[pair]
        table = pd.DataFrame({"id": pair, "trt": trt, "futime": np.minimum(life, limit), "status": life <= limit})
    if kind == "gamma":
        return timed(lambda: ProportionalHazards(f"{formula} + frailty(id)", table))
    return timed(lambda: Copula(ProportionalHazards(formula, table), "id"))


def main() -> None:
    for kind in ("gamma", "clayton"):
        result = median_run(3, __name__, "fit", kind, 0)
        print(f"  {kind:<8} retinopathy: {result['seconds']:.1f} s, smallest bulk ESS {result['ess']:.0f}")
        results = [run(__name__, "fit", kind, pairs) for pairs in SIZES]
        cells = (f"{n:,}: {r['seconds']:.0f} s, {r['added_mb']:.0f} MB" for n, r in zip(SIZES, results, strict=True))
        print(f"  {kind:<8} {' | '.join(cells)}")
