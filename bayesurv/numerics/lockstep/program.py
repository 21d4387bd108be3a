"""From `Stages` to NumPy calls on arrays of chain and element."""

from __future__ import annotations

import operator
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from bayesurv.numerics.arrays import Array, Tensor
from bayesurv.numerics.evaluation import Step, StepFunction
from bayesurv.numerics.lockstep.affine import Affine
from bayesurv.numerics.lockstep.sparse_map import SparseMap
from bayesurv.numerics.lockstep.stages import Stage
from bayesurv.numerics.lockstep.tracing import traced

# A full matrix is multiplied about ten times as fast, for each of its cells, as a sparse one is for each entry.
_CELLS_PER_ENTRY = 10
_SMALL_MATRIX, _NARROW, _LONG = 3000, 64, 500


@dataclass(frozen=True, eq=False)
class _Block:
    """The entries of an `Affine` that concern one stage, whose result has ``width`` elements and lies in ``slot``."""

    slot: int
    width: int
    rows: Array
    columns: Array
    weights: Array


def _needed(stages: Sequence[Stage], output: Affine) -> tuple[Array, dict[Stage, list[Affine]]]:
    """Which values the output depends on, and the arguments from which each stage works out just those."""
    needed, arguments = np.zeros(stages[-1].values.stop, bool), {}
    needed[output.columns] = needed[stages[0].values] = True
    for stage in reversed(stages[1:]):
        if not (wanted := np.flatnonzero(needed[stage.values])).size:
            continue
        if stage.elementwise and 0 < stage.size - len(wanted) < stage.size / 8:
            wanted = np.arange(stage.size)  # picking out nearly all would cost more than it spares
        if stage.elementwise:
            needed[stage.first + wanted] = True
            arguments[stage] = [x if x.size == 1 else x.take(wanted) for x in stage.arguments]
        else:
            needed[stage.values], arguments[stage] = True, list(stage.arguments)
        for argument in arguments[stage]:
            needed[argument.columns] = True
    return needed, arguments


def _side_by_side(*arrays: Array) -> Array:
    return np.concatenate(arrays, axis=1)


def _place(block: _Block, size: int) -> slice:
    """The shortest run of evenly spaced rows that has all of the block's."""
    first, last = int(block.rows.min()), int(block.rows.max())
    step = max(int(np.gcd.reduce(block.rows - first)), 1)
    return slice(None) if (first, last + 1, step) == (0, size, 1) else slice(first, last + 1, step)


def _assembled(offset: Array, places: Sequence[slice], *parts: Array) -> Array:
    """The offset for each chain, with each part added in its place."""
    total = np.empty((len(parts[0]), len(offset)))
    total[:] = offset
    for place, part in zip(places, parts, strict=True):
        total[:, place] += part
    return total


def _filled(point: Array, values: Array) -> Array:
    return np.broadcast_to(values, (len(point), values.size))


class _Writer:
    """Writes steps. Slot 0 holds the points."""

    def __init__(self, stages: Sequence[Stage], needed: Array) -> None:
        self.steps: list[Step] = []
        self.constants: dict[int, Any] = {}
        self.slots, self.dtypes = {stages[0]: 0}, {0: "float64"}
        self._stages, self._firsts = stages, np.array([stage.first for stage in stages])
        self._before = np.append(0, np.cumsum(needed))
        self._written: dict[Hashable, int] = {}

    def _constant(self, value: Any) -> int:
        self.constants[slot := 1 + len(self.steps) + len(self.constants)] = value
        return slot

    def call(self, function: Callable[..., Any], *sources: int, dtype: str = "float64") -> int:
        self.steps.append((function, list(sources), slot := 1 + len(self.steps) + len(self.constants)))
        self.dtypes[slot] = dtype
        return slot

    def _as(self, slot: int, dtype: str) -> int:
        if self.dtypes[slot] != dtype and (slot, dtype) not in self._written:
            self._written[slot, dtype] = self.call(np.ndarray.astype, slot, self._constant(dtype), dtype=dtype)
        return self._written.get((slot, dtype), slot)

    def _blocks(self, x: Affine) -> list[_Block]:
        owners, blocks = np.searchsorted(self._firsts, x.columns, side="right") - 1, []
        for owner in np.unique(owners):
            stage, own = self._stages[owner], owners == owner
            low, high = self._before[[stage.first, stage.values.stop]]
            blocks.append(
                _Block(self.slots[stage], high - low, x.rows[own], self._before[x.columns[own]] - low, x.weights[own])
            )
        return blocks

    def _merged(self, blocks: Sequence[_Block]) -> _Block:
        firsts = np.cumsum([0, *(block.width for block in blocks)])
        return _Block(
            slot=self.call(_side_by_side, *(self._as(block.slot, "float64") for block in blocks)),
            width=firsts[-1],
            rows=np.concatenate([block.rows for block in blocks]),
            columns=np.concatenate([first + block.columns for first, block in zip(firsts, blocks, strict=False)]),
            weights=np.concatenate([block.weights for block in blocks]),
        )

    def _taken(self, slot: int, columns: Array) -> int:
        if (key := (slot, columns.tobytes())) not in self._written:
            self._written[key] = self.call(lambda x: x.take(columns, 1, mode="clip"), slot, dtype=self.dtypes[slot])
        return self._written[key]

    def _selected(self, block: _Block, size: int) -> int:
        """A block with at most one entry in a row."""
        slot, columns, weights = block.slot, np.full(size, block.columns[0]), np.zeros(size)
        columns[block.rows], weights[block.rows] = block.columns, block.weights
        if size != block.width or (columns != np.arange(size)).any():
            slot = self._taken(slot, columns)
        if (weights == 1).all():
            return slot
        if not weights.all():  # a row with no entry is 0 even if the value that stands in for it is not finite
            slot = self.call(np.where, self._constant(weights != 0), slot, self._constant(0.0))
        return self.call(np.multiply, slot, self._constant(weights))

    def _product(self, block: _Block, size: int) -> int:
        single = len(block.rows) <= size and (np.diff(block.rows) > 0).all()
        plain = single and len(block.rows) == size and (block.width == size or (block.weights == 1).all())
        cells = size * block.width
        if plain or (single and cells > _SMALL_MATRIX + _CELLS_PER_ENTRY * size):
            return self._selected(block, size)
        slot = self._as(block.slot, "float64")
        if cells > 4 * _SMALL_MATRIX + _CELLS_PER_ENTRY * (len(block.rows) + 2 * (size + block.width)):
            matrix = sparse.coo_array((block.weights, (block.columns, block.rows)), shape=(block.width, size))
            return self.call(operator.matmul, slot, self._constant(SparseMap(matrix)))
        width, columns, used = block.width, block.columns, np.unique(block.columns)
        if (width - len(used)) * size > _SMALL_MATRIX + _CELLS_PER_ENTRY * len(used):
            slot, width, columns = self._taken(slot, used), len(used), np.searchsorted(used, columns)
        full = np.zeros((width, size))
        full[columns, block.rows] = block.weights
        return self.call(np.dot, slot, self._constant(full))

    def _in_places(self, blocks: Sequence[_Block], offset: Array) -> int:
        """The sum of blocks, each worked out for its own rows alone."""
        places, parts = [_place(block, len(offset)) for block in blocks], []
        for block, place in zip(blocks, places, strict=True):
            rows = np.arange(len(offset))[place]
            parts.append(self._product(replace(block, rows=np.searchsorted(rows, block.rows)), len(rows)))
        return self.call(partial(_assembled, offset, places), *parts)

    def _sum(self, x: Affine) -> int:
        blocks, offset = self._blocks(x), x.offset.ravel()
        if len(small := [block for block in blocks if block.width <= max(_NARROW, _SMALL_MATRIX / x.size)]) > 1:
            blocks = [self._merged(small), *(block for block in blocks if block not in small)]
        if x.size > _LONG and any(_place(block, x.size) != slice(None) for block in blocks):
            return self._in_places(blocks, offset)
        slot, *others = [self._product(block, x.size) for block in blocks]
        for other in [*others, self._constant(offset)] if offset.any() else others:
            slot = self.call(np.add, self._as(slot, "float64"), other)
        return slot

    def array(self, x: Affine, dtype: str, for_each_chain: bool) -> int:
        """The slot of its values. Those of a constant are left to broadcast, unless they are wanted for each chain."""
        if x.is_constant:
            slot = self._constant(x.offset.ravel().astype(dtype))
            return self.call(_filled, 0, slot, dtype=dtype) if for_each_chain else slot
        if x.key not in self._written:
            self._written[x.key] = self._sum(x)
        return self._as(self._written[x.key], dtype)


class LockstepFunction:
    """From an array of chain and coordinate to one of chain and element, with all ``outputs`` end to end.

    The coordinates are the elements of all ``inputs``, and ``point`` has a value for each input.

    Attributes
    ----------
    work
        How many values it works out for each chain.
    """

    def __init__(self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], point: Sequence[Array]) -> None:
        stages, output = traced(inputs, outputs, point)
        with np.errstate(all="ignore"):
            needed, arguments = _needed(stages.all, output)
            writer = _Writer(stages.all, needed)
            for stage in (stage for stage in stages.all if stage in arguments):
                whole = not stage.elementwise or all(x.is_constant for x in arguments[stage])
                typed = zip(arguments[stage], stage.argument_types, strict=True)
                slots = [writer.array(x, dtype, whole) for x, dtype in typed]
                writer.slots[stage] = (
                    writer.call(stage.function, *slots, dtype=stage.dtype) if stage.function else slots[0]
                )
            result = writer.array(output, "float64", for_each_chain=True)
        self._function, self.work = (
            StepFunction(["float64"], writer.steps, writer.constants, [result]),
            int(needed.sum()),
        )

    def __call__(self, points: Array) -> Array:
        return self._function(points)[0]
