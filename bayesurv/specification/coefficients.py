"""Makes the coefficients' default priors independent of each covariate's origin and unit."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from bayesurv.data.design import Design
from bayesurv.data.far_values import usual_means
from bayesurv.data.sample import Sample
from bayesurv.errors import FormulaError
from bayesurv.hazards.parameters import Dims
from bayesurv.numerics import weighted
from bayesurv.numerics.arrays import Array
from bayesurv.priors import Prior
from bayesurv.priors.in_force import TermPrior
from bayesurv.specification.time_effects import TimeEffects

_PRIOR_SD = 2.5
INTERCEPT = "Intercept"


def _remainder(column: Array, others: Array, counts: Array) -> tuple[Array, Array]:
    """The slopes of a column's weighted regression on others, and what that leaves of it."""
    column, others = column - weighted.mean(column, counts), others - weighted.mean(others, counts)
    root = np.sqrt(counts)
    slopes = np.linalg.lstsq(others * root[:, None], column * root)[0]
    return slopes, column - others @ slopes


def _geometry(design: Design, matrix: Array, counts: Array, far: Mapping[int, Array]) -> tuple[Array, Array]:
    """The centring matrix of a design, and the spread of each column's remainder, without the ``far`` rows."""
    remainders = matrix - usual_means(matrix, counts, far)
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
class Coefficients:
    """A vector of coefficients called ``name``, and the geometry of its design.

    In ``age * sex`` the coefficient of ``sex`` is its effect at age 0, so a prior on it would depend on where age
    is counted from. Each column is therefore regressed on the earlier ones that are made from a subset of its
    source columns. What is left of it does not depend on any origin, and nor do the *centred* coefficients that
    multiply these remainders. Likewise, one that varies with ``log t`` is centred at a typical time.

    Attributes
    ----------
    centring
        The unit upper triangular matrix that takes coefficients to centred coefficients.
    units
        The size of a substantial change in each centred coefficient: one over its remainder's standard
        deviation, or over half the step of a column with two values. A few far values count in neither.
    """

    name: str
    names: tuple[str, ...]
    centring: Array
    units: Array

    @classmethod
    def of(cls, sample: Sample, varying: TimeEffects, unit: float) -> Coefficients:
        """Those of the regression, ``coef``, whose ``η`` has this ``unit``."""
        centring, spread = _geometry(sample.design, sample.covariates.matrix, sample.observations.weights, sample.far)
        size, more = len(spread), len(varying.names)
        centring, spread = block_diag(centring, np.eye(more)), np.append(spread, np.ones(more))
        for effect in varying.effects:
            added = slice(effect.first, effect.first + len(effect.form.labels))
            centring[:size, added] = np.outer(centring[:size, effect.column], effect.form.means)
            spread[added] = spread[effect.column] * effect.form.spreads
        return cls("coef", sample.design.names + varying.names, centring, unit / spread)

    @classmethod
    def of_parameter(cls, sample: Sample, name: str, unit: float) -> Coefficients:
        """Those of a baseline's parameter. A shape changes far less than a hazard does, so their units are smaller."""
        design, matrix = sample.sides[name], sample.covariates.side[:, sample.side_columns(name)]
        centring, spread = _geometry(design, matrix, sample.observations.weights, sample.far_in_side(name))
        return cls(f"{name}_coef", design.names, centring, 0.4 * unit / spread)

    @classmethod
    def of_cure(cls, sample: Sample) -> Coefficients:
        """Those of the log odds of being cured. The intercept's prior makes the cured share nearly uniform."""
        design, matrix = sample.sides["cure"], sample.covariates.side[:, sample.side_columns("cure")]
        if INTERCEPT in design.names:
            raise FormulaError(f"The cure formula has an intercept already. Rename the column {INTERCEPT!r}.")
        counts, far = sample.observations.weights, sample.far_in_side("cure")
        inner, spread = _geometry(design, matrix, counts, far)
        centring = block_diag(1.0, inner)
        centring[0, 1:] = usual_means(matrix, counts, far)
        return cls("cure", (INTERCEPT, *design.names), centring, np.append(0.7, 0.5 / spread))

    @property
    def dims(self) -> Dims:
        """Their labelled axis."""
        return {"term" if self.name == "coef" else f"{self.name}_term": self.names}

    def default_priors(self) -> dict[str, TermPrior]:
        """``Normal(0, 2.5 units)`` on each centred coefficient."""
        moved = np.count_nonzero(self.centring, axis=1) > 1
        return {
            name: TermPrior(self.name, Prior("Normal", mu=0, sigma=_PRIOR_SD * unit, centred=bool(centred)))
            for name, unit, centred in zip(self.names, self.units, moved, strict=True)
        }

    def uncentring(self, centred: Array) -> Array:
        """The matrix that takes a vector, whose elements are centred where ``centred`` holds, to coefficients."""
        return np.linalg.inv(np.where(centred[:, None], self.centring, np.eye(len(self.names))))
