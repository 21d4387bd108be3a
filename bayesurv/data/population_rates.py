"""Reads a population's life table into a full grid of yearly hazards."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesurv.data import columns
from bayesurv.errors import DataError, DataWarning, listing, warn
from bayesurv.numerics.arrays import Array
from bayesurv.saved import Saved

MOST_CELLS = 20_000_000
OLDEST = 150
"""An age beyond this is taken for one in days or months."""

_HIGHEST_RATE, _MOST_USUAL_RATE, _LEAST_RATE_AT_90 = 20, 0.5, 0.005


def finite_numbers(table: pd.DataFrame, name: str, what: str) -> Array:
    """A column of numbers, none of them missing or negative."""
    values = columns.as_numbers(columns.read_column(table, name), what, table.index)
    columns.refuse(
        table.index, ~(values >= 0) | np.isinf(values), f"{what} is missing, negative or infinite", "Mend it."
    )
    return values


def _refuse_skipped(name: str, edges: Array) -> None:
    """Bands may widen, as in an abridged table, or narrow. But a wide one amid the narrowest is a hole."""
    steps = np.diff(edges)
    narrowest = np.flatnonzero(np.isclose(steps, steps.min(initial=np.inf)))
    if (holes := np.setdiff1d(np.arange(narrowest[0], narrowest[-1]), narrowest) if narrowest.size else narrowest).size:
        raise DataError(
            f"The life table has a gap: its {name} jumps from {edges[holes[0]]:g} to {edges[holes[0] + 1]:g}, and "
            f"elsewhere goes in steps of {steps.min():g}. Add the rows between."
        )


def _yearly_hazards(table: pd.DataFrame, ages: Array) -> Array:
    """A table that closes with a probability of 1 has inf there."""
    if len(given := [name for name in ("rate", "probability") if name in table.columns]) != 1:
        raise DataError(
            "A life table needs one of the columns 'rate', a yearly hazard, and 'probability', that of dying within "
            f"a year. This one has {listing(table.columns, most=12)}."
        )
    values = finite_numbers(table, given[0], f"The life table's {given[0]}")
    if given == ["rate"]:
        mend = "It is the hazard for one person and one year, so divide a rate per 1,000 or 100,000."
        columns.refuse(table.index, values > _HIGHEST_RATE, f"The life table's rate exceeds {_HIGHEST_RATE}", mend)
        return values
    impossible = (values > 1) | ((values == 1) & (ages < ages.max()))
    mend = "It is a share, and only the last age's may be 1."
    columns.refuse(table.index, impossible, "The life table's probability is 1 or more", mend)
    with np.errstate(divide="ignore"):
        return np.asarray(-np.log1p(-values))


@dataclass(frozen=True, eq=False)
class PopulationRates(Saved):
    """Yearly hazards by group, calendar year and age.

    Attributes
    ----------
    ages, years
        Where each band starts. The last has no end. A table that is the same in all years has none of those.
    levels
        For each column that makes groups, its values. The groups are all their combinations, in that order.
    hazards
        An array of group, year and age.
    """

    ages: Array
    years: Array
    levels: list[list[Any]]
    hazards: Array

    @classmethod
    def read(cls, rates: object, by: Sequence[str]) -> PopulationRates:
        """From a table with one row for each combination of ``age``, any ``year``, and the columns ``by``."""
        given = columns.as_table(rates)
        dated = ["year"] if "year" in given.columns else []
        try:
            table = columns.select(given, [*by, *dated, "age"])
        except DataError as error:
            raise DataError(f"In the life table: {error}") from None
        values = {name: finite_numbers(table, name, f"The life table's {name}") for name in (*dated, "age")}
        if values["age"].max() > 2 * OLDEST:
            raise DataError(f"The life table's ages reach {values['age'].max():g}, which looks like days. Give years.")
        for name in by:
            columns.refuse(
                table.index, columns.is_missing(table[name]), f"The life table's {name} is missing", "Mend it."
            )
        values = {name: columns.read_column(table, name) for name in by} | values
        levels = {name: columns.distinct(own) for name, own in values.items()}
        codes = [columns.level_codes(values[name], levels[name], name, table.index) for name in values]
        hazards = _gridded(_yearly_hazards(given, values["age"]), codes, levels, table.index)
        ages, years = np.array(levels["age"]), np.array(levels.get("year", []))
        hazards = hazards.reshape(-1, max(len(years), 1), len(ages))
        _refuse_skipped("age", ages)
        _refuse_skipped("year", years)
        if len(years) and (np.append(ages, years) % 1).any():
            raise DataError("A life table by calendar year needs its ages and its years in whole numbers.")
        if np.isinf(hazards).any():
            if len(ages) == 1:
                raise DataError("The life table's only probability is 1.")
            hazards[..., -1] = np.where(np.isinf(hazards[..., -1]), hazards[..., -2], hazards[..., -1])
        if ages[-1] >= 90 and 0 < hazards.max() < _LEAST_RATE_AT_90:
            warn(
                f"The life table's highest rate is {hazards.max():.2g}, which looks like a daily one, as in R's rate "
                "tables. Its rates must be yearly whatever the data's unit is: multiply them by 365.25.",
                DataWarning,
            )
        if np.median(hazards) > _MOST_USUAL_RATE and (hazards[..., -1] < hazards[..., 0]).all():
            warn(
                "By this life table most people die within a year, and the young sooner than the old. If it holds "
                "chances of surviving, give 1 less each as its 'probability'.",
                DataWarning,
            )
        return cls(ages, years, [levels[name] for name in by], hazards)


def _gridded(hazards: Array, codes: list[Array], levels: dict[str, list[Any]], labels: pd.Index) -> Array:
    """With an axis for each column, every combination of which must occur once."""
    shape = tuple(map(len, levels.values()))
    if math.prod(shape) > MOST_CELLS:
        raise DataError(
            f"The life table's {listing(levels)} make {math.prod(shape):,} combinations; the limit is {MOST_CELLS:,}."
        )
    cells = np.ravel_multi_index(codes, shape)
    mend = "If the table has more columns, such as sex, name them in by=."
    problem = f"The life table has a duplicate of one ({', '.join(levels)})"
    columns.refuse(labels, pd.Series(cells).duplicated(keep=False).to_numpy(), problem, mend)
    grid = np.full(math.prod(shape), np.nan)
    grid[cells] = hazards
    if (absent := np.flatnonzero(np.isnan(grid))).size:
        places = zip(levels.items(), np.unravel_index(absent[0], shape), strict=True)
        first = ", ".join(f"{name} = {columns.level_name(own[k])}" for (name, own), k in places)
        more = f", nor for {len(absent) - 1:,} other combinations" if len(absent) > 1 else ""
        raise DataError(f"The life table has a gap: there is no row for {first}{more}.")
    return grid.reshape(shape)
