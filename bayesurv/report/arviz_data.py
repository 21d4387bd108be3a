"""A fit as the container that ArviZ and PyMC read."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from bayesurv.inference.containers import inference_data
from bayesurv.numerics.arrays import Array
from bayesurv.prediction.posterior import Posterior
from bayesurv.version import __version__

MOST_POINTWISE_VALUES = 10_000_000


def to_arviz(posterior: Posterior, model: Any) -> Any:
    """The draws under the dimensions of the ``pm.Model``, with the pointwise log-likelihood when that is small."""
    draws = posterior.draws
    attributes = {
        "inference_library": "bayesurv",
        "inference_library_version": __version__,
        "engine": draws.engine,
    }
    counters = {name: np.arange(size) for name, size in zip(("chain", "draw"), posterior.shape, strict=True)}

    def dataset(arrays: Mapping[str, Array], leading: Mapping[str, Array]) -> xr.Dataset:
        dims = {name: tuple(model.named_vars_to_dims.get(name, ())) for name in arrays}
        labels = {dim: np.array(model.coords[dim]) for names in dims.values() for dim in names}
        variables = {name: ((*leading, *dims[name]), values.copy()) for name, values in arrays.items()}
        return xr.Dataset(variables, {**leading, **labels}, attributes)

    observed = model.observed_RVs[0].name
    recorded = dataset({observed: posterior.specification.observations.recorded}, {})
    if draws.engine == "prior":
        return inference_data({"prior": dataset(draws.variables, counters), "observed_data": recorded})
    groups = {"posterior": dataset(draws.variables, counters), "observed_data": recorded}
    if draws.statistics:
        groups["sample_stats"] = dataset(draws.statistics, counters)
    if np.prod(posterior.shape) * recorded[observed].size <= MOST_POINTWISE_VALUES:
        groups["log_likelihood"] = dataset({observed: posterior.pointwise_log_likelihood()}, counters)
    return inference_data(groups)
