"""The first of several independent failures."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, reduce

import numpy as np
import pytensor.tensor as pt

from bayesurv.hazards.lifetime import Between, Lifetime
from bayesurv.numerics.arrays import Array, Tensor
from bayesurv.numerics.evaluation import NumpyFunction
from bayesurv.numerics.special import log_add_exp


def joined_breaks(columns: list[Tensor | None]) -> Tensor | None:
    """Several lifetimes' breaks in one table, which has a column for each row if any of them does."""
    if not (present := [column for column in columns if column is not None]):
        return None
    zero = pt.add(*(0 * column[:1] for column in present))
    return present[0] if len(present) == 1 else pt.concatenate([column + zero for column in present])


def _log_sum(log_hazards: Sequence[Tensor]) -> Tensor:
    return reduce(log_add_exp, log_hazards)


@cache
def _log_sum_function(count: int) -> NumpyFunction:
    log_hazards = [pt.dtensor3() for _ in range(count)]
    return NumpyFunction(log_hazards, [_log_sum(log_hazards)])


def in_series(parts: Sequence[tuple[Array, Array]]) -> tuple[Array, Array]:
    """`Series` for parts whose ``log h`` and ``H`` are already numbers, in arrays of draw, time and row."""
    log_hazards, cumulatives = zip(*parts, strict=True)
    return _log_sum_function(len(parts))(*log_hazards)[0], reduce(np.add, cumulatives)


@dataclass(frozen=True)
class Series(Lifetime):
    """``h = Σ h_k``."""

    parts: tuple[Lifetime, ...]

    def log_hazard(self, t: Tensor) -> Tensor:
        return _log_sum([part.log_hazard(t) for part in self.parts])

    def cumulative_hazard(self, t: Tensor) -> Tensor:
        return pt.add(*(part.cumulative_hazard(t) for part in self.parts))

    @property
    def between(self) -> Between:
        return max(part.between for part in self.parts)

    @property
    def table_size(self) -> int:
        return sum(part.table_size for part in self.parts)

    @property
    def extends(self) -> bool:
        return all(part.extends for part in self.parts)

    def breaks(self) -> Tensor | None:
        return joined_breaks([part.breaks() for part in self.parts])
