"""Runs a PyTensor graph on NumPy, with no compiler and no rewriting pass.

``pytensor.function`` spends longer rewriting a small model's graph than the sampler spends running it,
and its Python mode loops over the elements of several common operations. Here a graph becomes a flat
list of NumPy calls: equal subexpressions are merged, those of constants are computed once, and
temporaries are freed after their last use. The result holds no state, so threads may share it.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Hashable, Sequence
from functools import reduce
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.compile.ops import ViewOp
from pytensor.graph.basic import Apply, Constant
from pytensor.graph.replace import vectorize_graph
from pytensor.graph.traversal import toposort
from pytensor.tensor.blockwise import Blockwise
from pytensor.tensor.elemwise import DimShuffle, Elemwise
from pytensor.tensor.math import Dot, Sum
from scipy import special

from bayesurv.numerics.arrays import Array, Tensor


def log1mexp(x: Array) -> Array:
    """``log(1 − exp(x))`` for ``x ≤ 0``."""
    return np.where(x < -np.log(2), np.log1p(-np.exp(x)), np.log(-np.expm1(x)))


def _second(like: Array, value: Array) -> Array:
    return np.broadcast_to(value, np.broadcast(like, value).shape)


_BY_NAME: dict[str, Callable[..., Any]] = {
    "Add": lambda *terms: reduce(operator.add, terms),
    "Mul": lambda *terms: reduce(operator.mul, terms),
    "Clip": np.clip,
    "Identity": lambda x: x,
    "Log1mexp": log1mexp,
    "LogAddExp": np.logaddexp,
    "Second": _second,
    "Softplus": lambda x: np.maximum(x, 0) + np.log1p(np.exp(-np.abs(x))),
    "TriGamma": lambda x: special.polygamma(1, x),
}


def _elementwise(node: Apply) -> Callable[..., Any] | None:
    scalar, dtype = node.op.scalar_op, node.outputs[0].dtype
    name = type(scalar).__name__
    if name == "Cast":
        return lambda x: np.asarray(x).astype(dtype)
    function = _BY_NAME.get(name)
    if function is None and (spec := getattr(scalar, "nfunc_spec", None)):
        module = special if spec[0].startswith("scipy.special.") else np
        function = getattr(module, spec[0].rpartition(".")[2], None)
    if function is None or len(node.outputs) > 1:
        return None
    values = node.inputs[1:] if name == "Switch" else node.inputs
    if dtype == "bool" or all(value.dtype == dtype for value in values):
        return function
    # NumPy would compute log(int8) in half precision, and subtract booleans not at all.
    skip = len(node.inputs) - len(values)
    return lambda *args: function(*args[:skip], *(np.asarray(arg, dtype) for arg in args[skip:]))


def _matmul(left: Array, right: Array) -> Array:
    """NumPy's, but one matrix times a stack of vectors is a single product, not a loop of them."""
    if right.shape[-1] == 1 and left.size == left.shape[-2] * left.shape[-1] > 0:
        vectors = right.reshape(-1, right.shape[-2])
        product = vectors @ left.reshape(left.shape[-2:]).T
        return product.reshape(*right.shape[:-2], left.shape[-2], 1)
    return np.matmul(left, right)


def _single_output(node: Apply) -> Callable[..., Any] | None:
    """A direct NumPy call for the operations that dominate run time."""
    op = node.op
    if isinstance(op, Elemwise):
        return _elementwise(node)
    if isinstance(op, DimShuffle):
        order = [*op.shuffle, *op.drop]
        index = (*(None if axis == "x" else slice(None) for axis in op.new_order), *(0 for _ in op.drop), ...)
        return lambda x: np.asarray(x).transpose(order)[index]
    if isinstance(op, Sum):
        return lambda x: np.add.reduce(x, axis=op.axis, dtype=node.outputs[0].dtype)
    if isinstance(op, Blockwise) and isinstance(op.core_op, Dot):
        return _matmul
    if isinstance(op.core_op if isinstance(op, Blockwise) else op, ViewOp):
        return lambda x: x
    return None


def _performed(node: Apply) -> Callable[..., Any]:
    """The operation's own Python implementation."""
    node.op.prepare_node(node, None, None, "py")

    def perform(*args: Any) -> Any:
        storage: list[list[Any]] = [[None] for _ in node.outputs]
        node.op.perform(node, [np.asarray(a) if np.isscalar(a) else a for a in args], storage)
        return storage[0][0] if len(storage) == 1 else [cell[0] for cell in storage]

    return perform


class NumpyFunction:
    """``outputs`` as a function of ``inputs``. Overflow and invalid operations give inf and NaN quietly."""

    def __init__(self, inputs: Sequence[Tensor], outputs: Sequence[Tensor]) -> None:
        outputs = [pt.as_tensor(output) for output in outputs]
        self._dtypes = [variable.dtype for variable in inputs]
        self._slots = {variable: slot for slot, variable in enumerate(inputs)}
        self._start: list[Any] = [None] * len(inputs)
        self._known: set[int] = set()
        self._merged: dict[Hashable, int] = {}
        self._steps: list[tuple[Callable[..., Any], list[int], int, list[int]]] = []
        with np.errstate(all="ignore"):
            for node in toposort(outputs, blockers=inputs):
                self._add_node(node)
        self._outputs = [self._slot(output) for output in outputs]
        self._free_after_last_use()

    def __call__(self, *arguments: Any) -> list[Array]:
        values: list[Any] = [np.asarray(value, dtype) for value, dtype in zip(arguments, self._dtypes, strict=True)]
        values += self._start[len(values) :]
        with np.errstate(all="ignore"):
            for function, sources, target, finished in self._steps:
                values[target] = function(*[values[source] for source in sources])
                for slot in finished:
                    values[slot] = None
        return [np.asarray(values[slot]) for slot in self._outputs]

    def _store(self, value: Any) -> int:
        self._start.append(value)
        self._known.add(len(self._start) - 1)
        return len(self._start) - 1

    def _slot(self, variable: Tensor) -> int:
        if variable not in self._slots:
            value = variable.data if isinstance(variable, Constant) else variable.get_value()
            small = isinstance(value, np.ndarray | np.generic) and value.size == 1
            key = (value.dtype, value.shape, value.tobytes()) if small else variable
            if key not in self._merged:
                self._merged[key] = self._store(value)
            self._slots[variable] = self._merged[key]
        return self._slots[variable]

    def _apply(self, function: Callable[..., Any], sources: list[int]) -> int:
        if self._known.issuperset(sources):
            return self._store(function(*(self._start[source] for source in sources)))
        self._start.append(None)
        self._steps.append((function, sources, len(self._start) - 1, []))
        return len(self._start) - 1

    def _add_node(self, node: Apply) -> None:
        sources = [self._slot(variable) for variable in node.inputs]
        key = (node.op, *sources)
        if key not in self._merged:
            self._merged[key] = self._apply(_single_output(node) or _performed(node), sources)
        for position, output in enumerate(node.outputs):
            slot = self._merged[key]
            if len(node.outputs) > 1:
                if (key, position) not in self._merged:
                    self._merged[key, position] = self._apply(operator.itemgetter(position), [slot])
                slot = self._merged[key, position]
            self._slots[output] = slot

    def _free_after_last_use(self) -> None:
        needed = set(self._outputs)
        for _, sources, _, finished in reversed(self._steps):
            finished.extend(set(sources) - needed)
            needed.update(sources)
        self._start = [value if slot in needed else None for slot, value in enumerate(self._start)]


def batched_function(
    batched: Sequence[Tensor], outputs: Sequence[Tensor], shared: Sequence[Tensor] = ()
) -> NumpyFunction:
    """``outputs`` as a function of ``batched``, each given a new leading axis, and then of ``shared``.

    An output that depends on none of ``batched`` gets a leading axis of length one.
    """
    outputs = [pt.as_tensor(output) for output in outputs]
    stacks = [pt.tensor(dtype=variable.dtype, shape=(None, *variable.type.shape)) for variable in batched]
    results = vectorize_graph(outputs, dict(zip(batched, stacks, strict=True)))
    results = [new if new.ndim > old.ndim else new[None] for new, old in zip(results, outputs, strict=True)]
    return NumpyFunction([*stacks, *shared], results)


def evaluate(*outputs: Tensor) -> list[Array]:
    """The values of graphs that have no free inputs."""
    return NumpyFunction([], outputs)()
