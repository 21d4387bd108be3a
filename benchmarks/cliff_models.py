"""Models with many parameters or an awkward shape. ``scale`` multiplies the rows of those that are simulated."""

import io
import os
import subprocess
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import bayesurv as bsv
from bayesurv import AcceleratedFailureTime, Cox, ProportionalHazards, datasets
from benchmarks import tables

RESPONSE = "Surv(time, event)"


def _covariates(table: pd.DataFrame) -> str:
    return " + ".join(tables.terms(table))


def _grouped(rows: int, groups: int) -> pd.DataFrame:
    """Each group has a time scale of its own."""
    table, rng = tables.weibull(rows, 1), np.random.default_rng(1)
    group = np.arange(rows) % groups
    return table.assign(g=[f"g{k}" for k in group], time=table.time * rng.lognormal(0, 0.3, groups)[group])


def colon_cure() -> Any:
    recurrences = datasets.load("colon").query("etype == 1")
    return ProportionalHazards("Surv(time, status) ~ rx", recurrences, cure="~ rx")


def lung_strata() -> Any:
    lung = datasets.load("lung").dropna(subset="inst")
    return ProportionalHazards("Surv(time, status == 2) ~ age + sex + strata(inst)", lung)


def myeloid() -> Any:
    command = [os.environ.get("BAYESURV_RSCRIPT", "Rscript"), "-e", "write.csv(survival::myeloid)"]
    table = pd.read_csv(io.StringIO(subprocess.run(command, capture_output=True, text=True, check=True).stdout))
    return ProportionalHazards("Surv(futime, death) ~ trt + flt3 + (1 | flt3:trt)", table)


def rats_cox() -> Any:
    return Cox("Surv(time, status) ~ rx + (1 | litter)", datasets.load("rats"))


def retinopathy_frailty() -> Any:
    return AcceleratedFailureTime("Surv(futime, status) ~ trt + (1 | id)", datasets.load("retinopathy"))


def covariates(scale: int = 1) -> Any:
    table = tables.weibull(1000 * scale, 100)
    return ProportionalHazards(f"{RESPONSE} ~ {_covariates(table)}", table)


def factor(scale: int = 1) -> Any:
    return ProportionalHazards(f"{RESPONSE} ~ x1 + g", _grouped(1000 * scale, 100))


def weibull_strata(scale: int = 1) -> Any:
    return ProportionalHazards(f"{RESPONSE} ~ x1 + strata(g)", _grouped(1000 * scale, 30), baseline="weibull")


def two_curves(scale: int = 1) -> Any:
    return ProportionalHazards(f"{RESPONSE} ~ cr(x1, df=6) + cr(x2, df=6)", tables.weibull(3000 * scale, 2))


def cox_laplace(scale: int = 1) -> Any:
    table = tables.weibull(1000 * scale, 100)
    return Cox(f"{RESPONSE} ~ {_covariates(table)}", table, priors={"coef": bsv.Prior("Laplace", mu=0, b=0.1)})


def early_failures(scale: int = 1) -> Any:
    table = tables.weibull(500 * scale, 1)
    return ProportionalHazards(f"{RESPONSE} ~ x1", table.assign(time=table.time**5))  # of shape 1.5 / 5


def accelerated(baseline: str, scale: int = 1) -> Any:
    return AcceleratedFailureTime(f"{RESPONSE} ~ x1", tables.weibull(700 * scale, 1), baseline=baseline)


def many_strata(scale: int = 1) -> Any:
    return ProportionalHazards(f"{RESPONSE} ~ x1 + strata(g)", _grouped(6000 * scale, 300))


PUBLISHED = {f.__name__: f for f in (colon_cure, lung_strata, myeloid, rats_cox, retinopathy_frailty)}
SIMULATED: dict[str, Callable[..., Any]] = {
    **{f.__name__: f for f in (covariates, factor, weibull_strata, two_curves, cox_laplace, early_failures)},
    **{name: partial(accelerated, name) for name in ("generalized_f", "gompertz_makeham", "laguerre")},
    "many_strata": many_strata,
}
MODELS = PUBLISHED | SIMULATED
