"""Gehan and Siddiqui's weighted least-squares fits of a hazard to a life table."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.special import xlog1py, xlogy

from bayesurv.errors import DataError, DataWarning, warn
from bayesurv.numerics.arrays import Array

FAMILIES = ("exponential", "linear_hazard", "weibull", "gompertz")
WEIGHTINGS = ("equal", "variance", "exposure")


def _parameters(family: str, line: Array) -> tuple[dict[str, float], Array]:
    """The family's parameters, and their derivatives in the line's."""
    if family == "gompertz":
        return {"shape": line[1], "rate": np.exp(line[0])}, np.array([[0, 1], [np.exp(line[0]), 0]])
    if family == "weibull":
        shape = line[1] + 1
        scale = np.exp((np.log(shape) - line[0]) / shape)
        slopes = [-scale / shape, scale / shape * (1 / shape - np.log(scale))]
        return {"shape": shape, "scale": scale}, np.array([[0, 1], slopes])
    return dict(zip(["rate"] if family == "exponential" else ["intercept", "slope"], line, strict=True)), np.eye(
        len(line)
    )


def _cumulative_hazard(family: str, values: list[float], t: Array) -> Array:
    if family == "weibull":
        return np.asarray((t / values[1]) ** values[0])
    if family == "gompertz":
        return np.asarray(values[1] * (np.expm1(values[0] * t) / values[0] if values[0] else t))
    return np.asarray(values[0] * t + (values[1] * t * t / 2 if len(values) > 1 else 0))


def fit_hazard(table: Mapping[str, Array], family: str, weighting: str) -> pd.DataFrame:
    """A straight line in ``h`` against ``t``, ``log h`` against ``t`` (Gompertz) or against ``log t`` (Weibull).

    An interval with no logarithm or no weight is left out, and ``intervals`` says how many were used. The
    log-likelihood is the binomial one of all intervals, and is NaN if a fitted hazard is negative.
    """
    middle, width = (table["start"] + table["time"]) / 2, table["time"] - table["start"]
    defined = np.isfinite(table["hazard"])
    with np.errstate(all="ignore"):
        y, variance = table["hazard"], table["hazard_se"] ** 2
        if family in ("weibull", "gompertz"):
            y, variance = np.log(y), variance / y**2
        weights = {"equal": np.ones(len(y)), "variance": 1 / variance, "exposure": table["exposed"] * width}[weighting]
        used = np.isfinite(y) & np.isfinite(weights)
        x = np.vander((np.log(middle) if family == "weibull" else middle)[used], 1 + (family != "exponential"), True)
        if len(x) < x.shape[1]:
            raise DataError(f"The {family} fit needs failures in {x.shape[1]} intervals or more. Use other breaks.")
        solver = np.linalg.pinv(x * (root := np.sqrt(weights[used]))[:, None]) * root
        values, slopes = _parameters(family, solver @ y[used])
        ends = [_cumulative_hazard(family, list(values.values()), table[name][defined]) for name in ("start", "time")]
        q, events = -np.expm1(ends[0] - ends[1]), table["events"][defined]
        terms = np.where(q >= 0, xlogy(events, q) + xlog1py(table["exposed"][defined] - events, -q), np.nan)
    if family == "weibull" and values["shape"] <= 0:
        warn("The hazard falls faster than 1/t, which no Weibull's does, so that fit has no scale.", DataWarning)
    se = np.sqrt((slopes @ solver) ** 2 @ variance[used])
    columns = {"parameter": list(values), "estimate": list(values.values()), "se": se}
    return pd.DataFrame({"family": family, **columns, "intervals": len(x), "log_likelihood": terms.sum()})
