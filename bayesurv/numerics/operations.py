"""The NumPy call that carries out each PyTensor operation."""

from __future__ import annotations

import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
from pytensor.compile.ops import ViewOp
from pytensor.graph.basic import Apply
from pytensor.tensor.basic import Alloc, Join
from pytensor.tensor.blockwise import Blockwise
from pytensor.tensor.elemwise import DimShuffle, Elemwise
from pytensor.tensor.extra_ops import SearchsortedOp
from pytensor.tensor.math import Dot, Sum
from pytensor.tensor.subtensor import AdvancedSubtensor
from scipy import special

from bayesurv.numerics.arrays import Array


def log1mexp(x: Array) -> Array:
    """``log(1 − exp(x))`` for ``x ≤ 0``."""
    return np.where(x < -np.log(2), np.log1p(-np.exp(x)), np.log(-np.expm1(x)))


def softplus(x: Array) -> Array:
    """``log(1 + exp(x))``."""
    return np.maximum(x, 0) + np.log1p(np.exp(-np.abs(x)))


def sigmoid(x: Array) -> Array:
    """SciPy's ``expit`` takes four times as long."""
    return 1 / (1 + np.exp(-x))


def _second(like: Array, value: Array) -> Array:
    both = np.broadcast(like, value)
    # For a small array, NumPy takes several times as long to make a view as to fill a copy.
    return np.broadcast_to(value, both.shape) if both.size > 2000 else np.full(both.shape, value)


def _clip(x: Array, low: Array, high: Array) -> Array:
    """Where the bounds cross, PyTensor tries the lower one first, and NumPy lets the upper one win."""
    return np.where(x < low, low, np.where(x > high, high, x))


_BY_NAME: dict[str, Callable[..., Any]] = {
    "Add": lambda *terms: reduce(operator.add, terms),
    "Mul": lambda *terms: reduce(operator.mul, terms),
    "Clip": _clip,
    "Identity": lambda x: x,
    "Log1mexp": log1mexp,
    "LogAddExp": np.logaddexp,
    "Second": _second,
    "Sigmoid": sigmoid,
    "Softplus": softplus,
    "TriGamma": lambda x: special.polygamma(1, x),
}


def elementwise_function(node: Apply) -> Callable[..., Any] | None:
    """The NumPy function of an elementwise operation, if there is one."""
    scalar, dtype = node.op.scalar_op, node.outputs[0].dtype
    name = type(scalar).__name__
    if name == "Cast":
        return lambda x: np.asarray(x).astype(dtype)
    function = None if name in ("Add", "Mul") and len(node.inputs) == 2 else _BY_NAME.get(name)
    if function is None and (spec := getattr(scalar, "nfunc_spec", None)):
        module = special if spec[0].startswith("scipy.special.") else np
        function = getattr(module, spec[0].rpartition(".")[2], None)
    return None if len(node.outputs) > 1 else function


def casts(node: Apply) -> list[str | None]:
    """The type to give each input first. NumPy would compute log(int8) in half precision, and subtract no booleans."""
    dtype, name = getattr(node.outputs[0], "dtype", None), type(getattr(node.op, "scalar_op", None)).__name__
    if not isinstance(node.op, Elemwise) or dtype == "bool" or name == "Cast" or elementwise_function(node) is None:
        return [None] * len(node.inputs)
    return [
        None if x.dtype == dtype or (name in ("Switch", "Second") and not k) else dtype
        for k, x in enumerate(node.inputs)
    ]


def _matmul(left: Array, right: Array) -> Array:
    """NumPy's, but one matrix times a stack of vectors is a single product, not a loop of them."""
    if right.shape[-1] == 1 and left.size == left.shape[-2] * left.shape[-1] > 0:
        vectors = right.reshape(-1, right.shape[-2])
        product = vectors @ left.reshape(left.shape[-2:]).T
        return product.reshape(*right.shape[:-2], left.shape[-2], 1)
    return np.matmul(left, right)


def _look_up(tables: Array, positions: Array) -> Array:
    """``table[positions]`` for each of a stack of tables, with positions of its own or shared ones."""
    if len(positions) == 1:
        return tables.take(positions[0], axis=1)
    return tables[np.arange(len(tables)).reshape(-1, *[1] * (positions.ndim - 1)), positions]


def _takes_along_last_axis(node: Apply) -> bool:
    """Whether an indexing is ``x[..., positions]``. PyTensor 2 passes the slices as inputs, and 3 keeps them."""
    x, *slices, positions = node.inputs
    if not getattr(positions.type, "dtype", "").startswith("int"):
        return False
    if (kept := getattr(node.op, "idx_list", None)) is not None:
        return tuple(kept) == (slice(None),) * (x.ndim - 1) + (0,)
    whole = (s.owner and all(getattr(end, "data", 0) is None for end in s.owner.inputs) for s in slices)
    return len(slices) == x.ndim - 1 and all(whole)


def _join(*arrays: Array) -> Array:
    size = max(map(len, arrays))
    return np.concatenate([np.broadcast_to(array, (size, array.shape[1])) for array in arrays], axis=1)


def _spread(values: Array, *lengths: Array) -> Array:
    """Each of a stack of values broadcast to one shape, as PyMC's log densities end."""
    shape = [length.item() for length in lengths]
    new_axes = tuple(range(1, len(shape) - values.ndim + 2))
    return np.broadcast_to(np.expand_dims(values, new_axes), (len(values), *shape))


def _is_if_else(op: object) -> bool:
    """By name, since PyTensor 2 and 3 keep the class in different modules."""
    return type(op).__name__ == "IfElse"


def _if_else(condition: Array, *branches: Array) -> Array | list[Array]:
    """The first half of ``branches`` or the second. The condition is one value, or one for each of a stack."""
    half = len(branches) // 2
    chosen = [
        np.where(np.expand_dims(condition, tuple(range(np.ndim(condition), np.ndim(first)))), first, second)
        if np.ndim(condition)
        else (first if condition else second)
        for first, second in zip(branches[:half], branches[half:], strict=True)
    ]
    return chosen[0] if half == 1 else chosen


def _stacked(node: Apply) -> Callable[..., Any] | None:
    """Operations on a stack of inputs, for which PyTensor would loop over the stack in Python."""
    core, first = node.op.core_op, node.inputs[0]
    if isinstance(core, Dot):
        return _matmul
    if isinstance(core, ViewOp):
        return lambda x: x
    if _is_if_else(core):
        return _if_else
    if node.op.batch_ndim(node) != 1:
        return None
    if isinstance(core, Alloc) and all(length.broadcastable[0] for length in node.inputs[1:]):
        return _spread
    if isinstance(core, SearchsortedOp) and len(node.inputs) == 2 and first.broadcastable[0]:
        return lambda edges, x: np.searchsorted(edges[0], x, side=core.side)
    if isinstance(core, AdvancedSubtensor) and len(node.inputs) == 2 and first.ndim == 2:
        return _look_up if node.inputs[1].dtype != "bool" else None
    if isinstance(core, Join) and node.outputs[0].ndim == 2:
        return lambda *args: _join(*(arg for arg in args if arg.ndim == 2))  # PyTensor 2 passes the axis first
    return None


def _direct(node: Apply) -> Callable[..., Any] | None:
    """A direct NumPy call for the operations that dominate run time."""
    op = node.op
    if isinstance(op, Elemwise):
        return elementwise_function(node)
    if isinstance(op, DimShuffle):
        order = [*op.shuffle, *op.drop]
        index = (*(None if axis == "x" else slice(None) for axis in op.new_order), *(0 for _ in op.drop), ...)
        return lambda x: np.asarray(x).transpose(order)[index]
    if isinstance(op, Sum):
        return lambda x: np.add.reduce(x, axis=op.axis, dtype=node.outputs[0].dtype)
    if _is_if_else(op):
        return _if_else
    if isinstance(op, Blockwise):
        return _stacked(node)
    if isinstance(op, AdvancedSubtensor) and _takes_along_last_axis(node):
        return lambda x, *index: x.take(index[-1], axis=-1)
    return (lambda x: x) if isinstance(op, ViewOp) else None


def _performed(node: Apply) -> Callable[..., Any]:
    """The operation's own Python implementation."""
    node.op.prepare_node(node, None, None, "py")

    def perform(*args: Any) -> Any:
        if isinstance(node.op, Elemwise):
            args = np.broadcast_arrays(*args)  # it would refuse an axis of length one that was not declared
        storage: list[list[Any]] = [[None] for _ in node.outputs]
        node.op.perform(node, [np.asarray(a) if np.isscalar(a) else a for a in args], storage)
        if isinstance(node.op, AdvancedSubtensor):
            return np.asarray(storage[0][0], order="C")  # NumPy lays it out by column, which slows all that follows
        return storage[0][0] if len(storage) == 1 else [cell[0] for cell in storage]

    return perform


def implementation(node: Apply) -> Callable[..., Any]:
    """A function from the values of a node's inputs to the value of its output, or to a list of several."""
    return _direct(node) or _performed(node)
