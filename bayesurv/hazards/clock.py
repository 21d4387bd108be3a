"""The clock of accelerated failure time, which accumulates over a subject's periods when its covariates change."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt

from bayesurv.hazards.lifetime import Lifetime
from bayesurv.numerics.arrays import Array, Tensor
from bayesurv.numerics.special import double, take


@dataclass(frozen=True, eq=False)
class Aged(Lifetime):
    """Up to ``start`` time has passed ``pace`` times as fast as it does under the present covariates."""

    present: Lifetime
    start: Tensor
    pace: Tensor

    @property
    def table_size(self) -> int:
        return self.present.table_size

    def breaks(self) -> Tensor | None:
        """Those from ``start`` on. An earlier one comes out before ``start``, but not at its true time."""
        breaks = self.present.breaks()
        return None if breaks is None else breaks + self.start * (1 - self.pace)

    def _age(self, t: Tensor) -> Tensor:
        return pt.minimum(t, self.start) * self.pace + pt.maximum(t - self.start, 0.0)

    def log_hazard(self, t: Tensor) -> Tensor:
        return self.present.log_hazard(self._age(t)) + pt.switch(t < self.start, pt.log(self.pace), 0.0)

    def cumulative_hazard(self, t: Tensor) -> Tensor:
        return self.present.cumulative_hazard(self._age(t))


@dataclass(frozen=True, eq=False)
class Clock:
    """A period's covariates hold from its ``start`` until that of its subject's next; the first period's from time 0.

    ``previous`` is the position of the subject's period before, or −1.
    """

    start: Tensor
    previous: Array

    def pace(self, eta: Tensor) -> Tensor:
        """`Aged.pace` for each period, from the ``η`` of all."""
        start, reach = double(self.start), self.previous
        worn = take(pt.exp(-eta), reach) * pt.switch(reach < 0, 0.0, start - take(start, reach))
        # Each pass doubles the number of periods summed. One running sum over all subjects would lose digits.
        while (reach >= 0).any():
            worn = worn + pt.switch(reach < 0, 0.0, take(worn, reach))
            reach = np.where(reach < 0, -1, reach[reach])
        return worn * pt.exp(eta) / pt.switch(start > 0, start, 1.0) + double(pt.eq(start, 0))
