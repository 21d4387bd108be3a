"""What the piecewise and the spline hazard share."""

from __future__ import annotations

import math
from abc import abstractmethod
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayesurv.data.observations import Observations
from bayesurv.errors import DataWarning, ModelError, unknown_name, warn
from bayesurv.hazards.baseline import Baseline, Values
from bayesurv.hazards.cuts import inside_data
from bayesurv.hazards.jumps import find_jumps
from bayesurv.hazards.parameters import Dims, Parameter
from bayesurv.hazards.placement import FEWEST_TIMES, FailureTimes
from bayesurv.hazards.regressions import Regression
from bayesurv.hazards.smoothing import DIRECTIONS, SMOOTHINGS, Independent, RandomWalk, SlopeWalk, Smoothing
from bayesurv.numerics.arrays import Array, Tensor, real_number

_LATER_RATIO, _MOST_LATER = 1.6, 8
"""After the data each default knot or cut is up to so many times as late as the one before."""
_FARTHEST = 30
"""A stated one that is so many times as late as the end of follow-up is taken to be in another unit."""


class Rates(Baseline):
    """A vector of rates, each acting around one time, and a prior that ties them together."""

    smoothing: str
    log_time: bool | None
    _span: tuple[float, float]
    _exposure: tuple[float, ...]
    _failures: tuple[float, ...]
    _strata: int
    horizon: float | None

    flexible = True

    @property
    @abstractmethod
    def _centres(self) -> Array:
        """The time around which each rate acts: its log, or else the time since the start of observation."""

    @property
    def _offsets(self) -> Array:
        """In log time, how far each log rate lies above the log hazard at its centre."""
        return np.zeros(len(self._centres))

    @cached_property
    def _slope_walk(self) -> SlopeWalk:
        return SlopeWalk(self._centres, self._offsets, np.array(self._failures), np.array(self._exposure))

    @property
    def _prior(self) -> Smoothing:
        if self.smoothing == "independent":
            return Independent()
        if self.log_time:
            return self._slope_walk
        return RandomWalk(self._centres, np.array(self._exposure), DIRECTIONS[self.smoothing])

    def _read_smoothing(self) -> None:
        name = "independent" if self.smoothing is None else self.smoothing
        if not isinstance(name, str) or name not in SMOOTHINGS:
            raise ModelError(unknown_name("smoothing", name, SMOOTHINGS))
        object.__setattr__(self, "smoothing", name)
        if self.horizon is not None:
            object.__setattr__(self, "horizon", real_number("horizon", self.horizon, positive=True))
        if self.log_time not in (None, True, False):
            raise ModelError(f"log_time must be True, False or None, not {self.log_time!r}.")
        if self.log_time and self._monotone:
            raise ModelError(f"smoothing={name!r} works in ordinary time. Leave out log_time, and a spline's cuts.")

    @property
    def _monotone(self) -> bool:
        return self.smoothing in ("increasing", "decreasing")

    def _in_log_time(self, into_tails: bool, failures: FailureTimes) -> bool:
        if self.log_time and len(failures.times) < FEWEST_TIMES:
            raise ModelError(
                f"log_time needs failures at {FEWEST_TIMES} or more distinct times, and these data have "
                f"{len(failures.times)}. Leave it out."
            )
        if self.log_time is None:
            return into_tails and self.smoothing == "random_walk"
        return bool(self.log_time)

    def for_strata(self: Any, count: int) -> Baseline:
        shared: Baseline = replace(self, _strata=count)
        return shared

    def covering(self: Any, end: float) -> Baseline:
        """A smoothed hazard goes on changing for as long again, so that its band widens after the evidence."""
        reaching: Baseline = replace(self, horizon=end if self.smoothing == "independent" else 2 * end)
        return self if self.horizon is not None else reaching

    def _placed(self, name: str, times: tuple[float, ...], seen: Observations) -> Array:
        """Stated knots or cuts. Those after the data need a prior that ties them to it, or other evidence."""
        later = np.array([time for time in times if time >= seen.follow_up])
        inside, smoothed = tuple(time for time in times if time < seen.follow_up), self.smoothing != "independent"
        reached = self.horizon is not None and (smoothed or later.max(initial=0) <= self.horizon)
        if reached or (smoothed and inside and later.max(initial=0) < _FARTHEST * seen.follow_up):
            return np.append(inside_data(name, inside, seen), later)
        return inside_data(name, times, seen)

    def _continued(self, times: Array, last: float, seen: Observations) -> tuple[Array, float]:
        """Inner knots or cuts, and the time at which the hazard stops changing, which was ``last`` for the data alone.

        Stated times after the data end with that one. Otherwise more are added up to the ``horizon``.
        """
        if times.max(initial=0) >= seen.follow_up:
            return times[:-1], float(times[-1])
        if self.horizon is None or self.horizon <= max(last, seen.follow_up):
            return times, last
        count = min(math.ceil(math.log(self.horizon / last) / math.log(_LATER_RATIO)), _MOST_LATER)
        return np.union1d(times, np.geomspace(last, self.horizon, count + 1)[:-1]), self.horizon

    def _likely_jumps(self, failures: FailureTimes) -> Array:
        """The crude hazard of several strata together can jump where none of theirs does."""
        return find_jumps(failures) if self._strata == 1 else np.zeros(0)

    def _dims(self) -> Dims:
        return {"piece": [str(number) for number in range(1, len(self._centres) + 1)]}

    def _with_exposure(self: Any, failures: FailureTimes) -> Baseline:
        """With each rate's failures and share of the time at risk, counted between the midpoints of their centres."""
        middles = (self._centres[1:] + self._centres[:-1]) / 2
        edges = np.exp(middles) if self.log_time else self._span[0] + middles
        so_far = failures.exposure_by(np.append(edges, np.maximum(failures.seen.follow_up, edges.max(initial=0))))
        exposure = np.diff(so_far, prepend=0) / so_far[-1]
        settled: Baseline = replace(self, _exposure=tuple(exposure), _failures=tuple(failures.near(edges)))
        return settled

    def declare(self, observations: Observations) -> list[Parameter]:
        return self._prior.declare(self._dims(), observations.time_scale)

    def derived(self) -> dict[str, Dims]:
        return {} if self._prior.scale == "rate" else {"rate": self._dims()}

    def derive(self, values: Values) -> dict[str, Tensor]:
        return {name: self._prior.rates(values) for name in self.derived()}

    def absorb(self, regression: Regression, values: Values, eta: Tensor) -> dict[str, Tensor] | None:
        name = self._prior.scale
        return {name: values[name] * pt.exp(eta)} if regression.is_log_hazard_ratio else None

    def check_as_excess(self, observations: Observations) -> None:
        if self.smoothing == "independent":
            warn(
                "The default prior of independent rates expects almost no hazard, so it may put too many failures down "
                "to the background, and overstate net survival. Use the default smoothing, or state a prior for 'rate' "
                "whose gamma shape is 0.5 or more.",
                DataWarning,
            )

    def unpenalized(self: Any) -> Baseline:
        plain: Baseline = replace(self, smoothing="independent")
        return plain

    def _other_mends(self) -> str:
        if self.log_time:
            return ", keeping log_time=True; or use Cox"
        return "; or leave the baseline's settings at their defaults; or use Cox"

    def _settings(self) -> str:
        return self.smoothing.replace("_", " ") + (" in log time" if self.log_time else "")
