"""A known hazard that adds to a model's own."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesurv.data import columns
from bayesurv.data.observations import Observations
from bayesurv.errors import DataWarning, ModelError, warn
from bayesurv.hazards.baseline import Values
from bayesurv.hazards.families.exponential import exponential
from bayesurv.hazards.lifetime import Lifetime
from bayesurv.hazards.parameters import Parameterised
from bayesurv.numerics.arrays import Array, Tensor


class Background(Parameterised, ABC):
    """It encodes each row as an array, in which all zeros stand for no hazard at all."""

    known_throughout = True
    """Whether a row's hazard is known at every time, and not only at the row's end."""

    @property
    @abstractmethod
    def columns(self) -> list[str]:
        """Those of the table that it reads."""

    @property
    def text_columns(self) -> list[str]:
        """Those of them whose values are text."""
        return []

    @abstractmethod
    def encode(self, table: pd.DataFrame) -> Array:
        """What it needs to know of each row."""

    @abstractmethod
    def lifetime(self, values: Values, encoded: Tensor) -> Lifetime:
        """Each row's lifetime if there were no other hazard."""

    @abstractmethod
    def describe(self) -> str:
        """In words."""

    def jumps(self, encoded: Array) -> tuple[Array, bool]:
        """The times at which any of some rows' hazards jump, and true; or, if those are many, a grid and false."""
        return np.zeros(0), True

    def check(self, encoded: Array, seen: Observations, consecutive: tuple[Array, Array]) -> None:
        """Raise or warn if it does not suit the fitted rows, of which ``consecutive`` pairs those of one subject."""

    def warn_of_integral(self, encoded: Array) -> None:
        """Warn if its cumulative hazard for these rows rests on an assumption."""


@dataclass(frozen=True)
class RateAtExit(Background):
    """A ``column`` with each row's hazard at its end, which is all that an exact or right-censored time needs."""

    column: str

    known_throughout = False

    @property
    def columns(self) -> list[str]:
        return [self.column]

    def encode(self, table: pd.DataFrame) -> Array:
        what = f"The background hazard {self.column!r}"
        rates = columns.as_numbers(columns.read_column(table, self.column), what, table.index)
        problem, mend = "The background hazard is negative or infinite", "It is a rate, in the data's unit of time."
        columns.refuse(table.index, (rates < 0) | np.isinf(rates), problem, mend)
        return rates

    def lifetime(self, values: Values, encoded: Tensor) -> Lifetime:
        return exponential(rate=encoded)

    def describe(self) -> str:
        return f"the hazard in {self.column!r}"

    def check(self, encoded: Array, seen: Observations, consecutive: tuple[Array, Array]) -> None:
        in_long_interval = seen.failed & ~seen.exact & (not seen.resolution)
        self.warn_of_integral(encoded[in_long_interval | np.isfinite(seen.observed_by)])

    def warn_of_integral(self, encoded: Array) -> None:
        if encoded.any():
            warn(
                f"This takes the background rate in {self.column!r} as constant from time 0. If that is a row's rate "
                "at its exit, as flexsurv's bhazard is, all-cause results are wrong. Give background=LifeTable(...), "
                "which follows each row as it ages, or predict the excess alone with net=True.",
                DataWarning,
            )


def read_background(background: object) -> Background | None:
    """From a builder's argument."""
    if background is None or isinstance(background, Background):
        return background
    if not isinstance(background, str):
        raise ModelError(
            f"background must be the name of a column, or a LifeTable, not a {type(background).__name__}. For a table "
            "of rates write background=LifeTable(rates)."
        )
    return RateAtExit(background)
