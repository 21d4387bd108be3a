"""Finds the coordinates, the step and the length of path, from an ensemble of chains whose draws are not kept."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bayesurv.inference.hamiltonian.funnels import Funnel, find_funnels
from bayesurv.inference.hamiltonian.geometry import Geometry, State
from bayesurv.inference.hamiltonian.guides import Elements, Maps
from bayesurv.inference.hamiltonian.transition import ASTRAY, Pace, move
from bayesurv.inference.target import Target
from bayesurv.numerics.arrays import Array
from bayesurv.numerics.optimization import holding, quasi_newton

_WINDOWS = (0.15, 0.2, 0.3, 0.25)  # the share of the moves in each; the last only tunes the pace
_COST_OF_REFINING = 4
_FIRST_PATH, _LONGEST_PATH = 1.5, 12.0


@dataclass(frozen=True, eq=False)
class Ensemble:
    """Chains, and how they move."""

    geometry: Geometry
    state: State
    pace: Pace


def _centre(target: Target, funnels: Sequence[Funnel]) -> Array:
    """Near the mode given the scales, which have no useful mode themselves."""
    centre, free = target.start.copy(), ~target.coordinates_of(*target.smoothing)
    free[[funnel.scale for funnel in funnels]] = False

    def objective(point: Array) -> tuple[float, Array]:
        return float(target.log_density(point[None])[0]), target.gradients(point[None])[0]

    if free.any():
        centre[free] = quasi_newton(holding(objective, centre, free), centre[free], flat=0.3)
    return centre


def _scattered(geometry: Geometry, centre: Array, chains: int, rng: np.random.Generator) -> State:
    """Draws from the normal approximation, each pulled in until its density and gradient are usable."""
    origin = geometry.state(geometry.position(centre[None]))
    offsets = rng.standard_normal((chains, centre.size))
    for _ in range(60):
        state = geometry.state(origin.position + offsets)
        usable = (state.log_density > origin.log_density - 10 - centre.size) & np.isfinite(state.gradient).all(axis=1)
        usable &= geometry.target.region(state.points)
        if usable.all():
            break
        offsets[~usable] /= 2
    return state


def _better_length(length: float, positions: Array) -> float:
    """A quarter of the slowest coordinate's period, given that a move leaves the cosine of its angle as correlation."""
    jumps = (np.diff(positions, axis=0) ** 2).mean(axis=(0, 1))
    correlation = np.nan_to_num(1 - jumps / (2 * positions.var(axis=(0, 1))), nan=1).max()
    correlation -= math.sqrt(2 * math.log(jumps.size) / positions[1:, :, 0].size)  # what the largest has by chance
    longer = length * (math.pi / 2) / max(math.acos(np.clip(correlation - 0.1, -1, 1)), math.pi / 4)
    return min(max(longer, _FIRST_PATH), _LONGEST_PATH)


def _window(
    ensemble: Ensemble, moves: int, target_accept: float, rng: np.random.Generator, report: Callable[[], None]
) -> tuple[Pace, State]:
    """Move the ensemble while tuning its step. The states, but for the first, come with axes of move and chain."""
    pace, states, steps = ensemble.pace, [], []
    for count in range(moves):
        acceptance = move(ensemble.geometry, ensemble.state, pace, rng, warming_up=True)["acceptance_rate"]
        # A path that goes astray is run again, which costs more than a rejection.
        rejected = np.mean(1 - acceptance + _COST_OF_REFINING * (acceptance < math.exp(-ASTRAY)))
        change = (1 - rejected / (1 - target_accept)) * 0.4 / (1 + count / 3)
        pace = replace(pace, step=pace.step * math.exp(max(change, -0.7)))
        states.append([x.copy() for x in ensemble.state])
        steps.append(pace.step)
        report()
    history = State(*map(np.array, zip(*states[moves // 5 :], strict=True)))
    return Pace(float(np.mean(steps[moves // 3 :])), _better_length(pace.length, history.position)), history


def _reshaped(geometry: Geometry, history: State, funnels: Sequence[Funnel]) -> Geometry:
    """With the metric that suits the draws, and with any ``funnels`` straightened anew around them."""
    position, gradient, size = history.position, history.gradient, history.points.shape[-1]
    if funnels:
        geometry = Geometry.around(geometry.target, geometry.guided.maps, funnels, history.points.reshape(-1, size))
        position = geometry.position(history.points.reshape(-1, size)).reshape(position.shape)
        gradient = np.array([geometry.gradient(each) for each in position])
    centred = (x.reshape(-1, size) - x.mean(axis=(0, 1)) for x in (position, gradient))
    return replace(geometry, metric=geometry.metric.improved(*centred))


def warm_up(
    target: Target,
    chains: int,
    moves: int,
    target_accept: float,
    rng: np.random.Generator,
    report: Callable[[int, int], None],
    starts: Array | None = None,
) -> Ensemble:
    """Chains that begin at ``starts``, or around the mode. It ends early if their steps become hopelessly small."""
    elements = [Elements.of(target, each) for each in target.scaled_scores]
    funnels = find_funnels(target, elements)
    centre = _centre(target, funnels)
    geometry = Geometry.around(target, [Maps(each, centre) for each in elements], funnels, centre[None])
    state = _scattered(geometry, centre, chains, rng) if starts is None else geometry.state(geometry.position(starts))
    ensemble = Ensemble(geometry, state, Pace(1.5 * centre.size**-0.25, _FIRST_PATH))
    sizes = [round(moves * share / sum(_WINDOWS)) for share in _WINDOWS]
    counter = iter(range(1, sum(sizes) + 1))

    def moved() -> None:
        report(next(counter), sum(sizes))

    for number, size in enumerate(sizes[:-1]):
        pace, history = _window(ensemble, size, target_accept, rng, moved)
        if number > 0 and pace.is_hopeless:
            return replace(ensemble, pace=pace)
        geometry = _reshaped(geometry, history, funnels if number < 2 else [])
        pace = replace(pace, length=_FIRST_PATH) if number == 0 else pace
        ensemble = Ensemble(geometry, geometry.state(geometry.position(ensemble.state.points)), pace)
    return replace(ensemble, pace=_window(ensemble, sizes[-1], target_accept, rng, moved)[0])
