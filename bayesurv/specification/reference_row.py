"""Reads ``baseline_at``, the row of covariates that the baseline describes."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayesurv.data.columns import as_table
from bayesurv.errors import ModelError, listing, unknown_name
from bayesurv.numerics.arrays import real_number
from bayesurv.specification.predictors import Predictors
from bayesurv.specification.sample import Sample
from bayesurv.terms.predictor import Reference


def _encoded_row(sample: Sample, row: pd.DataFrame) -> Reference:
    predictor = sample.predictors.eta
    covariates = Predictors(predictor, cure=None, ancillary={}, background=None, group=None).encode(row)
    each = zip(predictor.terms, predictor.columns(covariates, None), strict=True)
    rows = [(names, np.asarray(x)[0]) for term, x in each if (names := term.column_names())]
    return {name: float(x[k]) for names, x in rows for k, name in enumerate(names)}


def read_reference(sample: Sample, row: object) -> Reference:
    """From a row of the table's columns, or from values of terms, where a term left out stays at its mean."""
    design, means = sample.design, sample.predictors.eta.means
    if row is None:
        return means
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
    if not absent and not any(key in means and key not in needed for key in table.columns):
        filled = {name: sample.table[name].iloc[0] for name in stratifying if name not in table.columns}
        return _encoded_row(sample, table[[name for name in needed if name not in filled]].assign(**filled))
    mend = f"To give a row of the table instead, give {', '.join(needed)}."
    if unknown := [key for key in table.columns if key not in means]:
        raise ModelError(f"In baseline_at: {unknown_name('term', unknown[0], means)} {mend}")
    for j, term in enumerate(design.names):
        if term not in table.columns and (sources := design.source_columns(j).intersection(table.columns)):
            raise ModelError(
                f"baseline_at sets {listing(sorted(sources))} but not {term!r}, which is made from it. {mend}"
            )
    stated = dict(means)
    for key in table.columns:
        value = table[key].iloc[0]
        stated[key] = real_number(f"baseline_at[{key!r}]", float(value) if isinstance(value, np.bool_) else value)
    return stated
