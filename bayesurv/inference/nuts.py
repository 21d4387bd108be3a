"""The No-U-Turn samplers of nutpie and of PyMC, started around the mode."""

from __future__ import annotations

import inspect
import logging
import math
import multiprocessing
import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
from pymc.step_methods.hmc.quadpotential import QuadPotentialFullAdapt

from bayesurv.errors import EngineError
from bayesurv.inference import convergence
from bayesurv.inference.basins import from_every_mode
from bayesurv.inference.draws import Draws, Request
from bayesurv.inference.modes import Modes, find_modes, highest_peaks
from bayesurv.inference.progress import is_watched
from bayesurv.inference.target import Target
from bayesurv.numerics.arrays import Array
from bayesurv.numerics.optimization import Objective, Peak
from bayesurv.numerics.process_settings import SharedSetting, ignoring_warnings

_EXPECTED_WARNINGS = (
    "Numba will use object mode",  # the log-gamma functions run in SciPy
    r".*np\.dot\(\) is faster on contiguous arrays",
    "PyTensor could not link to a BLAS",
    "QuadPotentialFullAdapt is an experimental feature",
)


_MOST_FOR_CALLBACKS = 2000
_POINT = "unconstrained point"
_ARVIZ_NAMES = {"logp": "lp", "depth": "tree_depth", "mean_tree_accept": "acceptance_rate"}
_pymc_in_use = threading.Lock()  # PyTensor's C backend fails when two threads compile at once

Start = Callable[[int], Array]
"""From a seed to a chain's first point."""


def _around(objective: Objective, mode: Peak, seed: int) -> Array:
    """A draw from the widened Laplace approximation, pulled in until the density and gradient are usable.

    nutpie can crash the process when it finds no such point by itself.
    """
    rng = np.random.default_rng(seed)
    step = 1.5 * rng.multivariate_normal(np.zeros(mode.point.size), mode.covariance, check_valid="ignore")
    for _ in range(60):
        value, gradient = objective(mode.point + step)
        if value > mode.value - 10 - 3 * step.size and np.isfinite(gradient).all():
            break
        step /= 2
    return mode.point + step


def _jittered(start: Array, reach: Array | float, seed: int) -> Array:
    return np.asarray(start + reach * np.random.default_rng(seed).uniform(-1, 1, start.size))


@dataclass(frozen=True)
class _Origin:
    """Where some chains begin. Latent effects have no useful mode."""

    start: Start
    mode: Peak | None


def _origins(target: Target, modes: Modes | None, objective: Objective, rng: np.random.Generator) -> list[_Origin]:
    """One for each mode, the one with the most mass first."""
    targets = [target] if modes is None else modes.targets
    if target.multimodal:
        peaks = highest_peaks(target, modes, objective, rng)
    elif target.latent:
        reach = 0.3 if modes is None else np.where(modes.contested, 0, 0.3)
        return [_Origin(partial(_jittered, own.start, reach), None) for own in targets]
    else:
        peaks = [own.mode for own in targets]
    return [_Origin(partial(_around, objective, peak), peak) for peak in peaks]


@contextmanager
def _pymc_logging_errors_only() -> Iterator[None]:
    logger = logging.getLogger("pymc")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        yield
    finally:
        logger.setLevel(level)


_quiet_pymc = SharedSetting(_pymc_logging_errors_only)


@contextmanager
def _running(engine: str) -> Iterator[None]:
    """Keep the sampler's own chatter out, since `Fit.diagnostics` reports on the run, and name its failures."""
    try:
        with _quiet_pymc, ignoring_warnings(message="|".join(_EXPECTED_WARNINGS)), np.errstate(all="ignore"):
            yield
    except (RuntimeError, ValueError, NotImplementedError) as error:
        if str(error).startswith("Not enough samples"):  # PyMC's answer to Ctrl-C during the warm-up
            raise KeyboardInterrupt from None
        raise EngineError(f"The {engine} engine could not sample this model: {error}") from error


def _collect(trace: Any, target: Target, request: Request, engine: str) -> Draws:
    names = [_POINT] if _POINT in trace.posterior else target.names
    variables = {name: trace.posterior[name].to_numpy() for name in names}
    # PyMC answers Ctrl-C by returning what it has so far.
    if any(values.shape[:2] != (request.chains, request.draws) for values in variables.values()):
        raise KeyboardInterrupt
    numeric = {name: values for name, values in trace.sample_stats.data_vars.items() if values.dtype.kind in "biuf"}
    statistics = {name: values.to_numpy() for name, values in numeric.items() if values.ndim == 2}
    statistics |= {arviz: statistics[own] for own, arviz in _ARVIZ_NAMES.items() if own in statistics}
    return Draws(target.variables(variables[_POINT]) if _POINT in variables else variables, statistics, engine)


def _show_progress(request: Request) -> bool:
    return is_watched() if request.progressbar is None else request.progressbar


def _second_try(draws: Draws, target: Target, request: Request) -> tuple[float, int] | None:
    """The acceptance rate and the thinning that should mend a run, unless it is sound or past mending."""
    elements = np.concatenate(
        [draws.variables[name].reshape(request.chains, request.draws, -1) for name in target.reported], axis=2
    )
    mixing = convergence.mixing(elements)
    wanted = min(1000, request.chains * request.draws / 4)
    shortfall = wanted / np.fmin.reduce([*mixing["ess_bulk"], *mixing["ess_tail"], 10 * wanted])
    unmixed = request.chains * request.draws >= 2000 and (mixing["r_hat"] > convergence.LARGEST_R_HAT).any()
    thinning = min(max(math.ceil(1.5 * shortfall), 2), 6) if unmixed or 1 < shortfall < 50 else 1
    if draws.statistics["diverging"].any():
        return max(request.target_accept, 0.99), thinning
    return (request.target_accept, thinning) if thinning > 1 else None


def _for_nutpie(target: Target) -> tuple[Objective, Callable[[Start], Any]]:
    """The density, and nutpie's model given the function that makes its starting points.

    A small model's time is nearly all compilation, so it is called back from Python, which lets refits share that.
    """
    import nutpie
    from nutpie.compiled_pyfunc import from_pyfunc

    if target.size > _MOST_FOR_CALLBACKS:
        compiled = nutpie.compile_pymc_model(target.model)
        return target.exact_objective, lambda starts: replace(compiled, initial_point_func=starts)
    objective, size = target.compiled_objective(), target.start.size
    functions = (lambda: objective, lambda *_: lambda point: {_POINT: point.copy()})
    return objective, lambda starts: from_pyfunc(
        size, *functions, [np.dtype(float)], [(size,)], [_POINT], make_initial_point_fn=starts
    )


def sample_nutpie(target: Target, request: Request, persist: bool = False) -> Draws:
    """NUTS compiled by Numba, with a low-rank mass matrix. With ``persist``, a poor run is followed by a longer one."""
    import nutpie

    target.check_start()  # fails with a clear message before anything is compiled
    if "adaptation" in inspect.signature(nutpie.sample).parameters:
        options: dict[str, Any] = {"adaptation": "low_rank"}
    else:
        options = {"low_rank_modified_mass_matrix": True}
    options = ({} if target.latent else options) | ({} if target.size > _MOST_FOR_CALLBACKS else {"cores": 1})
    modes = find_modes(target)
    with _running("nutpie"):
        objective, model_from = _for_nutpie(target)
        origins = _origins(target, modes, objective, request.rng)

    def run_from(origin: _Origin, own: Request) -> Draws:
        with _running("nutpie"):
            # A blocking run would answer Ctrl-C with unfinished chains, padded with NaN.
            sampler = nutpie.sample(
                model_from(origin.start),
                draws=own.draws,
                tune=own.tune,
                chains=own.chains,
                seed=int(own.rng.integers(2**62)),
                target_accept=own.target_accept,
                progress_bar=_show_progress(own),
                save_warmup=False,
                blocking=False,
                **options,
            )
            try:
                trace = sampler.wait()
            except KeyboardInterrupt:
                sampler.cancel()
                raise
        return _collect(trace, target, own, "nutpie")

    def run(target_accept: float, thinning: int) -> Draws:
        own = replace(request, draws=request.draws * thinning, target_accept=target_accept)
        return _thinned(from_every_mode(run_from, origins, modes, own), thinning)

    draws = run(request.target_accept, 1)
    return run(*mend) if persist and (mend := _second_try(draws, target, request)) else draws


def _thinned(draws: Draws, step: int) -> Draws:
    """Every ``step``-th draw. It counts as divergent if any of those that it stands for was."""
    thinned, diverging = draws.selected(np.s_[:, ::step]), draws.statistics["diverging"]
    diverging = diverging.reshape(len(diverging), -1, step).max(axis=2)
    return replace(thinned, statistics={**thinned.statistics, "diverging": diverging})


def _cores(chains: int) -> int:
    """A daemonic process, such as a worker of Dask or of a ``multiprocessing.Pool``, may start no others."""
    return 1 if multiprocessing.current_process().daemon else min(chains, os.cpu_count() or 1)


def sample_pymc(target: Target, request: Request) -> Draws:
    """PyMC's own NUTS, with a dense mass matrix that starts from the Laplace approximation."""
    target.check_start()
    modes = find_modes(target)

    def run_from(origin: _Origin, own: Request) -> Draws:
        starts = [target.as_point(origin.start(seed)) for seed in own.rng.integers(2**62, size=own.chains)]
        with _pymc_in_use, _running("pymc"), target.model as model:
            mode = origin.mode
            potential = mode and QuadPotentialFullAdapt(mode.point.size, mode.point, mode.covariance, 10)
            free = [model.rvs_to_values[rv] for rv in model.free_RVs]
            trace = pm.sample(
                draws=own.draws,
                tune=own.tune,
                chains=own.chains,
                cores=_cores(own.chains),
                step=pm.NUTS(free, potential=potential, target_accept=own.target_accept),
                initvals=starts,
                random_seed=int(own.rng.integers(2**62)),
                progressbar=_show_progress(own),
                compute_convergence_checks=False,
            )
        return _collect(trace, target, own, "pymc")

    return from_every_mode(run_from, _origins(target, modes, target.exact_objective, request.rng), modes, request)
