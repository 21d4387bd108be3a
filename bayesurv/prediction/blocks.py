"""Evaluates a model's hazards over draws, times and rows, a cache-sized block at a time."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pytensor.tensor as pt

from bayesurv.data.design import Covariates
from bayesurv.numerics.arrays import BATCH_ELEMENTS, Array
from bayesurv.numerics.evaluation import NumpyFunction, batched_function
from bayesurv.numerics.roots import FOREVER
from bayesurv.specification import Specification


class Curves:
    """The specification's own two functions, for any draws and any rows."""

    def __init__(self, specification: Specification) -> None:
        self.specification = specification
        self.scale = specification.sample.observations.time_scale.typical

    def _function(self, *names: str) -> NumpyFunction:
        spec, t = self.specification, pt.dmatrix("t")
        symbols = spec.symbols()
        like = spec.sample.covariates.as_list()
        covariates = Covariates(*(pt.tensor(dtype=str(a.dtype), shape=(None,) * a.ndim) for a in like))
        lifetime = spec.lifetime(symbols, covariates)
        outputs = [pt.atleast_2d(getattr(lifetime, name)(t)) for name in names]
        return batched_function([t, *symbols.values()], outputs, covariates.as_list())

    @cached_property
    def cumulative(self) -> NumpyFunction:
        """``H`` alone."""
        return self._function("cumulative_hazard")

    @cached_property
    def both(self) -> NumpyFunction:
        """``log h`` and ``H``."""
        return self._function("log_hazard", "cumulative_hazard")

    def blocks(
        self, values: list[Array], covariates: Covariates, given: Array, depth: int
    ) -> Iterator[tuple[slice, slice, Block]]:
        """Blocks that cover all draws and rows, sized for ``depth`` times each, with the slices that they cover."""
        width = min(len(given), max(64, BATCH_ELEMENTS // (16 * depth)))
        height = max(1, BATCH_ELEMENTS // (width * depth))
        for rows in (slice(low, low + width) for low in range(0, len(given), width)):
            for draws in (slice(low, low + height) for low in range(0, len(values[0]), height)):
                yield draws, rows, Block(self, [v[draws] for v in values], covariates.take(rows), given[rows])


@dataclass(frozen=True, eq=False)
class Block:
    """Some draws and some rows. Times go in, and results come out, as arrays of draw, time and row."""

    curves: Curves
    values: list[Array]
    covariates: Covariates
    given: Array

    @property
    def start(self) -> Array:
        """The time that each row is known to have survived."""
        return self.given[None, None, :]

    def _run(self, function: NumpyFunction, t: Array) -> list[Array]:
        shape = (len(self.values[0]), t.shape[1], len(self.given))
        return [np.broadcast_to(result, shape) for result in function(t, *self.values, *self.covariates.as_list())]

    def hazards(self, t: Array) -> tuple[Array, Array]:
        """``log h`` and ``H`` from time 0, at positive and finite times."""
        log_hazard, cumulative = self._run(self.curves.both, t)
        return log_hazard, cumulative

    def _cumulative(self, t: Array) -> Array:
        if t.min() > 0:
            return self._run(self.curves.cumulative, np.minimum(t, FOREVER))[0]
        return np.where(t > 0, self._cumulative(np.where(t > 0, t, self.curves.scale)), 0)

    @cached_property
    def _at_start(self) -> Array:
        return self._cumulative(self.start)

    def accrued(self, t: Array) -> Array:
        """The hazard accumulated from `start` to any time from 0 to infinity."""
        if not self.given.any():
            return self._cumulative(t)
        return np.where(t > self.start, self._cumulative(t) - self._at_start, 0)
