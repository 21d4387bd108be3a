"""Keeps the branch that a ``switch`` does not choose out of its gradient.

That branch is still differentiated and then multiplied by zero, so a NaN in it, as from the root of a negative number,
would spoil the whole gradient. The package's own graphs are written to avoid this; a user's need not be.
"""

from __future__ import annotations

from functools import cache

import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad
from pytensor.graph.basic import Constant
from pytensor.scalar import Switch
from pytensor.tensor.elemwise import Elemwise

from bayesurv.numerics.arrays import Tensor


def _is_elementwise(x: Tensor) -> bool:
    return x.owner is not None and isinstance(x.owner.op, Elemwise)


def _with_inputs(x: Tensor, inputs: list[Tensor]) -> Tensor:
    return x.owner.op.make_node(*inputs).outputs[x.index]


def _differentiated_where(chosen: Tensor, branch: Tensor) -> Tensor:
    """The same values, but the gradient is cut off in the other elements as it leaves the branch."""

    @cache
    def guarded(x: Tensor) -> Tensor:
        if isinstance(x, Constant) or not x.dtype.startswith("float"):
            return x
        if _is_elementwise(x):
            return _with_inputs(x, [guarded(y) for y in x.owner.inputs])
        return pt.switch(chosen, x, disconnected_grad(x))

    return guarded(branch)


def with_safe_switches(graph: Tensor) -> Tensor:
    """``graph``, with a gradient to which only the chosen branch of each ``switch`` contributes."""

    @cache
    def rebuilt(x: Tensor) -> Tensor:
        if x.owner is None:
            return x
        inputs = [rebuilt(y) for y in x.owner.inputs]
        if _is_elementwise(x) and isinstance(x.owner.op.scalar_op, Switch):
            condition, first, second = inputs
            first = _differentiated_where(pt.neq(condition, 0), first)
            second = _differentiated_where(pt.eq(condition, 0), second)
            return pt.switch(condition, first, second)
        unchanged = all(new is old for new, old in zip(inputs, x.owner.inputs, strict=True))
        return x if unchanged else _with_inputs(x, inputs)

    return rebuilt(graph)
