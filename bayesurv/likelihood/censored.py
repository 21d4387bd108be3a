"""The one censored likelihood: any lifetime distribution and any observations, to a log-likelihood per row."""

from __future__ import annotations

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
    seen, counted = observations, observations.weights > 0
    recorded = double(seen.recorded if recorded is None else recorded)
    # Rows that a term does not concern are evaluated here instead of at 0 or infinity, where gradients are NaN.
    harmless = double(seen.recorded[seen.recorded > 0].min(initial=seen.follow_up or 1.0))

    def hazard_until(rows: Array, time: Tensor) -> Tensor:
        if not rows.any():
            return double(np.zeros(len(seen)))
        return _where(rows, lifetime.cumulative_hazard(_where(rows, time, harmless)), 0.0)

    def log_failure_by(rows: Array, time: Tensor, so_far: Tensor) -> Tensor:
        # A bound so late that H overflows there must not reach the gradient, so H is asked twice.
        time = _where(rows, time, harmless)
        certain = disconnected_grad(lifetime.cumulative_hazard(time) - so_far) > _CERTAIN
        open_ = ~certain & rows
        gained = lifetime.cumulative_hazard(pt.switch(open_, time, harmless)) - so_far
        return pt.switch(open_, log_failure(pt.switch(open_, gained, 1.0)), 0.0)

    survived, exact = counted & (seen.lower > 0), counted & seen.exact
    at_lower = hazard_until(survived, recorded)
    at_entry = hazard_until(delayed := counted & (seen.entry > 0), double(seen.entry))
    # H(t) − H(e) is known only to a few parts in 1e16 of H(e). Taking the upper end of that range keeps parameters
    # under which H(e) is astronomical from looking likely, just because the difference has rounded to 0.
    accrued = at_lower - at_entry * double(1 - 2.0**-50) if delayed.any() else at_lower
    if exact.any():
        total = _where(exact, lifetime.log_hazard(_where(survived | exact, recorded, harmless)), 0.0) - accrued
    else:
        total = -accrued
    if (bounded := counted & seen.failed & ~seen.exact).any():
        total += log_failure_by(bounded, _where(seen.lower == 0, recorded, double(seen.upper)), at_lower)
    if (truncated := counted & np.isfinite(seen.observed_by)).any():
        window = log_failure_by(truncated, double(seen.observed_by), at_entry)
        # Where even the chance of being seen underflows, the ratio is lost: it must not come out as +inf.
        total = pt.switch(window > -700, total - window, -np.inf)
    return total if (seen.weights == 1).all() else total * seen.weights
