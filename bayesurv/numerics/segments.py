"""Sums and maxima over groups of unequal size, in PyTensor."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad

from bayesurv.numerics.arrays import Array, Tensor
from bayesurv.numerics.special import double, take


def scatter(parts: list[Tensor], positions: list[Array]) -> Tensor:
    """Join ``parts`` along the last axis, so that each element lands at its entry of ``positions``."""
    joined, order = parts[0] if len(parts) == 1 else pt.concatenate(parts, axis=-1), np.concatenate(positions)
    return joined if (np.diff(order) > 0).all() else take(joined, np.argsort(order))


class Segments:
    """Groups of positions on the last axis, numbered by ``codes`` from 0 with none empty.

    Groups of like size are gathered into one padded table, so the work is at most twice the number of positions, and
    a small group's sum loses no digits to a large one's, as a difference of running sums would.
    """

    def __init__(self, codes: Array) -> None:
        self.codes, self.sizes = codes, np.bincount(codes)
        order, starts = np.argsort(codes, kind="stable"), np.cumsum(self.sizes) - self.sizes
        classes = np.ceil(np.log2(self.sizes))
        self._groups = [np.flatnonzero(classes == size) for size in np.unique(classes)]
        self._tables = []
        for groups in self._groups:
            rank, sizes = np.arange(self.sizes[groups].max())[:, None], self.sizes[groups]
            self._tables.append((order[starts[groups] + np.minimum(rank, sizes - 1)], rank < sizes))

    def _reduce(self, x: Tensor, padding: float, function: Callable[..., Tensor]) -> Tensor:
        x, parts = double(x), []
        for index, real in self._tables:
            parts.append(function(take(x, index) if real.all() else pt.switch(real, take(x, index), padding), axis=-2))
        return scatter(parts, self._groups)

    def count(self, values: Array) -> Array:
        """`sum`, for an array that is known."""
        return np.bincount(self.codes, values, len(self.sizes))

    def sum(self, x: Tensor) -> Tensor:
        """Each group's sum."""
        return self._reduce(x, 0.0, pt.sum)

    def max(self, x: Tensor) -> Tensor:
        """Each group's maximum."""
        return self._reduce(x, -np.inf, pt.max)

    def log_sum_exp(self, x: Tensor) -> Tensor:
        """The log of each group's sum of exponentials."""
        top = disconnected_grad(self.max(x))
        return top + pt.log(self.sum(pt.exp(x - take(top, self.codes))))
