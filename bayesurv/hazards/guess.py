"""The prior guess at the survival curve around which a process prior is centred."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesurv.errors import ModelError, listing
from bayesurv.hazards.baseline import Baseline
from bayesurv.hazards.lifetime import Lifetime
from bayesurv.numerics.arrays import Array
from bayesurv.numerics.evaluation import evaluate
from bayesurv.numerics.special import double
from bayesurv.saved import Saved

_FORMS = "a family at fixed values, as in bayesurv.hazards.weibull(shape=1.5, scale=20), or a survival function of time"


@dataclass(frozen=True, eq=False)
class TabulatedGuess(Saved):
    """All that a prior takes from its guess: the cumulative hazard gained up to each atom, and a description."""

    increments: Sequence[float]
    words: str

    def __str__(self) -> str:
        return self.words


def check_guess(guess: Any) -> None:
    """Refuse what cannot be a guess."""
    usable = guess is None or isinstance(guess, Lifetime | TabulatedGuess) or hasattr(guess, "logsf") or callable(guess)
    if isinstance(guess, Baseline) or not usable:
        raise ModelError(f"mean must be {_FORMS}; not {guess!r}.")


def describe_guess(guess: Any, crude_rate: float) -> str:
    """The guess in a few words."""
    if guess is None:
        return f"exponential(rate={crude_rate:.4g})"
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
