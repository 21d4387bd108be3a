"""The protocol through which the floors above the specification see a model."""

from __future__ import annotations

from typing import Any, Protocol

from bayesurv.specification.description import Specification


class Model(Protocol):
    """A built model, as results and checks see it."""

    @property
    def specification(self) -> Specification:
        """Its description."""

    def to_pymc(self) -> Any:
        """Its ``pm.Model``."""

    def mle(self) -> Any:
        """Its maximum-likelihood fit."""
