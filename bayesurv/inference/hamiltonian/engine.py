"""The engine ``"hmc"``: runs the chains until they have mixed, and joins them into those that were asked for."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from bayesurv.inference import convergence, laplace_mcmc
from bayesurv.inference.basins import from_every_mode
from bayesurv.inference.draws import LOCKSTEP_CHAIN, Attempt, Draws, Request
from bayesurv.inference.hamiltonian.jumps import Jumps
from bayesurv.inference.hamiltonian.transition import move
from bayesurv.inference.hamiltonian.warm_up import Ensemble, warm_up
from bayesurv.inference.modes import find_modes, highest_peaks
from bayesurv.inference.progress import Progress
from bayesurv.inference.spaces import Report
from bayesurv.inference.target import Target
from bayesurv.numerics.arrays import Array
from bayesurv.numerics.threads import one_blas_thread

# With more values than these in a gradient, NumPy's overhead no longer counts, and more chains only add to the warm-up.
_CHAINS_BY_WORK = ((20_000, 16), (60_000, 8), (np.inf, 4))
_FEWEST_IN_WARM_UP, _FEWEST_MOVES, _FIRST_JUMPS = 8, 60, 100
_SHORTEST_CHAIN = 250
_GROWTH, _MOST_THINNING, _MOST_VALUES = 1.5, 8, 50_000_000

Run = dict[str, Array]
"""The ``points`` and the sampler's statistics, for one draw of each chain or for all."""


def _chains_in_each(request: Request, most: int) -> int:
    """How many of the chains that really run make up one of those that were asked for."""
    limit = max(1, min(most // request.chains, request.draws // _SHORTEST_CHAIN))
    return max(count for count in range(1, limit + 1) if request.draws % count == 0)


def _moves(ensemble: Ensemble, jumps: Jumps | None, kept: Array, rng: np.random.Generator) -> Iterator[Run]:
    """One draw of each chain after another, with the coordinates where ``kept`` is true."""
    geometry, state = ensemble.geometry, ensemble.state
    if jumps is not None:
        jumps.move(geometry, state, _FIRST_JUMPS)
    while True:
        if jumps is not None:
            jumps.move(geometry, state)
        yield move(geometry, state, ensemble.pace, rng) | {"lp": state.lp.copy(), "points": state.points[:, kept]}


def _thinned(moves: list[Run], draws: int) -> Run:
    """Evenly spaced draws. Each counts as divergent if any of those that it stands for was."""
    chosen = np.arange(draws) * len(moves) // draws
    diverging = np.logical_or.reduceat([each["diverging"] for each in moves], chosen).T
    return {name: np.stack([moves[k][name] for k in chosen], axis=1) for name in moves[0]} | {"diverging": diverging}


def _as_draws(run: Run, target: Target, request: Request) -> Attempt:
    """The chains end to end, and the checks that they failed as they really ran."""
    points, size = run["points"], (request.chains, request.draws)
    variables = target.variables(points)
    mixing, reported = convergence.mixing_of(variables, target.reported, points)
    failures = convergence.failures(mixing, request.chains * request.draws)
    failures += ["a path diverged"] if run["diverging"].any() else []
    statistics = {name: values for name, values in run.items() if name != "points"}
    if len(points) > request.chains:
        statistics[LOCKSTEP_CHAIN] = np.indices(points.shape[:2])[0]
    variables, statistics = (
        {name: x.reshape(*size, *x.shape[2:]) for name, x in part.items()} for part in (variables, statistics)
    )
    return Attempt(Draws(variables, statistics, "hmc", mixing=mixing if reported else None), failures)


def _warmed_up(sampled: Target, chains: int, request: Request, report: Report) -> tuple[Ensemble, Jumps | None]:
    rng, moves = request.rng, max(_FEWEST_MOVES, request.tune // 11)
    if not sampled.multimodal:
        return warm_up(sampled, chains, moves, request.target_accept, rng, report), None
    peaks = highest_peaks(sampled, find_modes(sampled), sampled.exact_objective, rng)
    jumps, sampled = Jumps(sampled, peaks, rng), sampled.starting_at(peaks[0].point)
    return warm_up(sampled, chains, moves, request.target_accept, rng, report, jumps.starts(chains)), jumps


def _attempt(target: Target, sampled: Target, request: Request, may_give_up: bool, most_chains: int = 16) -> Attempt:
    """``sampled`` is the ``target``, or the same with more variables."""
    most = next(chains for work, chains in _CHAINS_BY_WORK if sampled.gradients.work < work)
    count = request.chains * _chains_in_each(request, min(most, most_chains))
    length = draws = request.chains * request.draws // count
    with Progress(request.progressbar) as progress, one_blas_thread, np.errstate(all="ignore"):
        report = partial(progress.update, "Warming up")
        ensemble, jumps = _warmed_up(sampled, max(count, most, _FEWEST_IN_WARM_UP), request, report)
        if (hopeless := ensemble.pace.is_hopeless) and may_give_up:
            return Attempt(None, ["its steps became too small"])
        chains, moves = replace(ensemble, state=ensemble.state.of(np.arange(count))), []
        diverged, longest = False, min(_MOST_THINNING * draws, _MOST_VALUES // (count * target.start.size))
        for each in _moves(chains, jumps, sampled.coordinates_of(*target.names), request.rng):
            diverged |= bool(each["diverging"].any())
            if diverged and may_give_up:
                return Attempt(None, ["a path diverged"])
            moves.append(each)
            progress.update("Sampling", len(moves), length)
            if len(moves) == length:
                result, length = _as_draws(_thinned(moves, draws), target, request), math.ceil(_GROWTH * length)
                if not result.failures or diverged or length > longest or hopeless:
                    break
    return result


def attempt(target: Target, request: Request, may_give_up: bool) -> Attempt:
    """Warm up and sample. Where priors are at odds with the data, each mode has a run of its own."""
    if not target.start.size:
        return laplace_mcmc.attempt(target, request, least_efficiency=0)
    target.check_start()
    if target.multimodal:  # its jumps need few dimensions
        return _attempt(target, target, request, may_give_up)
    if (modes := find_modes(target)) is None:
        return _attempt(target, target.augmented, request, may_give_up)
    if len(modes.targets) == 1:
        return _attempt(target, modes.targets[0], request, may_give_up)
    failures: list[str] = []

    def run(own: Target, asked: Request) -> Draws:
        result = _attempt(own, own, asked, may_give_up=False, most_chains=1)
        assert result.draws is not None
        failures.extend(result.failures)
        return replace(result.draws, mixing=None)

    confined = [own.confined_to(partial(modes.is_in, basin)) for basin, own in enumerate(modes.targets)]
    return Attempt(from_every_mode(run, confined if modes.complete else modes.targets, modes, request), failures)


def sample(target: Target, request: Request) -> Draws:
    """The draws, whether or not they pass the checks."""
    draws = attempt(target, request, may_give_up=False).draws
    assert draws is not None
    return draws
