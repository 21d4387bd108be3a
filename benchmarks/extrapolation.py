"""Fits with a life table and external counts, beside the same fits without them."""

from typing import Any

import numpy as np
import pandas as pd

import bayesurv as bsv
from benchmarks.harness import Result, run
from benchmarks.large import fit_within, words

REGISTRY = pd.DataFrame(
    {"start": [3, 5, 8, 12], "stop": [5, 8, 12, 20], "n": [400, 300, 210, 130], "r": [300, 210, 130, 45]}
).assign(trt=0, age=65, year=2000, sex="F")


def _model(rows: int, sources: tuple[str, ...]) -> Any:
    """A falling excess hazard over a Gompertz law of age, followed for five years."""
    rng = np.random.default_rng(0)
    age, trt = rng.uniform(50, 80, rows), rng.integers(2, size=rows)
    other = np.log1p(0.09 * rng.exponential(size=rows) / np.exp(0.09 * age - 9.9)) / 0.09
    life = np.minimum(other, 6 * np.exp(0.5 * trt) * rng.weibull(0.8, rows))
    table = pd.DataFrame({"time": np.minimum(life, 5), "event": life < 5, "trt": trt, "age": age})
    table = table.assign(year=rng.uniform(1990, 2010, rows), sex=rng.choice(["F", "M"], rows))
    options: dict[str, Any] = {"external": REGISTRY} if "counts" in sources else {}
    if "life table" in sources:
        options["background"] = bsv.LifeTable(bsv.datasets.load("us_life"), year="year", by="sex")
    return bsv.ProportionalHazards("Surv(time, event) ~ trt", table, **options)


def fitted(rows: int, *sources: str) -> Result:
    """From the table to a checked fit."""
    return fit_within(lambda: _model(rows, sources), "auto", None)


def extrapolation() -> None:
    """Target: on 400 rows at most five times the plain spline's time, and on 100,000 rows under 1 GB."""
    for rows, sources in ((400, ("life table", "counts")), (100_000, ("life table",))):
        own, plain = run("extrapolation.fitted", (), rows, *sources), run("extrapolation.fitted", (), rows)
        print(f"  {rows:,} rows with {' and '.join(sources)}: {words(own)}; plain: {words(plain, own)}", flush=True)
