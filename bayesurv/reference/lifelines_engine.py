"""Runs a counterpart in lifelines."""

from __future__ import annotations

import threading
import warnings
from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd

from bayesurv.errors import EngineError
from bayesurv.numerics.arrays import Array
from bayesurv.numerics.process_settings import restoring_filters
from bayesurv.reference.counterpart import Answer, Job

_FITTERS = {"weibull": "WeibullAFTFitter", "lognormal": "LogNormalAFTFitter", "loglogistic": "LogLogisticAFTFitter"}
_Found = tuple[Array, Array, float, str, Array]
_recording = threading.Lock()  # all threads share one record of warnings


def _refuse(what: str) -> EngineError:
    return EngineError(f"The lifelines engine has no counterpart of {what}. Use engine='r' or 'builtin'.")


def _shown(name: str, method: str, options: dict[str, Any]) -> str:
    return f"{name}().{method}(rows, {', '.join(f'{key}={value!r}' for key, value in options.items())})"


def _cumulative_hazards(fitter: Any, wanted: pd.DataFrame) -> Array:
    """lifelines gives them no standard errors, and interpolates a step function between its steps."""
    values = []
    for _, lines in wanted.groupby("row") if len(wanted) else ():
        if hasattr(fitter, "baseline_hazard_"):
            steps = fitter.predict_cumulative_hazard(lines.head(1)).iloc[:, 0]
            values.append(np.append(0, steps)[np.searchsorted(steps.index, lines["time"], side="right")])
        else:
            values.append(fitter.predict_cumulative_hazard(lines.head(1), times=lines["time"].to_numpy()).iloc[:, 0])
    logs = np.log(np.concatenate([np.zeros(0), *values]))
    return np.array([logs, np.full(len(logs), np.nan)])


def _exponential_fitter(lifelines: Any) -> Any:
    exp, dot = (getattr(import_module("autograd.numpy"), name) for name in ("exp", "dot"))

    class ExponentialRegressionFitter(lifelines.fitters.ParametricRegressionFitter):
        _fitted_parameter_names = ("lambda_",)

        def _cumulative_hazard(self, params: Any, t: Any, design: Any) -> Any:
            return t / exp(dot(design["lambda_"], params["lambda_"]))

    return ExponentialRegressionFitter()


def _log_linear(lifelines: Any, job: Job, rows: pd.DataFrame, z: list[str]) -> _Found:
    variant, right = job.counterpart.variant, " + ".join(["1", *z])
    fitter = _exponential_fitter(lifelines) if variant == "exponential" else getattr(lifelines, _FITTERS[variant])()
    options: dict[str, Any] = {"regressors": {"lambda_": right}} if variant == "exponential" else {"formula": right}
    options |= {"entry_col": "entry"} if rows["entry"].any() else {}
    if (rows["event"] & (rows["lower"] < rows["upper"])).any():
        # lifelines takes the logarithm of a left-censored row's lower bound.
        method, rows = "fit_interval_censoring", rows.assign(lower=np.maximum(rows["lower"], 1e-25))
        options = {"lower_bound_col": "lower", "upper_bound_col": "upper", **options}
    else:
        method, options = "fit", {"duration_col": "lower", "event_col": "event", **options}
    named = [value for key, value in options.items() if key.endswith("_col")]
    getattr(fitter, method)(rows[[*named, *z]], **options, fit_options={"ftol": 1e-14})
    location, *scale = dict.fromkeys(fitter.params_.index.get_level_values(0))
    order = [*((location, name) for name in ("Intercept", *z)), *((name, "Intercept") for name in scale)]
    signs = np.array([1] * (len(z) + 1) + [1 if variant == "lognormal" else -1] * len(scale))
    covariance = fitter.variance_matrix_.loc[order, order].to_numpy() * np.outer(signs, signs)
    call, curves = _shown(type(fitter).__name__, method, options), _cumulative_hazards(fitter, job.wanted())
    return signs * fitter.params_.loc[order].to_numpy(), covariance, fitter.log_likelihood_, call, curves


def _cox(lifelines: Any, job: Job, rows: pd.DataFrame, z: list[str]) -> _Found:
    variant = job.counterpart.variant
    if variant not in ("efron", "robust", "") or rows["shift"].any() or (variant == "robust" and rows["entry"].any()):
        raise _refuse("a frailty, an offset, ties other than Efron's, or clusters with delayed entry")
    options: dict[str, Any] = {"duration_col": "lower", "event_col": "event"}
    options |= {"entry_col": "entry"} if rows["entry"].any() else {}
    options |= {"strata": "stratum"} if rows["stratum"].any() else {}
    options |= {"cluster_col": "cluster"} if variant == "robust" else {}
    fitter = lifelines.CoxPHFitter().fit(
        rows[[*options.values(), *z]], **options, fit_options={"precision": 1e-10, "r_precision": 1e-13}
    )
    if len(wanted := job.wanted()) and "entry_col" in options:
        raise _refuse("curves under delayed entry, which its baseline hazard leaves out of account")
    covariance, call = np.diag(fitter.standard_errors_[z] ** 2), _shown("CoxPHFitter", "fit", options)
    return fitter.params_[z].to_numpy(), covariance, fitter.log_likelihood_, call, _cumulative_hazards(fitter, wanted)


def _product_limit(lifelines: Any, job: Job, rows: pd.DataFrame, z: list[str]) -> _Found:
    wanted = job.wanted()
    steps, curves = [], np.zeros((2, len(wanted)))
    for stratum, own in rows.groupby("stratum"):
        fitter = lifelines.KaplanMeierFitter().fit(
            own["lower"], own["event"], entry=own["entry"] if own["entry"].any() else None
        )
        logs = -np.log(fitter.survival_function_.iloc[:, 0])
        # The plain standard error of log H is what lifelines' exponential Greenwood interval is made from.
        bounds = np.log(-np.log(fitter.confidence_interval_.to_numpy()))
        table = np.array([logs, np.nan_to_num(logs * np.abs(np.diff(bounds).ravel()) / (2 * 1.959963984540054)) ** 2])
        steps.append(np.diff(table[:, np.searchsorted(logs.index, job.cuts, side="right") - 1], prepend=0))
        if len(wanted):
            chosen = (wanted["stratum"] == stratum).to_numpy()
            total, variance = table[:, np.searchsorted(logs.index, wanted["time"][chosen], side="right") - 1]
            curves[:, chosen] = np.log(total), np.sqrt(variance) / total
    gains, variances = np.hstack(steps)
    variances = np.where(np.isfinite(gains), np.exp(-2 * gains) * variances, np.nan)
    return -np.expm1(-gains), variances, np.nan, "KaplanMeierFitter().fit(lower, event, entry=entry)", curves


def run(job: Job, timeout: float) -> Answer:
    """The answer of lifelines, or an error that says why there is none. It runs in this process, with no time-out."""
    try:
        lifelines = import_module("lifelines")
    except ImportError:
        raise EngineError("engine='lifelines' needs that package: pip install lifelines. It needs pandas 2.") from None
    counterpart, rows = job.counterpart, job.counterpart.rows()
    fitters = {"log_linear": _log_linear, "cox": _cox, "product_limit": _product_limit}
    if counterpart.kind not in fitters or np.isfinite(rows["observed_by"]).any():
        raise _refuse(
            f"the {counterpart.spec.baseline.name} baseline" if counterpart.kind not in fitters else "right truncation"
        )
    rows, z = rows.assign(event=np.isfinite(rows["upper"])), [name for name in rows if name.startswith("z")]
    troubles = (lifelines.exceptions.ConvergenceWarning, lifelines.exceptions.StatisticalWarning)
    with _recording, restoring_filters, warnings.catch_warnings(record=True) as caught, np.errstate(all="ignore"):
        warnings.simplefilter("always")
        try:
            theta, covariance, log_likelihood, call, curves = fitters[counterpart.kind](lifelines, job, rows, z)
        except (ValueError, TypeError, lifelines.exceptions.StatError, np.linalg.LinAlgError) as error:
            raise EngineError(f"lifelines failed: {str(error).strip().splitlines()[0]}") from error
    if trouble := next((each for each in caught if issubclass(each.category, troubles)), None):
        raise EngineError(
            f"lifelines warned, so its fit is no reference: {str(trouble.message).strip().splitlines()[0]}"
        )
    return Answer(theta, covariance, float(log_likelihood), call, f"lifelines {lifelines.__version__}", curves)
