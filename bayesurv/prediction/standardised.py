"""Predictions for the same rows under each value of one covariate, and the contrasts between those."""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayesurv.data import columns
from bayesurv.data.groups import Partition
from bayesurv.errors import DataError, ModelError, listing, unknown_name
from bayesurv.numerics.arrays import Array
from bayesurv.prediction import cautions, discounting, quantities
from bayesurv.prediction.predictor import Predictor
from bayesurv.prediction.query import POPULATION, Query
from bayesurv.prediction.result import Prediction
from bayesurv.prediction.streaming import Stream
from bayesurv.specification import Specification
from bayesurv.specification.levels import levels_of

MOST_CURVES = 1000
"""The most combinations of a value and a subgroup, each of which is a prediction of its own."""
_LEAST_SHARE = 0.01


def _median(predictor: Predictor, query: Query, at: object) -> Prediction:
    if at is not None:
        raise ModelError("The median is at no time, so leave out at=.")
    return predictor.quantile(query, 0.5)


def _mean(predictor: Predictor, query: Query, at: object) -> Prediction:
    if at is not None:
        raise ModelError("The mean is over the whole lifetime, so leave out at=, or ask for 'rmst'.")
    return predictor.limit(quantities.mean, query)


def _rmst(predictor: Predictor, query: Query, at: object) -> Prediction:
    if at is None:
        raise ModelError(
            f"A restricted mean needs its horizon, as at=. Follow-up ends at {predictor.seen.follow_up:g}."
        )
    return predictor.area(quantities.rmst, query, at)


QUANTITIES: dict[str, Callable[[Predictor, Query, object], Prediction]] = {
    "survival": lambda predictor, query, at: predictor.curve(quantities.survival, query, at),
    "cumulative_incidence": lambda predictor, query, at: predictor.incidence(query, at),
    "hazard": lambda predictor, query, at: predictor.curve(quantities.hazard, query, at),
    "cumulative_hazard": lambda predictor, query, at: predictor.curve(quantities.cumulative_hazard, query, at),
    "rmst": _rmst,
    "median": _median,
    "mean": _mean,
}


@dataclass(frozen=True)
class Measure:
    """The ``name`` of what comes of comparing two values of a ``quantity``."""

    name: str
    quantity: str
    compare: Callable[[Array, Array], Array]


MEASURES = {
    "survival": Measure("survival_difference", "survival", operator.sub),
    "rmst": Measure("rmst_difference", "rmst", operator.sub),
    "median": Measure("median_difference", "median", operator.sub),
    "mean": Measure("mean_difference", "mean", operator.sub),
    "risk_difference": Measure("risk_difference", "cumulative_incidence", operator.sub),
    "risk_ratio": Measure("risk_ratio", "cumulative_incidence", operator.truediv),
    "hazard_ratio": Measure("marginal_hazard_ratio", "hazard", operator.truediv),
    "cumulative_hazard_ratio": Measure("marginal_cumulative_hazard_ratio", "cumulative_hazard", operator.truediv),
}


def read_values(specs: Sequence[Specification], column: object, values: Any) -> list[Any]:
    known = list(dict.fromkeys(name for spec in specs for name in spec.sample.covariate_columns))
    if not isinstance(column, str) or column not in known:
        raise ModelError(f"{unknown_name('covariate', column, known)} Name the table's column, not a term.")
    levels = levels_of(specs, column)
    if values is None:
        if levels is None:
            raise ModelError(
                f"{column!r} is no factor of a formula and no two-valued number. Say which values to compare, the "
                "reference first, as in values=[50, 70]."
            )
        return levels
    if np.ndim(values) != 1 or not (stated := pd.Series(values, dtype=object).tolist()) or pd.isna(stated).any():
        raise ModelError(f"values must be a list of values of {column!r}, not {values!r}.")
    stated = [columns.matching_level(value, levels) for value in stated] if levels else stated
    if len(set(stated)) < len(stated):
        raise ModelError(f"values must differ from one another, but they are {listing(stated)}.")
    return stated


def standard_rows(specs: Sequence[Specification]) -> Array:
    """The positions of the fitted rows that stand for the population: each subject's first, or all of them."""
    sample = specs[0].sample
    return np.flatnonzero(~sample.mark(sample.consecutive_rows()[1]))


@dataclass(frozen=True, eq=False)
class Standardisation:
    """The rows of a ``table``, in ``groups``, with a ``column`` set to each of some ``values`` in turn.

    ``over`` says in words which rows those are, and ``query`` has the other arguments of a prediction.
    """

    predictor: Predictor
    column: str
    values: list[Any]
    table: pd.DataFrame
    groups: Partition
    over: str
    query: Query

    @classmethod
    def read(
        cls, predictor: Predictor, column: str, values: object, groups: Partition, over: str, query: Query
    ) -> Standardisation:
        """The rows are the query's."""
        if query.along_path or query.joint:
            raise ModelError("A standardised prediction is for single rows, so it takes no path=, of= or others=.")
        chosen = read_values(predictor.specifications, column, values)
        if (count := len(chosen) * len(groups.labels)) > MOST_CURVES:
            raise ModelError(f"Those values and subgroups make {count:,} curves, and the limit is {MOST_CURVES:,}.")
        table = columns.as_table(query.data)
        if not query.net:
            cautions.warn_of_copy_in_background(predictor.specifications, table, column)
        return cls(predictor, column, chosen, table, groups, over, query)

    def _predict(self, quantity: str, at: object, rows: Array, value: object) -> Prediction:
        table = self.table.iloc[rows].copy()
        table[self.column] = value
        query = replace(self.query, data=table, average=POPULATION, compared=self.column)
        try:
            return QUANTITIES[quantity](self.predictor, query, at)
        except DataError as error:
            raise DataError(f"With {self.column} = {columns.level_name(value)} in every row: {error}") from None

    def _each(self, quantity: str, at: object) -> list[Prediction]:
        """By subgroup, and within that by value."""
        every: list[Prediction] = []
        for rows in self.groups.members():
            for value in self.values:
                every.append(self._predict(quantity, at, rows, value))
                at = every[0].grid if at is None and every[0].axis == "time" else at
        return every

    def _stacked(self, streams: list[Stream], compare: Callable[[Array, Array], Array] | None, lazy: bool) -> Stream:
        """One row for each of those; or for each but the reference, compared with that."""
        draws, _, *inner = streams[0].shape

        def compute(rows: slice) -> Array:
            stacked = np.hstack([each.whole() for each in streams]).reshape(draws, -1, len(self.values), *inner)
            with np.errstate(all="ignore"):
                stacked = stacked if compare is None else compare(stacked[:, :, 1:], stacked[:, :, :1])
            return stacked.reshape(draws, -1, *inner)[:, rows]

        return Stream((draws, len(streams) - len(self.groups.labels) * (compare is not None), *inner), compute, lazy)

    def _result(
        self, every: list[Prediction], name: str, compare: Callable[[Array, Array], Array] | None
    ) -> Prediction:
        like, beyond, specs = every[0], "", self.predictor.specifications
        reaches = [each._extrapolation for each in every if each._extrapolation is not None]
        if (reach := min(reaches, key=lambda each: each.end, default=None)) is not None and like.axis == "time":
            cautions.warn_of_ended_strata(specs, reach, like.grid.max())
        if reach is not None and reach.kind == "area":
            parts = [each._extrapolation.within for each in every if each._extrapolation and each._extrapolation.within]
            reach = replace(reach, within=self._stacked(parts, compare, lazy=True))
        if like.axis == "p":  # a median needs no column that says that half have failed
            like = replace(like, axis=None, grid=np.zeros(1))
        if reach is not None and reach.kind == "time" and compare is not None:
            share = np.any([each._values.whole() > reach.end for each in every], axis=0).mean()
            beyond = f"with a median beyond the end of follow-up ({reach.end:g}) in {share:.0%} of draws"
            reach, beyond = None, beyond if share >= _LEAST_SHARE else ""
        stacked = self._stacked([each._values for each in every], compare, lazy=False)
        if like._extrapolation and like._extrapolation.kind != "curve" and np.isnan(stacked.whole()).any():
            beyond = "undefined where both are infinite because some never fail (try 'rmst', or a background)"
        values = self.values if compare is None else self.values[1:]
        against = "" if compare is None else f" vs {columns.level_name(self.values[0])}"
        labels = [f"{self.column} {columns.level_name(value)}{against}" for value in values]
        about = f"standardised over {self.over}"
        if self.groups.labels != ["all"]:
            titles = [self.groups.title(code) for code in range(len(self.groups.labels))]
            labels, about = [f"{title}: {label}" for title in titles for label in labels], f"{about}, by subgroup"
        query = replace(self.query, data=self.table.assign(**{self.column: values[0]}), integrated=False)
        source = self.predictor.source(query)
        whose = [source.about, *cautions.assumptions(specs, source.given), *discounting.in_words(query)]
        return replace(
            like,
            quantity=name,
            labels=pd.Index(labels),
            about=", ".join(filter(None, [about, *whose, beyond])),
            _values=stacked,
            _extrapolation=reach,
        )

    def predict(self, quantity: object, at: object) -> Prediction:
        """A row for each subgroup and value."""
        if not isinstance(quantity, str) or quantity not in QUANTITIES:
            raise ModelError(unknown_name("quantity", quantity, QUANTITIES))
        return self._result(self._each(quantity, at), quantity, None)

    def contrast(self, measure: object, at: object) -> Prediction:
        """A row for each subgroup and each value but the first."""
        if not isinstance(measure, str) or measure not in MEASURES:
            raise ModelError(unknown_name("measure", measure, MEASURES))
        if len(self.values) < 2:
            raise ModelError("A contrast needs two or more values, of which the first is the reference.")
        if measure == "hazard_ratio" and any(spec.baseline.discrete for spec in self.predictor.specifications):
            raise ModelError(
                "This baseline is discrete, as Cox's is, so it has no hazard at a time. Ask for "
                "'cumulative_hazard_ratio' or 'risk_ratio', or fit ProportionalHazards, whose baseline is smooth."
            )
        chosen = MEASURES[measure]
        every = self._each(chosen.quantity, at)
        if at is None and chosen.compare is operator.truediv:  # nothing has happened at the default grid's first time
            every = [replace(p, grid=p.grid[1:], _values=Stream.of(p._values.whole()[:, :, 1:])) for p in every]
        return self._result(every, chosen.name, chosen.compare)
