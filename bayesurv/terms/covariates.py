"""What a model knows of some rows."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesurv.hazards.clock import Clock
from bayesurv.numerics.arrays import Array, Tensor


@dataclass(frozen=True, eq=False)
class Covariates:
    """Named arrays with the rows on their first axis, or the tensors that stand for them.

    Each term has one. There is always the ``"stratum"``, and the ``"cluster"``: for each grouping, the row's position
    among the fitted clusters, or −1. The rows have had their covariates from time 0, unless a ``clock`` makes them the
    periods of longer histories.
    """

    arrays: Mapping[str, Any]
    clock: Clock | None = None

    def __getitem__(self, key: str) -> Any:
        return self.arrays[key]

    @property
    def matrix(self) -> Tensor:
        """The design of the main formula, as that design packs it."""
        return self["design"]

    @property
    def offset(self) -> Array:
        """Its offset."""
        return self["offset"][:, 0] if "offset" in self.arrays else np.zeros(len(self.stratum))

    @property
    def stratum(self) -> Tensor:
        """Each row's position among the strata."""
        return self["stratum"]

    @property
    def cluster(self) -> Tensor:
        """Each row's positions among the clusters."""
        return self["cluster"]

    def as_list(self) -> list[Any]:
        """The arrays, in an order that is the same for all rows of a model."""
        return [self[key] for key in sorted(self.arrays)]

    def map(self, function: Callable[[Any], Any]) -> Covariates:
        """A function of each array, with no clock."""
        return Covariates({key: function(array) for key, array in self.arrays.items()})

    def with_arrays(self, **arrays: Any) -> Covariates:
        """With these arrays added, or in the place of its own."""
        return Covariates({**self.arrays, **arrays}, self.clock)

    def take(self, rows: Array | slice) -> Covariates:
        """The rows chosen by a mask, a slice or positions, each with its covariates from time 0."""
        return self.map(lambda array: array[rows])

    def followed_by(self, others: Covariates) -> Covariates:
        """These rows, and then the others."""
        return Covariates({key: np.concatenate([array, others[key]]) for key, array in self.arrays.items()})
