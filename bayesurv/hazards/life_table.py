"""A population's mortality, followed along each row's own ages and calendar years."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd
import pytensor.tensor as pt

from bayesurv.data import columns
from bayesurv.data.columns import TableLike
from bayesurv.data.date_formats import needs_format, read_dates
from bayesurv.data.dates import unit_length
from bayesurv.data.observations import Observations
from bayesurv.data.population_rates import MOST_CELLS, OLDEST, PopulationRates, finite_numbers
from bayesurv.errors import DataError, DataWarning, ModelError, listing, show, warn
from bayesurv.hazards.background import Background
from bayesurv.hazards.baseline import Values
from bayesurv.hazards.lifetime import Lifetime
from bayesurv.hazards.parameters import Link, Parameter
from bayesurv.hazards.pieces import piece_of
from bayesurv.numerics.arrays import Array, Tensor, real_number
from bayesurv.numerics.special import double
from bayesurv.priors import Prior
from bayesurv.saved import Supplied

_AGE, _COHORT, _SHARE, _MULTIPLIER, _DATED_UNTIL = range(5)
_FARTHEST_YEARS, _MOST_JUMPS = 100, 1000


@dataclass(frozen=True, eq=False)
class Cohorts:
    """The rates along the diagonals of a Lexis diagram, so that no row needs a table of its own.

    Someone who was born a share ``f`` into the year ``k`` spends the first ``1 − f`` of each year of age ``a`` in the
    calendar year ``k + a``, and the rest in the next. So they live ``1 − f`` of cohort ``k``'s rates and ``f`` of
    cohort ``k + 1``'s. Without calendar years the two cohorts are alike, and a band of age may have any length.

    Attributes
    ----------
    ages
        Where each band starts.
    births
        Each cohort's year. The first lives all its life before the table's first year, and the last after its last.
    rates
        An array of group, cohort and band.
    """

    ages: Array
    births: Array
    rates: Array

    @classmethod
    def of(cls, table: PopulationRates) -> Cohorts:
        """The ages go on beyond the table's for as long as the calendar year can still matter."""
        if not len(table.years):
            return cls(table.ages, np.arange(2.0), table.hazards[:, [0, 0]])
        ages = np.arange(table.ages[0], table.ages[-1] + np.ptp(table.years) + 2)
        births = np.arange(table.years[0] - ages[-1] - 1, table.years[-1] + 2)
        if (cells := len(table.hazards) * len(births) * len(ages)) > MOST_CELLS:
            raise DataError(
                f"The life table's groups, years of birth and ages make {cells:,} rates, and the limit is "
                f"{MOST_CELLS:,}. Keep only the groups and the years that you need."
            )
        year = np.maximum(np.searchsorted(table.years, births[:, None] + ages, side="right") - 1, 0)
        return cls(ages, births, table.hazards[:, year, np.searchsorted(table.ages, ages, side="right") - 1])

    @cached_property
    def before(self) -> Array:
        """The hazard accumulated up to the start of each band."""
        gains = np.cumsum(self.rates[..., :-1] * np.diff(self.ages), axis=-1)
        return np.concatenate([np.zeros_like(self.rates[..., :1]), gains], axis=-1)


@dataclass(frozen=True, eq=False)
class Expected(Lifetime):
    """The lifetime of the population's members who are like each ``encoded`` row.

    ``unit`` is that of time, in years. Its hazard jumps at each row's own times, which `LifeTable.jumps` has.
    """

    cohorts: Cohorts
    encoded: Tensor
    multiplier: Tensor
    unit: float

    def _locate(self, age: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The band's place in the flat tables for the row's two cohorts, and how far into it the age is."""
        ages = self.cohorts.ages
        band = piece_of(ages[1:], age, side="right")
        first = pt.cast(self.encoded[:, _COHORT], "int64") * len(ages) + band
        return first, first + len(ages), age - double(ages)[band]

    def _since_first_age(self, age: Tensor) -> Tensor:
        rates, before = double(self.cohorts.rates.ravel()), double(self.cohorts.before.ravel())
        (first, second, into), share = self._locate(age), self.encoded[:, _SHARE]
        within = rates[first] * pt.minimum(into, 1 - share) + rates[second] * pt.maximum(into - (1 - share), 0.0)
        return (1 - share) * before[first] + share * before[second] + within

    def _age(self, t: Tensor) -> Tensor:
        return self.encoded[:, _AGE] + t * self.unit

    def cumulative_hazard(self, t: Tensor) -> Tensor:
        gained = self._since_first_age(self._age(t)) - self._since_first_age(double(self.encoded[:, _AGE]))
        return self.multiplier * (self.encoded[:, _MULTIPLIER] * gained)

    def log_hazard(self, t: Tensor) -> Tensor:
        first, second, into = self._locate(self._age(t) + 1e-9)  # a birthday has the new rate, whatever the rounding
        rate = double(self.cohorts.rates.ravel())[pt.switch(into < 1 - self.encoded[:, _SHARE], first, second)]
        return pt.log(self.multiplier) + pt.log(self.encoded[:, _MULTIPLIER] * self.unit * rate)


def _column_or_number(name: str, value: object) -> str | float:
    if isinstance(value, str):
        return value
    if not isinstance(value, Real) or (number := real_number(name, value)) < 0:
        raise ModelError(f"{name} must be the name of a column, or one number of 0 or more; not {show(value)}.")
    return number


def _calendar_years(table: pd.DataFrame, name: str) -> Array:
    """From numbers, dates, or text such as 2024-03-01."""
    if needs_format(table[name]):
        return finite_numbers(table, name, f"The calendar year {name!r}")
    dates = pd.DatetimeIndex(read_dates([table[name]])[0])
    return np.asarray(dates.year + (dates.day_of_year - 1) / (365 + dates.is_leap_year), dtype=float)


class LifeTable(Background):
    """A population's mortality, as the ``background=`` of a model, whose own hazard is then the excess.

    Each row is followed as it ages and as the calendar moves on. A rate holds from its age and year until the table's
    next. Ages and years after the table's last keep its last rates.

    Parameters
    ----------
    rates
        A table with the columns ``age`` in years, ``rate`` (a yearly hazard) or ``probability`` (of dying within a
        year), perhaps ``year``, and those of ``by``. It has one row for each combination.
    age
        The data's column with the age in years at time 0, or one age for all rows. If time is age itself, give 0.
    year
        The data's column with the calendar year or the date at time 0, or one year for all rows. A whole number is the
        start of that year. It is needed if, and only if, the rates have several years.
    by
        The name of a column that both tables have, such as ``"sex"``, or a list of them.
    unit
        That of the data's times: ``"years"``, ``"months"``, ``"weeks"`` or ``"days"``.
    multiplier
        How much higher the patients' mortality from other causes is than the population's: a number, the name of a
        column, or a `Prior`, under which it is estimated as ``multiplier``.

    Examples
    --------
    >>> import bayesurv as bsv
    >>> population = bsv.LifeTable(bsv.datasets.load("us_life"), age="age", year="dxyr", by="sex", unit="months")
    >>> mgus = bsv.datasets.load("mgus2")
    >>> model = bsv.ProportionalHazards("Surv(futime, death) ~ 1", mgus, baseline="exponential", background=population)
    >>> model.fit(random_seed=1).survival(mgus.head(2), times=120, net=True).summary()

    References
    ----------
    Dickman, Sloggett, Hills and Hakulinen (2004), Regression models for relative survival, Statistics in Medicine 23,
    51–64.
    """

    def __init__(
        self,
        rates: TableLike,
        age: str | float = "age",
        year: str | float | None = None,
        by: str | Sequence[str] | None = None,
        unit: str = "years",
        *,
        multiplier: float | str | Prior = 1.0,
    ) -> None:
        self.by = [by] if isinstance(by, str) else list(by or ())
        if not all(isinstance(name, str) for name in self.by) or {"age", "year", "rate"}.intersection(self.by):
            raise ModelError(f"by must name columns other than the age, the year and the rate; not {by!r}.")
        self.age = _column_or_number("age", age)
        self.year = None if year is None else _column_or_number("year", year)
        self.unit = float(unit_length(unit) / unit_length("years"))
        self.multiplier = multiplier if isinstance(multiplier, Prior) else _column_or_number("multiplier", multiplier)
        if isinstance(multiplier, Prior) and multiplier.support[0] < 0:
            raise ModelError(f"The multiplier is positive, so its prior cannot be {multiplier}. Use a LogNormal.")
        self.rates = PopulationRates.read(rates, self.by)
        if year is None and len(self.rates.years) > 1:
            raise ModelError("These rates differ by calendar year. Name the data's column of years or dates in year=.")
        if year is not None and not len(self.rates.years):
            raise ModelError("These rates have no column 'year', so leave out year=.")
        self._cohorts  # noqa: B018 (refuses a table that is too large)

    def state(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("rates", "age", "year", "by", "unit", "multiplier")}

    @classmethod
    def from_state(cls, state: Mapping[str, Any], supplied: Supplied) -> Self:
        table = object.__new__(cls)
        vars(table).update(state)
        return table

    @cached_property
    def _cohorts(self) -> Cohorts:
        return Cohorts.of(self.rates)

    @property
    def columns(self) -> list[str]:
        return [name for name in (self.age, self.year, *self.by, self.multiplier) if isinstance(name, str)]

    @property
    def text_columns(self) -> list[str]:
        return [name for name, own in zip(self.by, self.rates.levels, strict=True) if isinstance(own[0], str)]

    def parameters(self) -> Sequence[Parameter]:
        if not isinstance(self.multiplier, Prior):
            return ()
        return (Parameter("multiplier", Link.LOG, self.multiplier.quantile(0.5), self.multiplier),)

    def _ages(self, table: pd.DataFrame) -> Array:
        what, first = f"The age {self.age!r}", self.rates.ages[0]
        ages = finite_numbers(table, self.age, what) if isinstance(self.age, str) else np.full(len(table), self.age)
        mend = "It looks like days or months, and must be in years whatever unit= is."
        columns.refuse(table.index, ages > self._oldest, f"{what} is over {self._oldest:g}", mend)
        problem = f"{what} is below the life table's first, {first:g},"
        columns.refuse(table.index, ages < first, problem, "Add the younger ages to the table.")
        return ages

    @property
    def _oldest(self) -> float:
        return float(max(OLDEST, self.rates.ages[-1]))

    def _years(self, table: pd.DataFrame) -> Array:
        if self.year is None:
            return np.full(len(table), self.rates.years[0])
        years = _calendar_years(table, self.year) if isinstance(self.year, str) else np.full(len(table), self.year)
        first, last = self.rates.years[[0, -1]]
        far = (years < first - _FARTHEST_YEARS) | (years > last + _FARTHEST_YEARS)
        problem = f"The calendar year {self.year!r} is far from the life table's, {first:g} to {last:g},"
        columns.refuse(table.index, far, problem, "Give years such as 1995.5, or dates.")
        return years

    def _groups(self, table: pd.DataFrame) -> Array:
        group = np.zeros(len(table), dtype=np.int64)
        for name, levels in zip(self.by, self.rates.levels, strict=True):
            codes = pd.Index(levels).get_indexer(np.asarray(columns.read_column(table, name), dtype=object))
            problem = f"{name!r} has the level {listing(table[name][codes < 0].unique())}, which the life table lacks,"
            columns.refuse(
                table.index, codes < 0, problem, f"The table has {listing(levels, most=20)}: code both alike."
            )
            group = group * len(levels) + codes
        return group

    def encode(self, table: pd.DataFrame) -> Array:
        encoded, births = np.zeros((len(table), 5)), self._cohorts.births
        encoded[:, _AGE] = self._ages(table)
        if len(self.rates.years):
            born = np.clip(self._years(table) - encoded[:, _AGE], births[0], births[-2])
            encoded[:, _COHORT], encoded[:, _SHARE] = np.divmod(born - births[0], 1)
            encoded[:, _DATED_UNTIL] = self.rates.years[-1] - born + 0.5
        encoded[:, _COHORT] += self._groups(table) * len(births)
        if isinstance(self.multiplier, str):
            encoded[:, _MULTIPLIER] = finite_numbers(table, self.multiplier, f"The multiplier {self.multiplier!r}")
        else:
            encoded[:, _MULTIPLIER] = 1 if isinstance(self.multiplier, Prior) else self.multiplier
        return encoded

    def lifetime(self, values: Values, encoded: Tensor) -> Lifetime:
        multiplier = values["multiplier"] if self.parameters() else double(1.0)
        return Expected(self._cohorts, encoded, multiplier, self.unit)

    def jumps(self, encoded: Array) -> tuple[Array, bool]:
        """Birthdays within the table's ages, and new years within its years."""
        rows = np.unique(encoded[encoded[:, _MULTIPLIER] > 0][:, [_AGE, _SHARE, _DATED_UNTIL]], axis=0)
        (age, share, dated_until), ages = rows.T, [self.rates.ages[:, None]]
        if len(self.rates.years):
            new_years = self._cohorts.ages[:, None] + 1 - share
            ages.append(np.where(new_years <= dated_until, new_years, 0))
        years = np.unique(np.concatenate([(each - age).ravel() for each in ages]).round(10))
        if len(years := years[years > 0]) <= _MOST_JUMPS:
            return years / self.unit, True
        return np.arange(1, years[-1] + 1) / self.unit, False

    def check(self, encoded: Array, seen: Observations, consecutive: tuple[Array, Array]) -> None:
        if encoded[:, _AGE].any() and any(
            np.allclose(encoded[:, _AGE], t * self.unit) for t in (seen.entry, seen.exit)
        ):
            raise DataError(
                f"The times are ages already, since they equal {self.age!r}, so the life table would count the age "
                "twice. Give LifeTable age=0, and the year of birth as year=."
            )
        reached, (earlier, later) = encoded[:, _AGE] + seen.lower * self.unit, consecutive
        problem = f"By the end of its follow-up the age would be over {self._oldest:g}"
        columns.refuse(seen.labels, reached > self._oldest, problem, "Say in unit= whether times are days or months.")
        moved = np.isin(np.arange(len(seen)), later[encoded[earlier, _AGE] != encoded[later, _AGE]])
        mend = "The life table needs the age at time 0, in all of a subject's rows."
        columns.refuse(seen.labels, moved, f"A subject's age {self.age!r} changes", mend)
        if len(years := self.rates.years) > 1:
            entered = years[-1] + 0.5 - encoded[:, _DATED_UNTIL] + encoded[:, _AGE] + seen.entry * self.unit
            if (early := entered < years[0] - 1e-6).any():
                warn(
                    f"Follow-up starts before the life table's first year, {years[0]:g}, in "
                    f"{columns.rows(seen.labels, early)}. That year's rates stand in for the earlier ones.",
                    DataWarning,
                )

    def describe(self) -> str:
        ages, years = self.rates.ages, self.rates.years
        parts = [f"ages {ages[0]:g} to {ages[-1]:g}", *([f"years {years[0]:g} to {years[-1]:g}"] if len(years) else [])]
        parts += [f"by {' and '.join(self.by)}"] if self.by else []
        times = "" if self.multiplier == 1 else f" times {'multiplier' if self.parameters() else show(self.multiplier)}"
        return f"a life table ({', '.join(parts)}){times}"

    def __repr__(self) -> str:
        return f"The mortality of {self.describe()}"
