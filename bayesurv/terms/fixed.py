"""The ordinary part of a formula: a coefficient for each column of its design."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from scipy import linalg

from bayesurv.data.design import Design
from bayesurv.data.far_values import usual_means
from bayesurv.errors import DataError, listing
from bayesurv.hazards.baseline import Values
from bayesurv.numerics import weighted
from bayesurv.numerics.arrays import Array, Tensor
from bayesurv.terms.coefficients import Coefficients
from bayesurv.terms.term import FittedRows, LinearTerm

INTERCEPT = "Intercept"
_INTERCEPT_SPREAD = 5 / 7  # in a cure formula, this makes the default prior of the cured share nearly uniform


def within_strata(matrix: Array, stratum: Array, rows: Array) -> Array:
    """Design columns in units of their range, less their mean over ``rows`` in each stratum."""
    scaled = (matrix - matrix[0]) / np.ptp(matrix, axis=0)
    means = pd.DataFrame(scaled[rows]).groupby(stratum[rows]).mean().reindex(range(stratum.max() + 1), fill_value=0)
    return np.asarray(scaled - means.to_numpy()[stratum])


def refuse_redundant(matrix: Array, names: Sequence[str], stratum: Array) -> None:
    """Refuse a design in which a column repeats the baseline or other columns."""
    if (flat := np.ptp(matrix, axis=0) <= 1e-14 * np.abs(matrix).max(axis=0)).any():
        raise DataError(
            f"{listing(np.array(names)[flat])} is the same in every row, so it has no effect to estimate. "
            "Remove it from the formula; if it is an interaction, that combination of levels never occurs."
        )
    triangle = np.asarray(np.linalg.qr(within_strata(matrix, stratum, np.ones(len(matrix), dtype=bool)), mode="r"))
    for j, name in enumerate(names):
        if j < len(triangle) and abs(triangle[j, j]) > 1e-9 * np.sqrt(len(matrix)):
            continue
        shares = linalg.solve_triangular(triangle[:j, :j], triangle[:j, j]) if j else np.zeros(0)
        others = [names[i] for i in np.flatnonzero(np.abs(shares) > 1e-6).tolist()]
        cause = f"is collinear with {listing(others)}" if others else "does not vary within any stratum"
        raise DataError(f"{name!r} {cause}, so the data cannot tell their effects apart. Remove one of them.")


def _remainder(column: Array, others: Array, counts: Array) -> tuple[Array, Array]:
    """The slopes of a column's weighted regression on others, and what that leaves of it."""
    column, others = column - weighted.mean(column, counts), others - weighted.mean(others, counts)
    root = np.sqrt(counts)
    slopes = np.linalg.lstsq(others * root[:, None], column * root)[0]
    return slopes, column - others @ slopes


def _geometry(fitted: FittedRows, means: Array) -> tuple[Array, Array]:
    """The centring matrix of the design, and the spread of each column's remainder, without the far rows."""
    design, counts, far, remainders = fitted.design, fitted.observations.weights, fitted.far, fitted.matrix - means
    size = len(design.names)
    centring, spread = np.eye(size), np.empty(size)
    sources = [design.source_columns(j) for j in range(size)]
    for j in range(size):
        lower = [i for i in range(j) if sources[i] <= sources[j] and design.origins[i] != design.origins[j]]
        column, others = remainders[:, j], remainders[:, lower] / spread[lower]
        rows: Array | slice = slice(None)
        if left_out := [far[i] for i in (*lower, j) if i in far]:
            near = ~np.any(left_out, axis=0)
            # A column that the others explain in all but the far rows has no spread without those.
            if np.ptp(_remainder(column[near], others[near], counts[near])[1]) > 1e-9 * np.abs(column[near]).max():
                rows = near
        if lower:
            centring[lower, j] = _remainder(column[rows], others[rows], counts[rows])[0] / spread[lower]
            column -= remainders[:, lower] @ centring[lower, j]
        kept = column[rows]
        two_valued = not lower and np.isin(kept, (kept.min(), kept.max())).all()
        spread[j] = np.ptp(kept) / 2 if two_valued else weighted.sd(kept, counts[rows])
    return centring, spread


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

    def means(self, x: Array, rows: FittedRows) -> Array:
        return usual_means(x, rows.observations.weights, rows.far)

    def coefficient_names(self) -> Sequence[str]:
        return (INTERCEPT, *self.design.names) if self.intercept else self.design.names

    def extend(self, earlier: Coefficients, x: Array, rows: FittedRows) -> Coefficients:
        means = self.means(x, rows)
        centring, spreads = _geometry(rows, means)
        if not self.intercept:
            return earlier.extended(self.design.names, spreads, within=centring)
        with_intercept = earlier.extended([INTERCEPT], np.array([_INTERCEPT_SPREAD]))
        return with_intercept.extended(self.design.names, spreads, within=centring, earlier=means[None])

    def contribution(self, x: Tensor, values: Values) -> Tensor | None:
        if not self.design.names:
            return values["coef"][0] if self.intercept else None
        return values["coef"][0] + pt.dot(x, values["coef"][1:]) if self.intercept else pt.dot(x, values["coef"])
