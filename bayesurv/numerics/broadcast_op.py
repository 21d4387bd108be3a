"""Lets an elementwise function that only NumPy and SciPy have stand in a PyTensor graph."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.graph.replace import _vectorize_node

from bayesurv.numerics.arrays import Array, Tensor
from bayesurv.numerics.special import double


class BroadcastOp(Op):
    """``kernel`` takes arrays that broadcast together, and returns a tuple of ``outputs`` arrays of their shape."""

    __props__: tuple[str, ...] = ()
    kernel: Any
    outputs = 1

    def slopes(self, inputs: list[Tensor], outputs: list[Tensor]) -> Sequence[Sequence[Tensor]]:
        """For each input, the derivative of each output. Inputs left out at the end are constants."""
        return []

    def make_node(self, *inputs: Tensor) -> Apply:
        doubles = [double(x) for x in inputs]
        result = pt.add(*doubles).type
        return Apply(self, [pt.atleast_Nd(x, n=result.ndim) for x in doubles], [result() for _ in range(self.outputs)])

    def perform(self, node: Apply, inputs: list[Array], output_storage: list[list[Any]]) -> None:
        with np.errstate(all="ignore"):
            for cell, value in zip(output_storage, self.kernel(*inputs), strict=True):
                cell[0] = np.asarray(value, order="C")

    def pullback(self, inputs: list[Tensor], outputs: list[Tensor], cotangents: list[Tensor]) -> list[Tensor]:
        gradients = []
        for variable, slopes in zip(inputs, self.slopes(inputs, outputs), strict=False):
            pairs = [
                (c, s) for c, s in zip(cotangents, slopes, strict=True) if not isinstance(c.type, DisconnectedType)
            ]
            total = pt.add(*(pt.switch(pt.eq(cotangent, 0), 0.0, cotangent * slope) for cotangent, slope in pairs))
            axes = [axis for axis, broadcast in enumerate(variable.type.broadcastable) if broadcast]
            gradients.append(total.sum(axis=axes, keepdims=True) if axes else total)
        return gradients + [pt.zeros_like(variable) for variable in inputs[len(gradients) :]]

    L_op = pullback  # its name in PyTensor 2


@_vectorize_node.register(BroadcastOp)
def _vectorize(op: BroadcastOp, node: Apply, *inputs: Tensor) -> Apply:
    return op.make_node(*inputs)
