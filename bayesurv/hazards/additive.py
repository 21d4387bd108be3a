"""Additive and Box–Cox hazards: ``(h^λ − 1)/λ = (h0^λ − 1)/λ + η``, and ``h = 0`` where that has no solution."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pytensor.tensor as pt

from bayesurv.data.observations import Observations
from bayesurv.errors import ModelError
from bayesurv.hazards.lifetime import Between, Lifetime
from bayesurv.hazards.parameters import Link, Parameter
from bayesurv.hazards.pieces import piece_of
from bayesurv.hazards.regressions import PROPORTIONAL_HAZARDS, Regression, Wrapper
from bayesurv.numerics.arrays import Array, Tensor, real_number
from bayesurv.numerics.quadrature import gauss_legendre
from bayesurv.numerics.special import double, log1p_over
from bayesurv.priors import Prior

_NODES = 4
_LARGEST_POWER = 2.0
_REACH = 150.0  # the baseline is held within so many e-folds of the crude rate, where its powers cannot overflow


@dataclass(frozen=True, eq=False)
class Added(Wrapper):
    """``(h/rate)^power = (h0/rate)^power + power·η``. ``H`` is a sum over the panels between ``edges``.

    Quadrature is corrected by its own error on the baseline, so that it is exact for a constant added to the hazard.
    """

    power: Tensor
    rate: float
    edges: Array

    @property
    def _nodes(self) -> int:
        return 1 if self.between is Between.LINEAR else _NODES

    @property
    def table_size(self) -> int:
        return self._nodes * (len(self.edges) + 1) * self.baseline.table_size

    def _hazards(self, t: Tensor) -> tuple[Tensor, Tensor]:
        """``h0`` and ``h``, in units of ``rate``."""
        log_base = pt.clip(self.baseline.log_hazard(t) - double(math.log(self.rate)), -_REACH, _REACH)
        base = pt.exp(log_base)
        if isinstance(self.power, float) and self.power == 1:
            return base, pt.maximum(base + self.eta, 0.0)
        relative = self.eta * pt.exp(-self.power * log_base)
        positive = self.power * relative > -1
        relative = pt.switch(positive, relative, 0.0)
        return base, pt.switch(positive, pt.exp(log_base + relative * log1p_over(self.power * relative)), 0.0)

    def log_hazard(self, t: Tensor) -> Tensor:
        hazard = self._hazards(double(t))[1]
        return pt.switch(hazard > 0, pt.log(pt.switch(hazard > 0, hazard, 1.0) * double(self.rate)), -np.inf)

    def _gain(self, start: Tensor, end: Tensor) -> Tensor:
        nodes, weights = (x.reshape(-1, *[1] * end.ndim) for x in gauss_legendre(self._nodes))
        base, own = ((x * weights).sum(axis=0) for x in self._hazards(start + (end - start) * nodes))
        width = (end - start) * double(self.rate)
        if self.between is Between.LINEAR:
            return own * width
        before = pt.switch(start > 0, self.baseline.cumulative_hazard(pt.switch(start > 0, start, end)), 0.0)
        missed = self.baseline.cumulative_hazard(end) - before - base * width
        return own * width + pt.switch(pt.isnan(missed) | pt.eq(own, 0), 0.0, missed * pt.minimum(own / base, 1.0))

    def cumulative_hazard(self, t: Tensor) -> Tensor:
        t, edges = pt.atleast_1d(double(t)), np.append(0, self.edges)
        last = self._gain(double(edges)[piece_of(self.edges, t)], t)
        if len(edges) == 1:
            return last
        starts, ends = (double(x.reshape(-1, *[1] * t.ndim)) for x in (edges[:-1], edges[1:]))
        # Panels that no row reaches are read at the latest time, where nothing overflows that would not anyway.
        whole = self._gain(pt.minimum(starts, t.max()), pt.minimum(ends, t.max()))
        return last + pt.switch(t > ends, whole, 0.0).sum(axis=0)


@dataclass(frozen=True)
class BoxCox(Regression):
    """A ``power`` of ``None`` is estimated, and hazards are then measured in units of the crude ``rate``."""

    power: float | None = 1.0
    rate: float = 1.0
    jumps: tuple[float, ...] = ()
    grid: tuple[float, ...] = ()

    keeps_order = subtracts = True

    @property
    def name(self) -> str:  # type: ignore[override]
        if self.power is None:
            return "Box–Cox hazards in units of the crude rate"
        return "additive hazards" if self.power == 1 else f"Box–Cox hazards of power {self.power:g}"

    @property
    def measure(self) -> str:  # type: ignore[override]
        return "hazard_difference" if self.power == 1 else "coefficient"

    def parameters(self) -> Sequence[Parameter]:
        prior = Prior("Uniform", lower=0, upper=_LARGEST_POWER)
        return (Parameter("power", Link.LOG, 0.5, prior, local=True),) if self.power is None else ()

    def prepare(self, seen: Observations, jumps: Sequence[float]) -> Regression:
        rate, end = seen.time_scale.rate, seen.follow_up
        deciles = np.append(seen.failure_quantiles(np.linspace(0, 1, 11)), end)
        body = np.geomspace(deciles[0], end, 1 + math.ceil(math.log2(end / deciles[0])))
        beyond = end * 2.0 ** np.array([0.5, 1, 2, 3, 5, 8])
        grid = np.concatenate([deciles[0] / 4.0 ** np.arange(1, 12), deciles, body[1:-1], beyond, jumps])
        edges = tuple(np.unique(grid).tolist())
        return replace(self, unit=rate ** (self.power or 0), rate=rate, jumps=tuple(map(float, jumps)), grid=edges)

    def apply(self, baseline: Lifetime, eta: Tensor, values: Mapping[str, Tensor]) -> Lifetime:
        edges = np.array(self.jumps if baseline.between is Between.LINEAR else self.grid)
        power = values["power"] if self.power is None else self.power if self.power == 1 else double(self.power)
        return Added(baseline, double(eta) / double(self.unit), power, self.rate, edges)


def box_cox(power: object) -> Regression:
    """The regression with a stated power, or with ``"estimate"``."""
    if isinstance(power, str) and power == "estimate":
        return BoxCox(power=None)
    if isinstance(power, str) or not 0 <= (number := real_number("power", power)) <= _LARGEST_POWER:
        raise ModelError(f"power must be 'estimate', or a number from 0 (proportional) to 2; not {power!r}.")
    return BoxCox(power=number) if number else PROPORTIONAL_HAZARDS
