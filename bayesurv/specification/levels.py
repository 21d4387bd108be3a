"""The levels between which a covariate's effect is taken."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from bayesurv.data.expressions import Expression
from bayesurv.specification.description import Specification


def _is_column(expression: Expression, column: str) -> bool:
    return expression.columns == [column] and str(expression) == column


def levels_of(specs: Sequence[Specification], column: str) -> list[Any] | None:
    """A covariate's levels with the reference first, if it is categorical, makes strata, or is a two-valued number."""
    designs = [p.design for s in specs for p in s.sample.predictors.every]
    for design in designs:
        for factor in design.factors:
            if factor.levels and _is_column(factor.expression, column):
                return list(factor.levels)
    for design in designs:
        for part, levels in zip(design.formula.strata, design.stratum_levels, strict=True):
            if _is_column(part, column):
                return list(levels)
    for usual in (spec.sample.usual_values.get(column) for spec in specs):
        if usual is not None and usual.levels and (len(usual.levels) == 2 or not usual.ends):
            return list(usual.levels)
    return None
