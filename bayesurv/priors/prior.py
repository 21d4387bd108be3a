"""One prior distribution, named as in PyMC."""

from __future__ import annotations

import json
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from bayesurv.errors import ModelError
from bayesurv.numerics.arrays import Tensor, probability, real_number
from bayesurv.priors.block import Block, BlockPrior, Elementwise
from bayesurv.priors.distributions import parameters_for_interval, twin
from bayesurv.saved import Supplied


@dataclass(frozen=True, init=False, repr=False)
class Prior(BlockPrior):
    """A prior as plain data: it prints, compares, hashes and goes to JSON.

    Parameters
    ----------
    distribution
        The name of a PyMC distribution, such as ``"Normal"`` or ``"Gamma"``.
    centred
        By default a prior applies to a parameter as ``summary()`` reports it. A centred prior applies to it
        with the covariates at their means instead of at zero. That differs for a baseline's scale, and for a
        main effect that is also part of an interaction or a polynomial.
    **parameters
        The distribution's parameters, under PyMC's names.

    Examples
    --------
    >>> Prior("Normal", mu=0, sigma=0.05)
    Prior('Normal', mu=0, sigma=0.05)
    """

    distribution: str
    centred: bool
    _items: tuple[tuple[str, float], ...]

    def __init__(self, distribution: str, *, centred: bool = False, **parameters: float) -> None:
        numbers = {key: real_number(f"The prior's {key}", value) for key, value in parameters.items()}
        object.__setattr__(self, "distribution", distribution)
        object.__setattr__(self, "centred", bool(centred))
        object.__setattr__(self, "_items", tuple(sorted(numbers.items())))
        low, high = twin(distribution, numbers).support()  # which checks the name and the parameters
        object.__setattr__(self, "support", (float(low), float(high)))

    @classmethod
    def from_interval(
        cls, distribution: str, lower: float, upper: float, mass: float = 0.95, *, centred: bool = False
    ) -> Prior:
        """The prior with ``mass`` between ``lower`` and ``upper``, and equal tails outside."""
        bounds = real_number("lower", lower), real_number("upper", upper)
        parameters = parameters_for_interval(distribution, *bounds, probability("mass", mass))
        return cls(distribution, centred=centred, **parameters)

    @property
    def parameters(self) -> dict[str, float]:
        """The distribution's parameters."""
        return dict(self._items)

    def variable(self, block: Block, given: Mapping[str, Tensor]) -> Tensor:
        """Independent elements that all have this distribution."""
        return block.random(self.distribution, **self.parameters)

    def _kinship(self) -> Hashable:
        return self.distribution, *self.parameters

    def _joined(self, kin: Sequence[Any]) -> BlockPrior:
        return Elementwise(
            self.distribution, {key: [prior.parameters[key] for prior in kin] for key in self.parameters}
        )

    def _of_logarithm(self) -> BlockPrior | None:
        return Prior("Normal", centred=self.centred, **self.parameters) if self.distribution == "LogNormal" else None

    def quantile(self, p: float) -> float:
        """The value below which the prior puts the share ``p``."""
        return float(twin(self.distribution, self.parameters).ppf(probability("p", p)))

    def interval(self, mass: float = 0.95) -> tuple[float, float]:
        """The equal-tailed interval that holds ``mass``."""
        tail = (1 - probability("mass", mass)) / 2
        return self.quantile(tail), self.quantile(1 - tail)

    def as_gamma(self) -> tuple[float, float] | None:
        """The shape and the rate, if this is a gamma distribution."""
        if self.distribution not in ("Gamma", "Exponential"):
            return None
        mean, variance = twin(self.distribution, self.parameters).stats()
        return float(mean / variance * mean), float(mean / variance)

    def with_centring(self, centred: bool) -> Prior:
        """The same distribution, applied at the covariates' means or not."""
        return self if centred == self.centred else Prior(self.distribution, centred=centred, **self.parameters)

    def to_dict(self) -> dict[str, Any]:
        """The arguments that make this prior."""
        return {
            "distribution": self.distribution,
            **self.parameters,
            **({"centred": True} if self.centred else {}),
        }

    @classmethod
    def from_dict(cls, description: Mapping[str, Any]) -> Prior:
        """The inverse of `to_dict`."""
        if not isinstance(description, Mapping) or "distribution" not in description:
            raise ModelError(f"A prior's description needs the key 'distribution': got {description!r}.")
        return cls(**description)

    def state(self) -> dict[str, Any]:
        """`to_dict`."""
        return self.to_dict()

    @classmethod
    def from_state(cls, state: Mapping[str, Any], supplied: Supplied) -> Prior:
        """`from_dict`."""
        return cls.from_dict(state)

    def to_json(self) -> str:
        """`to_dict` as JSON text."""
        return json.dumps(self.to_dict())

    @classmethod
    def from_json(cls, text: str) -> Prior:
        """The inverse of `to_json`."""
        try:
            description = json.loads(text)
        except (TypeError, ValueError) as error:
            raise ModelError(f"The prior is not valid JSON: {error}") from None
        return cls.from_dict(description)

    def __repr__(self) -> str:
        arguments = [repr(self.distribution), *(f"{key}={value:.15g}" for key, value in self._items)]
        return f"Prior({', '.join(arguments)}{', centred=True' if self.centred else ''})"

    def __str__(self) -> str:
        arguments = ", ".join(f"{key}={value:.4g}" for key, value in self._items)
        return f"{self.distribution}({arguments}){' with covariates at their means' if self.centred else ''}"
