"""Puts a formula and a table together: the checked rows to which a model is fitted."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from bayesurv.data import columns
from bayesurv.data.clusters import Clusters, Grouping, refuse_overlap, refuse_uneven_weights
from bayesurv.data.design import Covariates, Design
from bayesurv.data.expressions import Expression
from bayesurv.data.far_values import far_cells
from bayesurv.data.formula import Formula, parse_formula, parse_response, parse_side
from bayesurv.data.observations import Observations
from bayesurv.data.response import Response
from bayesurv.errors import DataError, DataWarning, ModelError, unknown_name, warn
from bayesurv.numerics.arrays import Array

BACKGROUND = "background"
"""The side that is one column's known hazard, and no formula."""


@dataclass(frozen=True, eq=False)
class Sample:
    """The rows of positive weight, as observations and covariates.

    Attributes
    ----------
    kept
        A private copy of the columns in use; ``None`` in a fit that was saved without them, whose rows are stand-ins.
    weights, subject
        The names of those columns, if given.
    dropped
        How many incomplete rows were left out on request.
    sides
        The designs of one-sided formulas, by what they predict.
    groupings, margin
        The ways in which rows fall into clusters, and the column with each member's place in its cluster.
    recurrent
        Whether some subject carries on after a failure.
    timefix
        Whether times that are equal but for floating-point rounding were tied. In older saved fits they were not.
    """

    kept: pd.DataFrame | None
    observations: Observations
    design: Design
    covariates: Covariates
    weights: str | None
    subject: str | None
    dropped: int
    sides: Mapping[str, Design]
    groupings: tuple[Grouping, ...]
    margin: str | None = None
    recurrent: bool = False
    timefix: bool = True

    @property
    def table(self) -> pd.DataFrame:
        """The fitted rows."""
        if self.kept is None:
            raise ModelError("This fit was saved without its data, so say which rows to predict for with data=.")
        return self.kept

    @property
    def covariate_columns(self) -> list[str]:
        """The columns without which a row cannot be predicted."""
        designs = (self.design, *self.sides.values())
        return list(dict.fromkeys(name for design in designs for name in design.formula.covariate_columns))

    @property
    def text_columns(self) -> list[str]:
        """The columns whose levels, or whose clusters, are text."""
        designs = (self.design, *self.sides.values())
        known = [(factor.expression.columns, factor.levels) for design in designs for factor in design.factors]
        known += zip((part.columns for part in self.design.formula.strata), self.design.stratum_levels, strict=True)
        for grouping in self.groupings:
            first = grouping.labels[0] if len(grouping.columns) > 1 else [grouping.labels[0]]
            known += [([name], [label]) for name, label in zip(grouping.columns, first, strict=True)]
        return [name for names, levels in known if levels and isinstance(levels[0], str) for name in names]

    def encode(self, table: pd.DataFrame) -> Covariates:
        """The covariates of new rows."""
        sides = {name: design.encode(table).matrix for name, design in self.sides.items()}
        return _completed(self.design.encode(table), sides, self.groupings, table)

    def take(self, rows: Array, seen: Observations, regroup: bool) -> Sample:
        """Some rows with these observations, under the same design. Unless ``regroup``, emptied clusters stay."""
        table, covariates, groupings = self.table.iloc[rows], self.covariates.take(rows), self.groupings
        if self.weights is not None:
            table = table.assign(**{self.weights: seen.weights})
        if regroup and groupings:
            groupings = tuple(Grouping.learn(grouping.columns, table) for grouping in groupings)
            covariates = replace(covariates, cluster=np.column_stack([each.encode(table) for each in groupings]))
        return replace(self, kept=table, observations=seen, covariates=covariates, groupings=groupings)

    def as_recorded(self) -> Sample:
        """The same rows, with rounded failures tied at their recorded times."""
        return replace(self, observations=self.observations.as_recorded())

    def side_columns(self, name: str) -> slice:
        """Where a one-sided formula's columns are in ``covariates.side``."""
        widths = [len(design.names) for design in self.sides.values()]
        position = list(self.sides).index(name)
        return slice(sum(widths[:position]), sum(widths[: position + 1]))

    @cached_property
    def far(self) -> dict[int, Array]:
        """For each design column that has a few values far from all the others, those rows."""
        if self.kept is None:
            return {}
        return far_cells(self.design, self.covariates.matrix, self.kept, self.observations.weights)

    def far_in_side(self, name: str) -> dict[int, Array]:
        """The same for a one-sided formula."""
        matrix = self.covariates.side[:, self.side_columns(name)]
        return far_cells(self.sides[name], matrix, self.table, self.observations.weights)

    @property
    def subjects(self) -> Array | None:
        """Each row's subject, numbered from 0, if a column names them."""
        return (
            None if self.subject is None or self.kept is None else np.asarray(pd.factorize(self.table[self.subject])[0])
        )

    def clusters(self) -> Clusters:
        """The clusters of the first grouping."""
        return Clusters.of(self.groupings[0], self.covariates.cluster[:, 0], self.observations, self.subjects)

    def changing_rows(self, in_predictor: bool = True) -> Array:
        """Where a subject's covariates differ from those of its previous row: any, or those that are not in ``η``.

        A background hazard does not count.
        """
        (earlier, later), own = self.consecutive_rows(), self.covariates
        sides = [own.side[:, self.side_columns(name)] for name in self.sides if name != BACKGROUND]
        covariates = np.column_stack([own.stratum, own.cluster, *sides, *[own.matrix, own.offset] * in_predictor])
        return self.mark(later[(covariates[earlier] != covariates[later]).any(axis=1)])

    def consecutive_rows(self) -> tuple[Array, Array]:
        """The positions of each two rows of one subject that follow one another in time."""
        if (subjects := self.subjects) is None:
            return np.zeros(0, dtype=int), np.zeros(0, dtype=int)
        return self.observations.consecutive(subjects)

    def mark(self, positions: Array) -> Array:
        """A mask that is true at the given positions."""
        return np.isin(np.arange(len(self.observations)), positions)


def joined_tables(samples: Sequence[Sample]) -> pd.DataFrame:
    """The columns of several samples of the same rows."""
    return pd.DataFrame(
        {name: each.table[name].array for each in samples for name in each.table}, samples[0].table.index
    )


def _completed(
    main: Covariates, sides: Mapping[str, Array], groupings: tuple[Grouping, ...], table: pd.DataFrame
) -> Covariates:
    if BACKGROUND in sides:
        mend = "It is a rate, in the data's unit of time."
        columns.refuse(table.index, sides[BACKGROUND][:, 0] < 0, "The background hazard is negative", mend)
    codes = [grouping.encode(table) for grouping in groupings]
    return replace(main, side=np.hstack([main.side, *sides.values()]), cluster=np.column_stack([main.cluster, *codes]))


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


def complete_rows(table: pd.DataFrame, response: Response, names: list[str], missing: str) -> pd.DataFrame:
    """The rows that have a response and a value in each named column. Any other is an error, or dropped on request."""
    if not isinstance(missing, str) or missing not in ("raise", "drop"):
        raise ModelError(unknown_name("value of missing", missing, ("raise", "drop")))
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


def column_names(**arguments: object) -> list[str]:
    """The arguments that were given, each of which must name a column."""
    for argument, name in arguments.items():
        if name is not None and not isinstance(name, str):
            raise ModelError(f"{argument} must be the name of a column, not a {type(name).__name__}.")
    return [name for name in arguments.values() if isinstance(name, str)]


def with_margin(formula: Formula, margin: str | None) -> Formula:
    """The formula, with a stratum for each value of that column."""
    if margin is None or margin in map(str, formula.strata):
        return formula
    return replace(formula, strata=(Expression.column(margin), *formula.strata))


def read_side(name: str, text: object, main: Formula, available: Iterable[object], reserved: list[str]) -> Formula:
    """A one-sided formula, or the background's column as one."""
    if name == BACKGROUND:
        return Formula(str(text), main.response, ((Expression.column(str(text)),),), (), (), (), ())
    return parse_side(name, text, main, available, reserved)


def read_sample(
    formula: str,
    data: object,
    *,
    weights: str | None = None,
    subject: str | None = None,
    missing: str = "raise",
    sides: Mapping[str, object] | None = None,
    group: str | None = None,
    margin: str | None = None,
) -> Sample:
    """Check ``data`` against ``formula``. The caller's table is never changed.

    ``sides`` are one-sided formulas by name. ``group`` is one more grouping, and ``margin`` one more set of strata.
    """
    given, extra = columns.as_table(data), column_names(weights=weights, subject=subject)
    stated = sides or {}
    parsed = parse_formula(formula, given.columns, reserved=extra + column_names(background=stated.get(BACKGROUND)))
    response = Response.parse(parsed.response)
    others = {name: read_side(name, text, parsed, given.columns, extra) for name, text in stated.items()}
    extra += column_names(group=group, margin=margin) + parsed.cluster_columns
    parsed = with_margin(parsed, margin)
    needed = [*(name for side in (parsed, *others.values()) for name in side.covariate_columns), *extra]
    table = columns.select(given, [*parsed.response.columns, *needed])
    table = complete_rows(table, response, [*response.complete_columns, *needed], missing)
    dropped = len(given) - len(table)
    observations = response.observe(table, read_weights(table, weights))
    if not (counted := observations.weights > 0).any():
        raise DataError(f"Every weight in {weights!r} is 0, so there is nothing to fit.")
    clustering = [frailty.columns for frailty in parsed.frailties] + ([] if group is None else [(group,)])
    for grouping in (Grouping.learn(names, table) for names in clustering if weights is not None):
        refuse_uneven_weights(grouping.name, grouping.encode(table), observations.weights, table.index)
    table, observations = table[counted], observations.take(counted)
    design, covariates = Design.learn(parsed, table, observations.weights)
    if BACKGROUND in stated:
        column = str(stated[BACKGROUND])
        columns.as_numbers(columns.read_column(table, column), f"The background hazard {column!r}", table.index)
    learned = {name: Design.learn(side, table, observations.weights) for name, side in others.items()}
    groupings = tuple(Grouping.learn(names, table) for names in clustering)
    covariates = _completed(covariates, {name: side.matrix for name, (_, side) in learned.items()}, groupings, table)
    designs = {name: side for name, (side, _) in learned.items()}
    sample = Sample(table, observations, design, covariates, weights, subject, dropped, designs, groupings, margin)
    sample = replace(sample, recurrent=bool(observations.failed[sample.consecutive_rows()[0]].any()))
    if (subjects := sample.subjects) is not None:
        refuse_overlap(str(subject), subjects, observations)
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
    given, extra = columns.as_table(data), column_names(weights=weights)
    call = parse_response(response, given.columns)
    parsed = Response.parse(call)
    table = complete_rows(
        columns.select(given, [*call.columns, *extra]), parsed, parsed.complete_columns + extra, "raise"
    )
    return parsed.observe(table, read_weights(table, weights))
