"""The prior of a vector of parameters, with any hyperparameters that it declares."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, Self

from bayesurv.numerics.arrays import Array, Tensor
from bayesurv.saved import Saved


class Block(Protocol):
    """Some parameters that are about to enter a PyMC model."""

    @property
    def units(self) -> Array:
        """The size of a substantial change in each."""

    def random(self, distribution: str, **arguments: Tensor) -> Tensor:
        """Make them a random variable, from the name of a univariate PyMC distribution and its arguments."""


@dataclass(frozen=True)
class Hyperparameter:
    """A parameter of a prior: one number, or one ``per_element`` of the block. A ``hidden`` one is not in the summary.

    Its name follows that of the vector, so that the ``sd`` of a prior on ``coef`` is the row ``coef_sd``.
    """

    name: str
    prior: BlockPrior
    per_element: bool = False
    hidden: bool = False


class BlockPrior(Saved, ABC):
    """The joint prior of all the elements that one such object is given to.

    Attributes
    ----------
    support
        The smallest and the largest value that it allows.
    centred
        Whether it applies with the covariates at their means, and not at zero.
    structural
        Whether it is only a way to write another prior, as standard normal steps are. Power scaling leaves it alone.
    from_code
        Whether a term's own function states it, so that it comes back with that function and not from a file.
    """

    support: tuple[float, float] = (-math.inf, math.inf)
    centred: bool = False
    structural: bool = False
    from_code: bool = False

    def hyperparameters(self) -> Sequence[Hyperparameter]:
        """The parameters that it declares."""
        return ()

    @abstractmethod
    def variable(self, block: Block, given: Mapping[str, Tensor]) -> Tensor:
        """The elements: ``block.random(...)``, or a function of the hyperparameters, which are ``given`` by name."""

    def as_gamma(self) -> tuple[float, float] | None:
        """The shape and the rate, if the elements are independent and have that gamma distribution."""
        return None

    def with_centring(self, centred: bool) -> Self:
        """The same prior, applied at the covariates' means or not, if it has a choice."""
        return self

    def _kinship(self) -> Hashable:
        """What is equal for the priors whose elements make one variable."""
        return id(self)

    def _joined(self, kin: Sequence[Any]) -> BlockPrior:
        """The prior of that variable, from its elements'."""
        return self

    def _of_logarithm(self) -> BlockPrior | None:
        """The prior of the elements' logarithms, where that has a name."""
        return None


@dataclass(frozen=True, eq=False)
class Elementwise(BlockPrior):
    """Independent elements of one distribution, whose arguments may have a value for each."""

    distribution: str
    arguments: Mapping[str, Any]
    structural: bool = False

    def variable(self, block: Block, given: Mapping[str, Tensor]) -> Tensor:
        return block.random(self.distribution, **self.arguments)


STANDARD_NORMAL = Elementwise("Normal", {"mu": 0, "sigma": 1}, structural=True)
