"""Reads the draws that a user's own sampler made of a model."""

from __future__ import annotations

import zlib
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from bayesurv.errors import ModelError, listing
from bayesurv.inference.draws import Draws
from bayesurv.inference.prior import with_deterministics
from bayesurv.numerics.arrays import Array
from bayesurv.numerics.evaluation import evaluate
from bayesurv.numerics.random_variables import starting_values

_MEND = "Sample the to_pymc() of this very model: the same table, formula and priors."


def _group(idata: Any, name: str) -> xr.Dataset | None:
    group = getattr(idata, name, None)
    group = group.to_dataset() if isinstance(group, xr.DataTree) else group
    return group if isinstance(group, xr.Dataset) else None


def _stack(model: pm.Model, name: str, draws: xr.DataArray, shape: tuple[int, ...]) -> Array:
    """A variable's draws with the chains end to end, and its labelled elements in the model's order."""
    if not {"chain", "draw"} <= set(draws.dims):
        raise ModelError(f"The draws of {draws.name!r} need the dimensions chain and draw, not {listing(draws.dims)}.")
    prefix = str(draws.name).removesuffix(name)
    axes = {
        prefix + dim: model.coords[dim] for dim in model.named_vars_to_dims.get(name, ()) if prefix + dim in draws.dims
    }
    draws = draws.transpose("chain", "draw", ..., *axes)
    for axis, labels in axes.items():
        if axis in draws.coords and draws[axis].dtype.kind not in "iu":  # numbers are only positions
            if sorted(draws[axis].to_numpy()) != sorted(labels):
                found = listing(draws[axis].to_numpy().tolist())
                raise ModelError(f"The draws of {draws.name!r} are for {found}, not {listing(labels)}. {_MEND}")
            draws = draws.sel({axis: list(labels)})
    if draws.shape[2:] != shape:
        raise ModelError(f"A draw of {draws.name!r} has the shape {draws.shape[2:]}, not {shape}. {_MEND}")
    return np.array(draws, dtype=float).reshape(-1, *shape)


def _check_data(model: pm.Model, observed: xr.Dataset | None, prefix: str) -> None:
    for rv in model.observed_RVs:
        if observed is not None and prefix + rv.name in observed:
            ours, theirs = evaluate(model.rvs_to_values[rv])[0], observed[prefix + rv.name].to_numpy()
            if ours.shape != theirs.shape or not np.allclose(ours, theirs, rtol=1e-6, atol=0):
                raise ModelError(f"The draws were fitted to other times than this model's. {_MEND}")


def read_draws(model: pm.Model, idata: object, prefix: str) -> Draws:
    """The draws of a model's variables, whose names in ``idata`` start with ``prefix``.

    What is derived from the free variables is worked out afresh. If ``idata`` disagrees, it is from another model.
    """
    if (posterior := _group(idata, "posterior")) is None:
        raise ModelError(
            f"from_idata takes an InferenceData or a DataTree with a posterior, as pm.sample() returns; this "
            f"{type(idata).__name__} has none."
        )
    if absent := [prefix + rv.name for rv in model.free_RVs if prefix + rv.name not in posterior]:
        raise ModelError(f"The posterior has no draws of {listing(absent)}. {_MEND}")
    _check_data(model, _group(idata, "observed_data"), prefix)
    starts = starting_values(model, {})
    free = {rv.name: _stack(model, rv.name, posterior[prefix + rv.name], x.shape) for rv, x in starts.items()}
    size = posterior.sizes["chain"], posterior.sizes["draw"]
    if undefined := [prefix + name for name, x in free.items() if np.isnan(x).any() or not x.size]:
        raise ModelError(
            f"Some draws of {listing(undefined)} are missing, as after an interrupted run. Leave those out."
        )
    variables = {}
    for name, x in with_deterministics(model, free).items():
        x = np.broadcast_to(x, (size[0] * size[1], *x.shape[1:]))
        if name not in free and prefix + name in posterior:
            theirs = _stack(model, name, posterior[prefix + name], x.shape[1:])
            if not np.allclose(x, theirs, rtol=1e-4, atol=1e-4 * np.nanmedian(np.abs(x)), equal_nan=True):
                raise ModelError(f"The draws of {prefix + name!r} are not what this model makes of the others. {_MEND}")
        variables[name] = x.reshape(*size, *x.shape[1:]).copy()
    reported = _group(idata, "sample_stats") or xr.Dataset()
    statistics = {
        str(name): x.transpose("chain", "draw").to_numpy()
        for name, x in reported.items()
        if x.dtype.kind in "biuf" and dict(x.sizes) == {"chain": size[0], "draw": size[1]}
    }
    return Draws(
        variables,
        statistics,
        engine=str(posterior.attrs.get("inference_library", "unknown")),
        reason="its draws were given to from_idata",
        size=size,
        # The same draws always give the same frailties and the same baseline for Cox's model.
        seed=zlib.crc32(b"".join([prefix.encode(), *(x.tobytes() for x in free.values())])),
    )
