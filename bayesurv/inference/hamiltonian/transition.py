"""One Hamiltonian move of every chain.

A path whose energy goes astray is run again in finer steps, for that chain alone. The move is then accepted only if the
way back needs the same refinement, which keeps it reversible (Modi, Barnett and Carpenter's delayed rejection).
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from bayesurv.inference.hamiltonian.geometry import Geometry, State
from bayesurv.numerics.arrays import Array

_REFINEMENTS = (1, 3, 9, 27, 81)
ASTRAY = 6.0  # an error in energy at which a move has next to no chance
# A step takes two gradients. With Blanes, Casas and Sanz-Serna's outer kick it keeps the energy best. With a quarter it
# is two leapfrog steps, which are the most stable, and suit a posterior that needs smaller steps than a normal one.
_ACCURATE, _STABLE, _STIFF = 0.21178, 0.25, 1.8
_FURTHEST = 1e8
_SHORTEST_PATH = 1.0
_MOST_STEPS = 128


@dataclass(frozen=True)
class Pace:
    """The size of a step, and the mean length of a path. Both are jittered, so that no period resonates."""

    step: float
    length: float

    @property
    def is_hopeless(self) -> bool:
        """Whether even the shortest path would take too many steps, as where the density jumps."""
        return _SHORTEST_PATH / self.step > _MOST_STEPS / 2

    def drawn(self, chains: int, rng: np.random.Generator) -> tuple[Array, int]:
        """Each chain's step, and the number of steps."""
        steps = int(rng.uniform(_SHORTEST_PATH, 2 * self.length - _SHORTEST_PATH) / self.step + rng.uniform())
        return self.step * rng.uniform(0.8, 1.2, (chains, 1)), min(max(steps, 1), _MOST_STEPS)


def _energy(state: State, momentum: Array) -> Array:
    return np.asarray((momentum * momentum).sum(axis=1) / 2 - state.log_density)


def _path(
    geometry: Geometry, outer: float, start: State, momentum: Array, step: Array, steps: int
) -> tuple[State, Array, Array]:
    """The end of the steps, the momentum there, and the error in energy."""
    position, gradient, before = start.position, start.gradient, _energy(start, momentum)
    momentum, lost = momentum + outer * step * gradient, np.zeros(len(position), dtype=bool)
    for kick in [1 - 2 * outer, 2 * outer] * steps:
        position = position + step / 2 * momentum
        if not np.abs(position).max() < _FURTHEST:
            lost |= ~(np.abs(position).max(axis=1) < _FURTHEST)
            position[lost], momentum[lost] = start.position[lost], 0
            if lost.all():
                return start, momentum, np.full(len(lost), np.inf)
        gradient = geometry.gradient(position)
        momentum += kick * step * gradient
    momentum -= outer * step * gradient
    end = geometry.state(position, gradient)
    error = _energy(end, momentum) - before
    return end, momentum, np.where(lost | np.isnan(error), np.inf, error)


def move(
    geometry: Geometry, state: State, pace: Pace, rng: np.random.Generator, warming_up: bool = False
) -> dict[str, Array]:
    """Move ``state`` in place, and give the move's statistics. A path that is astray in the finest steps diverged.

    While ``warming_up`` the way back is not tried, nor are the finest steps.
    """
    chains = len(state.position)
    momenta, (step, steps) = rng.standard_normal(state.position.shape), pace.drawn(chains, rng)
    energy, errors, taken = _energy(state, momenta), np.full(chains, np.inf), np.zeros(chains, dtype=int)
    pending, acceptance = np.arange(chains), np.zeros(chains)
    path = partial(_path, geometry, _STABLE if pace.step * momenta.shape[1] ** 0.25 < _STIFF else _ACCURATE)
    for level, parts in enumerate(_REFINEMENTS[:2] if warming_up else _REFINEMENTS):
        end, momentum, error = path(state.of(pending), momenta[pending], step[pending] / parts, steps * parts)
        errors[pending], taken[pending] = error, taken[pending] + 2 * steps * parts
        sound = (error if warming_up else np.abs(error)) < ASTRAY
        accepted = sound & (error < rng.standard_exponential(len(pending))) & geometry.target.region(end.points)
        if level == 0:
            acceptance = np.exp(-np.maximum(error, 0))
        for coarser in () if warming_up else _REFINEMENTS[:level]:
            if (back := np.flatnonzero(accepted)).size:
                way_back = path(end.of(back), -momentum[back], step[pending[back]] / coarser, steps * coarser)
                accepted[back] = ~(np.abs(way_back[2]) < ASTRAY)
        state.update(pending[accepted], end.of(accepted))
        energy[pending[accepted]] += error[accepted]
        if not (pending := pending[~sound]).size:
            break
    return {
        "diverging": np.isin(np.arange(chains), pending),
        "energy": energy,
        "energy_error": errors,
        "acceptance_rate": acceptance,
        "step_size": step[:, 0],
        "n_steps": taken,
    }
