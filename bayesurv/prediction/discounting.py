"""Time that counts for less the later it is lived, and the worth of a unit of it."""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from bayesurv.data import columns
from bayesurv.data.observations import Observations
from bayesurv.errors import DataWarning, ModelError, warn
from bayesurv.numerics import weighted
from bayesurv.numerics.arrays import Array, number_vector, real_number
from bayesurv.prediction import quantities
from bayesurv.prediction.blocks import Quantity, Source
from bayesurv.prediction.query import Query

_LEAST_WEIGHT = 0.01


def discounted(quantity: Quantity, force: float) -> Quantity:
    """A mean or a restricted mean in which a time ``t`` after the start has the weight ``exp(−force·t)``."""
    return partial(quantity, force=force) if force else quantity


def read_force(discount: object, seen: Observations) -> float:
    """From a prediction's ``discount=``, which is a rate for one unit of the data's time."""
    if discount is None or not (rate := real_number("discount", discount)):
        return 0.0
    if not 0 < rate < 1:
        raise ModelError(f"discount is a share for one unit of time, as 0.035 is for 3.5%; not {discount!r}.")
    force, usual = math.log1p(rate), float(weighted.quantile(seen.exit, seen.weights, np.array([0.5]))[0])
    if (weight := math.exp(-force * usual)) < _LEAST_WEIGHT:
        warn(
            f"discount={rate:g} is for one unit of the data's time, and leaves a weight of {weight:.1g} at the median "
            f"follow-up, {usual:g}. If it is a yearly rate, give {math.expm1(force / 365.25):.4g} for times in days, "
            f"which is (1 + {rate:g}) ** (1 / 365.25) - 1, or {math.expm1(force / 12):.4g} for months.",
            DataWarning,
        )
    return force


def refuse_unless_time_lived(quantity: Quantity, query: Query) -> None:
    """Only time that is lived can be discounted or valued."""
    if quantity not in quantities.TIMES_LIVED and (query.discount is not None or query.value is not None):
        raise ModelError("discount= and value= are for rmst, mean and mean_residual_life.")


def read_worth(query: Query, source: Source) -> Array | None:
    """A prediction's ``value=`` for each row: from a number, one number for each, or the name of a column."""
    if (value := query.value) is None:
        return None
    labels = source.labels
    if isinstance(value, str):
        table = source.table if query.data is None or query.along_path else columns.as_table(query.data)
        if table is None or (query.data is None and value not in table.columns):
            raise ModelError(f"value={value!r} is not among the model's columns, so give the rows as data.")
        value = columns.read_column(columns.select(table, [value]), value)
        value = columns.as_numbers(value, f"value={query.value!r}", table.index)
    elif hasattr(value, "loc") and not value.index.equals(labels):
        if not (value.index.is_unique and labels.isin(value.index).all()):
            raise ModelError("value is a Series whose index is not the rows'. To go by position, pass an array.")
        value = value.loc[labels]
    if len(vector := number_vector("value", value)) not in (1, len(labels)):
        raise ModelError(f"value has {len(vector):,} numbers for {len(labels):,} rows. Give one, or one per row.")
    vector = np.array(np.broadcast_to(vector, len(labels)))  # a copy, since a large prediction is worked out later
    columns.refuse(labels, ~np.isfinite(vector), "value is missing or infinite", "It is the worth of a unit of time.")
    return vector


def in_words(query: Query) -> list[str]:
    """What a printed prediction says of these two."""
    words = [f"discounted by {100 * query.discount:.4g}% for each unit of time"] if query.discount else []
    name = query.value if isinstance(query.value, str) else "each row's value"
    return words + ([] if query.value is None else [f"times {name}"])
