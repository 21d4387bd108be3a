"""The data and the predictions of a fit, in the one form that the checks of its curves read."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from bayesurv.classical.counting import number_at_risk
from bayesurv.compositions.composition import Posteriors, name_of
from bayesurv.data import columns
from bayesurv.data.complete_rows import complete_rows, read_weights
from bayesurv.data.expressions import Expression, Scope
from bayesurv.data.groups import Partition
from bayesurv.data.observations import Observations, any_cause
from bayesurv.data.response import Response
from bayesurv.data.ties import TOLERANCE
from bayesurv.drawing.panels import MOST_PANELS
from bayesurv.errors import DataError, ModelError
from bayesurv.numerics.arrays import Array
from bayesurv.prediction.query import Query
from bayesurv.specification.sample import joined_tables

MOST_GROUPS = 7

Groups: TypeAlias = str | Sequence[str] | pd.Series | pd.DataFrame | Array | None
"""The names of some of the model's columns, or values for the fitted rows."""


def aligned(what: str, values: Any, table: pd.DataFrame) -> pd.Series:
    """One value for each fitted row, from the name of one of the model's columns, a Series by label, or an array."""
    if isinstance(values, str):
        if values not in table.columns:
            raise DataError(
                f"{what}={values!r} is not among the model's columns. Pass the column itself: table[{values!r}]."
            )
        column = table[values]
    elif isinstance(values, pd.Series) and not values.index.equals(table.index):
        if not (values.index.is_unique and table.index.isin(values.index).all()):
            raise DataError(f"{what} is a Series whose index does not pick out the fitted rows. Pass an array.")
        column = values.loc[table.index]
    elif np.shape(values) == (len(table),):
        column = pd.Series(values, table.index)
    else:
        raise DataError(f"{what} must name a column, or have a value for each of the {len(table):,} fitted rows.")
    columns.refuse(table.index, columns.is_missing(column), f"{what} is missing", "Every fitted row needs a value.")
    if pd.api.types.is_float_dtype(column):
        columns.refuse(
            table.index, np.isinf(column.to_numpy(dtype=float)), f"{what} is infinite", "Give finite values."
        )
    return column.rename(what if column.name is None else str(column.name))


def curve_start(seen: Observations) -> float:
    """When a curve begins: at 0, or with delayed entry once twenty rows, or a quarter of the most, are at risk."""
    if not seen.entry.any():
        return 0.0
    entries = np.unique(seen.entry)
    at_risk = number_at_risk(seen, np.nextafter(entries, np.inf))
    return float(entries[np.argmax(at_risk >= min(20, at_risk.max() / 4))])


def even_groups(values: Array, weights: Array, count: int) -> Array:
    """Each value's number among up to ``count`` groups of about equal weight. Equal values go by their middle rank."""
    kind = np.unique(values, return_inverse=True)[1]
    shares = np.bincount(kind, weights) / weights.sum()
    return np.asarray(np.unique(((np.cumsum(shares) - shares / 2) * count).astype(int), return_inverse=True)[1][kind])


def by_levels(column: pd.Series, weights: Array, most: int = MOST_GROUPS) -> Partition:
    """The rows by a column's values, or by thirds if it is a number with more than the ``most``."""
    if column.nunique() > most and pd.api.types.is_numeric_dtype(column):
        thirds = even_groups(column.to_numpy(dtype=float), weights, 3)
        ends = column.groupby(thirds).agg(["min", "max"])
        return Partition("", thirds, [f"{column.name} {low:.4g} to {high:.4g}" for low, high in ends.to_numpy()])
    return Partition.of([Expression.column(column.name)], Scope(column.to_frame()))


@dataclass(frozen=True, eq=False)
class Fitted:
    """A fit beside some rows: their ``table``, what was ``seen`` of the first failure, and each cause's failures."""

    posteriors: Posteriors
    table: pd.DataFrame
    seen: Observations
    causes: Array

    @classmethod
    def of(cls, posteriors: Posteriors, data: object = None) -> Fitted:
        """The fitted rows, or new ones that have the columns of the formula's left side too.

        Rounded failures are tied at their recorded times.
        """
        posteriors.composition.require_one_lifetime()
        samples = [posterior.specification.sample for posterior in posteriors.values()]
        if data is None:
            table = joined_tables(samples)
            each = [sample.observations for sample in samples]
        else:
            table, each = columns.as_table(data), []
            weights = read_weights(table, samples[0].weights if samples[0].weights in table.columns else None)
            for left in (sample.design.formula.response for sample in samples):
                response = Response.parse(left)
                own = complete_rows(columns.select(table, left.columns), response, response.complete_columns, "raise")
                each.append(response.observe(own, weights, whole=False).take(weights > 0))
            table = table[weights > 0]
        each = [own.as_recorded() for own in each]
        return cls(posteriors, table, any_cause(each), np.array([own.failed for own in each]))

    @property
    def names(self) -> list[str]:
        """The causes, or one empty name."""
        return [name_of(prefix) for prefix in self.posteriors]

    def take(self, rows: Array) -> Fitted:
        """Some rows."""
        return Fitted(self.posteriors, self.table.iloc[rows], self.seen.take(rows), self.causes[:, rows])

    def some(self, most: int) -> Fitted:
        """No more than so many rows. They are a seeded random choice, since every n-th row may be one arm."""
        return self.take(np.sort(np.random.default_rng(0).permutation(len(self.seen))[:most]))

    def groups(self, by: Any) -> Partition:
        """The rows by the values of a column, or by the combinations of several."""
        named = isinstance(by, list | tuple) and all(isinstance(x, str) for x in by)
        if by is None or (named and (len(by) != len(self.table) or set(by) <= set(self.table.columns))):
            each = list(by or ())
        else:
            each = [column for _, column in by.items()] if isinstance(by, pd.DataFrame) else [by]
        # The numbers of centres or of levels are not cut into thirds while each can have a panel.
        formulas = [
            one.design.formula for spec in self.posteriors.specifications for one in spec.sample.predictors.every
        ]
        labels, factors = {name for formula in formulas for name in formula.label_columns}, []
        for column in (aligned("by", one, self.table) for one in each):
            factors.append(by_levels(column, self.seen.weights, MOST_PANELS if column.name in labels else MOST_GROUPS))
        groups = Partition.crossed(factors, len(self.table))
        if len(groups.labels) > MOST_PANELS:
            raise ModelError(f"by makes {len(groups.labels):,} groups, and a figure can show {MOST_PANELS}. Pool some.")
        return groups

    @property
    def recurs(self) -> bool:
        """Whether a subject carries on after a failure in the whole of the fitted data."""
        return any(each.specification.sample.recurrent for each in self.posteriors.values())

    @cached_property
    def start(self) -> float:
        """When its curves begin."""
        return curve_start(self.seen)

    def failure_chances(self, times: Array, given: Any, average: bool, draws: int = 200) -> Array:
        """An array of draw, row, time and cause. Frailties are averaged over, as for a new cluster."""
        frail = any(spec.hazard.random_effects for spec in self.posteriors.specifications)
        query = Query(self.table, given, average, frailty="population" if frail else None)
        values = self.posteriors.predictor(self, most=draws).incidence(query, times).draws.to_numpy()
        return values.reshape(-1, values.shape[2], len(times), len(self.posteriors))

    def mean_chances(self, times: Array, given: Array) -> Array:
        """The posterior mean of those, as an array of row, time and cause.

        A rounded failure is on record by a time only if it came by the last multiple of the resolution.
        """
        if step := self.seen.resolution:
            times = np.minimum(times, step * np.floor(times / step * (1 + TOLERANCE)))
        chunks = np.array_split(np.arange(len(given)), 1 + len(given) * len(times) // 50_000)
        return np.concatenate(
            [self.take(rows).failure_chances(times, given[rows], False, 400).mean(axis=0) for rows in chunks]
        )
