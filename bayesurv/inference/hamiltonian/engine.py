"""The engine ``"hmc"``: runs the chains until they have mixed, and joins them into those that were asked for."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

import numpy as np

from bayesurv.inference import convergence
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
_FEWEST_IN_WARM_UP = 8
_SHORTEST_CHAIN = 250
_GROWTH, _MOST_THINNING, _MOST_VALUES = 1.5, 8, 50_000_000

Run = dict[str, Array]
"""The ``points`` and the sampler's statistics, with axes of chain and draw."""


def _chains_in_each(request: Request, most: int) -> int:
    """How many of the chains that really run make up one of those that were asked for."""
    limit = max(1, min(most // request.chains, request.draws // _SHORTEST_CHAIN))
    return max(count for count in range(1, limit + 1) if request.draws % count == 0)


def _run(
    ensemble: Ensemble, jumps: Jumps | None, kept: Array, moves: int, rng: np.random.Generator, report: Report
) -> Run:
    """Move the chains on, and record the coordinates where ``kept`` is true."""
    geometry, state, records = ensemble.geometry, ensemble.state, []
    for count in range(moves):
        if jumps is not None:
            jumps.move(geometry, state)
        statistics = move(geometry, state, ensemble.pace, rng)
        records.append(statistics | {"lp": state.lp.copy(), "points": state.points[:, kept]})
        report(count + 1, moves)
    return {name: np.stack([each[name] for each in records], axis=1) for name in records[0]}


def _thinned(run: Run, draws: int) -> Run:
    """Evenly spaced draws. Each counts as divergent if any of those that it stands for was."""
    chosen = np.arange(draws) * run["lp"].shape[1] // draws
    diverging = np.logical_or.reduceat(run["diverging"], chosen, axis=1)
    return {name: values[:, chosen] for name, values in run.items()} | {"diverging": diverging}


def _as_draws(run: Run, target: Target, request: Request) -> tuple[Draws, list[str]]:
    """The chains end to end, and the checks that they failed as they really ran."""
    points, size = run["points"], (request.chains, request.draws)
    variables = target.variables(points)
    mixing, reported = convergence.mixing_of(variables, target.reported, points)
    failures = convergence.failures(mixing, request.chains * request.draws)
    statistics = {name: values for name, values in run.items() if name != "points"}
    if len(points) > request.chains:
        statistics[LOCKSTEP_CHAIN] = np.indices(points.shape[:2])[0]
    variables, statistics = (
        {name: x.reshape(*size, *x.shape[2:]) for name, x in part.items()} for part in (variables, statistics)
    )
    return Draws(variables, statistics, "hmc", mixing=mixing if reported else None), failures


def _attempt(target: Target, sampled: Target, request: Request, may_give_up: bool, most_chains: int = 16) -> Attempt:
    """``sampled`` is the ``target``, or the same with more variables."""
    rng, jumps = request.rng, None
    most = next(chains for work, chains in _CHAINS_BY_WORK if sampled.gradients.work < work)
    count = request.chains * _chains_in_each(request, min(most, most_chains))
    warming, moves = max(count, most, _FEWEST_IN_WARM_UP), max(60, request.tune // 11)
    with Progress(request.progressbar) as progress, one_blas_thread, np.errstate(all="ignore"):
        if sampled.multimodal:
            peaks = highest_peaks(sampled, find_modes(sampled), sampled.exact_objective, rng)
            sampled, jumps = sampled.starting_at(peaks[0].point), Jumps(sampled, peaks, rng)
        report, starts = partial(progress.update, "Warming up"), jumps.starts(warming) if jumps else None
        ensemble = warm_up(sampled, warming, moves, request.target_accept, rng, report, starts)
        if may_give_up and ensemble.pace.is_hopeless:
            return Attempt(None, ["its steps became too small"])
        chains = replace(ensemble, state=ensemble.state.of(np.arange(count)))
        kept, draws = sampled.coordinates_of(*target.names), request.chains * request.draws // count
        run = _run(chains, jumps, kept, draws, rng, partial(progress.update, "Sampling"))
        while True:
            result, failures = _as_draws(_thinned(run, draws), target, request)
            if divergences := run["diverging"].sum():
                return Attempt(result, [*failures, f"{divergences} divergences"])
            extra = math.ceil((_GROWTH - 1) * (length := run["lp"].shape[1]))
            too_long = length + extra > _MOST_THINNING * draws or run["points"].size > _MOST_VALUES
            if not failures or too_long or chains.pace.is_hopeless:
                return Attempt(result, failures)
            more = _run(chains, jumps, kept, extra, rng, partial(progress.update, "Sampling for longer"))
            run = {name: np.concatenate([run[name], more[name]], axis=1) for name in run}


def attempt(target: Target, request: Request, may_give_up: bool) -> Attempt:
    """Warm up and sample. Where priors are at odds with the data, each mode has a run of its own."""
    target.check_start()
    modes = None if target.multimodal else find_modes(target)
    if modes is None:
        return _attempt(target, target.augmented, request, may_give_up)
    if len(modes.targets) == 1:
        return _attempt(target, modes.targets[0], request, may_give_up)
    failures: list[str] = []

    def run(own: Target, asked: Request) -> Draws:
        result = _attempt(own, own, asked, may_give_up=False, most_chains=1)
        assert result.draws is not None
        failures.extend(result.failures)
        return replace(result.draws, mixing=None)

    return Attempt(from_every_mode(run, modes.targets, modes, request), failures)


def sample(target: Target, request: Request) -> Draws:
    """The draws, whether or not they pass the checks."""
    draws = attempt(target, request, may_give_up=False).draws
    assert draws is not None
    return draws
