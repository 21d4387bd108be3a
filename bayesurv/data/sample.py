"""Puts a formula and a table together: the checked rows to which a model is fitted."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesurv.data import columns
from bayesurv.data.design import Covariates, Design
from bayesurv.data.formula import parse_formula, parse_response
from bayesurv.data.observations import Observations
from bayesurv.data.response import Response
from bayesurv.errors import DataError, DataWarning, ModelError, unknown_name, warn
from bayesurv.numerics.arrays import Array


@dataclass(frozen=True, eq=False)
class Sample:
    """The rows of positive weight, as observations and covariates.

    Attributes
    ----------
    table
        A private copy of the columns in use.
    weights, subject
        The names of those columns, if given.
    dropped
        How many incomplete rows were left out on request.
    """

    table: pd.DataFrame
    observations: Observations
    design: Design
    covariates: Covariates
    weights: str | None
    subject: str | None
    dropped: int

    def consecutive_rows(self) -> tuple[Array, Array]:
        """The positions of each two rows of one subject that follow one another in time."""
        if self.subject is None:
            return np.zeros(0, dtype=int), np.zeros(0, dtype=int)
        subjects = pd.factorize(self.table[self.subject])[0]
        order = np.lexsort((self.observations.entry, subjects))
        same = subjects[order[1:]] == subjects[order[:-1]]
        return order[:-1][same], order[1:][same]

    def mark(self, positions: Array) -> Array:
        """A mask that is true at the given positions."""
        return np.isin(np.arange(len(self.table)), positions)


def read_weights(table: pd.DataFrame, name: str | None) -> Array:
    """The counts in a column of weights, or ones."""
    if name is None:
        return np.ones(len(table))
    what = f"The weight {name!r}"
    weights = columns.as_numbers(columns.read_column(table, name), what, table.index)
    columns.refuse(
        table.index,
        ~np.isfinite(weights) | (weights < 0),
        f"{what} is negative, infinite or missing",
        "Weights count identical rows.",
    )
    columns.refuse(
        table.index,
        weights != np.round(weights),
        f"{what} is a fraction",
        "Weights count identical rows. Sampling or propensity weights are not counts: used as such, they would "
        "give intervals of the wrong width.",
    )
    return np.array(weights)


def _complete_rows(table: pd.DataFrame, response: Response, names: list[str], missing: str) -> pd.DataFrame:
    gaps = {f"column {name!r} is missing": columns.is_missing(table[name]) for name in dict.fromkeys(names)}
    gaps["both bounds of the interval are missing"] = response.unbounded(table)
    incomplete = np.any(list(gaps.values()), axis=0)
    if not incomplete.any():
        return table
    causes = "; ".join(f"{what} in {columns.rows(table.index, mask)}" for what, mask in gaps.items() if mask.any())
    if missing == "raise":
        raise DataError(
            f"The table is incomplete: {causes}. Fill in the values, or leave these rows out with "
            "missing='drop' (on the command line, --missing drop)."
        )
    if incomplete.all():
        raise DataError(f"No row is complete: {causes}.")
    warn(f"Dropped {incomplete.sum()} of {len(table)} rows: {causes}.", DataWarning)
    return table[~incomplete]


def _column_names(**arguments: object) -> list[str]:
    for argument, name in arguments.items():
        if name is not None and not isinstance(name, str):
            raise ModelError(f"{argument} must be the name of a column, not a {type(name).__name__}.")
    return [name for name in arguments.values() if isinstance(name, str)]


def _refuse_overlap(sample: Sample) -> None:
    earlier, later = sample.consecutive_rows()
    seen = sample.observations
    clash = seen.entry[later] < np.where(seen.failed, seen.upper, seen.lower)[earlier]
    columns.refuse(
        seen.labels,
        sample.mark(np.concatenate([earlier[clash], later[clash]])),
        f"Periods of one subject (column {sample.subject!r}) overlap",
        "Each row must start no earlier than the subject's previous row stops: Surv(start, stop, event).",
    )


def read_sample(
    formula: str,
    data: object,
    *,
    weights: str | None = None,
    subject: str | None = None,
    missing: str = "raise",
) -> Sample:
    """Check ``data`` against ``formula``. The caller's table is never changed."""
    if missing not in ("raise", "drop"):
        raise ModelError(unknown_name("value of missing", missing, ("raise", "drop")))
    given, extra = columns.as_table(data), _column_names(weights=weights, subject=subject)
    parsed = parse_formula(formula, given.columns, reserved=extra)
    response = Response.parse(parsed.response)
    table = columns.select(given, [*parsed.response.columns, *parsed.covariate_columns, *extra])
    table = _complete_rows(table, response, [*response.complete_columns, *parsed.covariate_columns, *extra], missing)
    dropped = len(given) - len(table)
    observations = response.observe(table, read_weights(table, weights))
    if not (counted := observations.weights > 0).any():
        raise DataError(f"Every weight in {weights!r} is 0, so there is nothing to fit.")
    table, observations = table[counted], observations.take(counted)
    design, covariates = Design.learn(parsed, table, observations.weights)
    sample = Sample(table, observations, design, covariates, weights, subject, dropped)
    _refuse_overlap(sample)
    return sample


def read_observations(response: str, data: object, *, weights: str | None = None) -> Observations:
    """The observations that a left side describes, one for each row of ``data``, in order.

    Parameters
    ----------
    response
        The left side of a formula, such as ``"Surv(time, status == 2)"`` or ``"Interval(lower, upper)"``.
    weights
        The name of a column of counts.
    """
    given, extra = columns.as_table(data), _column_names(weights=weights)
    call = parse_response(response, given.columns)
    parsed = Response.parse(call)
    table = _complete_rows(
        columns.select(given, [*call.columns, *extra]), parsed, parsed.complete_columns + extra, "raise"
    )
    return parsed.observe(table, read_weights(table, weights))
