"""From start-stop rows with states to a model for each transition, and back."""

from __future__ import annotations

import inspect
import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayesurv.builders.model import SurvivalModel
from bayesurv.compositions.composition import name_of, prefix_of
from bayesurv.compositions.states import TRANSITION
from bayesurv.compositions.stays import Stays
from bayesurv.data import columns
from bayesurv.data.complete_rows import read_weights
from bayesurv.data.expressions import Expression
from bayesurv.data.formula import names_in, parse_formula
from bayesurv.data.state_rows import StateRows, formula_sides, read_state_rows, with_event
from bayesurv.errors import BayesurvError, DataError, DataWarning, FormulaError, ModelError, unknown_name, warn
from bayesurv.numerics.arrays import Array
from bayesurv.prediction.states.graph import ARROW, StateGraph, Transition, transition_name
from bayesurv.specification import Specification
from bayesurv.specification.borrowing import Borrowing
from bayesurv.terms.given import read_kinds

_DOT = re.compile(r"(?:^|[\s+(~])\.(?:$|[\s+\-)*:^])")


def find_transitions(graph: StateGraph, stated: Any, what: str) -> list[int]:
    """The positions of those that a user lists, as pairs of states or by name."""
    names = [transition_name(own) for own in graph.transitions]
    if isinstance(stated, str) or not isinstance(stated, Iterable):
        raise ModelError(f"{what} must be a list of transitions, as in {list(graph.transitions[:2])}; not {stated!r}.")
    asked = [transition_name(tuple(own)) if isinstance(own, tuple | list) else str(own) for own in stated]
    if unknown := [name for name in asked if name not in names]:
        raise ModelError(unknown_name(f"transition in {what}", unknown[0], names))
    return sorted({names.index(name) for name in asked})


def part_prefixes(graph: StateGraph, proportional: Any = None) -> tuple[str, ...]:
    """That of each transition. ``proportional`` is a list of those with baselines in proportion, or several lists."""
    for name in map(columns.level_name, graph.states):
        if not name or any(sign in name for sign in (":", "/", ARROW)):
            raise ModelError(f"A state's name must not be empty, or have ':', '/' or '{ARROW}', as {name!r} does.")
    names = [transition_name(own) for own in graph.transitions]
    nested = isinstance(proportional, list | tuple) and all(
        isinstance(own, list | tuple) and all(isinstance(x, list | tuple) or ARROW in str(x) for x in own)
        for own in proportional
    )
    sets = [] if proportional is None else proportional if nested else [proportional]
    found = list(names)
    for own in (find_transitions(graph, each, "proportional") for each in sets):
        if len(own) < 2 or any(found[k] != names[k] for k in own):
            raise ModelError("Each list in proportional needs two or more transitions, which are in no other list.")
        for k in own:
            found[k] = ", ".join(names[j] for j in own)
    return tuple(map(prefix_of, found))


def entry_times(rows: StateRows, reset: bool, entered: str | None) -> Array:
    """When each row's stay began. A subject's first began at time 0, unless a column says otherwise."""
    began = rows.entered
    first_seen = np.zeros(len(rows.subjects))
    first_seen[rows.subject[rows.previous < 0]] = rows.start[rows.previous < 0]
    opening = began == first_seen[rows.subject]
    if entered is None:
        enterable = np.isin(rows.state, [rows.states.index(to) for _, to in rows.transitions])
        rows.refuse(
            opening & enterable & (began > 0) & reset,
            "The clock is reset, but it is not known how long the first state had lasted when follow-up began",
            "Name a column with the time at which it was entered, as entered=. If that is when follow-up began, name "
            "the column of starts.",
        )
        return np.where(opening, 0, began)
    if not reset:
        raise ModelError("Under a clock that runs on, it does not matter when a state was entered. Leave out entered=.")
    values = columns.read_column(columns.select(rows.table, [entered]), entered)
    stated, by_subject = columns.as_numbers(values, repr(entered), rows.table.index), np.zeros(len(rows.subjects))
    first = rows.previous < 0
    rows.refuse(
        first & ~((stated >= 0) & (stated <= rows.start)),
        f"{entered!r} is missing, negative, or after the first row's start",
        "It is when that row's state was entered. If that was before time 0, count all times from an earlier origin.",
    )
    by_subject[rows.subject[first]] = stated[first]
    return np.where(opening, by_subject[rows.subject], began)


def _unused(name: str, taken: Collection[object]) -> str:
    return name if name not in taken else _unused(f"{name}_", taken)


def _written(factor: Expression) -> str:
    text = str(factor)
    return f"`{text}`" if [text] == factor.columns and not text.isidentifier() else text


def _by_transition(formula: str, table: pd.DataFrame, common: Collection[str], terms: Any) -> str:
    """A formula in which each transition has a level of its own, and effects of its own but for the ``common`` ones."""
    parsed = parse_formula(formula, table.columns, [], {name: kind.read for name, kind in read_kinds(terms).items()})
    kept = {str(factor) for call in parsed.calls for factor in call.main_effects} | set(common)
    shared, separate = list[str](), list[str]()
    for product in parsed.products:
        names = {":".join(map(str, product)), *(product[0].columns if len(product) == 1 else ())}
        (shared if names & kept else separate).append(":".join(map(_written, product)))
    own = [TRANSITION, *(f"{text}:{TRANSITION}" for text in separate)]
    if parsed.calls or parsed.strata:
        return " - ".join([" + ".join([formula, *own]), *separate])
    return f"{formula[: formula.rindex('~')]}~ {' + '.join([*shared, *own])}"


def own_formula(stated: str, common: str) -> str:
    """A transition's own formula, whose left side may be left out. The times of all transitions must be the same."""
    (left, right), times = formula_sides(stated), formula_sides(common)[0]
    if left.strip() and "".join(left.split()) != "".join(times.split()):
        raise FormulaError(
            f"All transitions have the times {times.strip()}, so one cannot have {left.strip()}. In overrides, write "
            f"the same left side, or just {right!r}."
        )
    return times + right


def _check_arguments(model: object, arguments: Collection[str]) -> None:
    if not (isinstance(model, type) and issubclass(model, SurvivalModel)):
        raise ModelError(f"model must be a class, such as bsv.Cox or bsv.ProportionalHazards; not {model!r}.")
    taken = inspect.signature(model).parameters
    if any(each.kind is each.VAR_KEYWORD for each in taken.values()):
        return
    for name in (name for name in arguments if name not in taken):
        if name in inspect.signature(SurvivalModel).parameters:
            raise ModelError(f"{model.__name__} takes no {name}=. For that, give model=bsv.ProportionalHazards.")
        raise ModelError(unknown_name(f"argument of {model.__name__}", name, list(taken)[2:]))


@dataclass(frozen=True, eq=False)
class PartBuilder:
    """Makes the model of some transitions from the rows in the states that they leave.

    Attributes
    ----------
    entered
        When each row's stay began.
    hidden
        The columns that say which transition a row is about.
    read_others
        From another table of the same form, such as a historical one, to its rows and their ``entered``.
    """

    rows: StateRows
    graph: StateGraph
    entered: Array
    reset: bool
    subject: str
    hidden: Sequence[str]
    read_others: Callable[[pd.DataFrame], tuple[StateRows, Array]]

    def _at_risk(self, transitions: Sequence[Transition], names: Sequence[str]) -> tuple[pd.DataFrame, Array, Array]:
        """A row for each stay and each of the transitions that could end it, with the positions of both.

        ``names`` are those of the new columns: the event, and the two times on a clock that is reset.
        """
        rows, (event, start, stop) = self.rows, names
        pairs = np.array([[rows.states.index(state) for state in own] for own in transitions])
        which, positions = np.nonzero(rows.state == pairs[:, [0]])
        if empty := [own for k, own in enumerate(transitions) if k not in which]:
            raise DataError(f"Nobody is ever in the state {empty[0][0]!r}. Leave out the transitions that leave it.")
        new: dict[str, Any] = {event: rows.to[positions] == pairs[which, 1]}
        if self.reset:
            new |= {start: (rows.start - self.entered)[positions], stop: (rows.stop - self.entered)[positions]}
        if len(transitions) > 1:
            new[TRANSITION] = pd.Categorical.from_codes(which, list(map(transition_name, transitions)))
        return rows.table.set_axis(self._labels).iloc[positions].assign(**new), positions, which

    @property
    def _labels(self) -> pd.Index:
        index = self.rows.table.index
        return index if index.is_unique else pd.RangeIndex(len(index))

    def _borrowed(self, borrow: Borrowing, transitions: Sequence[Transition], names: Sequence[str]) -> Borrowing:
        """With only the historical rows that are at risk of these transitions, in the form of the fitted ones."""
        try:
            rows, entered = self.read_others(borrow.historical)
        except BayesurvError as error:
            raise type(error)(f"In the historical table: {error}") from None
        if empty := [own for own in transitions if rows.states.index(own[0]) not in rows.state]:
            raise DataError(
                f"No historical row is in the state {empty[0][0]!r}. Borrow nothing there, with "
                f"overrides={{{empty[0]!r}: {{'borrow': None}}}}."
            )
        return borrow._with_table(replace(self, rows=rows, entered=entered)._at_risk(transitions, names)[0])

    def build(self, prefix: str, own: Sequence[int], common: Collection[str], options: Mapping[str, Any]) -> Any:
        """The model, and the positions of its rows. ``options`` has ``formula``, ``model`` and that one's arguments."""
        rows, (formula, model), arguments = self.rows, (options["formula"], options["model"]), dict(options)
        del arguments["formula"], arguments["model"]
        _check_arguments(model, arguments)
        transitions = [self.graph.transitions[k] for k in own]
        *names, stay = (_unused(name, rows.table.columns) for name in ("event", "stay_start", "stay_stop", "stay"))
        (event, start, stop), (table, positions, which) = names, self._at_risk(transitions, names)
        right = formula_sides(formula)[1].removeprefix("~")
        if _DOT.search(right):
            raise FormulaError("A '.' would take the states and the times for covariates too. Name the covariates.")
        if outcomes := [name for name in names_in(right) if name in self.hidden]:
            raise FormulaError(f"{outcomes[0]!r} says which transition a row is about, so it cannot be a covariate.")
        formula = f"Surv({start}, {stop}, {event}) ~{right}" if self.reset else with_event(formula, event)
        if len(own) > 1:
            if TRANSITION in names_in(right):
                raise FormulaError(f"Baselines in proportion need the name {TRANSITION!r}. Rename your column.")
            formula = _by_transition(formula, table, common, arguments.get("terms"))
        # Where a subject's rows would overlap on this clock, only those of one stay are tied together.
        keys = np.column_stack([rows.subject[positions], self.entered[positions], which])
        stays = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
        subject: str | None = self.subject
        repeats = self.reset and stays.max() + 1 > len(np.unique(keys[:, 0]))
        if repeats or len(np.unique(positions)) < len(positions):
            table, subject = table.assign(**{stay: stays}), stay if stays.max() + 1 < len(stays) else None
        if isinstance(borrow := arguments.get("borrow"), Borrowing):
            arguments["borrow"] = self._borrowed(borrow, transitions, names)
        try:
            part = model(formula, table, subject=subject, **arguments)
        except BayesurvError as error:
            raise type(error)(f"For the transition {name_of(prefix)!r}: {error}") from None
        if len(own) > 1 and not part.specification.regression.is_log_hazard_ratio:
            raise ModelError("Baselines in proportion need Cox or ProportionalHazards.")
        return part, self._labels.get_indexer(part.specification.sample.table.index)


def row_weights(rows: StateRows, name: str | None) -> Array:
    """Counts of identical subjects."""
    weights = read_weights(rows.table, name)
    changes = (rows.previous >= 0) & (weights != weights[rows.previous])
    rows.refuse(changes, "The weight changes from one row to the next", "A weight repeats a whole history.")
    return weights


def _spans(spec: Specification) -> tuple[Array, pd.DataFrame]:
    """A part's rows in an order that does not depend on its table's."""
    seen, sample = spec.sample.observations, spec.sample
    subjects = 0 if sample.subject is None else sample.table[sample.subject].to_numpy()
    table = pd.DataFrame({"subject": subjects, "start": seen.entry, "stop": seen.exit, "count": seen.weights})
    order = np.lexsort([seen.weights, seen.exit, seen.entry, table["subject"].astype(str).to_numpy(dtype=str)])
    return order, table.iloc[order].reset_index(drop=True)


def _warn_of_mismatch(graph: StateGraph, specs: Sequence[Specification], reset: bool) -> None:
    """Models that are each sound can still be on the wrong clock, or be at risk for too long."""
    seen = [spec.sample.observations for spec in specs]
    exposures = np.array([own.weights @ (own.exit - own.entry) for own in seen])
    for origin in np.unique(graph.origins):
        own, state = np.flatnonzero(graph.origins == origin), graph.states[origin]
        if np.ptp(exposures[own]) > 1e-6 * exposures[own].max():
            warn(
                f"The transitions out of {state!r} have different times at risk. Unless they come from different "
                "studies, each needs all stays in that state, censored where another transition came first.",
                DataWarning,
            )
        late = np.concatenate([seen[k].entry for k in own]) > 0
        if origin in graph.destinations and (late.all() if reset else not late.any()):
            found, other = ("starts after 0", "forward") if reset else ("starts at 0", "reset")
            warn(
                f"Every stay in {state!r} {found}, as under clock={other!r}. Choose that clock, or count the times "
                f"from {'the entry to the state' if reset else 'the origin, as in Surv(start, stop, event)'}.",
                DataWarning,
            )


def stays_of(graph: StateGraph, specs: Mapping[str, Specification], reset: bool) -> Stays | None:
    """The checked histories, where models that were made one by one have all of them, on one clock."""
    each = list(specs.values())
    _warn_of_mismatch(graph, each, reset)
    if reset or any(spec.sample.subject is None or spec.sample.dropped for spec in each):
        return None
    tables, members, count = [], dict[str, Array](), 0
    for origin in np.unique(graph.origins):
        own = np.flatnonzero(graph.origins == origin)
        orders, spans = zip(*(_spans(each[k]) for k in own), strict=True)
        if not all(table.equals(spans[0]) for table in spans):
            return None
        failed = np.array([each[k].sample.observations.failed[order] for k, order in zip(own, orders, strict=True)])
        if (twice := failed.sum(axis=0) > 1).any():
            raise DataError(
                f"A stay in {graph.states[origin]!r} ends in two transitions for the subject "
                f"{spans[0]['subject'].tolist()[twice.argmax()]!r}. Count only the first, and censor the other."
            )
        to = np.where(failed.any(axis=0), graph.destinations[own][failed.argmax(axis=0)], -1)
        tables.append(spans[0].assign(state=origin, to=to))
        members |= {list(specs)[k]: count + np.argsort(order) for k, order in zip(own, orders, strict=True)}
        count += len(to)
    table = pd.concat(tables, ignore_index=True)
    table = table.assign(**{x: pd.Categorical.from_codes(table[x], pd.Index(graph.states)) for x in ("state", "to")})
    names = {"state": "state", "to": "to", "subject": "subject"}
    rows = read_state_rows("Surv(start, stop) ~ 1", table, **names, transitions=graph.transitions)
    return Stays.of(rows, graph, entry_times(rows, False, None), table["count"].to_numpy(), members)
