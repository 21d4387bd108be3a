"""The prior guess at the survival curve around which a process prior is centred."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayesurv.data.observations import Observations
from bayesurv.errors import ModelError, listing
from bayesurv.hazards.baseline import Baseline, Values
from bayesurv.hazards.family import Family
from bayesurv.hazards.lifetime import Lifetime
from bayesurv.hazards.parameters import Parameter
from bayesurv.hazards.registry import find_baseline
from bayesurv.numerics.arrays import Array, Tensor
from bayesurv.numerics.evaluation import evaluate
from bayesurv.numerics.special import double
from bayesurv.saved import Saved

_FORMS = (
    "a family whose parameters are to be estimated, as in 'weibull'; a family at fixed values, as in "
    "bayesurv.hazards.weibull(shape=1.5, scale=20); or a survival function of time"
)
_PREFIX = "guess_"
_LARGEST_HAZARD = 1e100  # a vague prior can make a cumulative hazard overflow, and its increments undefined


@dataclass(frozen=True, eq=False)
class TabulatedGuess(Saved):
    """All that a prior takes from its guess: the cumulative hazard gained up to each atom, and a description."""

    increments: Sequence[float]
    words: str

    def __str__(self) -> str:
        return self.words


@dataclass(frozen=True, eq=False)
class EstimatedGuess:
    """A family as the guess. Its parameters join the model's, with ``guess_`` before their names."""

    family: Family

    def declare(self, observations: Observations) -> list[Parameter]:
        """Those, with the default priors that they have when the family is the baseline."""
        return [replace(p, name=_PREFIX + p.name) for p in self.family.declare(observations)]

    def verify(self, observations: Observations) -> None:
        """Raise unless the family's two functions are sound."""
        self.family.verify()
        self.family.verify_evaluation(observations)

    def check_priors(self, stated: frozenset[str]) -> None:
        """Raise if a parameter that has no sound default prior is not among ``stated``."""
        unstated = [_PREFIX + name for name in self.family.parameters if _PREFIX + name not in stated]
        if unstated and not self.family.scales_with_time:
            raise ModelError(
                f"The {self.family.name} family does not follow a change of the unit of time, so it has no default "
                f"priors. Correct its kinds, or state priors for {listing(unstated)}."
            )

    def hazards(self, values: Values, times: Array) -> tuple[Tensor, Tensor]:
        """The cumulative hazard before each span up to one of ``times``, and that gained in it; a row for a stratum."""
        own = {
            name.removeprefix(_PREFIX): double(x)[..., None] for name, x in values.items() if name.startswith(_PREFIX)
        }
        reached = pt.minimum(self.family.lifetime(own, None).cumulative_hazard(double(times)), double(_LARGEST_HAZARD))
        places = np.arange(len(times))
        before = reached[..., np.maximum(places - 1, 0)] * (places > 0)
        return before, pt.maximum(reached - before, 0.0)


def read_guess(guess: Any) -> Any:
    """The guess as it is, or the family that it names. What cannot be a guess is refused."""
    found = find_baseline(guess) if isinstance(guess, str) else guess
    usable = found is None or isinstance(found, Lifetime | TabulatedGuess) or hasattr(found, "logsf") or callable(found)
    if not usable or (isinstance(found, Baseline) and not isinstance(found, Family)):
        raise ModelError(f"mean must be {_FORMS}; not {guess!r}.")
    return found


def describe_guess(guess: Any, crude_rate: float) -> str:
    """The guess in a few words."""
    if guess is None:
        return f"exponential(rate={crude_rate:.4g})"
    if isinstance(guess, Family):
        return f"estimated {guess.name}"
    return str(guess) if isinstance(guess, Lifetime | TabulatedGuess) else "the given survival function"


def _cumulative_hazard(guess: Any, times: Array) -> Array:
    if isinstance(guess, Lifetime):
        return evaluate(guess.cumulative_hazard(double(times)))[0]
    if hasattr(guess, "logsf"):
        return -np.asarray(guess.logsf(times), dtype=float)
    try:
        survival = np.asarray(guess(times), dtype=float)
    except (TypeError, ValueError):  # a function of one number, written with math or with if
        survival = np.array([guess(float(time)) for time in times], dtype=float)
    return np.asarray(-np.log(survival))


def hazard_increments(guess: Any, times: Array, crude_rate: float) -> Array:
    """The guess's cumulative hazard from 0 to the first of ``times``, and from each to the next."""
    if guess is None:
        return crude_rate * np.diff(times, prepend=0)
    if isinstance(guess, TabulatedGuess):
        return np.array(guess.increments, dtype=float)
    try:
        with np.errstate(all="ignore"):
            increments = np.diff(_cumulative_hazard(guess, times).reshape(times.shape), prepend=0)
    except Exception as error:
        raise ModelError(f"mean must be {_FORMS}. At the data's times it raised {error!r}.") from error
    if (bad := ~(np.isfinite(increments) & (increments > 0))).any():
        raise ModelError(
            "The survival curve given as mean must fall from 1 and stay above 0 throughout the data, or it would rule "
            f"out what was observed; it does not at {listing(times[bad])}. Is it in the data's unit of time?"
        )
    return increments
