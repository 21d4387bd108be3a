"""A fit as the container that ArviZ and PyMC read."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from bayesurv.numerics.arrays import Array
from bayesurv.numerics.memory import refuse_too_many_values
from bayesurv.prediction.posterior import Posteriors
from bayesurv.version import __version__

MOST_POINTWISE_VALUES = 10_000_000


def _log_likelihood(posteriors: Posteriors) -> dict[str, Array]:
    """The causes' terms add up to one for each row or cluster, if they have those in common."""
    terms = {f"{prefix}lifetime": posterior.pointwise_log_likelihood() for prefix, posterior in posteriors.items()}
    first, *rest = (posterior.specification.dependence.clusters for posterior in posteriors.values())
    if all(other is first or (first and other and np.array_equal(other.codes, first.codes)) for other in rest):
        return {"lifetime": np.sum(list(terms.values()), axis=0)}
    return terms


def _dataset(model: Any, arrays: Mapping[str, Array], shape: tuple[int, ...] = (), **like: str) -> xr.Dataset:
    """Arrays whose leading axes are chain and draw, under the dimensions of the variable that each is ``like``."""
    leading = {name: np.arange(size) for name, size in zip(("chain", "draw"), shape, strict=False)}
    dims = {name: tuple(model.named_vars_to_dims.get(like.get(name, name), ())) for name in arrays}
    labels = {dim: np.array(model.coords[dim]) for names in dims.values() for dim in names}
    return xr.Dataset({name: ((*leading, *dims[name]), x.copy()) for name, x in arrays.items()}, {**leading, **labels})


def log_likelihood_group(posteriors: Posteriors, model: Any) -> xr.Dataset:
    """The pointwise log-likelihood, which is computed a few draws at a time."""
    (lead, first), *_ = posteriors.items()
    size = first.count * len(first.specification.units.labels)
    refuse_too_many_values(size, "The pointwise log-likelihood", "loo() does without it.", copies=2)
    return _dataset(model, _log_likelihood(posteriors), first.shape, lifetime=f"{lead}lifetime")


def arviz_groups(posteriors: Posteriors, model: Any, rows: bool = True) -> dict[str, xr.Dataset]:
    """The draws under the dimensions of the ``pm.Model``; with ``rows``, what they say of those when that is small."""
    first, engine = (
        next(iter(posteriors.values())),
        ", ".join(dict.fromkeys(p.draws.engine for p in posteriors.values())),
    )
    variables = {prefix + name: x for prefix, each in posteriors.items() for name, x in each.draws.variables.items()}
    statistics = {prefix + name: x for prefix, each in posteriors.items() for name, x in each.draws.statistics.items()}
    recorded = {f"{prefix}lifetime": each.specification.units.recorded for prefix, each in posteriors.items()}
    small, like = (
        rows and engine != "prior" and first.count * max(map(len, recorded.values())) <= MOST_POINTWISE_VALUES,
        {},
    )
    for prefix, each in posteriors.items():
        dependence = each.specification.dependence
        if small and each.fitted and dependence.frailties and not dependence.latent:
            logs = each.values(["log_frailty"], slice(0, each.count))[0]
            variables[f"{prefix}frailty"] = np.exp(logs).reshape(*each.shape, -1)
            like[f"{prefix}frailty"] = f"{prefix}lifetime"
    groups = {"prior" if engine == "prior" else "posterior": _dataset(model, variables, first.shape, **like)}
    if rows:
        groups["observed_data"] = _dataset(model, recorded)
    if statistics:
        groups["sample_stats"] = _dataset(model, statistics, first.shape)
    if small:
        groups["log_likelihood"] = log_likelihood_group(posteriors, model)
    about = {"inference_library": "bayesurv", "inference_library_version": __version__, "engine": engine}
    return {name: group.assign_attrs(about) for name, group in groups.items()}
