"""The denominators of Cox's exact discrete likelihood: sums over all the ways of choosing who fails together.

For ``d`` failures among ``n`` at risk that is the elementary symmetric polynomial of degree ``d`` in the risks. Row
``k`` of its recursion is a running sum of ``n − d + 1`` terms, rescaled so that nothing overflows.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.graph.replace import _vectorize_node
from pytensor.tensor import tensor

from bayesurv.numerics.arrays import Array, Tensor
from bayesurv.numerics.special import double


def _recursion(risk: Array, failures: int) -> Iterator[tuple[Array, Array]]:
    """For each ``k``: the terms whose running sum is row ``k``, over their total; and that total."""
    width, row = risk.shape[-1] - failures + 1, np.ones(1)
    for k in range(failures):
        terms = risk[..., k : k + width] * row
        total = terms.sum(axis=-1, keepdims=True)
        terms /= total
        row = np.cumsum(terms, axis=-1)
        yield terms, total[..., 0]


def _chances_of_failing(risk: Array, failures: int) -> Array:
    """The gradient of the polynomial's log in the log risks: the recursion, run backwards."""
    width, chances, adjoint = risk.shape[-1] - failures + 1, np.zeros_like(risk), np.ones(1)
    for k, (terms, total) in reversed(list(enumerate(_recursion(risk, failures)))):
        chances[..., k : k + width] += terms * adjoint
        adjoint = np.cumsum((adjoint * risk[..., k : k + width] / total[..., None])[..., ::-1], axis=-1)[..., ::-1]
    return chances


class _GroupsOp(Op):
    """Works on the log risks of several risk sets, end to end along the last axis."""

    __props__ = ("at_risk", "failures")

    def __init__(self, at_risk: tuple[int, ...], failures: tuple[int, ...]) -> None:
        self.at_risk, self.failures = at_risk, failures

    def _groups(self, log_risk: Array) -> Iterator[tuple[Array, Array, int]]:
        for part, failures in zip(
            np.split(log_risk, np.cumsum(self.at_risk)[:-1], axis=-1), self.failures, strict=True
        ):
            top = part.max(axis=-1, keepdims=True)
            yield np.exp(part - top), top[..., 0], failures


class _Chances(_GroupsOp):
    def make_node(self, log_risk: Tensor) -> Apply:
        return Apply(self, [log_risk], [log_risk.type()])

    def perform(self, node: Apply, inputs: list[Array], output_storage: list[list[Any]]) -> None:
        with np.errstate(all="ignore"):
            parts = [_chances_of_failing(risk, failures) for risk, _, failures in self._groups(inputs[0])]
        output_storage[0][0] = np.concatenate(parts, axis=-1)


class _LogSymmetric(_GroupsOp):
    def make_node(self, log_risk: Tensor) -> Apply:
        log_risk = double(log_risk)
        return Apply(self, [log_risk], [tensor(dtype="float64", shape=(*log_risk.type.shape[:-1], len(self.failures)))])

    def perform(self, node: Apply, inputs: list[Array], output_storage: list[list[Any]]) -> None:
        with np.errstate(all="ignore"):
            parts = [
                failures * top + sum(np.log(total) for _, total in _recursion(risk, failures))
                for risk, top, failures in self._groups(inputs[0])
            ]
        output_storage[0][0] = np.stack(parts, axis=-1)

    def pullback(self, inputs: list[Tensor], outputs: list[Tensor], cotangents: list[Tensor]) -> list[Tensor]:
        group = np.repeat(np.arange(len(self.at_risk)), self.at_risk)
        return [_Chances(self.at_risk, self.failures)(inputs[0]) * cotangents[0][..., group]]

    L_op = pullback  # its name in PyTensor 2


@_vectorize_node.register(_GroupsOp)
def _vectorize(op: _GroupsOp, node: Apply, log_risk: Tensor) -> Apply:
    return op.make_node(log_risk)


def log_symmetric_sums(log_risk: Tensor, at_risk: Array, failures: Array) -> Tensor:
    """For each risk set, the log of the sum over all its subsets of ``failures`` rows of the product of their risks."""
    return _LogSymmetric(tuple(at_risk.tolist()), tuple(failures.tolist()))(log_risk)
