"""The failures that were seen up to each of some times, beside those that a fit expects of the same rows."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pytensor.tensor as pt
from scipy import sparse, special

from bayesurv.checks.residuals import fitted_view
from bayesurv.data.observations import Observations
from bayesurv.numerics import weighted
from bayesurv.numerics.arrays import Array
from bayesurv.numerics.evaluation import NumpyFunction
from bayesurv.prediction.posterior import Posterior
from bayesurv.specification import Specification

_TIMES = 24
_MOST_ROWS = 16_000
_MOST_DRAWS, _CELLS_FOR_DRAWS = 12, 300_000
_HUGE = 1e100


def _checked_times(seen: Observations, weights: Array) -> Array:
    """Times at which failures are known to have happened, closest in the tails, and the end of follow-up."""
    ends, counts = seen.upper[seen.failed], weights[seen.failed]
    shares = np.sin(np.linspace(0, np.pi / 2, _TIMES)) ** 2
    ranks = np.floor(shares * (counts.sum() - 0.5))
    order = np.argsort(ends)
    times = ends[order][np.searchsorted(np.cumsum(counts[order]), ranks, side="right")]
    times = np.unique([*times, seen.follow_up])
    return np.asarray(times[times > 0])


def _units(spec: Specification) -> Array:
    """Each row's independent unit: its cluster under a copula or a shock; itself otherwise, given any frailty."""
    clusters = spec.lifetimes.clusters
    return np.arange(len(spec.observations)) if clusters is None or spec.hazard.frailty else clusters.codes


def _chances_of_inclusion(spec: Specification, units: Array) -> Array:
    """For each unit. Of a large table, those with a failure get half of the sample, however rare they are."""
    seen, rows = spec.observations, np.bincount(units)
    if len(seen) <= _MOST_ROWS or spec.hazard.has_clock:
        return np.ones(len(rows))
    failed, weights = np.bincount(units, seen.failed) > 0, np.bincount(units, seen.weights)
    in_group = np.where(failed, weights[failed].sum(), weights[~failed].sum())
    return np.asarray(np.minimum(_MOST_ROWS / 2 * weights / rows / in_group, 1))


def _mean_hazards(posterior: Posterior, rows: Array, times: Array) -> tuple[Array, Array]:
    """The posterior mean of ``H`` by time and row: at ``times``, and at each row's four bounds."""
    spec, view = posterior.specification, fitted_view(posterior)
    seen, covariates = spec.observations.take(rows), spec.sample.covariates
    covariates = covariates if len(rows) == len(spec.observations) else covariates.take(rows)
    bounds = np.array([seen.entry, seen.lower, np.where(seen.exact, np.inf, seen.upper), seen.observed_by])
    asked = (bounds > 0) & np.isfinite(bounds)
    needed = asked.any(axis=1) | (np.arange(4) == 1)
    symbols = spec.symbols(view)
    lifetime = spec.lifetimes.predicted(symbols, covariates, view)
    questions = (times[:, None], np.where(asked, bounds, times[0])[needed])
    function = NumpyFunction(list(symbols.values()), [lifetime.cumulative_hazard(pt.constant(t)) for t in questions])
    cells = len(times) * spec.size * len(rows) // len(spec.observations)
    some = posterior.thinned(int(np.clip(_CELLS_FOR_DRAWS // cells, 2, _MOST_DRAWS)))
    values = some.values(symbols, slice(0, some.count))
    at_times, at_bounds = np.zeros((len(times), len(rows))), np.zeros(bounds.shape)
    for draw in range(some.count):
        first, second = function(*(each[draw] for each in values))
        at_times += first
        at_bounds[needed] += second
    at_times, at_bounds = (np.minimum(total / some.count, _HUGE) for total in (at_times, at_bounds))
    return at_times, np.where(asked, at_bounds, np.where(bounds > 0, np.inf, 0))


@dataclass(frozen=True, eq=False)
class Tallies:
    """Some or all of the fitted rows, with the model's cumulative hazard for each.

    Attributes
    ----------
    rows, seen, units, inflation
        The rows' positions, the rows as the likelihood reads them, each one's independent unit, and one over the
        chance that it was taken into the sample.
    hazards
        ``H`` by time and row.
    bounds
        ``H`` at each row's entry, lower bound, upper bound and truncation time.
    """

    times: Array
    rows: Array
    seen: Observations
    units: Array
    inflation: Array
    hazards: Array
    bounds: Array

    @classmethod
    def of(cls, posterior: Posterior) -> Tallies:
        """For a fit to data with at least one failure."""
        spec = posterior.specification
        units = _units(spec)
        chances = _chances_of_inclusion(spec, units)
        rows = np.flatnonzero((np.random.default_rng(0).random(len(chances)) < chances)[units])
        seen, inflation = spec.observations.take(rows), 1 / chances[units[rows]]
        times = _checked_times(seen, seen.weights * inflation)
        return cls(times, rows, seen, units[rows], inflation, *_mean_hazards(posterior, rows, times))

    @property
    def weights(self) -> Array:
        """How many observations each row stands for."""
        return np.asarray(self.seen.weights * self.inflation)

    def _between(self, start: Array, end: Array, rows: Array | slice = slice(None)) -> Array:
        """The hazard that rows gather by each time, counted only between two bounds."""
        return np.asarray(np.maximum(np.minimum(self.hazards[:, rows], end[rows]) - start[rows], 0))

    @cached_property
    def _by_row(self) -> tuple[Array, Array]:
        """By time and row, the failures so far, and their excess over the hazard lived through.

        The excess is the score for a factor on the hazard up to that time. A failure in an interval is spread over it
        as the model says, and a truncated row answers for those like it that went unseen.
        """
        seen, (entry, lower, upper, limit) = self.seen, self.bounds
        failures = 1.0 * (seen.exact & (seen.upper <= self.times[:, None]))
        excess = failures - self._between(entry, lower)
        if (bounded := seen.failed & ~seen.exact).any():
            within, whole = self._between(lower, upper, bounded), np.maximum(upper - lower, 1e-300)[bounded]
            failures[:, bounded] = np.expm1(-within) / np.expm1(-whole)
            excess[:, bounded] += within / np.expm1(whole)
        if (truncated := np.isfinite(seen.observed_by)).any():
            excess[:, truncated] -= self._between(entry, limit, truncated) / np.expm1((limit - entry)[truncated])
        return failures, excess

    def _covariance(self, excess: Array) -> Array:
        """Of the total excess at each two times. A row's copies are independent, but are sampled together."""
        spread = self.weights * (1 + self.seen.weights * (self.inflation - 1))
        scaled = excess * np.sqrt(spread)
        if (np.diff(self.units) <= 0).any():  # some rows may share a unit
            scaled = scaled @ sparse.csr_array((np.ones(len(self.units)), (np.arange(len(self.units)), self.units)))
        return np.asarray(scaled @ scaled.T)

    def surprise(self) -> Array:
        """For the span between each two of 0 and ``times``, how many standard errors its failures are from the model's.

        That is the root of Poisson's deviance, which holds for small counts too, over the dispersion that intervals,
        clusters and sampling bring. The dispersion is estimated with ten made-up failures that show none.
        """
        failures, excess = self._by_row
        observed, expected = (np.append(0, x @ self.weights) for x in (failures, failures - excess))
        observed, expected = (np.abs(x[:, None] - x) for x in (observed, expected))
        covariance = np.pad(self._covariance(excess), (1, 0))
        variance = np.diag(covariance)[:, None] + np.diag(covariance) - 2 * covariance
        inflation = weighted.mean(self.inflation, self.weights * self.seen.failed)
        dispersion = (variance + 10 * inflation**2) / (observed + 10 * inflation)
        deviance = 2 * special.kl_div(observed, np.maximum(expected, 1e-9))
        return np.asarray(np.sqrt(np.maximum(deviance, 0) / dispersion))
