"""Compiles a log density with its numbers as an argument, so that refits to other data or priors compile nothing."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.graph.replace import clone_replace
from pytensor.graph.traversal import toposort

from bayesurv.numerics.arrays import Array, Tensor
from bayesurv.numerics.evaluation import evaluate
from bayesurv.numerics.optimization import Objective

_MOST_KEPT = 16
_PLAIN = (0, 1, -1, 0.5, 2, np.inf, -np.inf)
_compiled: dict[Hashable, Callable[..., Any]] = {}


def _is_data(variable: Tensor, value: Array) -> bool:
    """Whole numbers and truth values count if they have one for each row, and not if they give a shape or an axis."""
    if value.dtype.kind != "f":
        return value.size > 8
    return value.size > 1 or (value.size == 1 and variable.dtype == "float64" and value.item() not in _PLAIN)


def _structure(point: Tensor, density: Tensor) -> tuple[Hashable, dict[Tensor, Array]]:
    """All that decides the compiled code, and the values of the rest."""
    numbers, moving, steps = {point: 0}, {point}, []
    for node in toposort([density]):
        if not moving.isdisjoint(node.inputs):
            moving.update(node.outputs)
            steps.append((node.op, *(numbers.setdefault(x, len(numbers)) for x in (*node.inputs, *node.outputs))))
    fixed = [variable for variable in numbers if variable not in moving]
    tensors = [variable for variable in fixed if isinstance(variable, pt.TensorVariable)]
    values = dict(zip(tensors, evaluate(*tensors), strict=True))
    data = {variable: value for variable, value in values.items() if _is_data(variable, value)}
    kinds = [
        (x.type, values[x].shape, None if x in data else (values[x] + 0).tobytes())
        if x in values
        else pytensor.dprint(x, file="str")
        for x in fixed
    ]
    return (point.type, *steps, *kinds), data


def _compile(point: Tensor, density: Tensor, data: dict[Tensor, Array]) -> Callable[..., Any]:
    edges = np.cumsum([0, *(value.size for value in data.values())]).tolist()
    packed = pt.dvector("numbers", shape=(edges[-1],))
    pieces = {
        variable: (packed[low:high].reshape(value.shape) if value.ndim else packed[low]).astype(variable.dtype)
        for (variable, value), low, high in zip(data.items(), edges, edges[1:], strict=False)
    }
    density = clone_replace(density, pieces)  # graph_replace fails where one piece is computed from another
    function = pytensor.function(
        [point, packed], [density, pt.grad(density, point)], mode="NUMBA", on_unused_input="ignore"
    )
    return function.vm.jit_fn


def reusable_objective(point: Tensor, density: Tensor) -> Objective:
    """``density`` and its gradient as a function of the vector ``point``."""
    key, data = _structure(point, density)
    if key not in _compiled:
        if len(_compiled) >= _MOST_KEPT:
            del _compiled[next(iter(_compiled))]
        _compiled[key] = _compile(point, density, data)
    function, numbers = _compiled[key], np.concatenate([np.zeros(0), *map(np.ravel, data.values())])

    def objective(at: Array) -> tuple[float, Array]:
        value, gradient = function(np.array(at, dtype=float), numbers)
        return float(value), np.ascontiguousarray(gradient)

    return objective
