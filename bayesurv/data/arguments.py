"""The arguments of a term's call, as columns of numbers."""

from __future__ import annotations

import copy
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesurv.data import columns
from bayesurv.data.expressions import Expression, Scope
from bayesurv.data.factors import Factor
from bayesurv.numerics.arrays import Array
from bayesurv.saved import Saved


@dataclass(frozen=True, eq=False)
class Arguments(Saved):
    """Expressions, with the levels that they had in the fitted rows and what ``scale()`` and its like learned there."""

    factors: tuple[Factor, ...]
    learned: dict[str, dict[str, Any]]

    @classmethod
    def learn(cls, expressions: Iterable[Expression], table: pd.DataFrame, weights: Array) -> Arguments:
        """From the fitted rows."""
        scope = Scope(table, weights)
        return cls(tuple(Factor.learn(expression, scope) for expression in expressions), scope.learned)

    def encode(self, table: pd.DataFrame) -> Array:
        """Their columns side by side. A category becomes its position among the levels."""
        scope, parts = Scope(table, learned=copy.deepcopy(self.learned)), []
        for factor in self.factors:
            name, values = str(factor.expression), scope.evaluate(factor.expression)
            if factor.levels is None:
                parts.append(columns.as_numbers(values, repr(name), table.index))
                scope.require_finite(parts[-1], name)
            else:
                parts.append(columns.level_codes(values, factor.levels, repr(name), table.index))
        return np.column_stack(parts).astype(float)
