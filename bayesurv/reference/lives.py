"""Quantiles of the lifetime at the likelihood's maximum, with standard errors by the delta method."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bayesurv.classical.intervals import log_interval, normal_reach
from bayesurv.errors import ModelError
from bayesurv.prediction.posterior import Posterior
from bayesurv.prediction.query import Query
from bayesurv.prediction.single_model import ModelPredictor

STEP = 1e-3


def quantile_table(around: Posterior, data: object, p: object, ci_prob: float) -> pd.DataFrame:
    """``around`` holds the maximum, then a `STEP` of a standard error along each independent direction, then back."""
    spec = around.specification
    if spec.baseline.discrete:
        raise ModelError(
            "Under a discrete baseline a quantile jumps, so it has no standard error. Use fit().quantile(), or "
            "classical.kaplan_meier()."
        )
    query = Query(data, frailty="population" if spec.hazard.frailty else None)
    prediction = ModelPredictor(around, None).quantile(query, p)
    estimate, *moved = prediction.draws.to_numpy().reshape(around.count, -1)
    with np.errstate(all="ignore"):
        ahead, behind = np.log(moved).reshape(2, -1, estimate.size)
        se = estimate * np.linalg.norm((ahead - behind) / (2 * STEP), axis=0)
    lower, upper = log_interval(estimate, se, normal_reach(ci_prob))
    return prediction.summary()[["row", "p"]].assign(estimate=estimate, se=se, lower=lower, upper=upper)
