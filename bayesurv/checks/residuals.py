"""Residuals: each row's failures against the hazard that the model says it lived through."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pandas as pd
import pytensor.tensor as pt

from bayesurv.errors import ModelError
from bayesurv.hazards.baseline import Values
from bayesurv.likelihood.censored import RowHazards
from bayesurv.numerics.arrays import BATCH_ELEMENTS, Array, Tensor
from bayesurv.numerics.evaluation import batched_function
from bayesurv.prediction.posterior import Posterior
from bayesurv.terms.frailty import View

KINDS = ("cox_snell", "martingale", "deviance")
AVERAGED_DRAWS = 1000


def fitted_view(posterior: Posterior) -> View:
    """Each row with its own cluster's frailty, and under a copula or shock with its margin."""
    if not posterior.fitted:
        raise ModelError("Residuals compare a fit with its data, so they need fit(), not sample_prior().")
    frail = bool(posterior.specification.hazard.random_effects)
    return View(known=frail, unseen=not frail)


def posterior_means(posterior: Posterior, graphs: Callable[[Values], list[Tensor]]) -> list[Array]:
    """The means of some graphs with a value for each row, over up to a thousand draws."""
    spec, thinned = posterior.specification, posterior.thinned(AVERAGED_DRAWS)
    symbols = spec.symbols(fitted_view(posterior))
    function, step = batched_function(list(symbols.values()), graphs(symbols)), max(1, BATCH_ELEMENTS // spec.size)
    totals = np.zeros(())
    for low in range(0, thinned.count, step):
        values = function(*thinned.values(symbols, draws := slice(low, min(low + step, thinned.count))))
        totals = totals + np.array([x.mean(axis=0) * (draws.stop - low) for x in np.broadcast_arrays(*values)])
    return list(totals / thinned.count)


def wear(posterior: Posterior) -> tuple[Array, Array]:
    """Bounds on each row's unit-exponential lifetime: the hazard from its entry to the two ends of its interval."""
    spec = posterior.specification
    seen = spec.observations
    spec.sample.predictors.warn_of_integral(spec.sample.covariates)
    bounded, truncated = seen.failed & ~seen.exact, np.isfinite(seen.observed_by)

    def graphs(values: Values) -> list[Tensor]:
        hazards = RowHazards(spec.lifetimes.predicted(values, spec.sample.covariates, fitted_view(posterior)), seen)
        correction = spec.lifetimes.tie_correction(values)
        lower = hazards.accrued if correction is None else hazards.accrued - correction
        failing = (
            hazards.log_failure_by(bounded, seen.upper, from_entry=False) if bounded.any() else pt.zeros_like(lower)
        )
        if truncated.any():
            rest = hazards.log_failure_by(
                truncated & (seen.lower < seen.observed_by), seen.observed_by, from_entry=False
            )
            lower, failing = lower - rest + hazards.log_failure_by(truncated, seen.observed_by, True), failing - rest
        return [lower, failing]

    lower, failing = posterior_means(posterior, graphs)
    with np.errstate(all="ignore"):
        gained = np.where(bounded, -np.log(-np.expm1(np.minimum(failing, 0))), np.where(seen.exact, 0, np.inf))
    return lower, lower + gained


def row_residuals(posterior: Posterior, kind: str) -> pd.Series:
    """For an interval these are Farrington's: the Cox–Snell residual is its mean within the interval."""
    lower, upper = wear(posterior)
    exact, open_, width = lower == upper, np.isinf(upper), upper - lower
    with np.errstate(all="ignore"):
        expected = lower + np.where(exact | open_, 0, 1 - width / np.expm1(width))
        martingale = ~open_ - expected
        deviance = np.where(exact, -martingale - np.log(lower), lower - np.log(-np.expm1(-width)))
    values = {
        "cox_snell": expected,
        "martingale": martingale,
        "deviance": np.sign(martingale) * np.sqrt(2 * np.maximum(deviance, 0)),
    }
    return pd.Series(values[kind], posterior.specification.observations.labels, name=kind)
