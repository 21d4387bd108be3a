"""A PyMC variable whose prior is a mixture. PyMC's own has a density that underflows far from its components."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.transforms import Interval

from bayesurv.numerics.arrays import Array, Tensor
from bayesurv.numerics.special import log_sum_exp
from bayesurv.priors import Prior


def mixture_variable(
    name: str, priors: Sequence[Prior], parts: Sequence[Tensor], chances: Array, options: Mapping[str, Any]
) -> Tensor:
    """``parts`` are PyMC's forms of the ``priors``, and ``chances`` has a weight for each along its last axis."""
    with np.errstate(divide="ignore"):
        log_chances = np.moveaxis(np.log(chances), -1, 0)

    def logp(value: Tensor) -> Tensor:
        terms = [log_chance + pm.logp(part, value) for log_chance, part in zip(log_chances, parts, strict=True)]
        return log_sum_exp(pt.stack(terms))

    def random(rng: np.random.Generator, size: tuple[int, ...] | None) -> Array:
        shape = tuple(size or ())
        chosen = (rng.random((*shape, 1)) > chances.cumsum(axis=-1)[..., :-1]).sum(axis=-1)
        shares = rng.random(shape)
        return np.asarray(np.choose(chosen, [prior._twin().ppf(shares) for prior in priors]))

    def support_point(rv: Tensor, size: Any) -> Tensor:
        return pt.second(rv, np.float64(priors[0].quantile(0.5)))

    low, high = (end if np.isfinite(end) else None for end in priors[0].support)
    bounded = {} if low is None and high is None else {"default_transform": Interval(low, high)}
    return pm.CustomDist(name, logp=logp, random=random, support_point=support_point, **{**bounded, **options})
