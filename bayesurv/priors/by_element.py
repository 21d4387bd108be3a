"""The prior of a parameter whose elements, such as its strata, do not all have the same."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from bayesurv.errors import ModelError
from bayesurv.numerics.arrays import Tensor
from bayesurv.priors.block import Block, BlockPrior, Rows


@dataclass(frozen=True, repr=False)
class ByElement(BlockPrior):
    """A prior under each element's label, in order. They all describe the same covariates."""

    priors: Mapping[str, BlockPrior]

    @property
    def _first(self) -> BlockPrior:
        return next(iter(self.priors.values()))

    @property
    def centred(self) -> bool:  # type: ignore[override]
        return self._first.centred

    @property
    def _rows(self) -> Rows | None:  # type: ignore[override]
        return self._first._rows

    def variable(self, block: Block, given: Mapping[str, Tensor]) -> Tensor:
        raise ModelError("Priors by element are declared group by group.")

    def __repr__(self) -> str:
        return repr(dict(self.priors))


def by_element(labels: Sequence[str], priors: Sequence[BlockPrior]) -> BlockPrior:
    """The one prior that independent elements have, or else theirs by label."""
    if all(prior == priors[0] for prior in priors) and (len(priors) == 1 or not priors[0].hyperparameters()):
        return priors[0]
    return ByElement(dict(zip(labels, priors, strict=True)))
