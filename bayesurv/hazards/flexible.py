"""Baselines whose hazard is a positive combination of local functions of time: steps, or M-splines."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayesurv.data.observations import Observations
from bayesurv.errors import ModelError, listing, unknown_name
from bayesurv.hazards.baseline import Baseline, Values
from bayesurv.hazards.conjugate import Conjugate, Strata, gamma_posterior
from bayesurv.hazards.cuts import inner_quantiles, inside_data, read_cuts, read_times
from bayesurv.hazards.lifetime import Lifetime
from bayesurv.hazards.parameters import Dims, Parameter
from bayesurv.hazards.pieces import CubicBasis, PiecewiseExponential, SplineHazard
from bayesurv.hazards.regressions import PROPORTIONAL_HAZARDS, Regression
from bayesurv.hazards.smoothing import SMOOTHINGS, Smoothing
from bayesurv.numerics.arrays import Array, Tensor, whole_number
from bayesurv.priors import Priors

MOST_SMOOTHED = 200


class _Rates(Baseline):
    """What the two share: a vector of rates, and a prior that ties them together."""

    smoothing: str
    _span: tuple[float, float]
    _exposure: tuple[float, ...]

    flexible = True

    @property
    @abstractmethod
    def _centres(self) -> Array:
        """The time since the start of observation around which each rate acts."""

    @property
    def _prior(self) -> Smoothing:
        return SMOOTHINGS[self.smoothing]

    def _read_smoothing(self) -> None:
        name = "independent" if self.smoothing is None else self.smoothing
        if not isinstance(name, str) or name not in SMOOTHINGS:
            raise ModelError(unknown_name("smoothing", name, SMOOTHINGS))
        object.__setattr__(self, "smoothing", name)

    def _dims(self) -> Dims:
        return {"piece": [str(number) for number in range(1, len(self._centres) + 1)]}

    def _rates(self, values: Values) -> Tensor:
        return self._prior.rates(values, self._centres, np.array(self._exposure))

    def _with_exposure(self: Any, seen: Observations) -> Baseline:
        """With each rate's share of the time at risk, counted between the midpoints of their centres."""
        edges = self._span[0] + (self._centres[1:] + self._centres[:-1]) / 2
        so_far = [seen.weights @ (np.clip(edge, seen.entry, seen.exit) - seen.entry) for edge in (*edges, np.inf)]
        return replace(self, _exposure=tuple(np.diff(so_far, prepend=0) / so_far[-1]))

    def declare(self, observations: Observations) -> list[Parameter]:
        return self._prior.declare(self._dims(), observations.time_scale)

    def derived(self) -> dict[str, Dims]:
        return {} if self._prior.scale == "rate" else {"rate": self._dims()}

    def derive(self, values: Values) -> dict[str, Tensor]:
        return {name: self._rates(values) for name in self.derived()}

    def absorb(self, regression: Regression, values: Values, eta: Tensor) -> dict[str, Tensor] | None:
        name = self._prior.scale
        return {name: values[name] * pt.exp(eta)} if regression == PROPORTIONAL_HAZARDS else None


def _shown(times: Any) -> str:
    return listing((float(f"{time:.4g}") for time in times), most=15)


@dataclass(frozen=True)
class PiecewiseConstant(_Rates):
    """A hazard that is ``rate[1]`` on ``(0, cuts[0]]``, ``rate[2]`` on ``(cuts[0], cuts[1]]``, and so on.

    Parameters
    ----------
    cuts
        The times at which the hazard changes, or how many to put at quantiles of the failure times. By default one
        for every four failures, and at most 11.
    smoothing
        The prior of the rates: ``"random_walk"`` on their logs, ``"independent"`` gammas, ``"increasing"`` or
        ``"decreasing"``.
    """

    cuts: Any = None
    smoothing: str = "random_walk"
    _span: tuple[float, float] = field(default=(0.0, np.inf), repr=False, kw_only=True)
    _exposure: tuple[float, ...] = field(default=(), repr=False, kw_only=True)

    name = "piecewise"

    def __post_init__(self) -> None:
        object.__setattr__(self, "cuts", read_cuts(self.cuts))
        self._read_smoothing()

    def prepare(self, observations: Observations, regression: Regression | None) -> Baseline:
        if isinstance(self.cuts, tuple):
            cuts = inside_data("cuts", self.cuts, observations)
        else:
            count = min(11, observations.events // 4) if self.cuts is None else self.cuts
            cuts = inner_quantiles(count, observations, observations.follow_up)
        if len(cuts) > MOST_SMOOTHED and self.smoothing != "independent":
            raise ModelError(
                f"A smoothed hazard can have {MOST_SMOOTHED} cuts, not {len(cuts):,}. Use fewer, or GammaProcess."
            )
        span = (float(observations.entry.min()), observations.follow_up)
        smoothing = self.smoothing if len(cuts) else "independent"
        return replace(self, cuts=cuts, smoothing=smoothing, _span=span)._with_exposure(observations)

    @property
    def _centres(self) -> Array:
        edges = np.array([self._span[0], *self.cuts, self._span[1]]) - self._span[0]
        return (edges[:-1] + edges[1:]) / 2

    @property
    def jumps(self) -> tuple[float, ...]:
        return tuple(self.cuts)

    def lifetime(self, values: Values, stratum: Tensor | None) -> Lifetime:
        return PiecewiseExponential(np.array(self.cuts), self._rates(values), stratum)

    def unpenalized(self) -> Baseline:
        return replace(self, smoothing="independent")

    def conjugate(self, priors: Priors, observations: Observations, strata: Strata) -> Conjugate | None:
        gamma = priors.baseline["rate"].as_gamma() if self.smoothing == "independent" else None
        return gamma_posterior("rate", gamma, np.array(self.cuts), observations, strata)

    def describe(self) -> str:
        return f"piecewise-constant ({self.smoothing.replace('_', ' ')}; cuts at {_shown(self.cuts) or 'no time'})"


@dataclass(frozen=True)
class MSpline(_Rates):
    """A smooth hazard: a positive combination of cubic M-splines, constant beyond the last failure.

    Each spline is scaled so that they sum to one, which makes ``rate[k]`` roughly the hazard where spline ``k`` acts.

    Parameters
    ----------
    df
        The number of splines, four more than the number of inner knots; 10 by default. Knots go at quantiles of the
        failure times, and tied quantiles count once.
    knots
        The inner knots, in place of ``df``.
    smoothing
        As for `PiecewiseConstant`. Monotone rates give a monotone hazard.
    """

    df: int | None = None
    knots: Any = None
    smoothing: str = "random_walk"
    _span: tuple[float, float] = field(default=(0.0, np.inf), repr=False, kw_only=True)
    _exposure: tuple[float, ...] = field(default=(), repr=False, kw_only=True)

    name = "mspline"

    def __post_init__(self) -> None:
        self._read_smoothing()
        size = 10 if self.df is None else whole_number("df", self.df, least=4)
        if self.knots is not None:
            object.__setattr__(self, "knots", read_times("knots", self.knots))
            if self.df is not None and size != len(self.knots) + 4:
                raise ModelError(
                    f"{len(self.knots)} inner knots make {len(self.knots) + 4} splines, not df={size}. Give only one."
                )
            size = len(self.knots) + 4
        if size > MOST_SMOOTHED:
            raise ModelError(f"A spline hazard can have {MOST_SMOOTHED} terms, not {size:,}.")

    def prepare(self, observations: Observations, regression: Regression | None) -> Baseline:
        first, last = float(observations.entry.min()), float(observations.upper[observations.failed].max(initial=0))
        if self.knots is None:
            knots = inner_quantiles((self.df or 10) - 4, observations, last)
        else:
            knots = inside_data("knots", self.knots, observations)
        span = (first, last if last > knots.max(initial=first) else observations.follow_up)
        return replace(self, df=len(knots) + 4, knots=knots, _span=span)._with_exposure(observations)

    @cached_property
    def _basis(self) -> CubicBasis:
        return CubicBasis(np.array([self._span[0], *self.knots, self._span[1]]))

    @property
    def _centres(self) -> Array:
        return np.append(0, self._basis.centres[1:] - self._span[0])

    def lifetime(self, values: Values, stratum: Tensor | None) -> Lifetime:
        return SplineHazard(self._basis, self._rates(values), stratum)

    def unpenalized(self) -> Baseline:
        return replace(self, smoothing="independent")

    def describe(self) -> str:
        return f"M-spline ({self.smoothing.replace('_', ' ')}; knots at {_shown(self._basis.knots)})"
