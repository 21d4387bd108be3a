"""The effects that one pair of brackets, such as ``(1 + x | site)``, gives to the clusters of a grouping."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from bayesurv.data.clusters import Grouping
from bayesurv.data.design import Design
from bayesurv.data.formula import Call
from bayesurv.errors import DataError, FormulaError, listing
from bayesurv.numerics import weighted
from bayesurv.numerics.arrays import Array
from bayesurv.saved import Saved
from bayesurv.terms.term import FittedRows

ONE = "1"
"""The name of an intercept among the effects."""

MOST_SLOPES, MOST_CORRELATED = 30, 8


def _is_two_valued(column: Array) -> bool:
    return bool(((column == column.min()) | (column == column.max())).all())


def _origin(column: Array, weights: Array) -> float:
    """Where an intercept describes the clusters: at 0 if the data reach it, as a variance far away means little."""
    if column.min() <= 0 <= column.max():
        return 0.0
    return float(column.min() if _is_two_valued(column) else weighted.mean(column, weights))


def _first_factor(design: Design) -> list[int]:
    """The columns of the first categorical main effect, if there is one."""
    for position, factor in enumerate(design.factors):
        if factor.levels and (own := [j for j, origin in enumerate(design.origins) if origin == {position}]):
            if factor.coding != "treatment":
                raise FormulaError(
                    f"With no intercept, each level of {factor.expression} has an effect. Drop its coding."
                )
            return own
    return []


@dataclass(frozen=True, eq=False)
class Bar(Saved):
    """Normal effects of each cluster: an ``intercept``, and a slope for each column of a ``design``.

    Attributes
    ----------
    slopes, spreads
        The names of those columns, and the standard deviation of each, or half its step if it has two values.
    origins
        The values from which they are counted. Correlated effects are the same model whatever these are, so they are
        put among the data. Any others are counted from 0.
    """

    grouping: Grouping
    intercept: bool = True
    correlated: bool = True
    design: Design | None = None
    slopes: tuple[str, ...] = ()
    spreads: Array = field(default_factory=lambda: np.zeros(0))
    origins: Array = field(default_factory=lambda: np.zeros(0))

    @classmethod
    def learn(cls, call: Call, rows: FittedRows) -> Bar:
        """From the fitted rows."""
        grouping, weights = Grouping.learn(call.grouping, rows.table), rows.observations.weights
        if call.slopes is None:
            return cls(grouping)
        design = Design.learn(call.slopes.formula, rows.table, weights)[0]
        names = list(design.names)
        if not call.slopes.intercept and (levels := _first_factor(design)):
            (position,) = design.origins[levels[0]]
            names.insert(0, design.factors[position].label("0"))
        bar = cls(grouping, call.slopes.intercept, call.slopes.correlated, design, tuple(names))
        bar._refuse_too_many()
        columns = replace(bar, origins=np.zeros(len(names))).encode(rows.table)
        bar._refuse_constant(columns, grouping.encode(rows.table))
        spreads = [np.ptp(x) / 2 if _is_two_valued(x) else weighted.sd(x, weights) for x in columns.T]
        origins = [_origin(x, weights) if bar.intercept and bar.correlated else 0.0 for x in columns.T]
        return replace(bar, spreads=np.array(spreads, dtype=float), origins=np.array(origins))

    def _refuse_too_many(self) -> None:
        if len(self.slopes) > MOST_SLOPES or (self.correlated and len(self.effects) > MOST_CORRELATED):
            raise FormulaError(
                f"Each cluster of {self.grouping.name!r} would have {len(self.effects):,} effects. It may have "
                f"{MOST_CORRELATED} that are correlated, or {MOST_SLOPES} slopes after '||'. For a factor of many "
                f"levels, write (1 | {self.grouping.name}:factor)."
            )

    def _refuse_constant(self, columns: Array, codes: Array) -> None:
        """A column that takes one value in each cluster has no slope there, though it may scale an intercept."""
        if flat := [name for name, x in zip(self.slopes, columns.T, strict=True) if np.ptp(x) == 0]:
            raise DataError(f"{listing(flat)} is the same in every row, so it has no slope. Remove it.")
        varies = pd.DataFrame(columns).groupby(codes).nunique().max().to_numpy() > 1
        if self.intercept and not varies.all():
            raise DataError(
                f"{listing(np.array(self.slopes)[~varies])} does not vary within any cluster of "
                f"{self.grouping.name!r}, so its slope cannot be told from the intercept. Take it out of the bracket."
            )

    @property
    def effects(self) -> tuple[str, ...]:
        """The names of each cluster's effects."""
        return (ONE, *self.slopes) if self.intercept else self.slopes

    @property
    def pairs(self) -> list[tuple[int, int]]:
        """The positions of each two of them that have a correlation."""
        count = len(self.effects) if self.correlated else 0
        return [(first, second) for first in range(count) for second in range(first + 1, count)]

    def encode(self, table: pd.DataFrame) -> Array:
        """The columns of the slopes, counted from their origins."""
        if self.design is None:
            return np.zeros((len(table), 0))
        columns = self.design.matrix(self.design.encode(table)).columns(list(range(len(self.design.names))))
        if len(self.slopes) > len(self.design.names):
            columns = np.column_stack([1 - columns[:, _first_factor(self.design)].sum(axis=1), columns])
        return np.asarray(columns - self.origins)

    def describe(self) -> str:
        """Its slopes in words."""
        text = f"{', '.join(self.slopes)} by {self.grouping.name}"
        if len(self.effects) > 1:
            text += ", correlated" if self.correlated else ", uncorrelated"
        moved = [f"{name} = {origin:.4g}" for name, origin in zip(self.slopes, self.origins, strict=True) if origin]
        return f"{text}, with the intercept at {', '.join(moved)}" if moved else text
