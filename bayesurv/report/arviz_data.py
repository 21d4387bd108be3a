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


def _log_likelihood(posteriors: Mapping[str, Posterior]) -> dict[str, Array]:
    """The causes' terms add up to one for each row or cluster, if they have those in common."""
    terms = {f"{prefix}lifetime": posterior.pointwise_log_likelihood() for prefix, posterior in posteriors.items()}
    first, *rest = (posterior.specification.dependence.clusters for posterior in posteriors.values())
    if all(other is first or (first and other and np.array_equal(other.codes, first.codes)) for other in rest):
        return {"lifetime": np.sum(list(terms.values()), axis=0)}
    return terms


def to_arviz(posteriors: Mapping[str, Posterior], model: Any) -> Any:
    """The draws under the dimensions of the ``pm.Model``, with what is drawn or computed from them when that is small.

    ``posteriors`` has one entry for each part of the model, under the prefix of that part's names.
    """
    (lead, first), *_ = posteriors.items()
    engine = ", ".join(dict.fromkeys(posterior.draws.engine for posterior in posteriors.values()))
    attributes = {"inference_library": "bayesurv", "inference_library_version": __version__, "engine": engine}
    counters = {name: np.arange(size) for name, size in zip(("chain", "draw"), first.shape, strict=True)}
    axes, coords = (
        {"lifetime": model.named_vars_to_dims[f"{lead}lifetime"], **model.named_vars_to_dims},
        dict(model.coords),
    )

    def dataset(arrays: Mapping[str, Array], leading: Mapping[str, Array]) -> xr.Dataset:
        dims = {name: tuple(axes.get(name, ())) for name in arrays}
        labels = {dim: np.array(coords[dim]) for names in dims.values() for dim in names}
        variables = {name: ((*leading, *dims[name]), values.copy()) for name, values in arrays.items()}
        return xr.Dataset(variables, {**leading, **labels}, attributes)

    variables = {prefix + name: x for prefix, each in posteriors.items() for name, x in each.draws.variables.items()}
    statistics = {prefix + name: x for prefix, each in posteriors.items() for name, x in each.draws.statistics.items()}
    recorded = {f"{prefix}lifetime": each.specification.units.recorded for prefix, each in posteriors.items()}
    if engine == "prior":
        return inference_data({"prior": dataset(variables, counters), "observed_data": dataset(recorded, {})})
    small = first.count * max(map(len, recorded.values())) <= MOST_POINTWISE_VALUES
    for prefix, each in posteriors.items():
        dependence = each.specification.dependence
        if small and each.fitted and dependence.frailties and not dependence.latent:
            logs = each.values(["log_frailty"], slice(0, each.count))[0]
            variables[f"{prefix}frailty"], axes[f"{prefix}frailty"] = (
                np.exp(logs).reshape(*each.shape, -1),
                axes[f"{prefix}lifetime"],
            )
    groups = {"posterior": dataset(variables, counters), "observed_data": dataset(recorded, {})}
    if statistics:
        groups["sample_stats"] = dataset(statistics, counters)
    if small:
        groups["log_likelihood"] = dataset(_log_likelihood(posteriors), counters)
    return inference_data(groups)
