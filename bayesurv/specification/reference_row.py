"""The row of covariates that the baseline describes."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesurv.data.columns import as_table
from bayesurv.data.far_values import usual_means
from bayesurv.data.sample import Sample
from bayesurv.errors import ModelError, listing, unknown_name
from bayesurv.numerics import weighted
from bayesurv.numerics.arrays import Array, real_number


@dataclass(frozen=True, eq=False)
class ReferenceRow:
    """A value for each design column, and one for the offset."""

    values: Array
    offset: float

    @classmethod
    def mean(cls, sample: Sample) -> ReferenceRow:
        """The weighted means, which leave out a few far values."""
        counts, covariates = sample.observations.weights, sample.covariates
        means = usual_means(covariates.matrix, counts, sample.far)
        return cls(means, float(weighted.mean(covariates.offset, counts)))

    @classmethod
    def stated(cls, sample: Sample, row: object) -> ReferenceRow:
        """From a row of the table's columns, or from values of terms, where a term left out stays at its mean."""
        design, current = sample.design, cls.mean(sample).labelled(sample)
        if not isinstance(row, Mapping | pd.Series | pd.DataFrame):
            raise ModelError(f"baseline_at must be a dict, a Series or a table of one row, not {row!r}.")
        if design.stratum_shifts:
            raise ModelError(
                "Where effects differ by stratum, each baseline describes its own stratum's mean row. Leave out "
                "baseline_at, or fit the strata one at a time."
            )
        table = as_table(row) if len(row) else pd.DataFrame(index=[0])
        if len(table) != 1:
            raise ModelError(f"baseline_at must be one row, not {len(table)}.")
        stratifying = {name for part in design.formula.strata for name in part.columns}
        needed = design.formula.covariate_columns
        absent = [name for name in needed if name not in {*table.columns, *stratifying}]
        if not absent and not any(key in current.index and key not in needed for key in table.columns):
            filled = {name: sample.table[name].iloc[0] for name in stratifying if name not in table.columns}
            covariates = design.encode(table.assign(**filled))
            return cls(covariates.matrix[0], float(covariates.offset[0]))
        mend = f"To give a row of the table instead, give {', '.join(needed)}."
        if unknown := [key for key in table.columns if key not in current.index]:
            raise ModelError(f"In baseline_at: {unknown_name('term', unknown[0], current.index)} {mend}")
        for j, term in enumerate(design.names):
            if term not in table.columns and (sources := design.source_columns(j).intersection(table.columns)):
                raise ModelError(
                    f"baseline_at sets {listing(sorted(sources))} but not {term!r}, which is made from it. {mend}"
                )
        for key in table.columns:
            value = table[key].iloc[0]
            current[key] = real_number(f"baseline_at[{key!r}]", float(value) if isinstance(value, np.bool_) else value)
        size = len(design.names)
        return cls(current.to_numpy()[:size], float(current.to_numpy()[size:].sum()))

    def labelled(self, sample: Sample) -> pd.Series:
        """The values by term, and the offset under ``offset()`` if the formula has one."""
        offset = {"offset()": self.offset} if sample.design.formula.offsets else {}
        return pd.Series({**dict(zip(sample.design.names, self.values, strict=True)), **offset}, dtype=float)
