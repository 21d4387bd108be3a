"""Runs a PyTensor graph on NumPy, with no compiler and no rewriting pass.

``pytensor.function`` spends longer rewriting a small model's graph than the sampler spends running it,
and its Python mode loops over the elements of several common operations. Here a graph becomes a flat
list of NumPy calls: equal subexpressions are merged, those of constants are computed once, and
temporaries are freed after their last use. The result holds no state, so threads may share it.
"""

from __future__ import annotations

import copy
import operator
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial
from typing import Any, Self

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Apply, Constant
from pytensor.graph.replace import vectorize_graph
from pytensor.graph.traversal import toposort

from bayesurv.numerics.arrays import Array, Tensor
from bayesurv.numerics.operations import casts, implementation

Step = tuple[Callable[..., Any], list[int], int]
"""A call, the slots of its arguments, and the slot of its result."""

_HASHED_ELEMENTS = 100


class _Contents:
    """A key that is equal for arrays with the same bits. Only a sample is hashed, so that no large array is copied."""

    def __init__(self, value: Array | np.generic) -> None:
        self._array = np.asarray(value)

    def __hash__(self) -> int:
        return hash((self._array.shape, self._array.flat[:: 1 + self._array.size // _HASHED_ELEMENTS].tobytes()))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, _Contents) or self._array.dtype != other._array.dtype:
            return False
        bits = f"u{self._array.itemsize}" if self._array.dtype.kind == "f" else self._array.dtype
        return self._array is other._array or np.array_equal(self._array.view(bits), other._array.view(bits))


class _Program:
    """A graph as steps over numbered slots, of which the first hold the inputs."""

    def __init__(self, inputs: Sequence[Tensor], outputs: Sequence[Tensor]) -> None:
        self.steps: list[Step] = []
        self.constants: dict[int, Any] = {}
        self.size = len(inputs)
        self._slots = {variable: slot for slot, variable in enumerate(inputs)}
        self._merged: dict[Hashable, int] = {}
        self._exponents: dict[int, int] = {}
        for node in toposort(outputs, blockers=inputs):
            self._add_node(node)
        self.outputs = [self._slot(output) for output in outputs]

    def _slot(self, variable: Tensor) -> int:
        if variable not in self._slots:
            value = variable.data if isinstance(variable, Constant) else variable.get_value()
            key = _Contents(value) if isinstance(value, np.ndarray | np.generic) else id(value)
            if key not in self._merged:
                self._merged[key], self.constants[self.size] = self.size, value
                self.size += 1
            self._slots[variable] = self._merged[key]
        return self._slots[variable]

    def _add_step(self, function: Callable[..., Any], sources: list[int]) -> int:
        # PyMC's densities take the log of a variable that its transform has just exponentiated.
        if function is np.log and sources[0] in self._exponents:
            return self._exponents[sources[0]]
        if function is np.exp:
            self._exponents[self.size] = sources[0]
        self.steps.append((function, sources, self.size))
        self.size += 1
        return self.size - 1

    def _add_node(self, node: Apply) -> None:
        sources = [self._slot(variable) for variable in node.inputs]
        key = (node.op, *sources)
        if key not in self._merged:
            typed = [
                source if dtype is None else self._add_step(partial(np.asarray, dtype=dtype), [source])
                for source, dtype in zip(sources, casts(node), strict=True)
            ]
            self._merged[key] = slot = self._add_step(implementation(node), typed)
            for position in range(len(node.outputs)):
                several = len(node.outputs) > 1
                self._merged[key, position] = self._add_step(operator.itemgetter(position), [slot]) if several else slot
        self._slots.update({output: self._merged[key, position] for position, output in enumerate(node.outputs)})


class StepFunction:
    """Runs steps over numbered slots. Overflow and invalid operations give inf and NaN quietly."""

    def __init__(
        self, dtypes: Sequence[str], steps: Sequence[Step], constants: Mapping[int, Any], outputs: Sequence[int]
    ) -> None:
        self._dtypes, self._outputs = list(dtypes), outputs
        self._size = len(dtypes) + len(steps) + len(constants)
        self._settle(steps, constants)

    def _settle(self, steps: Sequence[Step], known: Mapping[int, Any]) -> None:
        """Carry out the steps that need nothing unknown, and keep those of the rest that the outputs need."""
        values, pending = dict(known), []
        with np.errstate(all="ignore"):
            for function, sources, target in steps:
                if all(source in values for source in sources):
                    values[target] = function(*(values[source] for source in sources))
                else:
                    pending.append((function, sources, target))
        needed, self._steps = set(self._outputs), []
        for function, sources, target in reversed(pending):
            if target in needed:
                self._steps.append((function, sources, target, set(sources) - needed))
                needed.update(sources)
        self._steps.reverse()
        self._known = {slot: value for slot, value in values.items() if slot in needed}
        self._start = [self._known.get(slot) for slot in range(self._size)]

    def with_last(self, *arguments: Any) -> Self:
        """The function of the first inputs, with the last ones fixed and all that follows from them computed once."""
        bound, free = copy.copy(self), len(self._dtypes) - len(arguments)
        fixed = {slot: np.asarray(value, self._dtypes[slot]) for slot, value in enumerate(arguments, start=free)}
        bound._dtypes = self._dtypes[:free]
        bound._settle([step[:3] for step in self._steps], self._known | fixed)
        return bound

    def __call__(self, *arguments: Any) -> list[Array]:
        values: list[Any] = [np.asarray(value, dtype) for value, dtype in zip(arguments, self._dtypes, strict=True)]
        values += self._start[len(values) :]
        with np.errstate(all="ignore"):
            for function, sources, target, finished in self._steps:
                values[target] = function(*[values[source] for source in sources])
                for slot in finished:
                    values[slot] = None
        return [np.asarray(values[slot]) for slot in self._outputs]


class NumpyFunction(StepFunction):
    """``outputs`` as a function of ``inputs``."""

    def __init__(self, inputs: Sequence[Tensor], outputs: Sequence[Tensor]) -> None:
        program = _Program(inputs, [pt.as_tensor(output) for output in outputs])
        super().__init__([variable.dtype for variable in inputs], program.steps, program.constants, program.outputs)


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


def sampling_function(
    inputs: Sequence[Tensor], graphs: Sequence[Tensor], draw: Callable[..., Any]
) -> Callable[[Sequence[Array], int, np.random.Generator], Any]:
    """From ``count`` values of each of ``inputs`` to ``draw``, called with the graphs' values there and a generator."""
    function: Callable[..., list[Array]] = batched_function(inputs, graphs) if graphs else lambda *_: []

    def sample(values: Sequence[Array], count: int, rng: np.random.Generator) -> Any:
        with np.errstate(all="ignore"):
            return draw(*(np.broadcast_to(x, (count, *x.shape[1:])) for x in function(*values)), rng)

    return sample


def evaluate(*outputs: Tensor) -> list[Array]:
    """The values of graphs that have no free inputs."""
    return NumpyFunction([], outputs)()
