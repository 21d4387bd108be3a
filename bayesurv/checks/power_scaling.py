"""How much a posterior moves when its prior or its likelihood is raised to a power near one."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from arviz_stats import psense

from bayesurv.errors import ModelError
from bayesurv.hazards.parameters import FixedPrior
from bayesurv.inference.prior import log_prior
from bayesurv.numerics.arrays import Array
from bayesurv.numerics.process_settings import ignoring_warnings
from bayesurv.prediction.posterior import Posterior, Posteriors

THRESHOLD = 0.05


def _log_prior(model: Any, posterior: Posterior) -> Array:
    """Standard normal steps and effects are the model's structure, and their SD carries the prior."""
    spec = posterior.specification
    inner = [p.name for p in spec.parameters if isinstance(p.prior, FixedPrior) and p.prior.distribution == "Normal"]
    return log_prior(model.to_pymc(), posterior.draws.variables, inner)


def power_scale(models: Mapping[str, Any], posteriors: Posteriors, quantities: Mapping[str, Array]) -> pd.DataFrame:
    """Kallioinen, Paananen, Bürkner and Vehtari's sensitivities, from ArviZ, and what they say together."""
    if not quantities or not all(each.fitted and each.count >= 100 for each in posteriors.values()):
        raise ModelError("Power scaling needs at least 100 draws of something from a posterior. Use fit().")
    values = np.stack(list(quantities.values()), axis=-1)
    usable, dims = (
        np.isfinite(values).all(axis=(0, 1)) & (np.ptp(np.nan_to_num(values), axis=(0, 1)) > 0),
        ("chain", "draw"),
    )
    totals = {
        "log_prior": np.sum([_log_prior(models[key], each) for key, each in posteriors.items()], axis=0),
        "log_likelihood": np.sum([each.total_log_likelihood() for each in posteriors.values()], axis=0),
    }
    table = pd.DataFrame(np.nan, pd.Index(list(quantities)), ["prior", "likelihood"])
    groups = {name: xr.Dataset({"total": (dims, x.reshape(values.shape[:2]))}) for name, x in totals.items()}
    tree = xr.DataTree.from_dict(groups | {"posterior": xr.Dataset({"value": ((*dims, "name"), values[..., usable])})})
    with ignoring_warnings(module="arviz"), np.errstate(all="ignore"):
        for group in table.columns if usable.any() else ():
            flat = np.ptp(totals[f"log_{group}"]) < 1e-9
            table.loc[usable, group] = 0 if flat else psense(tree, group=group, sample_dims=dims)["value"].to_numpy()
    prior, likelihood = (table[group] >= THRESHOLD for group in table.columns)
    words = ["undefined in some draws", "prior-data conflict", "strong prior, weak likelihood"]
    return table.assign(diagnosis=np.select([~usable, prior & likelihood, prior], words, "sound"))
