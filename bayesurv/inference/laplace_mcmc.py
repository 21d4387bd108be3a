"""Metropolis–Hastings with independent, heavy-tailed proposals that start from the Laplace approximation.

No proposal depends on the chain's state, so all are evaluated in batches and the accept step runs over their
weights afterwards. The proposal is fixed while the kept draws are made: this is exact MCMC.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from functools import partial
from typing import TypeAlias

import numpy as np

from bayesurv.errors import EngineError
from bayesurv.inference import convergence
from bayesurv.inference.adaptation import Adaptation, normalized
from bayesurv.inference.basins import BasinProposals
from bayesurv.inference.draws import Attempt, Draws, Request
from bayesurv.inference.mixture import StudentMixture
from bayesurv.inference.modes import Modes, find_modes
from bayesurv.inference.progress import Progress
from bayesurv.inference.spaces import space_for
from bayesurv.inference.target import Target
from bayesurv.numerics.arrays import Array
from bayesurv.numerics.memory import refuse_beyond_memory
from bayesurv.numerics.threads import one_blas_thread

_ATTEMPTS = 4
_MOST_THINNING = 40
_FAIR = 0.3
_BURN_IN = 25
_TRIAL_POINTS = 2000
_LEAST_FOR_BLAS_THREADS = 100_000
_BYTES_PER_PROPOSAL, _BYTES_PER_COORDINATE = 112, 28  # measured at the peak of a run
# A run is judged at no less than the default size, so that asking for few draws does not fail it.
_JUDGED_CHAINS, _JUDGED_DRAWS = 4, 1000

Proposals: TypeAlias = Adaptation | BasinProposals


def accept_steps(log_weights: Array, rng: np.random.Generator) -> Array:
    """For each step of one chain, the position of the proposal at which it then stands."""
    thresholds = (log_weights + rng.standard_exponential(len(log_weights))).tolist()
    weights, current, states = log_weights.tolist(), 0, []
    for step, threshold in enumerate(thresholds):
        if threshold > weights[current]:
            current = step
        states.append(current)
    return np.array(states)


def _failures(mixing: Mapping[str, Array], k: float) -> list[str]:
    heavy = [] if k <= convergence.LARGEST_PARETO_K else [f"Pareto k {k:.2f}"]
    return heavy + convergence.failures(mixing, _JUDGED_CHAINS * _JUDGED_DRAWS)


def _thinning(efficiency: float, tries: int, costly: bool) -> int:
    """A skewed posterior sticks in a tail more than its efficiency shows, and cheap steps cost less than a refit."""
    least = 4 if efficiency < 0.75 and not costly else 1
    return min(max(least, math.ceil(0.7 * 2**tries / max(efficiency, 1e-3))), _MOST_THINNING)


def _refuse_too_many_proposals(target: Target, request: Request, thinning: int) -> None:
    draws = request.chains * request.draws
    needed = draws * thinning * (_BYTES_PER_PROPOSAL + _BYTES_PER_COORDINATE * target.start.size)
    refuse_beyond_memory(needed, f"{draws:,} draws, chosen from {draws * thinning:,} proposals,", "Ask for fewer.")


def _run_chains(adaptation: Proposals, request: Request, thinning: int) -> tuple[Array, dict[str, Array], float]:
    chains, draws = max(request.chains, _JUDGED_CHAINS), max(request.draws, _JUDGED_DRAWS)
    steps = (_BURN_IN + draws) * thinning
    points, log_weights = adaptation.propose(chains * steps, "Sampling")
    if not normalized(log_weights).any():
        raise EngineError("No proposal had a positive posterior density. Use engine='nutpie'.")
    states = np.array([accept_steps(chain, request.rng) for chain in log_weights.reshape(chains, steps)])
    accepted = (states == np.arange(steps)).reshape(chains, -1, thinning).mean(axis=2)
    kept = (states + steps * np.arange(chains)[:, None])[:, thinning - 1 :: thinning][:, _BURN_IN:]
    statistics = {"acceptance_rate": accepted[:, _BURN_IN:], "log_weight": log_weights[kept]}
    return points[kept], statistics, convergence.pareto_k(log_weights)


def _adaptation(
    target: Target, rng: np.random.Generator, progress: Progress, within: Callable[[Array], Array] | None = None
) -> Adaptation:
    """Proposals around the mode above the target's start, for the part of the posterior that is ``within``."""
    space = space_for(target)

    def log_density(points: Array, stage: str) -> tuple[Array, Array]:
        values, lifted = space.evaluate(points, rng, lambda done, total: progress.update(stage, done, total))
        return values if within is None else np.where(within(lifted), values, -np.inf), lifted

    centre, covariance = space.approximation()
    return Adaptation(StudentMixture.single(centre, covariance, 8 + 2 * centre.size), log_density, rng)


def _proposals(target: Target, modes: Modes | None, rng: np.random.Generator, progress: Progress) -> Proposals:
    if modes is None or len(modes.targets) == 1:
        return _adaptation(target if modes is None else modes.targets[0], rng, progress)
    each = [_adaptation(own, rng, progress, partial(modes.is_in, basin)) for basin, own in enumerate(modes.targets)]
    return BasinProposals(each, rng)


def attempt(target: Target, request: Request, least_efficiency: float) -> Attempt:
    """Warm up and sample; after a failed check, mend the proposal, thin more and sample afresh.

    It gives up if a smaller share of the proposals than ``least_efficiency`` is effective.
    """
    modes = find_modes(target)
    if modes is not None and not modes.complete:
        return Attempt(None, ["the priors and the data disagree on so many parameters that not all modes can be found"])
    # On small matrices the threads of BLAS cost more than they save.
    small = target.size * target.start.size < _LEAST_FOR_BLAS_THREADS
    with Progress(request.progressbar) as progress, one_blas_thread if small else nullcontext():
        adaptation = _proposals(target, modes, request.rng, progress)
        adaptation.warm_up(costly := target.size > 5000, least_efficiency)
        if modes is not None and not adaptation.efficiency:
            return Attempt(None, ["its proposals missed one of the posterior's modes"])
        if adaptation.efficiency < least_efficiency:
            return Attempt(None, [f"only {adaptation.efficiency:.1%} of its proposals were effective"])
        refitted = False
        for tries in range(_ATTEMPTS):
            # A refit costs several runs of a cheap posterior, so a fair proposal is first only patched.
            if tries and not refitted and (costly or tries > 1 or adaptation.efficiency < _FAIR):
                adaptation.refit()
                refitted = True
            if tries:
                adaptation.reinforce()
            if tries and adaptation.efficiency < _FAIR:  # which may be due to one weight, now mended
                adaptation.propose(_TRIAL_POINTS, "Warming up")
            thinning = _thinning(adaptation.efficiency, tries, costly)
            _refuse_too_many_proposals(target, request, thinning)
            points, statistics, k = _run_chains(adaptation, request, thinning)
            variables = target.variables(points)
            mixing, reported = convergence.mixing_of(variables, target.reported, points)
            if not (failures := _failures(mixing, k)):
                break
    asked, whole = np.s_[: request.chains, : request.draws], points.shape[:2] == (request.chains, request.draws)
    variables, statistics = ({name: x[asked].copy() for name, x in part.items()} for part in (variables, statistics))
    draws = Draws(variables, statistics, "laplace_mcmc", pareto_k=k, mixing=mixing if reported and whole else None)
    return Attempt(draws, failures)


def sample(target: Target, request: Request) -> Draws:
    """The draws, whether or not they pass the checks."""
    if target.latent:
        raise EngineError("Independent proposals cannot follow latent effects. Use engine='auto'.")
    if target.multimodal:
        raise EngineError(
            "Proposals around one mode would miss the others that this model can have. Use engine='auto'."
        )
    result = attempt(target, request, least_efficiency=0)
    if result.draws is None:
        raise EngineError(f"laplace_mcmc cannot sample this model: {result.failures[0]}. Use engine='auto'.")
    return result.draws
