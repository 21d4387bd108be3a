"""What every lifetime distribution provides."""

from __future__ import annotations

from abc import ABC, abstractmethod

from bayesurv.numerics.arrays import Tensor


class Lifetime(ABC):
    """The distribution of each row's lifetime, in PyTensor.

    Rows run along the last axis: both functions work elementwise, and broadcast ``t`` against any parameter
    that has one value per row. They are asked only about positive times.
    """

    @abstractmethod
    def log_hazard(self, t: Tensor) -> Tensor:
        """``log h(t)``."""

    @abstractmethod
    def cumulative_hazard(self, t: Tensor) -> Tensor:
        """``H(t) = ∫ h``, so that ``S(t) = exp(−H(t))``."""
