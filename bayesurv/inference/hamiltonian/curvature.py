"""The curvature of a log density: whole for a few hundred coordinates, and beyond that within strata or clusters."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from bayesurv.inference.hamiltonian.guides import Guided
from bayesurv.numerics.arrays import Array

_MOST_FOR_WHOLE = 600
_FEWEST_GROUPS = 9
_PROBES, _AT_ONCE = 32, 16
_STEP = 0.01  # wide enough to pass over a prior's kink
_LEAST_PRECISION = 0.25  # the coordinates are free of units, so a flatter direction is one of a skewed posterior

Matrix = Any
"""A NumPy array, or a sparse one of SciPy's."""


@dataclass(frozen=True, eq=False)
class Groups:
    """Sets of coordinates that are alike, and taken as independent.

    Attributes
    ----------
    members
        An array of group and coordinate.
    kinds
        The number that the caller gave to the coordinates in each column, in rising order.
    precision
        Minus the Hessian within each group, made positive definite.
    """

    members: Array
    kinds: Array
    precision: Array


def _tables(target: Guided) -> list[Array]:
    """Arrays of group and coordinate. Variables whose first axes are equally long are taken to share their groups."""
    coordinates, by_length = np.arange(target.start.size), defaultdict(list)
    for piece in target.split(coordinates):
        grouped = coordinates.size > _MOST_FOR_WHOLE and piece.ndim and len(piece) >= _FEWEST_GROUPS
        length = len(piece) if grouped else 1
        by_length[length].append(piece.reshape(length, -1))
    return [np.hstack(pieces) for pieces in by_length.values()]


def _precision(target: Guided, point: Array, members: Array) -> Array:
    """By differences in one column of all groups at once, with random signs that cancel their effects on each other."""
    count, width = members.shape
    repeats = 1 if count == 1 else math.ceil(_PROBES / width)
    signs, total = (
        np.random.default_rng(0).choice([-1.0, 1.0], (repeats * width, count)),
        np.zeros((width, count, width)),
    )
    for probes in np.array_split(np.arange(repeats * width), math.ceil(repeats * width / _AT_ONCE)):
        steps = np.zeros((len(probes), point.size))
        np.put_along_axis(steps, members.T[probes % width], _STEP * signs[probes], axis=1)
        changes = target.gradients(point - steps) - target.gradients(point + steps)
        np.add.at(total, probes % width, changes[:, members] * signs[probes, :, None])
    precision = np.nan_to_num(total.transpose(1, 0, 2) / (2 * _STEP * repeats), nan=0, posinf=0, neginf=0)
    values, axes = np.linalg.eigh((precision + precision.mT) / 2)
    return np.asarray((axes * np.maximum(np.abs(values), _LEAST_PRECISION)[:, None]) @ axes.mT)


def curvature(target: Guided, point: Array, kinds: Array) -> Iterator[Groups]:
    """``kinds`` has a number for each coordinate, which is negative for those that are left out."""
    for table in _tables(target):
        patterns, pattern_of_group = np.unique(kinds[table], axis=0, return_inverse=True)
        for number, pattern in enumerate(patterns):
            columns = np.argsort(pattern, kind="stable")[(pattern < 0).sum() :]
            if (members := table[pattern_of_group.ravel() == number][:, columns]).size:
                yield Groups(members, pattern[columns], _precision(target, point, members))


class Blocks:
    """A square matrix that is put together from stacks of small ones."""

    def __init__(self, size: int) -> None:
        self._matrix = sparse.csr_array((size, size))

    def add(self, rows: Array, columns: Array, blocks: Array) -> None:
        """``rows`` and ``columns`` say, for each of the ``blocks``, where it goes."""
        places = (x.ravel() for x in np.broadcast_arrays(rows[:, :, None], columns[:, None, :]))
        self._matrix += sparse.csr_array((blocks.ravel(), tuple(places)), shape=self._matrix.shape)

    def part(self, rows: slice, columns: slice) -> Matrix:
        """As a full array, unless the matrix is large and this part mostly empty."""
        part = self._matrix[rows, columns]
        full = self._matrix.shape[0] <= _MOST_FOR_WHOLE or part.nnz > math.prod(part.shape) / 10
        return part.toarray() if full else part
