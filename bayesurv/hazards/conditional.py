"""The prior of a baseline's pieces where it depends on other parameters of that baseline."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

from bayesurv.numerics.arrays import Array, Tensor
from bayesurv.priors.block import Block, BlockPrior


@dataclass(frozen=True, eq=False)
class Conditional(BlockPrior):
    """Elements that are independent given the parameters declared before them.

    Attributes
    ----------
    function
        From the values of those parameters, by name, to the distribution's ``alpha`` and ``beta``.
    failures, exposure
        About what the data add to those two for each piece, over all strata. They only guide the sampler.
    prefix
        What the model puts before those names, if the baseline is one part of a combination.
    """

    distribution: str
    function: Callable[[Mapping[str, Tensor]], tuple[Tensor, Tensor]]
    failures: Array
    exposure: Array
    prefix: str = ""

    def arguments(self, values: Mapping[str, Tensor]) -> tuple[Tensor, Tensor]:
        """``alpha`` and ``beta``, from the values of the model's parameters."""
        start = self.prefix
        return self.function({name.removeprefix(start): x for name, x in values.items() if name.startswith(start)})

    def variable(self, block: Block, given: Mapping[str, Tensor]) -> Tensor:
        alpha, beta = self.arguments(given)
        share = len(self.failures) / block.units.size
        guide = {"failures": share * self.failures, "exposure": share * self.exposure}
        return block.random(f"Guided{self.distribution}", alpha=alpha, beta=beta, **guide)


def with_prefix(prior: BlockPrior, prefix: str) -> BlockPrior:
    """The prior of a parameter whose baseline's names all gain a prefix."""
    return replace(prior, prefix=prefix + prior.prefix) if isinstance(prior, Conditional) else prior
