"""How a model says that some standard normal scores act only through known combinations."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from bayesurv.numerics.arrays import Tensor
from bayesurv.numerics.correlations import Root


@dataclass(frozen=True, eq=False)
class ScaledScores:
    """Each of many elements, such as a cluster, has the effects ``root @ scores``.

    Attributes
    ----------
    scores
        For each effect, a free variable of the model or a slice of one, with a value for each element.
    root
        Its cells depend on other variables, and have one value for all elements or one each.
    """

    scores: Sequence[Tensor]
    root: Root
