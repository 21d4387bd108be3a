"""The engines by name, and the choice that ``"auto"`` makes among them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from bayesurv.errors import EngineError, unknown_name
from bayesurv.inference import exact, laplace_mcmc, nuts
from bayesurv.inference.draws import Draws, Request
from bayesurv.inference.target import Target


def _auto(target: Target, request: Request) -> Draws:
    if exact.applies(target):
        return replace(exact.sample(target, request), reason="the posterior has a closed form")
    if target.needs_nuts:
        return replace(nuts.sample_nutpie(target, request, persist=True), reason=target.needs_nuts)
    fast = laplace_mcmc.attempt(target, request, may_give_up=True)
    if fast.draws is not None and not fast.failures:
        return replace(fast.draws, reason="its Pareto k, R-hat, and bulk and tail ESS all passed")
    draws = nuts.sample_nutpie(target, request, persist=True)
    return replace(draws, reason=f"laplace_mcmc failed its checks ({', '.join(fast.failures)})")


_ENGINES: dict[str, Callable[[Target, Request], Draws]] = {
    "auto": _auto,
    "exact": exact.sample,
    "laplace_mcmc": laplace_mcmc.sample,
    "nutpie": nuts.sample_nutpie,
    "pymc": nuts.sample_pymc,
}


def find_engine(name: object) -> Callable[[Target, Request], Draws]:
    """The engine of that name."""
    if not isinstance(name, str) or name not in _ENGINES:
        raise EngineError(unknown_name("engine", name, _ENGINES))
    return _ENGINES[name]
