"""The one censored likelihood: any lifetime distribution and any observations, to a log-likelihood per row."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad

from bayesurv.data.observations import Observations
from bayesurv.hazards.lifetime import Lifetime
from bayesurv.numerics.arrays import Array, Tensor
from bayesurv.numerics.special import double, log_failure

_CERTAIN = 50.0  # past this much hazard, log(1 − exp(−H)) is 0 to within 2e-22


def _where(rows: Array, value: Tensor, other: Tensor) -> Tensor:
    """A ``switch`` on rows that are known in advance, left out of the graph when they are all alike."""
    return value if rows.all() else pt.switch(rows, value, other)


class RowHazards:
    """A lifetime's hazards at the times that its rows mention. Each is 0 in the rows that it does not concern."""

    def __init__(self, lifetime: Lifetime, seen: Observations, recorded: Tensor | None = None) -> None:
        self._lifetime, self._seen, self.counted = lifetime, seen, seen.weights > 0
        self.recorded = double(seen.recorded if recorded is None else recorded)
        # Rows that a term does not concern are evaluated here instead of at 0 or infinity, where gradients are NaN.
        self._harmless = double(seen.recorded[seen.recorded > 0].min(initial=seen.follow_up or 1.0))
        self._survived, self.delayed = self.counted & (seen.lower > 0), self.counted & (seen.entry > 0)

    def _until(self, rows: Array, time: Tensor) -> Tensor:
        if not rows.any():
            return double(np.zeros(len(rows)))
        return _where(rows, self._lifetime.cumulative_hazard(_where(rows, time, self._harmless)), 0.0)

    @cached_property
    def at_lower(self) -> Tensor:
        """``H`` at the last time that a row is known to have reached."""
        return self._until(self._survived, self.recorded)

    @cached_property
    def at_entry(self) -> Tensor:
        """``H`` at entry."""
        return self._until(self.delayed, double(self._seen.entry))

    @cached_property
    def accrued(self) -> Tensor:
        """The difference of the two."""
        # H(t) − H(e) is known only to a few parts in 1e16 of H(e). Taking the upper end of that range keeps parameters
        # under which H(e) is astronomical from looking likely, just because the difference has rounded to 0.
        return self.at_lower - self.at_entry * double(1 - 2.0**-50) if self.delayed.any() else self.at_lower

    @cached_property
    def log_hazard(self) -> Tensor:
        """``log h`` at an exact failure."""
        if not (exact := self.counted & self._seen.exact).any():
            return double(np.zeros(len(exact)))
        time = _where(self._survived | exact, self.recorded, self._harmless)
        return _where(exact, self._lifetime.log_hazard(time), 0.0)

    def log_failure_by(self, rows: Array, time: Tensor, from_entry: bool) -> Tensor:
        """The log chance of failing by ``time``: by the truncation time from entry, or else by the upper bound."""
        lifetime, cure = self._lifetime.uncured()
        if cure is not None:
            # On the plateau H hardly moves, so a difference of it would have no digits left.
            uncured = RowHazards(lifetime, self._seen, self.recorded)
            share = cure.log_mean(uncured.at_entry if from_entry else uncured.at_lower)
            return uncured.log_failure_by(rows, time, from_entry) + _where(rows, share, 0.0)
        so_far, time = self.at_entry if from_entry else self.at_lower, _where(rows, time, self._harmless)
        if not from_entry and self._seen.upper[rows].max() <= 2 * self._seen.lower[self.counted].max():
            # Some row has survived nearly as long, so where H overflows at an interval's end the likelihood is about 0.
            return _where(rows, log_failure(_where(rows, lifetime.cumulative_hazard(time) - so_far, 1.0)), 0.0)
        # A bound so late that H overflows there must not reach the gradient, so H is asked twice.
        open_ = ~(disconnected_grad(lifetime.cumulative_hazard(time) - so_far) > _CERTAIN) & rows
        gained = lifetime.cumulative_hazard(pt.switch(open_, time, self._harmless)) - so_far
        return pt.switch(open_, log_failure(pt.switch(open_, gained, 1.0)), 0.0)


def log_likelihood(lifetime: Lifetime, observations: Observations, recorded: Tensor | None = None) -> Tensor:
    """Each row's log-likelihood, on the time scale, times its weight.

    With ``log P(a, b] = −H(a) + log(1 − exp(−(H(b) − H(a))))``, a row that entered at ``e`` and had to fail by
    ``r`` gives ``log h(t) − H(t) − log P(e, r]`` if it failed at ``t``, and ``log P(l, u] − log P(e, r]`` if it
    failed in ``(l, u]``.

    Parameters
    ----------
    recorded
        A tensor to use in place of ``observations.recorded``.
    """
    seen, hazards = observations, RowHazards(lifetime, observations, recorded)
    total = hazards.log_hazard - hazards.accrued
    if (bounded := hazards.counted & seen.failed & ~seen.exact).any():
        upper = _where(seen.lower == 0, hazards.recorded, double(seen.upper))
        total += hazards.log_failure_by(bounded, upper, from_entry=False)
    if (truncated := hazards.counted & np.isfinite(seen.observed_by)).any():
        window = hazards.log_failure_by(truncated, double(seen.observed_by), from_entry=True)
        # Where even the chance of being seen underflows, the ratio is lost: it must not come out as +inf.
        total = pt.switch(window > -700, total - window, -np.inf)
    return total if (seen.weights == 1).all() else total * seen.weights
