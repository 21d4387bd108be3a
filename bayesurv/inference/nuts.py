"""The No-U-Turn samplers of nutpie and of PyMC, started around the mode."""

from __future__ import annotations

import inspect
import logging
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
    mode = target.mode
    step = 1.5 * np.random.default_rng(seed).multivariate_normal(
        np.zeros(mode.point.size), mode.covariance, check_valid="ignore"
    )
    for _ in range(60):
        value, gradient = target.objective(mode.point + step)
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


def sample_nutpie(target: Target, request: Request) -> Draws:
    """NUTS compiled by Numba, with a low-rank mass matrix."""
    import nutpie

    target.mode  # noqa: B018 (fails with a clear message before anything is compiled)
    if "adaptation" in inspect.signature(nutpie.sample).parameters:
        low_rank: dict[str, Any] = {"adaptation": "low_rank"}
    else:
        low_rank = {"low_rank_modified_mass_matrix": True}
    with _running("nutpie"):
        compiled = nutpie.compile_pymc_model(target.model)
        trace = nutpie.sample(
            replace(compiled, initial_point_func=lambda seed: _starting_point(target, seed)),
            draws=request.draws,
            tune=request.tune,
            chains=request.chains,
            seed=int(request.rng.integers(2**62)),
            target_accept=request.target_accept,
            progress_bar=_show_progress(request),
            save_warmup=False,
            **low_rank,
        )
    return _collect(trace, target, request, "nutpie")


def sample_pymc(target: Target, request: Request) -> Draws:
    """PyMC's own NUTS, with a dense mass matrix that starts from the Laplace approximation."""
    mode = target.mode
    starts = [
        target.as_point(_starting_point(target, seed)) for seed in request.rng.integers(2**62, size=request.chains)
    ]
    with _running("pymc"), target.model as model:
        potential = QuadPotentialFullAdapt(mode.point.size, mode.point, mode.covariance, 10)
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
