"""Gives each of several modes its due share of the draws, under every engine."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np
from scipy.special import expit, softmax

from bayesurv.errors import ConvergenceWarning, warn
from bayesurv.inference.adaptation import Adaptation, efficiency
from bayesurv.inference.draws import Draws, Request
from bayesurv.inference.mixture import StudentMixture, log_sum_exp
from bayesurv.inference.modes import Modes, coordinates
from bayesurv.numerics.arrays import Array

_TRIAL_POINTS = 500
_EVEN_SHARE = 0.1
_FEWEST_DRAWS = 100
_LARGEST_ERROR = 0.02

Origin = TypeVar("Origin")


class BasinProposals:
    """One `Adaptation` for each basin, used as one proposal: a basin is chosen first, and then a point in it.

    The chances of the basins affect only efficiency, since they enter the weights.
    """

    def __init__(self, adaptations: Sequence[Adaptation], rng: np.random.Generator) -> None:
        self._adaptations, self._rng = adaptations, rng
        self._chances = np.full(len(adaptations), 1 / len(adaptations))
        self.efficiency = 0.0

    def warm_up(self, costly: bool, least_efficiency: float) -> None:
        """Warm each up, and weigh it. A basin that its proposals miss might hold anything, so the worst one counts."""
        log_masses = []
        for adaptation in self._adaptations:
            adaptation.warm_up(costly, least_efficiency)
            log_weights = adaptation.propose(_TRIAL_POINTS, "Warming up")[1]
            log_masses.append(log_sum_exp(log_weights) if adaptation.efficiency else -np.inf)
        self.efficiency = min(adaptation.efficiency for adaptation in self._adaptations)
        if self.efficiency:
            self._chances = (1 - _EVEN_SHARE) * softmax(log_masses) + _EVEN_SHARE * self._chances

    def propose(self, count: int, stage: str) -> tuple[Array, Array]:
        """Fresh points and their log weights."""
        basins = self._rng.choice(len(self._chances), size=count, p=self._chances)
        points, log_weights = [], []
        for basin, own_count in zip(*np.unique(basins, return_counts=True), strict=True):
            own_points, own_weights = self._adaptations[basin].propose(own_count, stage)
            points.append(own_points)
            log_weights.append(own_weights - np.log(self._chances[basin]))
        as_chosen = np.argsort(np.argsort(basins, kind="stable"))
        self.efficiency = efficiency(np.concatenate(log_weights))
        return np.vstack(points)[as_chosen], np.concatenate(log_weights)[as_chosen]

    def refit(self) -> None:
        """As for one proposal."""
        for adaptation in self._adaptations:
            adaptation.refit()

    def reinforce(self) -> None:
        """As for one proposal, in the basins that have enough points for it."""
        for adaptation, chance in zip(self._adaptations, self._chances, strict=True):
            if chance > _EVEN_SHARE:
                adaptation.reinforce()


def _log_mass(modes: Modes, basin: int, points: Array, rng: np.random.Generator) -> tuple[float, float]:
    """The log of a basin's mass and the standard error of that, by Meng and Wong's bridge sampling.

    Half of the draws shape a t distribution, and the bridge joins that to the other half.
    """
    shaping, held_out = np.array_split(points, 2)
    covariance = np.atleast_2d(np.cov(shaping.T))
    shrinkage = len(covariance) / (len(covariance) + len(shaping) / 10)
    covariance = (1 - shrinkage) * covariance + shrinkage * np.diag(np.diag(covariance))
    proposal = StudentMixture.single(shaping.mean(axis=0), covariance, 8 + 2 * len(covariance))
    proposed = proposal.sample(len(held_out), rng)
    log_density = modes.targets[basin].log_density
    of_draws = log_density(held_out) - proposal.log_density(held_out)
    of_proposed = np.where(modes.is_in(basin, proposed), log_density(proposed), -np.inf)
    of_proposed -= proposal.log_density(proposed)
    log_mass = float(np.median(of_draws))
    for _ in range(100):
        terms = expit(of_proposed - log_mass), expit(log_mass - of_draws)
        log_mass += np.log(terms[0].mean() / terms[1].mean())
    return log_mass, float(np.sqrt(sum(x.var() / x.mean() ** 2 / len(x) for x in terms)))


def _shares(modes: Modes, points: Array, basins: Array, rng: np.random.Generator) -> Array | None:
    """Each basin's share of the posterior, unless the draws cannot tell it."""
    counts = np.bincount(basins, minlength=len(modes.targets))
    visited = counts >= _FEWEST_DRAWS
    if modes.approximation.shares[~visited].sum() > _LARGEST_ERROR:
        return None
    shares, errors = np.zeros(len(counts)), np.zeros(len(counts))
    with np.errstate(all="ignore"):
        log_masses, errors[visited] = np.transpose(
            [_log_mass(modes, basin, points[basins == basin], rng) for basin in np.flatnonzero(visited).tolist()]
        )
        shares[visited] = softmax(log_masses)
    slopes = np.diag(shares) - np.outer(shares, shares)
    return shares if np.linalg.norm(slopes * errors, axis=1).max() <= _LARGEST_ERROR else None


def _weighed(pooled: Draws, modes: Modes, request: Request) -> Draws | None:
    """Chains in which each basin has its share, from chains that began in every basin and may never have left it.

    Each draw takes its basin at random, and a basin's draws keep their order, so that R-hat and ESS still judge them.
    """
    variables = {name: x.reshape(-1, *x.shape[2:]) for name, x in pooled.variables.items()}
    points = coordinates(modes.targets[0], variables)
    basins = modes.basin_of(points)
    if (shares := _shares(modes, points, basins, request.rng)) is None:
        return None
    wanted = request.rng.choice(len(shares), size=(request.chains, request.draws), p=shares)
    chosen = np.empty_like(wanted)
    for basin in np.unique(wanted):
        available, count = np.flatnonzero(basins == basin), (wanted == basin).sum()
        chosen[wanted == basin] = available[np.arange(count) * len(available) // count]
    statistics = {name: x.ravel()[chosen] for name, x in pooled.statistics.items()}
    return replace(pooled, variables={name: x[chosen] for name, x in variables.items()}, statistics=statistics)


def from_every_mode(
    run: Callable[[Origin, Request], Draws], origins: list[Origin], modes: Modes | None, request: Request
) -> Draws:
    """Chains that give each mode its share if all modes are known; else some from each, for R-hat to judge."""
    if modes is None or len(origins) == 1 or not modes.complete or modes.targets[0].multimodal:
        counts = np.bincount(np.arange(request.chains) % len(origins)).tolist()
        return Draws.joined(
            [run(origin, replace(request, chains=n)) for origin, n in zip(origins, counts, strict=False)]
        )
    counts = np.minimum(np.ceil(2 * request.chains * modes.approximation.shares), request.chains).astype(int).tolist()
    pooled = Draws.joined([run(origin, replace(request, chains=n)) for origin, n in zip(origins, counts, strict=True)])
    if (draws := _weighed(pooled, modes, request)) is not None:
        return draws
    warn(
        "The priors and the data disagree, so the posterior has several modes, and the sampler could not weigh them. "
        "Take more draws, or state priors that the data do not contradict.",
        ConvergenceWarning,
    )
    rank_in_run = np.concatenate([np.arange(count) for count in counts])
    return pooled.selected(np.argsort(rank_in_run, kind="stable")[: request.chains])
