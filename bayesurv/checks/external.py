"""Whether a fit agrees with the external counts that it was given."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import stats

from bayesurv.errors import ModelError
from bayesurv.numerics.evaluation import batched_function
from bayesurv.prediction.posterior import Posterior
from bayesurv.specification.factors.external import ExternalCounts

_MOST_DRAWS = 400
_FALSE_ALARM, _LEAST_GAP = 1e-3, 0.2


def _counts(posterior: Posterior) -> ExternalCounts | None:
    return next((each for each in posterior.specification.factors if isinstance(each, ExternalCounts)), None)


def external_counts(posterior: Posterior) -> pd.DataFrame:
    """See `Fit.check_external`."""
    if (counts := _counts(posterior)) is None:
        raise ModelError("This model has no external counts. Give them to its builder as external=.")
    symbols = posterior.specification.symbols()
    function = batched_function(list(symbols.values()), [counts.accrued(symbols)])
    with np.errstate(all="ignore"):
        lasting = np.exp(-function(*posterior.thinned(_MOST_DRAWS).centred)[0])
    at_most, fewer = (stats.binom.cdf(r, counts.n, lasting).mean(axis=0) for r in (counts.r, counts.r - 1))
    table = {name: getattr(counts, name) for name in ("start", "stop", "n", "r")}
    p = np.minimum(2 * np.minimum(at_most, 1 - fewer), 1)
    return pd.DataFrame(table | {"expected": counts.n * lasting.mean(axis=0), "p": p}, counts.labels)


def external_conflict(posterior: Posterior) -> str | None:
    """The period whose deaths are too far from the model's, by chance and by a fifth, if there is one."""
    if (counts := _counts(posterior)) is None or counts.weight < 1:
        return None
    table = external_counts(posterior)
    died, expected = table["n"] - table["r"], table["n"] - table["expected"]
    wrong = (table["p"] < _FALSE_ALARM / len(table)) & ((died - expected).abs() > _LEAST_GAP * expected)
    if not wrong.any():
        return None
    worst = int(np.argmin(np.where(wrong, table["p"], 1)))
    start, stop = table[["start", "stop"]].iloc[worst]
    return (
        f"from {start:g} to {stop:g} they have {died.iloc[worst]:.0f} deaths, and the model {expected.iloc[worst]:.1f}"
    )
