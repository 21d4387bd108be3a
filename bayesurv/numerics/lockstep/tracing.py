"""Turns a PyTensor graph into `Stages`, by following it at one point."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import reduce
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.compile.ops import ViewOp
from pytensor.graph.basic import Apply, Constant
from pytensor.graph.traversal import toposort
from pytensor.tensor.elemwise import Elemwise
from scipy import sparse

from bayesurv.numerics.arrays import Array, Tensor
from bayesurv.numerics.evaluation import batched_function
from bayesurv.numerics.lockstep.affine import Affine
from bayesurv.numerics.lockstep.stages import Stages
from bayesurv.numerics.operations import casts, elementwise_function, implementation
from bayesurv.numerics.row_sums import SparseProduct

_MOST_IN_MATRIX = 50_000
# By name, since PyTensor 2 and 3 keep some of these classes in different modules.
_RESHAPING = ("Reshape", "SpecifyShape", "ScalarFromTensor", "TensorFromScalar", "DeepCopyOp")
_SELECTING = ("DimShuffle", "Subtensor", "AdvancedSubtensor", "AdvancedSubtensor1", "Split", "ExtractDiag")
_INCREMENTING = ("IncSubtensor", "AdvancedIncSubtensor", "AdvancedIncSubtensor1")


def _positions(shape: tuple[int, ...]) -> Array:
    return np.arange(math.prod(shape)).reshape(shape)


def _index(op: Any, given: Sequence[Any]) -> tuple[Any, ...]:
    """NumPy's index for an indexing operation, whose pattern has a placeholder for each of the values ``given``."""
    remaining: Iterator[Any] = iter(given)

    def filled(entry: Any) -> Any:
        if isinstance(entry, slice):
            return slice(filled(entry.start), filled(entry.stop), filled(entry.step))
        return None if entry is None else next(remaining)

    return tuple(given) if getattr(op, "idx_list", None) is None else tuple(map(filled, op.idx_list))


def _look_up(tables: Array, positions: Array) -> Array:
    return tables.take(_in_all_chains(positions, tables.shape[1]), mode="clip")


def _in_all_chains(positions: Array, size: int) -> Array:
    """Positions within each chain's table, as positions in all the tables end to end."""
    return np.where(positions < 0, positions + size, positions) + size * np.arange(len(positions))[:, None]


def _totals_by_position(size: int) -> Callable[[Array, Array], Array]:
    def totals(terms: Array, positions: Array) -> Array:
        places = _in_all_chains(positions, size).ravel()
        return np.bincount(places, terms.ravel(), len(terms) * size).reshape(len(terms), size)

    return totals


class _Tracer:
    """Holds every variable's value at the point, and the `Affine` of each that depends on the point."""

    def __init__(self, inputs: Sequence[Tensor], point: Sequence[Array]) -> None:
        self.stages = Stages(sum(piece.size for piece in point))
        self._values: dict[Tensor, Any] = dict(zip(inputs, point, strict=True))
        firsts = np.cumsum([0, *(piece.size for piece in point)])
        self._moving = {x: Affine.of_values(k, piece.shape) for x, k, piece in zip(inputs, firsts, point, strict=False)}
        self._same: dict[Tensor, Tensor] = {}
        self._seen: dict[Hashable, Any] = {}

    def _first_like(self, x: Tensor) -> Tensor:
        """The first variable that was made in the same way."""
        if x not in self._same:
            if x not in self._values:
                self._values[x] = x.data if isinstance(x, Constant) else x.get_value()
            value = self._values[x]
            fixed = x not in self._moving and isinstance(value, np.ndarray | np.generic)
            self._same[x] = self._seen.setdefault((x.type, value.shape, value.tobytes()), x) if fixed else x
        return self._same[x]

    def affine(self, x: Tensor) -> Affine:
        x = self._first_like(x)
        return self._moving[x] if x in self._moving else Affine.constant(self._values[x])

    def _kept(self, x: Tensor) -> Affine:
        """For a stage's argument. Whatever uses the variable later then shares the work."""
        if x in self._moving:
            self._moving[x] = self.stages.kept(self._moving[x])
        return self.affine(x)

    def _fixed(self, *variables: Tensor) -> bool:
        return not any(x in self._moving for x in variables)

    def _evaluated(self, node: Apply, values: Sequence[Any]) -> list[Any]:
        typed = [x if dtype is None else np.asarray(x, dtype) for x, dtype in zip(values, casts(node), strict=True)]
        results = implementation(node)(*typed)
        return list(results) if len(node.outputs) > 1 else [results]

    def follow(self, node: Apply) -> None:
        inputs = [self._first_like(x) for x in node.inputs]
        if (earlier := self._seen.setdefault((node.op, *inputs), node)) is not node:
            self._same.update(zip(node.outputs, map(self._first_like, earlier.outputs), strict=True))
            return
        self._values.update(zip(node.outputs, self._evaluated(node, [self._values[x] for x in inputs]), strict=True))
        if self._fixed(*inputs) or type(node.op).__name__ in ("Shape", "Shape_i"):
            return
        for output, result in zip(node.outputs, self._results(node, inputs), strict=True):
            if result.is_constant:
                self._values[output] = result.offset.astype(output.dtype)
            else:
                self._moving[output] = result

    def _results(self, node: Apply, inputs: list[Tensor]) -> list[Affine]:
        name, shape = type(node.op).__name__, np.shape(self._values[node.outputs[0]])
        if name in _SELECTING and self._fixed(*inputs[1:]):
            x, others = self.affine(inputs[0]), [self._values[each] for each in inputs[1:]]
            chosen = self._evaluated(node, [_positions(x.shape), *others])
            return [self.stages.take(x, np.asarray(positions)) for positions in chosen]
        if isinstance(node.op, Elemwise):
            result = self._elementwise(node, inputs, shape)
        else:
            result = self._linear(node, inputs, shape) or self._at_moving_positions(name, inputs, shape)
        return self._as_it_is(node, inputs) if result is None else [result.broadcast(shape)]

    def _elementwise(self, node: Apply, inputs: list[Tensor], shape: tuple[int, ...]) -> Affine | None:
        name, dtype, stages = type(node.op.scalar_op).__name__, node.outputs[0].dtype, self.stages
        parts = [self.affine(x) for x in inputs]
        if name in ("Identity", "Second") or (name == "Cast" and dtype == "float64"):
            return parts[-1]
        if name == "Switch" and parts[0].is_constant:
            chosen = parts[0].offset != 0
            return parts[1].broadcast(shape).times(chosen) + parts[2].broadcast(shape).times(~chosen)
        if name == "Add" and dtype != "bool":
            return reduce(Affine.__add__, [x.broadcast(shape) for x in parts])
        if name == "Sub":
            return parts[0].broadcast(shape) + parts[1].broadcast(shape).times(-1)
        if name == "Neg":
            return parts[0].times(-1)
        if name == "Pow" and parts[1].is_constant and (parts[1].offset == 1).all():
            return parts[0]
        if name in ("GT", "GE", "LT", "LE") and self._compares_positive_with_zero(*parts):
            return Affine.constant(name in ("GT", "GE"))
        if name in ("Mul", "TrueDiv") and self._fixed(*inputs[1:]):
            return stages.product(parts) if name == "Mul" else stages.quotient(*parts)
        if name == "Mul" and sum(not x.is_constant for x in parts) == 1:
            return stages.product(parts)
        parts = [self._kept(x) for x in inputs]
        if name == "Mul":
            return stages.product(parts)
        if name == "TrueDiv":
            return stages.quotient(*parts)
        if name == "Log":
            return stages.logarithm(parts[0])
        if (function := elementwise_function(node)) is None:
            return None
        types = [cast or x.dtype for x, cast in zip(inputs, casts(node), strict=True)]
        return stages.elementwise(function, parts, types, dtype)

    def _compares_positive_with_zero(self, x: Affine, bound: Affine) -> bool:
        return bound.is_constant and not bound.offset.any() and self.stages.is_positive(x)

    def _linear(self, node: Apply, inputs: list[Tensor], shape: tuple[int, ...]) -> Affine | None:
        op, name, stages = node.op, type(node.op).__name__, self.stages
        if name in _RESHAPING or isinstance(op, ViewOp):
            return self.affine(inputs[0]).reshaped(shape)
        if name == "Alloc":
            return self.affine(inputs[0])
        if name == "MakeVector":
            return Affine.joined([self.affine(x) for x in inputs])
        if name == "Join":
            return self._joined(op, inputs)
        if name == "Sum":
            x = self.affine(inputs[0])
            kept = tuple(1 if op.axis is None or axis in op.axis else size for axis, size in enumerate(x.shape))
            targets = np.broadcast_to(_positions(kept), x.shape).ravel()
            return stages.mapped(x, targets, np.arange(x.size), np.ones(x.size), shape)
        if name in _INCREMENTING and self._fixed(*inputs[2:]) and not getattr(op, "ignore_duplicates", False):
            return self._incremented(op, inputs, shape)
        if isinstance(op, SparseProduct) and len(shape) == 1:
            return self._matrix_times(op.matrix, self.affine(inputs[0]), shape)
        if name == "Dot" or type(getattr(op, "core_op", None)).__name__ == "Dot":
            return self._dot(inputs[0], inputs[1], shape)
        return None

    def _joined(self, op: Any, inputs: list[Tensor]) -> Affine:
        # PyTensor 2 passes the axis as the first input.
        axis, pieces = (op.axis, inputs) if inputs[0].ndim else (int(self._values[inputs[0]]), inputs[1:])
        parts = [self.affine(x) for x in pieces]
        firsts = np.cumsum([0, *(part.size for part in parts)])
        positions = [first + _positions(part.shape) for first, part in zip(firsts, parts, strict=False)]
        return Affine.joined(parts).take(np.concatenate(positions, axis))

    def _incremented(self, op: Any, inputs: list[Tensor], shape: tuple[int, ...]) -> Affine:
        whole, part = self.affine(inputs[0]), self.affine(inputs[1])
        targets = np.asarray(_positions(shape)[_index(op, [self._values[x] for x in inputs[2:]])])
        sources = np.broadcast_to(_positions(part.shape), targets.shape).ravel()
        if op.set_instead_of_inc:
            whole = whole.times(~np.isin(_positions(shape), targets))
        return whole + self.stages.mapped(part, targets.ravel(), sources, np.ones(targets.size), shape)

    def _matrix_times(self, matrix: Any, x: Affine, shape: tuple[int, ...]) -> Affine:
        entries = sparse.coo_array(matrix)
        return self.stages.mapped(x, entries.row.astype(np.int64), entries.col, entries.data, shape)

    def _dot(self, left: Tensor, right: Tensor, shape: tuple[int, ...]) -> Affine | None:
        """With a constant, unless that is large and full, when BLAS does better."""
        if not (self._fixed(left) or self._fixed(right)) or left.ndim != 2 or right.ndim != 2:
            return None
        if self._fixed(left):
            matrix, x = self._values[left], self.affine(right)
            pair = matrix, sparse.eye_array(shape[1])
        else:
            matrix, x = self._values[right].T, self.affine(left)
            pair = sparse.eye_array(shape[0]), matrix
        if (entries := np.count_nonzero(matrix)) > max(_MOST_IN_MATRIX, matrix.size / 10):
            return None
        if (copies := x.size // matrix.shape[1]) == 1:
            return self._matrix_times(matrix, x, shape)
        return (
            None if entries * copies > 10 * _MOST_IN_MATRIX else self._matrix_times(sparse.kron(*pair, "coo"), x, shape)
        )

    def _at_moving_positions(self, name: str, inputs: list[Tensor], shape: tuple[int, ...]) -> Affine | None:
        """A look-up in a vector, as of a spline's piece on an accelerated clock, or the gradient of one."""
        if not (inputs[0].ndim == 1 and getattr(inputs[-1], "dtype", "").startswith("int")):
            return None
        types = ["float64", "int64"]
        if name.startswith("AdvancedSubtensor") and len(inputs) == 2:
            return self.stages.add(_look_up, [self._kept(x) for x in inputs], types, shape)
        if name.startswith("AdvancedIncSubtensor") and len(inputs) == 3 and self._fixed(inputs[0]):
            positions = self._kept(inputs[2])
            terms = self.affine(inputs[1]).broadcast(positions.shape)
            return self.affine(inputs[0]) + self.stages.add(
                _totals_by_position(*shape), [terms, positions], types, shape
            )
        return None

    def _as_it_is(self, node: Apply, inputs: list[Tensor]) -> list[Affine]:
        """Any other operation, as PyTensor runs it on a stack of inputs."""
        moving = [x for x in dict.fromkeys(inputs) if x in self._moving]
        symbols = {x: x.type() for x in moving}
        stand_ins = [symbols[x] if x in symbols else x.type.make_constant(self._values[x]) for x in inputs]
        outputs = node.op.make_node(*stand_ins).outputs
        stacked = batched_function(list(symbols.values()), [pt.as_tensor(x) for x in outputs])
        shapes = [self._moving[x].shape for x in moving]

        def function(*arguments: Array) -> Array:
            chains = len(arguments[0])
            results = stacked(*[x.reshape(chains, *shape) for x, shape in zip(arguments, shapes, strict=True)])
            return (
                np.hstack([x.reshape(chains, -1) for x in results]) if results[1:] else results[0].reshape(chains, -1)
            )

        sizes = [np.shape(self._values[x]) for x in node.outputs]
        dtype = np.result_type(*(x.dtype for x in node.outputs)).name
        arguments, types = [self._kept(x) for x in moving], [x.dtype for x in moving]
        results = self.stages.add(function, arguments, types, (sum(map(math.prod, sizes)),), dtype)
        firsts = np.cumsum([0, *map(math.prod, sizes)])
        return [results.take(first + _positions(shape)) for first, shape in zip(firsts, sizes, strict=False)]


def traced(inputs: Sequence[Tensor], outputs: Sequence[Tensor], point: Sequence[Array]) -> tuple[Stages, Affine]:
    """The stages of a graph whose shapes are those at ``point``, and all elements of its ``outputs`` end to end."""
    tracer = _Tracer(inputs, point)
    with np.errstate(all="ignore"):
        for node in toposort(outputs, blockers=inputs):
            tracer.follow(node)
    return tracer.stages, Affine.joined([tracer.affine(output) for output in outputs])
