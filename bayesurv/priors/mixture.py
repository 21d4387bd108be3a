"""A prior that is one of several distributions, each with a stated chance."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize

from bayesurv.errors import ModelError
from bayesurv.numerics.arrays import Tensor, number_vector
from bayesurv.priors.block import Block, BlockPrior
from bayesurv.priors.plain import Univariate


@dataclass(frozen=True)
class _Weighted:
    """A mixture of SciPy's distributions."""

    parts: Sequence[Any]
    weights: Sequence[float]

    def cdf(self, x: float) -> float:
        return float(np.dot(self.weights, [part.cdf(x) for part in self.parts]))

    def ppf(self, p: float) -> float:
        low, *_, high = sorted(float(part.ppf(p)) for part in self.parts)
        if not self.cdf(low) < p < self.cdf(high):
            return low if self.cdf(low) >= p else high
        return float(optimize.brentq(lambda x: self.cdf(x) - p, low, high, xtol=1e-300, maxiter=2000))


@dataclass(frozen=True, repr=False)
class MixturePrior(Univariate):
    """What `Prior.mixture` makes. Each element that it is given to takes its component independently."""

    components: tuple[Univariate, ...]
    weights: tuple[float, ...]

    _known_as = "Mixture"

    @classmethod
    def of(cls, components: object, weights: object) -> MixturePrior:
        """From a user's arguments, which are checked."""
        parts = list(components) if isinstance(components, list | tuple) else []
        if len(parts) < 2 or not all(isinstance(part, Univariate) for part in parts):
            raise ModelError(f"A mixture needs a list of two or more Prior objects, not {components!r}.")
        if any(isinstance(part, MixturePrior) or part.hyperparameters() for part in parts):
            raise ModelError("A mixture's components cannot be mixtures or have hyperpriors. List plain distributions.")
        if len({part.support for part in parts}) > 1:
            raise ModelError(
                f"A mixture's components must allow the same values, and {' and '.join(map(str, parts))} do not. "
                "Use TruncatedNormal to give them the same bounds."
            )
        if len({part.centred for part in parts}) > 1:
            raise ModelError("Either all of a mixture's components are centred, or none is.")
        shares = np.full(len(parts), 1 / len(parts)) if weights is None else number_vector("weights", weights)
        if len(shares) != len(parts) or not (shares > 0).all() or abs(shares.sum() - 1) > 1e-6:
            raise ModelError(f"weights must be {len(parts)} positive numbers that add up to 1, not {weights!r}.")
        return cls(tuple(parts), tuple(shares.tolist()))

    @property
    def support(self) -> tuple[float, float]:  # type: ignore[override]
        """That of every component."""
        return self.components[0].support

    @property
    def centred(self) -> bool:  # type: ignore[override]
        """Whether its components are."""
        return self.components[0].centred

    def variable(self, block: Block, given: Mapping[str, Tensor]) -> Tensor:
        """Independent elements that all have this distribution."""
        return block.mixture(self.components, self.weights)

    def with_centring(self, centred: bool) -> MixturePrior:
        """The same distribution, applied at the covariates' means or not."""
        return MixturePrior(tuple(part.with_centring(centred) for part in self.components), self.weights)

    def _of_logarithm(self) -> BlockPrior | None:
        logarithms = [part._of_logarithm() for part in self.components]
        return None if None in logarithms else MixturePrior.of(logarithms, self.weights)

    def _twin(self) -> Any:
        return _Weighted([part._twin() for part in self.components], self.weights)

    def to_dict(self) -> dict[str, Any]:
        """The arguments that make this prior."""
        components = [part.to_dict() for part in self.components]
        return {"distribution": self._known_as, "components": components, "weights": list(self.weights)}

    @classmethod
    def _from_arguments(cls, distribution: str, arguments: dict[str, Any]) -> MixturePrior:
        return cls.of([cls.from_dict(part) for part in arguments["components"]], arguments.get("weights"))

    def __repr__(self) -> str:
        return f"Prior.mixture({list(self.components)!r}, weights={list(self.weights)!r})"

    def __str__(self) -> str:
        return " + ".join(f"{weight:.4g} {part}" for weight, part in zip(self.weights, self.components, strict=True))
