"""bayesurv's contenders. Each goes from a table to a checked fit."""

from typing import Any

import numpy as np
import pandas as pd

import bayesurv as bsv
from bayesurv import AcceleratedFailureTime, Copula, Cox, ProportionalHazards
from benchmarks.tables import terms

SIGMAS = np.geomspace(0.05, 5, 20)


def model(table: pd.DataFrame, kind: str) -> Any:
    formula = f"Surv(time, event) ~ {' + '.join(terms(table))}"
    if kind in ("gamma", "clayton"):
        margins = ProportionalHazards(formula + " + frailty(id)" * (kind == "gamma"), table, baseline="weibull")
        return margins if kind == "gamma" else Copula(margins, "id")
    if kind in ("weibull", "cox"):
        return {"weibull": AcceleratedFailureTime, "cox": Cox}[kind](formula, table)
    return ProportionalHazards(formula, table, baseline=kind)


def fit(table: pd.DataFrame, kind: str, engine: str = "auto") -> Any:
    return model(table, kind).fit(random_seed=1, engine=engine)


def study(table: pd.DataFrame) -> Any:
    priors = {sigma: {"coef": bsv.Prior("Normal", sigma=sigma)} for sigma in SIGMAS}
    return bsv.prior_sensitivity(model(table, "weibull"), priors, random_seed=1).fits[SIGMAS[-1]]


def standardized(table: pd.DataFrame) -> Any:
    fitted = ProportionalHazards(model(table, "cox").formula, table, baseline="weibull").fit(random_seed=1)
    fitted.survival(table, np.linspace(0.3, 30, 100), average=True)
    return fitted
