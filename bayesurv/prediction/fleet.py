"""The number of units or patients of known ages that fail over a coming period."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesurv.data import columns
from bayesurv.data.complete_rows import read_weights
from bayesurv.data.observations import Observations, whole_counts
from bayesurv.errors import DataError, ModelError, listing
from bayesurv.numerics.arrays import Array
from bayesurv.prediction.blocks import Source
from bayesurv.prediction.plotting import Plotted
from bayesurv.prediction.query import Query
from bayesurv.prediction.result import Prediction
from bayesurv.prediction.rows import read_times
from bayesurv.specification import Specification
from bayesurv.specification.sample import joined_tables

_MOST_EXPECTED = 1e15


AtRisk: TypeAlias = ArrayLike | pd.Series | None
"""A truth value for each fitted row."""


def _read_at_risk(at_risk: AtRisk, labels: pd.Index) -> Array:
    if isinstance(at_risk, pd.Series) and at_risk.index.is_unique:
        at_risk = at_risk.reindex(labels)
    marks = pd.Series(np.atleast_1d(np.asarray(at_risk, dtype=object)).ravel())
    if len(marks) != len(labels) or not marks.isin([0, 1]).all():
        raise ModelError(
            f"at_risk needs True or False for each of the {len(labels):,} fitted rows, as in ~table['dropped_out']. "
            "A Series is matched by its index."
        )
    return np.asarray(marks, dtype=bool)


def still_running(specs: Sequence[Specification], seen: Observations, at_risk: AtRisk) -> Array:
    """Where a fitted row is the last of a subject who can still fail, and who is ``at_risk`` if that is stated."""
    sample, recurs = specs[0].sample, any(spec.sample.recurrent for spec in specs)
    running = (~seen.failed | recurs) & ~sample.mark(sample.consecutive_rows()[0])
    return np.asarray(running if at_risk is None else running & _read_at_risk(at_risk, seen.labels))


def _survivors(query: Query, specs: Sequence[Specification], seen: Observations, at_risk: AtRisk) -> Query:
    """The fitted units that are still running, at their last known ages, with their histories if those matter."""
    sample, table = specs[0].sample, joined_tables([spec.sample for spec in specs])
    if not (alive := still_running(specs, seen, at_risk)).any():
        raise DataError("Every fitted unit has failed or left. Give those at risk as data, and their ages as given.")
    if (subjects := sample.subjects) is None or not (query.along_path or any(spec.hazard.has_clock for spec in specs)):
        return replace(query, data=table[alive], given=seen.exit[alive])
    ages = seen.exit[alive][np.argsort(subjects[alive])]
    return replace(query, data=table[np.isin(subjects, subjects[alive])], given=ages, path=query.path or True)


class Count(Prediction):
    """A number of failures. It has one row, whose label its printed form and its figure leave out."""

    def _printed(self) -> tuple[str, pd.DataFrame | None, str]:
        heading, table, more = super()._printed()
        return heading, None if table is None else table.drop(columns="row"), more

    @property
    def _plotted(self) -> Plotted:
        return replace(super()._plotted, labels=pd.Index(["all at risk"]))


@dataclass(frozen=True, eq=False)
class Fleet:
    """The arguments of ``forecast`` that say how many units there are, and how they are used."""

    periods: Array
    units: object
    usage: object
    until: object
    at_risk: AtRisk = None
    shipments: object = None
    waiting: object = 0
    """How much of the period passes before each row is in service."""

    @property
    def label(self) -> str:
        """That of the result's row, by which programs select it."""
        return "fleet" if self.at_risk is None else "at risk"

    def parts(self, query: Query, specs: Sequence[Specification], seen: Observations) -> list[tuple[Fleet, Query]]:
        """The units in service, and any that are yet to be shipped, each with its `settled` request."""
        if self.shipments is None:
            return [(self, self.settled(query, specs, seen))]
        table = columns.as_table(self.shipments)
        if not {"time", "units"} <= set(table.columns):
            raise DataError(
                "shipments needs the columns 'time', when they go into service, and 'units', as in "
                f"{{'time': [0, 1, 2], 'units': 500}}. It has {listing(table.columns)}."
            )
        if np.asarray(self.usage).ndim or np.asarray(self.until).ndim:
            raise ModelError("With shipments, usage and until are each one number, or a column of both tables.")
        new = replace(self, units="units", at_risk=None, waiting="time")
        parts = [(new, new.settled(replace(query, data=table, given=None, path=False), specs, seen))]
        stated = query.data is not None or query.given is not None
        if stated or (specs and still_running(specs, seen, self.at_risk).any()):
            parts.insert(0, (self, self.settled(query, specs, seen)))
        return parts

    def settled(self, query: Query, specs: Sequence[Specification], seen: Observations) -> Query:
        """The request, for the fitted survivors if it names no other units."""
        if query.joint or any(spec.sample.groupings and not spec.hazard.random_effects for spec in specs):
            raise ModelError("The units of a copula or shock model fail together. Count the lifetimes of simulate().")
        if len({spec.sample.recurrent for spec in specs}) > 1:
            raise ModelError(
                "Some causes recur and another ends a subject's history, which this forecast does not follow. Count "
                "the events in simulate_histories() of a MultiState, or ask each cause's own fit with at_risk=."
            )
        if self.at_risk is not None and not (specs and query.data is None and query.given is None):
            raise ModelError("at_risk chooses among the fitted rows. With data or given, list just those at risk.")
        if query.data is None and specs:
            if query.given is None:
                query = _survivors(query, specs, seen, self.at_risk)
            elif isinstance(query.given, str) or any(spec.sample.covariate_columns for spec in specs):
                raise ModelError(
                    "given= has the ages of the rows in data, so give those too. Without either, the forecast is "
                    "for the fitted rows that are still at risk."
                )
        if any(spec.hazard.random_effects and query.rows(spec, fitted=True)[1].unseen for spec in specs):
            raise ModelError(
                "The units of a new cluster fail together. Name fitted clusters, or count the lifetimes of simulate()."
            )
        return query

    def _per_row(self, source: Source, query: Query) -> tuple[Array, Array, Array, Array]:
        table = (
            pd.DataFrame(index=source.labels)
            if query.data is None or query.along_path
            else columns.as_table(query.data)
        )
        counts = source.counts()
        if self.units is None:
            whole_counts(counts, "Without units=, a forecast")
        else:
            counts = read_weights(pd.DataFrame({"units": read_times("units", self.units, table)}, table.index), "units")
        until = read_times("until", np.inf if self.until is None else self.until, table, infinite=True)
        return counts, read_times("usage", self.usage, table), until, read_times("time", self.waiting, table)

    def count_failures(self, source: Source, query: Query, recurs: bool, draws: int, rng: np.random.Generator) -> Array:
        """An array of draw and period. The periods share one history, so a count never falls."""
        (counts, usage, until, waiting), order = self._per_row(source, query), np.argsort(self.periods)
        _, first, kind = np.unique(
            np.c_[source.distinct()[1], usage, until, waiting], axis=0, return_index=True, return_inverse=True
        )
        counts, result = np.bincount(kind.ravel(), counts).astype(np.int64), np.zeros((draws, len(order)))
        with np.errstate(all="ignore"):
            for stack, part, block in source.blocks(first, len(order)):
                served = np.maximum(self.periods[None, order, None] - waiting[first[part]], 0)
                ages = block.start + np.nan_to_num(served * usage[first[part]], posinf=np.inf)
                worn = np.minimum(block.accrued(np.clip(until[first[part]], block.start, ages)), 1e300)
                alive, total = counts[part], 0
                for k, gain in zip(order, np.diff(worn, axis=1, prepend=0).swapaxes(0, 1), strict=True):
                    if recurs:
                        failed = rng.poisson(np.clip(np.nan_to_num(alive * gain, nan=np.inf), 0, _MOST_EXPECTED))
                    else:
                        failed = rng.binomial(alive, np.clip(np.nan_to_num(-np.expm1(-gain), nan=1), 0, 1))
                        alive = alive - failed
                    result[stack, k] += (total := total + failed.sum(axis=1))
        return result
