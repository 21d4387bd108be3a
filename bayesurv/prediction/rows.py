"""The rows for which a prediction is asked."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesurv.data import columns
from bayesurv.data.design import Covariates
from bayesurv.data.sample import Sample, read_weights
from bayesurv.errors import ModelError
from bayesurv.numerics.arrays import Array, number_vector


@dataclass(frozen=True, eq=False)
class Rows:
    """Rows of a table, with the time that each is known to have survived."""

    table: pd.DataFrame
    covariates: Covariates
    given: Array

    @classmethod
    def read(cls, sample: Sample, data: object, given: object) -> Rows:
        """The rows of ``data``; without it the fitted rows, or one row if nothing tells them apart."""
        if data is not None:
            table = columns.as_table(data)
            covariates = sample.design.encode(table)
        elif sample.design.formula.covariate_columns or isinstance(given, str):
            table, covariates = sample.table, sample.covariates
        else:
            table = pd.DataFrame(index=pd.RangeIndex(1 if given is None else len(number_vector("given", given))))
            covariates = sample.design.encode(table)
        return cls(table, covariates, read_times("given", 0 if given is None else given, table))

    def counts(self, sample: Sample) -> Array:
        """The rows' weights, if the model has weights and the table has their column."""
        name = sample.weights if sample.weights in self.table.columns else None
        return read_weights(self.table if name is None else columns.select(self.table, [name]), name)

    def distinct(self) -> tuple[Array, Array]:
        """The position of one row of each distinct kind, and each row's kind."""
        key = np.column_stack([*self.covariates.as_list(), self.given])
        _, first, kind = np.unique(key, axis=0, return_index=True, return_inverse=True)
        return first, kind.ravel()


def read_times(name: str, times: object, table: pd.DataFrame, infinite: bool = False) -> Array:
    """One time per row, from a number, one number per row, or the name of a column."""
    if isinstance(times, str):
        values = columns.read_column(columns.select(table, [times]), times)
        vector = columns.as_numbers(values, f"{name}={times!r}", table.index)
    else:
        vector = number_vector(name, times)
    if len(vector) not in (1, len(table)):
        raise ModelError(f"{name} has {len(vector)} values for {len(table)} rows. Give one, or one per row.")
    vector = np.array(np.broadcast_to(vector, len(table)))
    invalid = ~(vector >= 0) | (np.isinf(vector) & (not infinite))
    columns.refuse(
        table.index, invalid, f"{name} is negative, infinite or missing", "It must be a time, counted from 0."
    )
    return vector
