"""The No-U-Turn samplers of nutpie and of PyMC, started around the mode."""

from __future__ import annotations

import inspect
import logging
import math
import os
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from itertools import cycle
from typing import Any

import numpy as np
import pymc as pm
from pymc.step_methods.hmc.quadpotential import QuadPotentialFullAdapt

from bayesurv.errors import EngineError
from bayesurv.inference import convergence
from bayesurv.inference.draws import Draws, Request
from bayesurv.inference.progress import is_watched
from bayesurv.inference.target import Target
from bayesurv.numerics.arrays import Array
from bayesurv.numerics.optimization import Objective, Peak, several_peaks

_EXPECTED_WARNINGS = (
    "Numba will use object mode",  # the log-gamma functions run in SciPy
    r".*np\.dot\(\) is faster on contiguous arrays",
    "PyTensor could not link to a BLAS",
    "QuadPotentialFullAdapt is an experimental feature",
)


_NEGLIGIBLE = 6.0  # a mode with so much less log mass than the best holds a quarter of a percent of the posterior
_MOST_FOR_CALLBACKS = 2000
_POINT = "unconstrained point"


def _modes(target: Target, objective: Objective, rng: np.random.Generator) -> Sequence[Peak | None]:
    """The modes around which chains begin, the one with the most mass first. Latent effects have no useful one."""
    if not target.multimodal:
        return [None if target.latent else target.mode]
    peaks = several_peaks(objective, target.start, rng)
    peaks = sorted([peak for peak in peaks if peak.found] or peaks[:1], key=lambda peak: -peak.log_mass)
    return [peak for peak in peaks if not peak.log_mass < peaks[0].log_mass - _NEGLIGIBLE]


def _starting_point(target: Target, objective: Objective, mode: Peak | None, seed: int) -> Array:
    """A draw from the widened Laplace approximation, pulled in until the density and gradient are usable.

    nutpie can crash the process when it finds no such point by itself.
    """
    rng = np.random.default_rng(seed)
    if mode is None:
        return np.asarray(target.start + rng.uniform(-0.3, 0.3, target.start.size))
    step = 1.5 * rng.multivariate_normal(np.zeros(mode.point.size), mode.covariance, check_valid="ignore")
    for _ in range(60):
        value, gradient = objective(mode.point + step)
        if value > mode.value - 10 - 3 * step.size and np.isfinite(gradient).all():
            break
        step /= 2
    return mode.point + step


@contextmanager
def _running(engine: str) -> Iterator[None]:
    """Keep the sampler's own chatter out, since `Fit.diagnostics` reports on the run, and name its failures."""
    logger = logging.getLogger("pymc")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            for message in _EXPECTED_WARNINGS:
                warnings.filterwarnings("ignore", message=message)
            yield
    except (RuntimeError, ValueError, NotImplementedError) as error:
        raise EngineError(f"The {engine} engine could not sample this model: {error}") from error
    finally:
        logger.setLevel(level)


def _collect(trace: Any, target: Target, request: Request, engine: str) -> Draws:
    names = [_POINT] if _POINT in trace.posterior else target.names
    variables = {name: trace.posterior[name].to_numpy() for name in names}
    # Both samplers answer Ctrl-C by returning what they have so far.
    if any(
        values.shape[:2] != (request.chains, request.draws) or np.isnan(values).all() for values in variables.values()
    ):
        raise KeyboardInterrupt
    numeric = {name: values for name, values in trace.sample_stats.data_vars.items() if values.dtype.kind in "biuf"}
    statistics = {name: values.to_numpy() for name, values in numeric.items() if values.ndim == 2}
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


def _for_nutpie(target: Target) -> tuple[Objective, Callable[[Callable[[int], Array]], Any]]:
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
    with _running("nutpie"):
        objective, model_from = _for_nutpie(target)
        modes = _modes(target, objective, request.rng)[: request.chains]

    def run_from(mode: Peak | None, own: Request) -> Draws:
        with _running("nutpie"):
            trace = nutpie.sample(
                model_from(partial(_starting_point, target, objective, mode)),
                draws=own.draws,
                tune=own.tune,
                chains=own.chains,
                seed=int(own.rng.integers(2**62)),
                target_accept=own.target_accept,
                progress_bar=_show_progress(own),
                save_warmup=False,
                **options,
            )
        return _collect(trace, target, own, "nutpie")

    def run(target_accept: float, thinning: int) -> Draws:
        own = replace(request, draws=request.draws * thinning, target_accept=target_accept)
        counts = np.bincount(np.arange(request.chains) % len(modes)).tolist()
        runs = [run_from(mode, replace(own, chains=count)) for mode, count in zip(modes, counts, strict=True)]
        return _thinned(runs, thinning)

    draws = run(request.target_accept, 1)
    return run(*mend) if persist and (mend := _second_try(draws, target, request)) else draws


def _thinned(runs: list[Draws], step: int) -> Draws:
    """Every ``step``-th draw of all runs' chains. It counts as divergent if any of those that it stands for was."""
    variables, statistics = (
        {name: np.concatenate([part[name][:, ::step] for part in parts]) for name in parts[0]}
        for parts in ([run.variables for run in runs], [run.statistics for run in runs])
    )
    diverging = np.concatenate([run.statistics["diverging"] for run in runs])
    statistics["diverging"] = diverging.reshape(len(diverging), -1, step).max(axis=2)
    return replace(runs[0], variables=variables, statistics=statistics)


def sample_pymc(target: Target, request: Request) -> Draws:
    """PyMC's own NUTS, with a dense mass matrix that starts from the Laplace approximation."""
    target.check_start()
    modes, seeds = _modes(target, target.objective, request.rng), request.rng.integers(2**62, size=request.chains)
    starts = [
        target.as_point(_starting_point(target, target.exact_objective, mode, seed))
        for mode, seed in zip(cycle(modes), seeds)
    ]
    with _running("pymc"), target.model as model:
        mode = modes[0]
        potential = mode and QuadPotentialFullAdapt(mode.point.size, mode.point, mode.covariance, 10)
        free = [model.rvs_to_values[rv] for rv in model.free_RVs]
        trace = pm.sample(
            draws=request.draws,
            tune=request.tune,
            chains=request.chains,
            cores=min(request.chains, os.cpu_count() or 1),
            step=pm.NUTS(free, potential=potential, target_accept=request.target_accept),
            initvals=starts,
            random_seed=int(request.rng.integers(2**62)),
            progressbar=_show_progress(request),
            compute_convergence_checks=False,
        )
    return _collect(trace, target, request, "pymc")
