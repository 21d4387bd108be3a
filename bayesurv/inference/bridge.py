"""The integral of a model's density over all its parameters: in closed form, or by bridge sampling.

The bridge is Meng and Wong's optimal one, which is Bennett's acceptance ratio, and its error is Frühwirth-Schnatter's.
It needs only the posterior's draws and its density, so it serves every engine.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from arviz_stats.base import array_stats
from scipy import optimize, special

from bayesurv.errors import ModelError
from bayesurv.inference.draws import Draws
from bayesurv.inference.modes import coordinates
from bayesurv.inference.target import Target
from bayesurv.inference.transport import Transport
from bayesurv.numerics.arrays import Array
from bayesurv.numerics.process_settings import restoring_filters

FEWEST_DRAWS, _SHORTEST_CHAIN = 200, 16
_FEWEST_PROPOSALS = 4000
_LEAST_OVERLAP = 20.0
_LARGEST_MISMATCH = 5.0
_ROUNDING = 1e-8
_MOST_SCALES, _MOST_SCALES_IN_VARIABLE = 12, 8


@dataclass(frozen=True)
class Integral:
    """Its logarithm, the Monte Carlo error of that, and any reasons to doubt the two."""

    estimate: float
    se: float
    doubts: tuple[str, ...] = ()


def _effective(values: Array) -> float:
    """The number of independent values that would give as precise a mean, from an array of chain and draw."""
    with restoring_filters:
        found = float(array_stats.ess(values - values.mean(), method="mean"))
    return min(found, values.size) if np.isfinite(found) else values.size


def _variance_of_mean(of_draws: Array, of_proposals: Array) -> float:
    """That of the difference between the two arrays' means. The proposals are independent."""
    return float(of_draws.var() / _effective(of_draws) + of_proposals.var() / of_proposals.size)


def bridge(at_draws: Array, at_proposals: Array) -> Integral:
    """From the log of the density over the proposal's, at the posterior's draws, by chain, and at the proposal's."""
    finite = np.concatenate([at_draws[np.isfinite(at_draws)], at_proposals[np.isfinite(at_proposals)]])
    if not (np.isfinite(at_proposals).any() and np.isfinite(at_draws).mean() > 0.5):
        raise ModelError("The model's density is zero or undefined around the draws, so it cannot be integrated.")
    if finite.size == at_draws.size + at_proposals.size and np.ptp(finite) < _ROUNDING:
        return Integral(float(finite.mean()), 0.0)  # the proposal is the posterior itself
    effective = _effective(np.clip(at_draws, finite.min(), finite.max()))
    log_odds = np.log(effective / at_proposals.size)

    def log_shares(log_integral: float) -> tuple[Array, Array]:
        """For each point, the log of the chance that it belongs to the other sample."""
        shift = log_odds - log_integral
        return special.log_expit(-(at_draws + shift)), special.log_expit(at_proposals + shift)

    def imbalance(log_integral: float) -> float:
        first, second = (special.logsumexp(x) - np.log(x.size) for x in log_shares(log_integral))
        return float(second - first - log_odds)

    estimate = float(optimize.brentq(imbalance, finite.min() - 50, finite.max() + 50, xtol=1e-10, maxiter=2000))
    logs = log_shares(estimate)
    first, second = (special.softmax(x) * x.size for x in logs)
    variance, doubts = _variance_of_mean(first, second), []
    # Where the two samples hardly overlap that formula levels off near 2, however wrong the estimate is.
    overlap = float(np.exp(logs[1]).sum())
    if overlap < _LEAST_OVERLAP:
        variance = max(variance, 1 / overlap if overlap else np.inf)
        doubts.append(
            "The posterior has too many dimensions, or too odd a shape, for so few draws, so the error may be larger "
            "than is stated. Fit with more draws."
        )
    elif _mismatch((first, second), (-np.expm1(logs[0]), np.exp(logs[1]))) > _LARGEST_MISMATCH:
        doubts.append(
            "The draws do not follow the model's own density, as when a potential or more data were added before "
            "from_idata, or a mode was missed. Use the draws of fit()."
        )
    return Integral(estimate, float(np.sqrt(variance)), tuple(doubts))


def _mismatch(weights: tuple[Array, Array], values: tuple[Array, Array]) -> float:
    """Weighted, both samples are from the bridge. This is how many errors apart their means of a value lie."""
    means = [(w * x).mean() for w, x in zip(weights, values, strict=True)]
    first, second = (w * (x - mean) for w, x, mean in zip(weights, values, means, strict=True))
    return float(abs(means[0] - means[1]) / (np.sqrt(_variance_of_mean(first, second)) + 1e-5))


class _Proposal:
    """A `Transport`, and for a conjugate baseline its posterior given the rest, which in effect integrates it out."""

    def __init__(self, target: Target, points: Array) -> None:
        self._target = target
        self._rest = rest = ~target.coordinates_of(*([target.conjugate.name] if target.conjugate else []))
        points = points[:, rest][np.isfinite(points[:, rest]).all(axis=1)]
        if len(points) < FEWEST_DRAWS / 4 or not np.ptp(points[: len(points) // 2], axis=0).all():
            raise ModelError("Some parameter hardly moves in these draws, so they cannot give the evidence. Refit.")
        pieces = [piece.ravel() for piece in target.split(np.arange(rest.size))]
        few = [axis for piece in pieces if piece.size <= _MOST_SCALES_IN_VARIABLE for axis in piece if rest[axis]]
        smoothing = target.coordinates_of(*target.smoothing)
        # Coefficients are declared first, and are the least likely to be scales.
        scales = sorted(few, key=lambda axis: (not smoothing[axis], -axis))[:_MOST_SCALES]
        self._transport = Transport.fitted(points, [int(rest[:axis].sum()) for axis in scales])

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        points = np.tile(self._target.start, (count, 1))
        points[:, self._rest] = self._transport.sample(count, rng)
        for part, conjugate, risks in self._target.conjugates(points) if self._target.conjugate else ():
            points[part, ~self._rest] = conjugate.draw(risks, len(points[part]), rng)[0]
        return points

    def log_ratio(self, points: Array) -> Array:
        """The log of the model's density over this one's."""
        points, own = points.copy(), self._transport.log_density(points[:, self._rest])
        for part, conjugate, risks in self._target.conjugates(points) if self._target.conjugate else ():
            # A rate that has rounded to 0 has lost its logarithm, on which the ratio does not depend.
            baseline = points[part, ~self._rest]
            points[part, ~self._rest] = baseline = np.where(np.isfinite(baseline), baseline, conjugate.centre(risks))
            own[part] += conjugate.log_density(baseline, risks)
        return np.asarray(self._target.log_density(points) - own)


def _closed_form(target: Target) -> float:
    """Bayes's rule at one point: the prior times the likelihood, over the posterior."""
    if not target.start.size:
        return float(target.log_density(target.start[None])[0])
    conjugate, risks = target.conjugate_at(target.start[None])
    mode = np.reshape(conjugate.centre(risks), (1, -1))
    return float(target.log_density(mode)[0] - conjugate.log_density(mode, risks)[0])


def integrate(target: Target, draws: Draws, shape: tuple[int, ...], rng: np.random.Generator) -> Integral:
    """The first half of each chain fits the proposal, and the second enters the bridge."""
    count = shape[0] * shape[1]
    with np.errstate(all="ignore"):
        if not target.start.size or target.has_closed_form:
            return Integral(_closed_form(target), 0.0)
        if count < FEWEST_DRAWS or shape[1] < _SHORTEST_CHAIN:
            raise ModelError(
                f"The evidence needs at least {FEWEST_DRAWS} draws, and {_SHORTEST_CHAIN} in each chain. Fit with more."
            )
        stacks = {name: x.reshape(count, *x.shape[2:]) for name, x in draws.variables.items()}
        early, late = np.array_split(draws.as_run(coordinates(target, stacks).reshape(*shape, -1)), 2, axis=1)
        proposal = _Proposal(target, early.reshape(-1, target.start.size))
        at_draws = proposal.log_ratio(late.reshape(-1, target.start.size)).reshape(late.shape[:2])
        at_proposals = proposal.log_ratio(proposal.sample(max(count, _FEWEST_PROPOSALS), rng))
        # A draw that has rounded to an end of its range lies where no proposal goes.
        at_draws, at_proposals = (
            np.where(np.isfinite(x), x, otherwise) for x, otherwise in ((at_draws, np.inf), (at_proposals, -np.inf))
        )
        return bridge(at_draws, at_proposals)
