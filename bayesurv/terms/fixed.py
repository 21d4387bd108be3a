"""The ordinary part of a formula: a coefficient for each column of its design."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from scipy import linalg

from bayesurv.data.design import Design
from bayesurv.data.design_matrix import DesignMatrix
from bayesurv.data.far_values import usual_means
from bayesurv.data.within_strata import WithinStrata
from bayesurv.errors import DataError, listing
from bayesurv.hazards.baseline import Values
from bayesurv.numerics import weighted
from bayesurv.numerics.arrays import Array, Tensor
from bayesurv.numerics.special import take
from bayesurv.terms.coefficients import Coefficients
from bayesurv.terms.term import FittedRows, LinearTerm

INTERCEPT = "Intercept"
_INTERCEPT_SPREAD = 5 / 7  # in a cure formula, this makes the default prior of the cured share nearly uniform


def refuse_redundant(matrix: DesignMatrix, names: Sequence[str], stratum: Array) -> None:
    """Refuse a design in which a column repeats the baseline or other columns."""
    if (flat := np.ptp(matrix.extremes, axis=0) <= 1e-14 * np.abs(matrix.extremes).max(axis=0)).any():
        raise DataError(
            f"{listing(np.array(names)[flat])} is the same in every row, so it has no effect to estimate. "
            "Remove it from the formula; if it is an interaction, that combination of levels never occurs."
        )
    triangle = WithinStrata(matrix, stratum, np.ones(len(matrix))).triangle()
    for j, name in enumerate(names):
        if j < len(triangle) and abs(triangle[j, j]) > 1e-9 * np.sqrt(len(matrix)):
            continue
        shares = linalg.solve_triangular(triangle[:j, :j], triangle[:j, j]) if j else np.zeros(0)
        others = [names[i] for i in np.flatnonzero(np.abs(shares) > 1e-6).tolist()]
        cause = f"is collinear with {listing(others)}" if others else "does not vary within any stratum"
        raise DataError(f"{name!r} {cause}, so the data cannot tell their effects apart. Remove one of them.")


def _own_spread(fitted: FittedRows, j: int) -> float:
    """A column's standard deviation without its far rows, or half its step if it has two values."""
    if fitted.design.is_indicator(j):
        return 0.5
    column, counts = fitted.matrix.column(j), fitted.observations.weights
    if j in fitted.far and np.ptp(column[near := ~fitted.far[j]]):
        column, counts = column[near], counts[near]
    two_valued = ((column == column.min()) | (column == column.max())).all()
    return float(np.ptp(column) / 2 if two_valued else weighted.sd(column, counts))


def _geometry(fitted: FittedRows) -> tuple[Array, Array]:
    """The centring matrix of the design, and the spread of each column's remainder, without the far rows."""
    design, counts, size = fitted.design, fitted.observations.weights, len(fitted.design.names)
    centring, spread = np.eye(size), np.empty(size)
    remainders = np.eye(size)  # each as a combination of the columns
    sources = [design.source_columns(j) for j in range(size)]

    @cache
    def covariance_root(far: tuple[int, ...]) -> Array:
        """Without the rows that are far in these columns."""
        near = ~np.any([np.zeros(len(counts)), *(fitted.far[i] for i in far)], axis=0)
        centred = WithinStrata(fitted.matrix.take(near), np.zeros(near.sum(), dtype=int), counts[near])
        return np.asarray(centred.triangle() * centred.units / np.sqrt(counts[near].sum()))

    @cache
    def regressors(lower: tuple[int, ...], far: tuple[int, ...]) -> tuple[Array, Array]:
        others = covariance_root(far) @ remainders[:, lower] / spread[list(lower)]
        return others, np.linalg.pinv(others, rcond=np.finfo(float).eps * max(len(counts), size))

    def regression(j: int, lower: list[int], far: tuple[int, ...]) -> tuple[Array, float]:
        """A column's slopes on the remainders of lower ones, and the standard deviation that they leave."""
        column, (others, inverse) = covariance_root(far)[:, j], regressors(tuple(lower), far)
        slopes = inverse @ column
        return slopes / spread[lower], float(np.linalg.norm(column - others @ slopes))

    for j in range(size):
        if not (lower := [i for i in range(j) if sources[i] <= sources[j] and design.origins[i] != design.origins[j]]):
            spread[j] = _own_spread(fitted, j)
            continue
        far = tuple(i for i in (*lower, j) if i in fitted.far)
        centring[lower, j], spread[j] = regression(j, lower, far)
        # A column that the others explain in all but the far rows has no spread without those.
        if spread[j] <= 1e-9 * np.linalg.norm(covariance_root(far)[:, j]):
            centring[lower, j], spread[j] = regression(j, lower, ())
        remainders[:, j] -= remainders[:, lower] @ centring[lower, j]
    return centring, spread


def _product(x: DesignMatrix | Array, coefficients: Tensor) -> Tensor:
    """Of some rows, or of a single one that is written out."""
    if not isinstance(x, DesignMatrix):
        return pt.dot(x, coefficients)
    held, coefficients = x.packing.plain, pt.as_tensor(coefficients)
    plain = x.plain if x.origin is None else x.plain - x.origin[held]
    if not x.packing.indexed:
        return pt.dot(plain, coefficients)
    parts = [take(coefficients, positions) * values for positions, values in map(x.slot, range(x.packing.slots))]
    if held.size:
        parts.append(pt.dot(plain, take(coefficients, held)))
    if x.origin is not None:
        parts.append(-pt.dot(np.where(np.isin(np.arange(len(x.origin)), held), 0, x.origin), coefficients))
    return pt.add(*parts)


@dataclass(frozen=True, eq=False)
class FixedEffects(LinearTerm):
    """The first term of every predictor, even with no columns. It has an ``intercept`` where no baseline is one."""

    design: Design
    intercept: bool = False

    key = "design"

    def encode(self, table: pd.DataFrame) -> Array:
        return self.design.encode(table)

    def column_names(self) -> Sequence[str]:
        return self.design.names

    def means(self, x: Tensor, rows: FittedRows) -> Array:
        return usual_means(x, rows.observations.weights, rows.far)

    def coefficient_names(self) -> Sequence[str]:
        return (INTERCEPT, *self.design.names) if self.intercept else self.design.names

    def extend(self, earlier: Coefficients, x: Tensor, rows: FittedRows) -> Coefficients:
        centring, spreads = _geometry(rows)
        if not self.intercept:
            return earlier.extended(self.design.names, spreads, within=centring)
        with_intercept = earlier.extended([INTERCEPT], np.array([_INTERCEPT_SPREAD]))
        return with_intercept.extended(self.design.names, spreads, within=centring, earlier=self.means(x, rows)[None])

    def contribution(self, x: Tensor, values: Values) -> Tensor | None:
        if not self.design.names:
            return values["coef"][0] if self.intercept else None
        return values["coef"][0] + _product(x, values["coef"][1:]) if self.intercept else _product(x, values["coef"])
