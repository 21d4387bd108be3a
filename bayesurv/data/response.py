"""The left side of a formula: ``Surv(...)`` or ``Interval(...)`` evaluated and checked row by row."""

from __future__ import annotations

import ast
import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayesurv.data import columns
from bayesurv.data.columns import refuse
from bayesurv.data.expressions import Expression, Scope
from bayesurv.data.observations import Observations
from bayesurv.data.ties import tied, tolerance_within
from bayesurv.errors import DataError, DataWarning, FormulaError, listing, show, warn
from bayesurv.numerics.arrays import Array

_FORMS = "Surv(time), Surv(time, event), Surv(start, stop, event) or Interval(lower, upper)"
# Not "cens", which is the event in the tables of MASS and of many textbooks.
_NO_FAILURE = {"cnsr", "censor", "censored", "censoring", "suspended", "suspension", "alive", "survived"}
_NARROWEST_INTERVAL = 1e-13
_NEGATIONS = {"no", "non", "not", "un"}


@dataclass(frozen=True)
class Response:
    """The expressions of a left side, by role: either ``time`` and ``event``, or ``lower`` and ``upper``."""

    time: Expression | None = None
    event: Expression | None = None
    lower: Expression | None = None
    upper: Expression | None = None
    entry: Expression | None = None
    observed_by: Expression | None = None
    resolution: float = 0.0

    @classmethod
    def parse(cls, call: Expression) -> Response:
        """Give each argument of the call its role."""
        if call.function not in ("Surv", "Interval") or not isinstance(call.node, ast.Call):
            raise FormulaError(f"The left side must be {_FORMS}, not {call}.")
        keywords = {keyword.arg: call.part(keyword.value) for keyword in call.node.keywords}
        kind = keywords["type"].constant() if "type" in keywords else None
        if kind not in (None, "right", "counting", "interval2"):
            raise FormulaError(
                f"Surv's type {show(kind)} is not supported. For left- and interval-censored rows write "
                "Interval(lower, upper), with a missing bound where that side is open."
            )
        positional = len(call.node.args)
        if call.function == "Interval" or kind == "interval2":
            roles, most, required = ("lower", "upper", "entry"), 2, 2
        elif positional + ("event" in keywords) >= 3 or {"time2", "event"} <= keywords.keys():
            roles, most, required = ("entry", "time", "event"), 3, 3
        else:
            roles, most, required = ("time", "event", "entry"), 2, 1
        if positional > most:
            raise FormulaError(f"{call} has too many arguments. Write {_FORMS}; entry= and observed_by= go by name.")
        # R calls the first two arguments time and time2, whatever their roles.
        names = ("time", "time2", *roles[2:]) if call.function == "Surv" and "time2" in keywords else roles
        arguments = call.arguments(*names, "observed_by", "resolution", "type", required=required)
        role_of = dict(zip(names, roles, strict=True))
        found = {role_of.get(name, name): argument for name, argument in arguments.items() if name != "type"}
        resolution = found.pop("resolution", None)
        if resolution is not None and "lower" in found:
            raise FormulaError(f"In {call}, the bounds say already how well a time is known. Leave out resolution.")
        return cls(**found, resolution=0.0 if resolution is None else _resolution(resolution))

    @property
    def complete_columns(self) -> list[str]:
        """The columns in which a missing value is missing data. In an interval's bounds it is an open end."""
        parts = (self.time, self.event, self.entry, self.observed_by)
        return [name for part in parts if part for name in part.columns]

    def unbounded(self, table: pd.DataFrame) -> Array:
        """Where both of an interval's bounds are missing."""
        if self.lower is None or self.upper is None:
            return np.zeros(len(table), dtype=bool)
        return np.asarray(_open_end(self.lower, table) & _open_end(self.upper, table))

    def observe(self, table: pd.DataFrame, weights: Array, whole: bool = True, timefix: bool = True) -> Observations:
        """Evaluate and check the left side on complete rows.

        In a ``whole`` sample, a stated event code must occur. With ``timefix``, times that are equal but for
        floating-point rounding are tied.
        """
        scope, labels = Scope(table, weights, strict_values=whole), table.index
        lower, upper = self._bounds(scope)
        entry, observed_by = np.zeros(len(table)), np.full(len(table), np.inf)
        if self.entry is not None:
            entry = _times(scope, self.entry, "The entry time")
        if self.observed_by is not None:
            observed_by = _times(scope, self.observed_by, "The truncation time", infinite=True)
        if timefix:
            lower, upper, entry, observed_by = _tied_times(lower, upper, entry, observed_by, counted=weights > 0)
        if self.lower is not None:
            refuse(
                labels,
                (lower > upper) | ((upper == 0) & _open_end(self.lower, table)),
                f"The interval from {str(self.lower)!r} to {str(self.upper)!r} is empty",
                "The failure lies after the lower bound and no later than the upper one; are they swapped?",
            )
        if self.entry is not None:
            refuse(
                labels,
                entry >= (upper if self.time is None else lower),
                f"The entry time {str(self.entry)!r} is not before {str(self.time or self.upper)!r}",
                "A row must be at risk for some time: correct these rows or remove them. To keep a second failure at "
                "one instant, set it later by a fraction of the unit in which times were recorded.",
            )
        if self.observed_by is not None:
            start = np.maximum(lower, entry)
            refuse(
                labels,
                np.where((lower == upper) & (lower > 0), start > observed_by, start >= observed_by),
                f"The failure is not before the truncation time {str(self.observed_by)!r}",
                "With observed_by, a row is in the data only because it had failed by then.",
            )
        if self.resolution:
            refuse(
                labels,
                upper == 0,
                "With resolution=, times are rounded up, but there is a failure at time 0",
                f"If they were rounded down, add {self.resolution:g} to the time of each failure.",
            )
        recorded = Observations(
            lower=np.maximum(lower, entry),
            upper=np.minimum(upper, observed_by),
            entry=entry,
            observed_by=observed_by,
            weights=weights,
            labels=labels,
            resolution=self.resolution,
        )
        return recorded.as_intervals()

    def _bounds(self, scope: Scope) -> tuple[Array, Array]:
        if self.time is not None:
            time = _times(scope, self.time, "The time")
            return time, time if self.event is None else np.where(_events(scope, self.event), time, np.inf)
        assert self.lower is not None
        assert self.upper is not None
        lower = _times(scope, self.lower, "The lower bound", open_end=0.0)
        upper = _times(scope, self.upper, "The upper bound", open_end=np.inf, infinite=True)
        return lower, upper


def _tied_times(lower: Array, upper: Array, entry: Array, observed_by: Array, counted: Array) -> Array:
    """Rows of weight 0 are left out later, so they must not move the times of the others."""
    times, exit = np.array([lower, upper, entry, observed_by]), np.where(np.isfinite(upper), upper, lower)
    for rows in (counted, ~counted):
        times[:, rows] = tied(times[:, rows], tolerance_within(entry[rows], exit[rows]))
    # A narrow interval stays one, unless its own bounds differ only in their last digits.
    closed = (times[0] == times[1]) & (upper > lower * (1 + _NARROWEST_INTERVAL))
    times[:2, closed] = lower[closed], upper[closed]
    return times


def _resolution(stated: Expression) -> float:
    if stated.columns:
        raise FormulaError(
            f"resolution must be one number, not the column {str(stated)!r}. Where it differs from row to row, give "
            "each failure its own bounds with Interval(lower, upper)."
        )
    value = stated.constant()
    if isinstance(value, bool) or not isinstance(value, int | float) or not 0 < value < np.inf:
        raise FormulaError(
            f"resolution must be a positive number, such as 1 for times in whole units, not {show(value)}."
        )
    return float(value)


def _open_end(bound: Expression, table: pd.DataFrame) -> Array:
    missing = np.zeros(len(table), dtype=bool)
    for name in bound.columns:
        missing |= columns.is_missing(table[name])
    return missing


def _times(
    scope: Scope, expression: Expression, role: str, open_end: float | None = None, infinite: bool = False
) -> Array:
    scope = replace(scope, strict_values=False)
    labels, name = scope.table.index, f"{role} {str(expression)!r}"
    if getattr(scope.evaluate(expression), "dtype", None) == np.dtype(bool):
        raise DataError(f"{name} holds truth values, not times. Check the order of the arguments: {_FORMS}.")
    times = scope.numbers(expression, role)
    if open_end is not None:
        times = np.where(_open_end(expression, scope.table), open_end, times)
    refuse(labels, np.isnan(times), f"{name} is undefined", "Correct these rows or remove them.")
    refuse(labels, times < 0, f"{name} is negative", "Times count from 0: correct these rows or move the origin.")
    refuse(
        labels,
        np.isinf(times) & (not infinite),
        f"{name} is infinite",
        "For a row that has not failed, give the last time at which it was seen.",
    )
    return np.array(times)


def _names_survivors(name: str) -> bool:
    words = {word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name)}
    return bool(words & _NO_FAILURE) and not words & _NEGATIONS


def _events(scope: Scope, event: Expression) -> Array:
    values, written = scope.evaluate(event), str(event)
    is_column = isinstance(event.node, ast.Name) and bool(event.columns)
    if is_column and not event.columns[0].replace(".", "_").isidentifier():
        written = f"`{event.columns[0]}`"
    if not columns.is_text(values) and np.isin(numbers := scope.numbers(event), (0, 1)).all():
        if scope.strict_values and is_column and _names_survivors(event.columns[0]):
            warn(
                f"The event {str(event)!r} is read as 1 for a failure, but its name suggests that 1 marks a row that "
                f"has not failed. If so, write {written} == 0 in its place; if not, {written} == 1.",
                DataWarning,
            )
        return np.asarray(numbers == 1)
    found = columns.distinct(values)
    mend = f"Say which of them means a failure: write {written} == value in its place, with text in quotes."
    if list(found) == [1, 2]:
        mend += f" R would read these codes as {written} == 2, but some tables mean {written} == 1."
    raise DataError(
        f"The event {str(event)!r} must be true/false or 1/0, but the values found are {listing(found, most=10)}. "
        f"{mend}"
    )
