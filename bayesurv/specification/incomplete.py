"""The model of incomplete covariates: which are imputed, and which models can take that."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NoReturn

import numpy as np
import pandas as pd

from bayesurv.data import columns
from bayesurv.data.incomplete import (
    MOST_LEVELS,
    Impute,
    IncompleteColumn,
    as_codes,
    asks_to_impute,
    levels_of,
    read_shift,
)
from bayesurv.errors import DataError, ModelError, unknown_name
from bayesurv.hazards.baseline import Values
from bayesurv.likelihood.observed import Simulate
from bayesurv.numerics.arrays import Array, Tensor
from bayesurv.specification.description import Specification
from bayesurv.specification.factors.factor import LikelihoodFactor, Units
from bayesurv.specification.sample import Sample, joined_tables

OWN_IMPUTATIONS = "Impute several tables yourself and join their fits with pool(), or use missing='drop'."


def refuse_imputed(what: str) -> NoReturn:
    """For whatever would take one imputation for the data."""
    raise ModelError(
        f"{what} needs a complete table, and this model imputes covariates while it is fitted. Use missing='drop' for "
        "that, or work on each table of fit.imputations()."
    )


@dataclass(frozen=True, eq=False)
class IncompleteCovariates(LikelihoodFactor):
    """Regressions of the ``columns``, each on the complete covariates and on the columns before it.

    The missing values are variables that no graph holds, since a formula's terms encode tables and not tensors. So
    only `inference.imputation` can sample this factor. The sample's own table is just one imputation.
    """

    columns: tuple[IncompleteColumn, ...]

    name = "covariates"

    @property
    def units(self) -> Units:
        return Units("incomplete_column", pd.Index([each.name for each in self.columns]), np.zeros(0), np.zeros(0))

    def log_likelihood(self, values: Values) -> Tensor:
        refuse_imputed("The likelihood")

    def observe(self, values: Values, dim: str, simulate: Simulate) -> Tensor:
        refuse_imputed("A PyMC model, and so a simulation from the prior or a study of many fits,")

    @property
    def what_was_imputed(self) -> str:
        """Each column, with its number of gaps and its distribution."""
        return "; ".join(
            f"{each.name} in {each.count:,} row{'s' * (each.count > 1)} ({each.distribution})" for each in self.columns
        )

    @property
    def assumption(self) -> str:
        """Why values are taken to be missing."""
        if shifts := ", ".join(filter(None, (each.shift_in_words for each in self.columns))):
            return f"missing not at random, with a shift in {shifts}"
        return "missing at random, given the outcome and the observed covariates"

    def describe(self) -> dict[str, str]:
        return {"Imputed": f"{self.what_was_imputed}, jointly with the outcome", "Assumed": self.assumption}

    def completed(self, imputation: int) -> pd.DataFrame:
        """The fitted rows, with one of the imputations that a fit has kept."""
        table = self.hazard.sample.table.copy()
        for each in self.columns:
            table[each.name] = each.filled(table, imputation)
        return table

    @property
    def tables(self) -> list[pd.DataFrame]:
        """The fitted rows, with each of the imputations that a fit has kept."""
        return [self.completed(k) for k in range(len(self.columns[0].imputed))]

    def without_rows(self) -> IncompleteCovariates:
        """Just what `describe` needs."""
        bare = (replace(each, rows=each.rows[:0], imputed=np.zeros((0, 0))) for each in self.columns)
        return replace(self, columns=tuple(bare))


def incomplete_covariates(spec: Specification) -> IncompleteCovariates | None:
    """That factor, if the model has it."""
    return next((factor for factor in spec.factors if isinstance(factor, IncompleteCovariates)), None)


def population_tables(specs: Sequence[Specification]) -> list[pd.DataFrame]:
    """The fitted rows as an average takes them: once, or once for each imputation. They have every part's columns."""
    table, gaps = joined_tables([spec.sample for spec in specs]), incomplete_covariates(specs[0])
    return [table] if gaps is None else gaps.tables


def refuse_if_imputing(spec: Specification, what: str) -> None:
    """`refuse_imputed`, if the model has that factor."""
    if incomplete_covariates(spec):
        refuse_imputed(what)


def taken_as_complete(spec: Specification) -> Specification:
    """The model of the sample's own table, as if all of it had been observed."""
    return replace(spec, factors=tuple(each for each in spec.factors if not isinstance(each, IncompleteCovariates)))


def label_columns(sample: Sample) -> set[str]:
    """The columns that some formula reads as categories."""
    return {name for each in sample.predictors.every for name in each.design.formula.label_columns}


def _imputable(sample: Sample) -> list[str]:
    return [name for name in sample.predictors.formula_columns if name not in sample.predictors.switch_columns]


def first_rows(sample: Sample) -> tuple[Array, Array]:
    """The position of each subject's first row, and each row's subject. Without subjects every row is one."""
    seen = sample.observations
    if sample.subjects is None:
        return np.arange(len(seen)), np.arange(len(seen))
    order = np.lexsort((seen.entry, sample.subjects))
    return order[np.unique(sample.subjects[order], return_index=True)[1]], sample.subjects


def complete_predictors(sample: Sample, incomplete: list[str]) -> Array:
    """For each subject: a 1, the complete covariates and the time of entry, standardised or as indicators.

    Where there are subjects enough, a number's slope may change at its median.
    """
    first, labels = first_rows(sample)[0], label_columns(sample)
    table, numbers, found = sample.table.iloc[first], [sample.observations.entry[first]], [np.ones((len(first), 1))]
    for name in (name for name in _imputable(sample) if name not in incomplete):
        codes = as_codes(table, name, levels := levels_of(table, name, name in labels))
        if levels is None:
            numbers.append(codes)
        elif len(levels) <= max(MOST_LEVELS, len(table) // 50):
            indicators = codes[:, None] == np.arange(1, len(levels))
            found.append(indicators - indicators.mean(axis=0))
    numbers = [x for x in numbers if np.ptp(x)]
    if len(table) >= 50 * (2 * len(numbers) + sum(x.shape[1] for x in found)):
        numbers += [np.abs(x - np.median(x)) for x in numbers]
    return np.column_stack([*found, *((x - x.mean()) / x.std() for x in numbers if np.ptp(x))])


def _log_fits_better(values: Array, predictors: Array) -> bool:
    """Whether a log-normal regression gives the observed values a higher likelihood than a normal one."""
    if values.min() <= 0:
        return False
    both = np.column_stack(
        [values, np.log(values) * np.exp(np.log(values).mean())]
    )  # with the Jacobian, as Box and Cox
    plain, logarithmic = np.square(both - predictors @ np.linalg.lstsq(predictors, both, rcond=None)[0]).sum(axis=0)
    return bool(logarithmic < plain)


def _refuse_model(spec: Specification, names: list[str], rows: int) -> None:
    sample, lifetimes, formula = spec.sample, spec.lifetimes, spec.sample.design.formula
    calls = [call.expression for call in formula.calls if call.expression.function == "varying"]
    varying = {name for call in calls for name in call.columns}
    switched = any("since" in call.all_arguments()[1] for call in calls)
    is_cox = not lifetimes.describes_times
    if (sample.observations.weights != 1).any() or len(sample.observations) != rows:
        raise ModelError(f"Imputing needs one row for each unit, so it takes no weights. {OWN_IMPUTATIONS}")
    obstacles = {
        "sampling weights or cluster()": lifetimes.needs_sandwich,
        "a likelihood that is not one row's at a time, as under a frailty other than the log-normal (1 | id)": (
            lifetimes.clusters is not None
        ),
        "exact ties": is_cox and lifetimes.ties == "exact",
        "varying() of an incomplete column in Cox's model": is_cox and bool(varying.intersection(names)),
        "varying() of an incomplete column beside since=": switched and bool(varying.intersection(names)),
        "strata() of an incomplete column": any(name in names for part in formula.strata for name in part.columns),
        "a baseline whose posterior can have several modes": spec.baseline.multimodal,
    }
    if obstacle := next((words for words, present in obstacles.items() if present), None):
        raise ModelError(f"Covariates cannot be imputed with {obstacle}. {OWN_IMPUTATIONS}")


def _refuse_column(sample: Sample, name: str, gaps: Array, codes: Array) -> None:
    """A value that rows share must be imputed once for all of them, which is done only for subjects."""
    first, units = first_rows(sample)
    background = sample.predictors.background
    if background is not None and name in background.columns:
        columns.refuse(sample.table.index, gaps, f"The background's column {name!r} is missing", OWN_IMPUTATIONS)
    columns.refuse(
        sample.table.index,
        (gaps != gaps[first][units]) | (codes != codes[first][units]),
        f"An imputed column must be the same in all of a subject's rows, or missing in all, but {name!r} changes",
        "If it is constant, copy it to the subject's other rows. If it is measured again and again, carry it forward.",
    )
    seen = first[~gaps[first]]
    for grouping, cluster in zip(sample.groupings, sample.encoded.cluster.T, strict=True):
        within = pd.Series(codes[seen]).groupby(cluster[seen])
        if (within.size() > 1).sum() >= 5 and within.nunique().max() == 1:
            raise ModelError(
                f"{name!r} is the same throughout each cluster of {grouping.name!r}, and would be imputed row by "
                f"row. {OWN_IMPUTATIONS}"
            )


def with_gaps(spec: Specification, data: object, missing: object) -> Specification:
    """The model of a table that holds starting values, with a factor for the gaps in ``data`` if there are any."""
    if not asks_to_impute(missing):
        return spec
    given, shifts = columns.as_table(data), missing.shift if isinstance(missing, Impute) else {}
    gaps = {name: columns.is_missing(given[name]) for name in _imputable(spec.sample)}
    names = sorted((name for name in gaps if gaps[name].any()), key=lambda name: gaps[name].sum())
    if unknown := [name for name in shifts if name not in names]:
        raise ModelError(unknown_name("incomplete covariate in shift:", unknown[0], names))
    if not names:
        return spec
    spec = spec.augmented or spec  # given their clusters' effects, rows are independent
    _refuse_model(spec, names, len(given))
    sample, found = spec.sample, []
    first, predictors, labels = first_rows(sample)[0], complete_predictors(sample, names), label_columns(sample)
    for name in names:
        codes = as_codes(sample.table, name, levels := levels_of(sample.table, name, name in labels))
        if levels is not None and not 2 <= len(levels) <= MOST_LEVELS:
            raise DataError(
                f"{name!r} has {len(levels):,} levels, and one that is imputed needs 2 to {MOST_LEVELS}. Pool some."
            )
        _refuse_column(sample, name, gaps[name], codes)
        observed, rows = ~gaps[name][first], np.flatnonzero(gaps[name])
        logarithmic = levels is None and _log_fits_better(codes[first][observed], predictors[observed])
        shift = read_shift(name, shifts.get(name, 0), levels)
        found.append(IncompleteColumn(name, len(rows), rows, levels, logarithmic, shift))
    return replace(spec, factors=(*spec.factors, IncompleteCovariates(tuple(found), hazard=spec.hazard)))
