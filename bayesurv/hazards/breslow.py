"""The baseline of Cox's model, which has no parameters: its steps are drawn after the coefficients."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bayesurv.data.observations import Observations
from bayesurv.hazards.baseline import Baseline, Values
from bayesurv.hazards.lifetime import Lifetime
from bayesurv.hazards.parameters import Parameter
from bayesurv.hazards.pieces import Stepwise, in_stratum, piece_of
from bayesurv.hazards.regressions import Regression
from bayesurv.numerics.arrays import Array, Tensor


@dataclass(frozen=True, eq=False)
class Breslow(Baseline):
    """A jump at each failure time of each stratum. Its table has a 0 for each stratum, then ``H`` after each jump.

    ``keys`` has the stratum and the number of ``atoms`` passed, as one number, for each entry of that table.
    """

    atoms: Array
    keys: Array
    strata: int
    ties: str

    name = "breslow"
    discrete = True
    bridges_gaps = False
    largest_eta = 680.0  # a far row's risk could overflow, and an infinite one times no hazard would be NaN

    @classmethod
    def of(cls, seen: Observations, stratum: Array, strata: int, ties: str) -> Breslow:
        """For these rows."""
        atoms, position = np.unique(seen.lower[seen.failed], return_inverse=True)
        jumps = stratum[seen.failed] * (len(atoms) + 1) + position + 1
        return cls(atoms, np.union1d(jumps, np.arange(strata) * (len(atoms) + 1)), strata, ties)

    def prepare(self, observations: Observations, regression: Regression | None) -> Baseline:
        return self

    def for_rows(self, observations: Observations, stratum: Array) -> Baseline:
        return Breslow.of(observations, stratum, self.strata, self.ties)

    def declare(self, observations: Observations) -> list[Parameter]:
        return []

    def lifetime(self, values: Values, stratum: Tensor | None) -> Lifetime:
        size = len(self.atoms) + 1
        return Stepwise(
            self.atoms,
            values["cumulative"],
            lambda passed: piece_of(self.keys, in_stratum(passed, stratum, size), side="right") - 1,
        )

    def tabulate(self, jumps: Array) -> Array:
        """The table, from the jumps along the last axis, in order of stratum and time."""
        table, origins = np.zeros((len(jumps), len(self.keys))), self.keys % (len(self.atoms) + 1) == 0
        table[:, ~origins] = jumps
        for part in np.split(table, np.flatnonzero(origins)[1:], axis=1):
            np.cumsum(part, axis=1, out=part)
        return table

    def describe(self) -> str:
        return f"unspecified (Cox's partial likelihood, {self.ties} ties)"
