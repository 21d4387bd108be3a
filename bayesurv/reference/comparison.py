"""Sets a posterior beside a frequentist fit."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bayesurv.errors import EngineError, unknown_name
from bayesurv.hazards.parameters import Link, element_names
from bayesurv.prediction.posterior import Posterior
from bayesurv.specification import Model

_ENGINES = ("builtin",)
_FURTHEST_CENTRE = 0.5  # standard errors
_WIDEST_RATIO = 1.5


def compare_frequentist(model: Model, posterior: Posterior, engine: str) -> pd.DataFrame:
    """The two answers side by side, and whether they agree.

    They agree when the posterior median is within half a standard error of the estimate, give or take three Monte
    Carlo errors, and the central 68% of the posterior is as wide as the standard error says, within a factor of
    1.5. A positive parameter is judged on the log scale, where its posterior is far less skewed. The verdict is
    missing where there is no standard error, and for rates that a smoothing prior is meant to pull together.
    """
    if engine not in _ENGINES:
        raise EngineError(unknown_name("frequentist engine", engine, _ENGINES))
    mle = model.mle()
    summary, known = posterior.summary(0.68), mle.table
    table, links = known.reindex(summary.index), dict(zip(known.index, mle.links, strict=False))
    each = [links.get(name, Link.IDENTITY) for name in summary.index]
    with np.errstate(all="ignore"):
        estimate, median, lower, upper = (
            np.array([link.forward(value) for link, value in zip(each, column, strict=True)])
            for column in (table["estimate"], summary["median"], summary["lower"], summary["upper"])
        )
        se = table["se"] / [link.slope(value) for link, value in zip(each, table["estimate"], strict=True)]
        ratio = (upper - lower) / (2 * ndtri(0.84) * se)
        median_error = np.sqrt(np.pi / 2 / summary["ess_bulk"].fillna(1)) * ratio
        close = np.abs(median - estimate) / se <= _FURTHEST_CENTRE + 3 * median_error
        columns = {
            "posterior_mean": summary["mean"],
            "posterior_sd": summary["sd"],
            "estimate": table["estimate"],
            "se": table["se"],
            "difference_in_se": (summary["mean"] - table["estimate"]) / table["se"],
            "agrees": close & (np.abs(np.log(ratio)) <= np.log(_WIDEST_RATIO)),
        }
    result, spec = pd.DataFrame(columns), posterior.specification
    smoothed = any(parameter.smoothing for parameter in spec.parameters)
    shrunk = [name for key in spec.baseline.derived() for name in element_names(key, spec.dims[key]) if smoothed]
    if "tau" in spec.derived_dims:
        result.loc["tau", "agrees"] = result["agrees"].iloc[-2]
    if (open_ := table["se"].isna() | result.index.isin(shrunk)).any():
        result["agrees"] = result["agrees"].astype("boolean").mask(open_)
    return result
