"""Makes the coefficients' default priors independent of each covariate's origin and unit."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from bayesurv.data.sample import Sample
from bayesurv.numerics import weighted
from bayesurv.numerics.arrays import Array
from bayesurv.priors import Prior
from bayesurv.priors.in_force import TermPrior
from bayesurv.specification.time_effects import TimeEffects

_PRIOR_SD = 2.5


@dataclass(frozen=True, eq=False)
class Coefficients:
    """The geometry of the design.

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
        deviation, or over half the step of a column with two values.
    """

    names: tuple[str, ...]
    centring: Array
    units: Array

    @classmethod
    def of(cls, sample: Sample, varying: TimeEffects) -> Coefficients:
        """Work it out for a sample."""
        design, counts = sample.design, sample.observations.weights
        remainders = sample.covariates.matrix - weighted.mean(sample.covariates.matrix, counts)
        size, root = len(design.names), np.sqrt(counts)
        centring, spread = np.eye(size), np.empty(size)
        sources = [design.source_columns(j) for j in range(size)]
        for j in range(size):
            lower = [i for i in range(j) if sources[i] <= sources[j] and design.origins[i] != design.origins[j]]
            column = remainders[:, j]
            if lower:
                scaled = remainders[:, lower] / spread[lower]
                centring[lower, j] = np.linalg.lstsq(scaled * root[:, None], column * root)[0] / spread[lower]
                column -= remainders[:, lower] @ centring[lower, j]
            two_valued = not lower and np.isin(column, (column.min(), column.max())).all()
            spread[j] = np.ptp(column) / 2 if two_valued else weighted.sd(column, counts)
        centring, spread = (
            block_diag(centring, np.eye(len(varying.names))),
            np.append(spread, np.ones(len(varying.names))),
        )
        for effect in varying.effects:
            added = slice(effect.first, effect.first + len(effect.form.labels))
            centring[:size, added] = np.outer(centring[:size, effect.column], effect.form.means)
            spread[added] = spread[effect.column] * effect.form.spreads
        return cls(design.names + varying.names, centring, 1 / spread)

    def default_priors(self) -> dict[str, TermPrior]:
        """``Normal(0, 2.5 units)`` on each centred coefficient."""
        moved = np.count_nonzero(self.centring, axis=1) > 1
        return {
            name: TermPrior("coef", Prior("Normal", mu=0, sigma=_PRIOR_SD * unit, centred=bool(centred)))
            for name, unit, centred in zip(self.names, self.units, moved, strict=True)
        }

    def uncentring(self, centred: Array) -> Array:
        """The matrix that takes a vector, whose elements are centred where ``centred`` holds, to coefficients."""
        return np.linalg.inv(np.where(centred[:, None], self.centring, np.eye(len(self.names))))
