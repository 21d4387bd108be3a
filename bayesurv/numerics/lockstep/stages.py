"""A computation as stages that are not linear, each of whose arguments is linear in the results of earlier ones."""

from __future__ import annotations

import bisect
import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from bayesurv.numerics.arrays import Array
from bayesurv.numerics.lockstep.affine import Affine
from bayesurv.numerics.operations import sigmoid, softplus

_MOST_GROWTH, _FEW_ENTRIES = 8, 20_000
_FEWEST_FOR_REPEATS, _LEAST_REPEATS = 200, 4
_POSITIVE = (np.exp, softplus, sigmoid)


@dataclass(frozen=True, eq=False)
class Stage:
    """A function of arrays of chain and element, whose result fills the values from ``first`` on.

    One that is ``elementwise`` can be asked for any of its elements alone, and may have arguments of one element.
    With no ``function`` it is its one argument, worked out once for all that use it.
    """

    function: Callable[..., Array] | None
    arguments: Sequence[Affine]
    argument_types: Sequence[str]
    first: int
    size: int
    dtype: str
    elementwise: bool

    @property
    def values(self) -> slice:
        """Their numbers."""
        return slice(self.first, self.first + self.size)


def _repeats(arrays: Sequence[Affine]) -> tuple[Array, Array] | None:
    """If their elements are of few kinds, as under a factor: where each kind first is, and the kind of each element."""
    if not arrays or (size := arrays[0].size) < _FEWEST_FOR_REPEATS:
        return None
    fingerprints = sum(math.pi**k * x.fingerprints() for k, x in enumerate(arrays))
    _, firsts, kinds = np.unique(fingerprints, return_index=True, return_inverse=True)
    if len(firsts) > size / _LEAST_REPEATS or any(x.take(firsts[kinds]).key != x.key for x in arrays):
        return None
    return firsts, kinds


class Stages:
    """Those so far. The first is the point at which all is evaluated. No stage is made twice."""

    def __init__(self, size: int) -> None:
        self.all = [Stage(None, [], [], first=0, size=size, dtype="float64", elementwise=False)]
        self._made: dict[Hashable, Stage] = {}

    @property
    def point(self) -> Affine:
        """The first stage's values."""
        return Affine.of_values(0, (self.all[0].size,))

    def add(
        self,
        function: Callable[..., Array] | None,
        arguments: Sequence[Affine],
        argument_types: Sequence[str],
        shape: tuple[int, ...],
        dtype: str = "float64",
        elementwise: bool = False,
    ) -> Affine:
        """The result of a stage."""
        key = (function, dtype, *(argument.key for argument in arguments))
        if key not in self._made:
            first = self.all[-1].values.stop
            self._made[key] = Stage(function, arguments, argument_types, first, math.prod(shape), dtype, elementwise)
            self.all.append(self._made[key])
        return Affine.of_values(self._made[key].first, shape)

    def kept(self, x: Affine) -> Affine:
        """The same array, as values of its own if it takes sums to work out."""
        return x if x.counts.max(initial=0) <= 1 else self.elementwise(None, [x], ["float64"], "float64")

    def elementwise(
        self, function: Callable[..., Array] | None, arguments: Sequence[Affine], types: Sequence[str], dtype: str
    ) -> Affine:
        """A function of arguments that broadcast together, worked out once for elements that are often repeated."""
        shape = np.broadcast_shapes(*(x.shape for x in arguments))
        arguments = [x if x.size == 1 else x.broadcast(shape) for x in arguments]
        if (repeats := _repeats([x for x in arguments if x.size > 1])) is None:
            return self.add(function, arguments, types, shape, dtype, elementwise=True)
        firsts, kinds = repeats
        arguments = [x if x.size == 1 else x.take(firsts) for x in arguments]
        return self.add(function, arguments, types, firsts.shape, dtype, elementwise=True).take(kinds.reshape(shape))

    def _of_floats(self, function: Callable[..., Array], *arguments: Affine) -> Affine:
        return self.elementwise(function, arguments, ["float64"] * len(arguments), "float64")

    def mapped(self, x: Affine, targets: Array, sources: Array, factors: Array, shape: tuple[int, ...]) -> Affine:
        """`Affine.mapped`, in two steps where one matrix would be much larger than two."""
        if x.counts[sources].sum() > _FEW_ENTRIES + _MOST_GROWTH * (len(sources) + len(x.rows)):
            x = self.kept(x)
        return x.mapped(targets, sources, factors, shape)

    def take(self, x: Affine, positions: Array) -> Affine:
        """`Affine.take`, likewise."""
        return self.mapped(x, np.arange(positions.size), positions.ravel(), np.ones(positions.size), positions.shape)

    def product(self, factors: Sequence[Affine]) -> Affine:
        """Numbers are taken out of the factors, so that they cost nothing and their zeros spare the rest."""
        shape = np.broadcast_shapes(*(x.shape for x in factors))
        numbers = [x.offset for x in factors if x.is_constant]
        moving = [x for x in factors if not x.is_constant]
        if len(moving) > 1:
            weights, moving = map(list, zip(*(x.factored() for x in moving), strict=True))
            numbers += weights
        moving.sort(key=lambda x: (x.size, x.columns[0]))
        product = reduce(lambda x, y: self._of_floats(np.multiply, x, y), moving).broadcast(shape)
        number = reduce(np.multiply, numbers, np.ones(()))
        if np.isfinite(number).all():
            return product.times(number)
        return self._of_floats(np.multiply, product, Affine.constant(number))

    def quotient(self, top: Affine, bottom: Affine) -> Affine:
        """With numbers taken out, as in `product`."""
        if bottom.is_constant:
            return self.product([top, Affine.constant(1 / bottom.offset)])
        shape = np.broadcast_shapes(top.shape, bottom.shape)
        numbers, rest = (top.offset, Affine.constant(1.0)) if top.is_constant else top.factored()
        return self.product([self._of_floats(np.divide, rest, bottom).broadcast(shape), Affine.constant(numbers)])

    def _multiple_of(self, x: Affine, *functions: Callable[..., Array]) -> Stage | None:
        """The stage, if each element is a positive multiple of one of its results and it has one of these functions."""
        if not (x.is_selection and x.counts.all() and x.size and (x.weights > 0).all()):
            return None
        stage = self.all[bisect.bisect(self.all, x.columns.min(), key=lambda each: each.first) - 1]
        return stage if stage.function in functions and x.columns.max() < stage.values.stop else None

    def is_positive(self, x: Affine) -> bool:
        """Whether it is so by its form, as a variable is whose bounds PyMC checks."""
        return self._multiple_of(x, *_POSITIVE) is not None

    def logarithm(self, x: Affine) -> Affine:
        """That of an exponential is its exponent."""
        if (stage := self._multiple_of(x, np.exp)) is None:
            return self._of_floats(np.log, x)
        exponent = stage.arguments[0].take((x.columns - stage.first).reshape(x.shape))
        return exponent + Affine.constant(np.log(x.weights).reshape(x.shape))
