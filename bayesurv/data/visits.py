"""Reads and checks a table with a row for each visit at which a subject's state was seen."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayesurv.data import columns
from bayesurv.data.complete_rows import complete_rows
from bayesurv.data.response import Response
from bayesurv.data.state_rows import (
    MOST_STATES,
    Transition,
    plain_state,
    read_transitions,
    refuse_subjects,
    state_codes,
    states_of,
)
from bayesurv.data.ties import tied
from bayesurv.errors import DataError, DataWarning, ModelError, listing, show, unknown_name, warn
from bayesurv.numerics.arrays import Array
from bayesurv.numerics.uniformisation import Chain
from bayesurv.saved import Saved

_FEWEST_TO_COMPARE, _MOST_LATE_DEATHS = 20, 0.3


@dataclass(frozen=True, eq=False)
class Scheme(Saved):
    """The possible transitions, and how a table records the states.

    Attributes
    ----------
    column, time, subject
        The names of the columns with the state, the time and the subject.
    exact
        The states whose entry is dated.
    alive
        What the column of states has for one who is in some state that can be left, or ``None``.
    """

    column: str
    time: str
    subject: str
    transitions: tuple[Transition, ...]
    exact: tuple[Any, ...]
    alive: Any

    @classmethod
    def read(cls, state: str, time: str, subject: str, transitions: object, exact: Any, alive: Any) -> Scheme:
        """From a user's arguments."""
        if not all(isinstance(name, str) for name in (time, subject)) or len({state, time, subject}) < 3:
            raise ModelError("The state, time= and subject= must be the names of three columns.")
        pairs = read_transitions(transitions)
        if len(states := states_of(pairs)) > MOST_STATES:
            raise ModelError(f"The transitions have {len(states)} states, and may have {MOST_STATES}. Pool some.")
        several = isinstance(exact, Iterable) and not isinstance(exact, str)
        dated = [plain_state(each) for each in (exact if several else [] if exact is None else [exact])]
        for each in dated:
            if each not in states:
                raise ModelError(unknown_name("state in exact", each, states))
            if any(left == each for left, _ in pairs):
                raise ModelError(
                    f"exact is for states that nobody leaves, as death, but {show(each)} can be left. If every "
                    "transition is dated, use MultiState."
                )
        if not isinstance(alive := plain_state(alive), str | int | float | None) or alive in states:
            raise ModelError(f"alive must be one value of {state!r} that is no state, such as 99; not {alive!r}.")
        return cls(state, time, subject, tuple(pairs), tuple(dated), alive)

    @cached_property
    def states(self) -> list[Any]:
        """In the order of every result."""
        return states_of(self.transitions)

    @cached_property
    def chain(self) -> Chain:
        """The transitions, by the positions of their states."""
        left, entered = np.array([[self.states.index(each) for each in pair] for pair in self.transitions]).T
        return Chain(len(self.states), left, entered)

    @property
    def labels(self) -> list[Any]:
        """The states, and then any value for being alive."""
        return self.states if self.alive is None else [*self.states, self.alive]

    @property
    def dated(self) -> Array:
        """For each state, and then for being alive, whether its entry is dated."""
        return np.array([*(state in self.exact for state in self.states), False])


@dataclass(frozen=True, eq=False)
class Spans:
    """From each visit to the subject's next, in the order of subject and time.

    Attributes
    ----------
    left, reached
        Positions among the scheme's ``labels``.
    subject
        Positions among ``subjects``.
    """

    start: Array
    stop: Array
    left: Array
    reached: Array
    subject: Array
    subjects: pd.Index

    @property
    def opening(self) -> Array:
        """Where a span is its subject's first."""
        return np.append(True, self.subject[1:] != self.subject[:-1])

    def counts(self, size: int) -> Array:
        """How often each state (a row) was followed by each state or by being alive (a column)."""
        return np.bincount(self.left * (size + 1) + self.reached, minlength=size * (size + 1)).reshape(size, -1)


def _check_spans(scheme: Scheme, spans: Spans) -> None:
    subjects, chain, labels = spans.subjects.to_numpy()[spans.subject], scheme.chain, scheme.labels
    refuse_subjects(
        subjects,
        spans.stop == spans.start,
        f"Two visits have the same {scheme.time!r}",
        "Keep one of them. If the second is a dated death, set it later by a fraction of the unit of time.",
    )
    refuse_subjects(
        subjects,
        spans.left == chain.size,
        f"{show(scheme.alive)}, for alive in an unknown state, comes before another visit",
        "It may only end a subject's rows: remove the earlier ones.",
    )
    steps = np.column_stack([chain.distances, np.where(chain.absorbing, np.inf, 0)])[spans.left, spans.reached]
    if (impossible := np.isinf(steps) | ((steps == 0) & scheme.dated[spans.reached])).any():
        left, reached = spans.left[impossible.argmax()], spans.reached[impossible.argmax()]
        refuse_subjects(
            subjects,
            (spans.left == left) & (spans.reached == reached),
            f"There is an impossible transition, from {show(labels[left])} to {show(labels[reached])},",
            f"Nobody leaves {show(labels[left])}, so remove the rows after it."
            if chain.absorbing[left]
            else f"No transitions lead there. Correct these rows, or add {(labels[left], labels[reached])!r}.",
        )


def _warn_of_late_deaths(scheme: Scheme, spans: Spans) -> None:
    """A death that is seen only until the next visit is due follows its last visit no later than that visit would."""
    lengths, dated = spans.stop - spans.start, scheme.dated[spans.reached]
    if scheme.alive is not None or min(dated.sum(), (~dated).sum()) < _FEWEST_TO_COMPARE:
        return
    longest = np.quantile(lengths[~dated], 0.99)
    if (share := (lengths[dated] > longest).mean()) > _MOST_LATE_DEATHS:
        warn(
            f"Of the entries to {listing(scheme.exact)}, {share:.0%} come over {longest:.3g} after the last visit, "
            "which hardly any next visit does. If they are known after visits stop, survival must be too, or those "
            "rates are too high. Give each survivor a last row at the end of follow-up, and name its value in alive=.",
            DataWarning,
        )


def read_visits(scheme: Scheme, data: pd.DataFrame, missing: str) -> tuple[pd.DataFrame, Spans]:
    """The spans between visits, and for each the table's row of the visit with which it starts.

    A visit without a state, a time or a subject is an error, or is left out on request. A subject with only one visit
    has no span, and says nothing.
    """
    names = [scheme.column, scheme.time, scheme.subject]
    columns.select(data, names)
    table = complete_rows(data, Response(), names, missing)
    named, what = table[scheme.subject].to_numpy(), f"The time {scheme.time!r}"
    time = columns.as_numbers(columns.read_column(table, scheme.time), what, table.index)
    mend = "Times count from 0: correct these rows or move the origin."
    refuse_subjects(named, (time < 0) | np.isinf(time), f"{what} is negative or infinite", mend)
    time, state = tied(time), state_codes(table[scheme.column], scheme.labels, named)
    order = np.lexsort((time, numbers := pd.factorize(table[scheme.subject])[0]))
    same = numbers[order[1:]] == numbers[order[:-1]]
    earlier, later = order[:-1][same], order[1:][same]
    if not same.any():
        raise DataError(f"No {scheme.subject!r} has two visits. The table needs a row for each visit of each subject.")
    subject, subjects = pd.factorize(table[scheme.subject].iloc[earlier])
    spans = Spans(time[earlier], time[later], state[earlier], state[later], subject, pd.Index(subjects))
    _check_spans(scheme, spans)
    _warn_of_late_deaths(scheme, spans)
    seen = np.isin(np.arange(scheme.chain.size), state)
    if unseen := [each for each, known in zip(scheme.states, seen, strict=True) if not known]:
        raise DataError(
            f"No visit finds anybody in {listing(unseen)}, so the data say next to nothing about it. Remove its "
            f"transitions, or check how {scheme.column!r} spells it."
        )
    return table.iloc[earlier], spans
