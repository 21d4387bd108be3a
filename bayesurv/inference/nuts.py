"""The No-U-Turn samplers of nutpie and of PyMC, started around the mode."""

from __future__ import annotations

import inspect
import logging
import math
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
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

_EXPECTED_WARNINGS = (
    "Numba will use object mode",  # the log-gamma functions run in SciPy
    r".*np\.dot\(\) is faster on contiguous arrays",
    "PyTensor could not link to a BLAS",
    "QuadPotentialFullAdapt is an experimental feature",
)


def _starting_point(target: Target, seed: int) -> Array:
    """A draw from the widened Laplace approximation, pulled in until the density and gradient are usable.

    nutpie can crash the process when it finds no such point by itself.
    """
    if target.latent:
        target.check_start()
        return np.asarray(target.start + np.random.default_rng(seed).uniform(-0.3, 0.3, target.start.size))
    mode = target.mode
    step = 1.5 * np.random.default_rng(seed).multivariate_normal(
        np.zeros(mode.point.size), mode.covariance, check_valid="ignore"
    )
    for _ in range(60):
        value, gradient = target.exact_objective(mode.point + step)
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
    variables = {name: trace.posterior[name].to_numpy() for name in target.names}
    # Both samplers answer Ctrl-C by returning what they have so far.
    if any(
        values.shape[:2] != (request.chains, request.draws) or np.isnan(values).all() for values in variables.values()
    ):
        raise KeyboardInterrupt
    numeric = {name: values for name, values in trace.sample_stats.data_vars.items() if values.dtype.kind in "biuf"}
    statistics = {name: values.to_numpy() for name, values in numeric.items() if values.ndim == 2}
    return Draws(variables, statistics, engine)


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


def sample_nutpie(target: Target, request: Request, persist: bool = False) -> Draws:
    """NUTS compiled by Numba, with a low-rank mass matrix. With ``persist``, a poor run is followed by a longer one."""
    import nutpie

    _starting_point(target, 0)  # finds the mode, or fails with a clear message, before anything is compiled
    if "adaptation" in inspect.signature(nutpie.sample).parameters:
        low_rank: dict[str, Any] = {"adaptation": "low_rank"}
    else:
        low_rank = {"low_rank_modified_mass_matrix": True}
    with _running("nutpie"):
        compiled = nutpie.compile_pymc_model(target.model)

    def run(target_accept: float, thinning: int) -> Draws:
        with _running("nutpie"):
            trace = nutpie.sample(
                replace(compiled, initial_point_func=lambda seed: _starting_point(target, seed)),
                draws=request.draws * thinning,
                tune=request.tune,
                chains=request.chains,
                seed=int(request.rng.integers(2**62)),
                target_accept=target_accept,
                progress_bar=_show_progress(request),
                save_warmup=False,
                **({} if target.latent else low_rank),
            )
        return _thinned(_collect(trace, target, replace(request, draws=request.draws * thinning), "nutpie"), thinning)

    draws = run(request.target_accept, 1)
    return run(*mend) if persist and (mend := _second_try(draws, target, request)) else draws


def _thinned(draws: Draws, step: int) -> Draws:
    """Every ``step``-th draw. It counts as divergent if any of those that it stands for was."""
    variables, statistics = (
        {k: v[:, ::step].copy() for k, v in part.items()} for part in (draws.variables, draws.statistics)
    )
    statistics["diverging"] = draws.statistics["diverging"].reshape(*statistics["diverging"].shape, step).max(axis=2)
    return replace(draws, variables=variables, statistics=statistics)


def sample_pymc(target: Target, request: Request) -> Draws:
    """PyMC's own NUTS, with a dense mass matrix that starts from the Laplace approximation."""
    starts = [
        target.as_point(_starting_point(target, seed)) for seed in request.rng.integers(2**62, size=request.chains)
    ]
    with _running("pymc"), target.model as model:
        mode = None if target.latent else target.mode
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
