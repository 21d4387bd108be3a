"""What a number in place of a prior stands for."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayesurv.numerics.arrays import Tensor
from bayesurv.priors.block import Block, BlockPrior


@dataclass(frozen=True, repr=False)
class FixedValue(BlockPrior):
    """A parameter that is known: one value for all its elements, or one each."""

    values: tuple[float, ...]

    @property
    def support(self) -> tuple[float, float]:  # type: ignore[override]
        return min(self.values), max(self.values)

    def variable(self, block: Block, given: Mapping[str, Tensor]) -> Tensor:
        return np.resize(self.values, block.units.shape)

    def _kinship(self) -> Hashable:
        return "fixed"

    def _joined(self, kin: Sequence[Any]) -> BlockPrior:
        return replace(self, values=tuple(prior.values[0] for prior in kin))

    def __repr__(self) -> str:
        return f"{self.values[0]:.15g}"

    def __str__(self) -> str:
        return f"fixed at {self.values[0]:.6g}"
