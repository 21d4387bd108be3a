"""What is asked of an engine, and what it returns."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bayesurv.errors import ModelError
from bayesurv.numerics.arrays import MOST_VALUES, Array, generator, probability, whole_number
from bayesurv.numerics.memory import refuse_beyond_memory

MOST_DRAWS = 5_000_000
LOCKSTEP_CHAIN = "lockstep_chain"
"""The statistic that numbers the chains that really ran, where several lie end to end in each one of a fit."""
_BYTES_PER_DRAW, _BYTES_PER_VALUE = 160, 48  # measured at the peak of a fit


def refuse_too_many_draws(draws: int, parameters: int) -> None:
    """Raise before the memory is taken."""
    if draws > (most := min(MOST_DRAWS, MOST_VALUES // max(parameters, 1))):
        raise ModelError(
            f"{draws:,} draws of {parameters:,} parameters are too many: the limit is {most:,}. Ask for fewer."
        )
    needed = draws * (_BYTES_PER_DRAW + _BYTES_PER_VALUE * parameters)
    refuse_beyond_memory(needed, f"{draws:,} draws of {parameters:,} parameters", "Ask for fewer.")


@dataclass(frozen=True)
class Request:
    """The size of a run and its settings. ``progressbar=None`` shows progress only when a run is long."""

    draws: int
    chains: int
    rng: np.random.Generator
    progressbar: bool | None
    tune: int
    target_accept: float

    @classmethod
    def read(cls, draws: int, chains: int, seed: object, progressbar: bool | None, tune: int, accept: float) -> Request:
        """Check the arguments of ``fit``."""
        sizes = whole_number("draws", draws), whole_number("chains", chains)
        return cls(
            *sizes, generator(seed), progressbar, whole_number("tune", tune), probability("target_accept", accept)
        )


@dataclass(frozen=True)
class Draws:
    """Arrays whose leading axes are chain and draw, and how they came about.

    Attributes
    ----------
    variables
        Every free and deterministic variable of the model.
    statistics
        The sampler's own statistics, under ArviZ's names.
    reason
        Why this engine ran.
    pareto_k
        The tail index of the importance weights, for an engine that has them.
    independent
        Whether the draws are independent by construction.
    size
        The numbers of chains and draws, where there may be no variable to show them.
    seed
        For what is drawn afterwards, such as Cox's baseline; ``None`` unless these are posterior draws.
    mixing
        ESS and R-hat of the reported elements, if the engine has already worked them out.
    later
        What is otherwise drawn from the ``seed``, with the chains end to end, if a file holds it.
    """

    variables: Mapping[str, Array]
    statistics: Mapping[str, Array] = field(default_factory=dict)
    engine: str = ""
    reason: str = "it was asked for"
    pareto_k: float | None = None
    independent: bool = False
    size: tuple[int, int] | None = None
    seed: int | None = None
    mixing: Mapping[str, Array] | None = None
    later: Mapping[str, Array] = field(default_factory=dict)

    @classmethod
    def joined(cls, runs: list[Draws]) -> Draws:
        """The chains of all runs."""
        variables = {name: np.concatenate([run.variables[name] for run in runs]) for name in runs[0].variables}
        statistics = {name: np.concatenate([run.statistics[name] for run in runs]) for name in runs[0].statistics}
        return replace(runs[0], variables=variables, statistics=statistics)

    def selected(self, index: Any) -> Draws:
        """Some of the chains or draws."""
        variables = {name: values[index].copy() for name, values in self.variables.items()}
        statistics = {name: values[index].copy() for name, values in self.statistics.items()}
        return replace(self, variables=variables, statistics=statistics)

    def as_run(self, values: Array) -> Array:
        """An array of chain and draw, divided into the chains that really ran."""
        if LOCKSTEP_CHAIN not in self.statistics:
            return values
        _, lengths = np.unique(self.statistics[LOCKSTEP_CHAIN], return_counts=True)
        # Whoever has cut draws out of another sampler's output may have left them uneven.
        return values if np.ptp(lengths) else values.reshape(len(lengths), lengths[0], *values.shape[2:])


@dataclass(frozen=True)
class Attempt:
    """The draws, if any were made, and the checks that they failed, in words."""

    draws: Draws | None
    failures: list[str]
