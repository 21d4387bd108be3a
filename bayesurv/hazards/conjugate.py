"""The posterior of a baseline's pieces given each row's relative risk, where its prior is conjugate or nearly so.

Values are on the sampler's scale: the log of a rate, or the logit of a chance. Arrays have a leading axis with one
entry for each set of relative risks, and the pieces of all strata end to end on the other.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse, special

from bayesurv.data.observations import Observations
from bayesurv.numerics.arrays import Array, Tensor


@dataclass(frozen=True, eq=False)
class Strata:
    """Each row's stratum, and how many strata there are."""

    codes: Array
    count: int


def log_gamma_draws(shape: Array, rng: np.random.Generator) -> Array:
    """The logs of standard gamma variables, which for a tiny shape would themselves underflow to 0."""
    return np.asarray(np.log(rng.standard_gamma(shape + 1)) - rng.standard_exponential(np.shape(shape)) / shape)


def _softplus(x: Array) -> Array:
    return np.asarray(np.maximum(x, 0) + np.log1p(np.exp(-np.abs(x))))


def _log_logit_beta(y: Array, alpha: Array, beta: Array) -> Array:
    return np.asarray(-alpha * _softplus(-y) - beta * _softplus(y) - special.betaln(alpha, beta))


class RiskTable:
    """Failures and exposure in each piece, from sparse sums over rows.

    Parameters
    ----------
    entry, exit
        Where each row's time at risk begins and ends, counted in pieces: 2.5 is halfway through the third.
    failure
        The piece in which a row fails, if it does.
    """

    def __init__(
        self, seen: Observations, strata: Strata, size: int, entry: Array, exit: Array, failure: Array
    ) -> None:
        self._shape, rows = (strata.count, size), np.arange(len(seen))

        def tally(piece: Array, amount: Array | float) -> sparse.csr_array:
            where = (strata.codes * size + np.minimum(piece, size - 1).astype(int), rows)
            return sparse.csr_array((seen.weights * amount, where), shape=(strata.count * size, len(seen)))

        first, last = (np.minimum(np.floor(position), size - 1) for position in (entry, exit))
        self._ending = tally(last, 1) - tally(first, 1)
        self._partial = tally(last, exit - last) - tally(first, entry - first)
        self._failing = tally(failure, seen.failed)
        self.failures = np.asarray(self._failing.sum(axis=1))

    def exposure(self, risk: Array) -> Array:
        """The relative risk summed over the time at risk, in units of each piece's length."""
        ending = (self._ending @ risk.T).T.reshape(len(risk), *self._shape)
        through = np.zeros_like(ending)
        through[..., :-1] = np.cumsum(ending[..., :0:-1], axis=-1)[..., ::-1]
        return np.asarray(np.maximum(through.reshape(len(risk), -1) + (self._partial @ risk.T).T, 0))

    def failing_risk(self, risk: Array) -> Array:
        """The relative risk summed over the rows that fail in each piece."""
        return np.asarray((self._failing @ risk.T).T)


@dataclass(frozen=True, eq=False)
class Conjugate(ABC):
    """Independent distributions for the elements of the parameter ``name``. They are exact when every risk is 1.

    If the two arguments of the prior depend on other parameters, ``varying_prior`` has their graphs, and the numbers
    stand in for them until `with_prior` is given their values.
    """

    name: str
    table: RiskTable
    varying_prior: tuple[Tensor, ...] = field(default=(), kw_only=True)

    @abstractmethod
    def with_prior(self, first: Array, second: Array) -> Conjugate:
        """The same under other arguments of the prior, which may have a row for each set of risks."""

    @abstractmethod
    def centre(self, risk: Array) -> Array:
        """The mode."""

    @abstractmethod
    def log_density(self, x: Array, risk: Array) -> Array:
        """The log of the joint density at each row of ``x``."""

    @abstractmethod
    def draw(self, risk: Array, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """``count`` draws, for one set of risks or for as many, and the log of their joint density."""


@dataclass(frozen=True, eq=False)
class Rescaled:
    """A `Conjugate` in coordinates that count from ``origin`` in steps of ``unit``."""

    posterior: Conjugate
    origin: Array
    unit: Array

    def centre(self, risk: Array) -> Array:
        """The mode."""
        return np.asarray((self.posterior.centre(risk) - self.origin) / self.unit)

    def log_density(self, x: Array, risk: Array) -> Array:
        """The log of the joint density at each row of ``x``."""
        return np.asarray(self.posterior.log_density(self.origin + self.unit * x, risk) + np.log(self.unit).sum(axis=1))

    def draw(self, risk: Array, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """``count`` draws, and the log of their joint density."""
        x, log_density = self.posterior.draw(risk, count, rng)
        return (x - self.origin) / self.unit, log_density + np.log(self.unit).sum(axis=1)


@dataclass(frozen=True, eq=False)
class GammaPosterior(Conjugate):
    """``rate ~ Gamma(shape + failures, rate + exposure)``, whatever the risks."""

    shape: Array
    rate: Array
    widths: Array

    def with_prior(self, first: Array, second: Array) -> Conjugate:
        return replace(self, shape=first, rate=second)

    def _log_rate(self, risk: Array) -> Array:
        return np.asarray(np.log(self.rate + self.widths * self.table.exposure(risk)))

    def centre(self, risk: Array) -> Array:
        return np.asarray(np.log(self.shape + self.table.failures) - self._log_rate(risk))

    def _of_standard(self, standard: Array) -> Array:
        shape = self.shape + self.table.failures
        return np.asarray((standard * shape - np.exp(standard) - special.gammaln(shape)).sum(axis=1))

    def log_density(self, x: Array, risk: Array) -> Array:
        return self._of_standard(x + self._log_rate(risk))

    def draw(self, risk: Array, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        shape = self.shape + self.table.failures
        standard = log_gamma_draws(np.broadcast_to(shape, (count, shape.shape[-1])), rng)
        return standard - self._log_rate(risk), self._of_standard(standard)


def gamma_posterior(
    name: str, prior: tuple[Array | float, Array | float] | None, cuts: Array, seen: Observations, strata: Strata
) -> Conjugate | None:
    """For a piecewise-constant hazard whose rates have gamma priors, if every failure time is exact and untruncated."""
    if prior is None or (seen.failed & ~seen.exact).any() or np.isfinite(seen.observed_by).any():
        return None
    edges = np.array([0, *cuts, seen.follow_up])
    entry, exit = (np.interp(times, edges, np.arange(len(edges))) for times in (seen.entry, seen.lower))
    table = RiskTable(seen, strata, len(cuts) + 1, entry, exit, np.searchsorted(cuts, seen.lower))
    shape, rate, widths = (np.tile(np.broadcast_to(x, len(cuts) + 1), strata.count) for x in (*prior, np.diff(edges)))
    return GammaPosterior(name, table, shape, rate, widths)


@dataclass(frozen=True, eq=False)
class BetaPosterior(Conjugate):
    """``q ~ Beta(alpha + failures, beta + survivors)`` when every risk is 1.

    Otherwise a failure has the chance ``1 − (1 − q)^risk``, and it is ``1 − (1 − q)^m`` that is nearly beta, where
    ``m`` is the mean risk of those who fail, the prior counting as ``alpha`` failures of risk 1.
    """

    alpha: Array
    beta: Array

    def with_prior(self, first: Array, second: Array) -> Conjugate:
        return replace(self, alpha=first, beta=second)

    def _shapes(self, risk: Array) -> tuple[Array, Array, Array]:
        failing, surviving = self.alpha + self.table.failures, self.beta + self.table.exposure(risk)
        mean = (self.alpha + self.table.failing_risk(risk)) / failing
        # This matches the next term of the series in q. It fades where few survive, since there the tail matters more.
        term = (mean - 1) / 2
        return (
            failing,
            (surviving + term * surviving**2 / (1 + surviving**2 + 2 * np.abs(term) * surviving)) / mean,
            mean,
        )

    @staticmethod
    def _to_logit(y: Array, mean: Array) -> tuple[Array, Array]:
        """From the logit of ``1 − (1 − q)^mean`` to that of ``q``, and the log of the inverse map's slope."""
        if (mean == 1).all():
            return y, np.zeros_like(y)
        tiny = y < -40
        hazard = _softplus(np.where(tiny, 0, y)) / mean
        log_q = np.log(-np.expm1(-hazard))
        return np.where(tiny, y - np.log(mean), hazard + log_q), np.where(tiny, 0, np.log(mean) + log_q + _softplus(-y))

    def centre(self, risk: Array) -> Array:
        failing, surviving, mean = self._shapes(risk)
        return self._to_logit(np.log(failing) - np.log(surviving), mean)[0]

    def log_density(self, x: Array, risk: Array) -> Array:
        failing, surviving, mean = self._shapes(risk)
        y, log_slope = self._to_logit(x, 1 / mean)
        return np.asarray((_log_logit_beta(y, failing, surviving) - log_slope).sum(axis=1))

    def draw(self, risk: Array, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        failing, surviving, mean = self._shapes(risk)
        size = (count, failing.shape[-1])
        y = log_gamma_draws(np.broadcast_to(failing, size), rng) - log_gamma_draws(
            np.broadcast_to(surviving, size), rng
        )
        x, log_slope = self._to_logit(y, mean)
        return x, (_log_logit_beta(y, failing, surviving) + log_slope).sum(axis=1)
