"""The engines by name, and the choice that ``"auto"`` makes among them."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace

from bayesurv.errors import EngineError, unknown_name
from bayesurv.inference import exact, laplace_mcmc, nuts
from bayesurv.inference.draws import Attempt, Draws, Request
from bayesurv.inference.hamiltonian import engine as hamiltonian
from bayesurv.inference.target import Target

# Below the first of these shares of effective proposals Hamiltonian chains are quicker, and below the second NUTS is.
_WORTH_BEFORE_HMC, _WORTH_BEFORE_NUTS = 0.12, 0.02
_MANY_PARAMETERS, _ROWS_FOR_NORMAL = 40, 40


def _why_gradients(target: Target) -> str | None:
    """Why independent proposals are not worth trying."""
    count = target.start.size
    if target.needs_gradients or target.conjugate is not None:
        return target.needs_gradients
    if count > _MANY_PARAMETERS and target.size < _ROWS_FOR_NORMAL * count:
        return f"it has {count:,} parameters, and few rows for each"
    return None


def _attempts(target: Target, request: Request) -> Iterator[tuple[str, Attempt]]:
    """The quickest first. Proposals get a second, more patient try, since they need no smooth density."""
    if _why_gradients(target):
        yield "hmc", hamiltonian.attempt(target, request, may_give_up=True)
        return
    least = _WORTH_BEFORE_NUTS if target.conjugate else _WORTH_BEFORE_HMC
    yield "laplace_mcmc", (first := laplace_mcmc.attempt(target, request, least))
    yield "hmc", hamiltonian.attempt(target, request, may_give_up=True)
    if first.draws is None and least > _WORTH_BEFORE_NUTS:
        yield "laplace_mcmc", laplace_mcmc.attempt(target, request, _WORTH_BEFORE_NUTS)


def _auto(target: Target, request: Request) -> Draws:
    if exact.applies(target):
        return replace(exact.sample(target, request), reason="the posterior has a closed form")
    reasons = [why] if (why := _why_gradients(target)) else []
    for name, attempt in _attempts(target, request):
        if attempt.draws is not None and not attempt.failures:
            reason = "; ".join(reasons) or "its Pareto k, R-hat, and bulk and tail ESS all passed"
            return replace(attempt.draws, reason=reason)
        reasons.append(f"{name} failed its checks ({', '.join(attempt.failures)})")
    return replace(nuts.sample_nutpie(target, request, persist=True), reason="; ".join(reasons))


_ENGINES: dict[str, Callable[[Target, Request], Draws]] = {
    "auto": _auto,
    "exact": exact.sample,
    "laplace_mcmc": laplace_mcmc.sample,
    "hmc": hamiltonian.sample,
    "nutpie": nuts.sample_nutpie,
    "pymc": nuts.sample_pymc,
}


def find_engine(name: object) -> Callable[[Target, Request], Draws]:
    """The engine of that name."""
    if not isinstance(name, str) or name not in _ENGINES:
        raise EngineError(unknown_name("engine", name, _ENGINES))
    return _ENGINES[name]
