"""A linear predictor's vector of coefficients, whose default priors do not depend on any origin or unit."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from bayesurv.errors import FormulaError, listing
from bayesurv.hazards.parameters import Dims
from bayesurv.numerics.arrays import Array
from bayesurv.priors import Prior
from bayesurv.priors.in_force import TermPrior
from bayesurv.saved import Saved, Supplied

_PRIOR_SD = 2.5


@dataclass(frozen=True, eq=False)
class Coefficients(Saved):
    """A vector called ``name``, and the geometry of the columns that it multiplies.

    In ``age * sex`` the coefficient of ``sex`` is its effect at age 0, so a prior on it would depend on where age
    is counted from. Each column is therefore regressed on the earlier ones that are made from a subset of its
    source columns. What is left of it does not depend on any origin, and nor do the *centred* coefficients that
    multiply these remainders. Likewise, one that varies with ``log t`` is centred at a typical time.

    Attributes
    ----------
    centring
        The unit upper triangular matrix that takes coefficients to centred coefficients.
    spreads
        Each remainder's standard deviation, or half the step of a column with two values. A few far values count in
        neither.
    unit
        The size of a substantial change in the predictor.
    """

    name: str
    names: tuple[str, ...] = ()
    centring: Array = field(default_factory=lambda: np.eye(0))
    spreads: Array = field(default_factory=lambda: np.zeros(0))
    unit: float = 1.0

    def extended(
        self, names: Sequence[str], spreads: Array, within: Array | None = None, earlier: Array | None = None
    ) -> Coefficients:
        """With more coefficients, which may be centred on one another (``within``) and on the ``earlier`` ones."""
        if clash := set(names).intersection(self.names):
            raise FormulaError(f"Two coefficients of {self.name} are both named {listing(clash)}. Rename the column.")
        size = len(self.names)
        centring = block_diag(self.centring, np.eye(len(names)) if within is None else within)
        if earlier is not None:
            centring[:size, size:] = earlier
        return replace(self, names=(*self.names, *names), centring=centring, spreads=np.append(self.spreads, spreads))

    def state(self) -> dict[str, Any]:
        """Of the centring matrix, only the cells above the diagonal that are not 0."""
        cells = zip(*np.nonzero(np.triu(self.centring, 1)), strict=True)
        return super().state() | {"centring": [[*cell, self.centring[cell]] for cell in cells]}

    @classmethod
    def from_state(cls, state: Mapping[str, Any], supplied: Supplied) -> Coefficients:
        centring = np.eye(len(state["names"]))
        for row, column, value in state["centring"]:
            centring[row, column] = value
        return cls(**{**state, "centring": centring})

    @property
    def units(self) -> Array:
        """The size of a substantial change in each centred coefficient."""
        return self.unit / self.spreads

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
