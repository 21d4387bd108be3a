"""``offset(x)``: a known addition to the predictor."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt

from bayesurv.data.expressions import Expression, Scope
from bayesurv.data.formula import Call
from bayesurv.hazards.baseline import Values
from bayesurv.numerics.arrays import Array, Tensor
from bayesurv.terms.term import FittedRows, Term


@dataclass(frozen=True, eq=False)
class Offset(Term):
    """The sum of a formula's offsets, with what ``scale()`` and its like have ``learned`` in them."""

    parts: tuple[Expression, ...]
    learned: dict[str, dict[str, Any]]

    key = "offset"
    in_any_predictor = False

    @classmethod
    def learn(cls, calls: Sequence[Call], rows: FittedRows) -> Sequence[Offset]:
        parts = tuple(call.expression.arguments("x")["x"] for call in calls)
        scope = Scope(rows.table, rows.observations.weights)
        for part in parts:
            scope.evaluate(part)
        return [cls(parts, scope.learned)]

    def encode(self, table: pd.DataFrame) -> Array:
        scope, total = Scope(table, learned=copy.deepcopy(self.learned)), np.zeros(len(table))
        for part in self.parts:
            total = total + scope.numbers(part, "The offset")
            scope.require_finite(total, f"offset({part})")
        return total[:, None]

    def column_names(self) -> Sequence[str]:
        return ["offset()"]

    def contribution(self, x: Tensor, values: Values) -> Tensor:
        return pt.as_tensor(x[..., 0])
