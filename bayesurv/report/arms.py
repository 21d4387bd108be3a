"""The groups for which a report gives curves: the levels of a treatment, groups of rows, or the stresses of a test."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bayesurv.checks.fitted import MOST_GROUPS, Fitted, Groups
from bayesurv.errors import ModelError, unknown_name
from bayesurv.numerics.arrays import Array
from bayesurv.prediction.standardised import levels_of, standard_rows
from bayesurv.report.phrases import in_a_list
from bayesurv.report.text import stresses
from bayesurv.report.wording import Wording
from bayesurv.specification.incomplete import population_tables
from bayesurv.specification.sample import Sample

_FEW_LEVELS = 4


def with_values(table: pd.DataFrame, values: Mapping[str, object]) -> pd.DataFrame:
    """A copy in which some columns each have one value."""
    table = table.copy()
    for name, value in values.items():
        table[name] = value
    return table


@dataclass(frozen=True, eq=False)
class Population:
    """Some fitted rows and their weights. Each of the ``settings``, which replace some covariates, makes an arm."""

    table: pd.DataFrame
    weights: Array
    settings: Sequence[Mapping[str, object]]

    @classmethod
    def of(cls, rows: Fitted, chosen: Array, settings: Sequence[Mapping[str, object]]) -> Population:
        """The fitted rows at the ``chosen`` positions."""
        tables = [table.iloc[chosen] for table in population_tables(rows.posteriors.specifications)]
        return cls(pd.concat(tables), np.tile(rows.seen.weights[chosen], len(tables)), settings)

    @cached_property
    def tables(self) -> list[pd.DataFrame]:
        """Each arm's rows."""
        return [with_values(self.table, each) for each in self.settings]


@dataclass(frozen=True, eq=False)
class Arms:
    """Each arm's curve is the mean of those of some rows.

    Attributes
    ----------
    names, populations
        Each arm in words, and the rows of all, in the same order.
    by
        What groups the fitted rows in figures and checks.
    compared
        Whether the later arms are set against the first.
    explanation
        How the curves were made, in sentences.
    """

    names: Sequence[str]
    populations: Sequence[Population]
    by: Groups
    compared: bool
    explanation: Sequence[str]


def _first_rows(rows: Fitted) -> Array:
    return standard_rows(rows.posteriors.specifications)


def stress_columns(rows: Fitted) -> list[str]:
    """The columns that the terms of an accelerated test read."""
    found = [
        name
        for spec in rows.posteriors.specifications
        for term in stresses(spec)
        for name in sorted(spec.sample.design.source_columns(spec.sample.design.names.index(term)))
    ]
    return list(dict.fromkeys(found))


def _samples(rows: Fitted) -> list[Sample]:
    return [spec.sample for spec in rows.posteriors.specifications]


def covariates(rows: Fitted) -> list[str]:
    """What only a background hazard reads is none."""
    return list(dict.fromkeys(name for each in _samples(rows) for name in each.predictors.formula_columns))


def _levels(rows: Fitted, column: str) -> list[object]:
    """A covariate's values, with the reference first; none if it has many, or is no covariate."""
    usual = next((sample.usual_values[column] for sample in _samples(rows) if column in sample.usual_values), None)
    levels = levels_of(rows.posteriors.specifications, column) or list(usual.levels if usual else ())
    return levels if len(levels) <= MOST_GROUPS else []


def _setting(values: Mapping[str, object], wording: Wording) -> str:
    return ", ".join(f"{wording.variable(name)} = {wording.level(name, value)}" for name, value in values.items())


def _averaging(rows: Fitted, fixed: Sequence[str], wording: Wording) -> list[str]:
    """What a mean over the rows, with some covariates fixed, is a mean over."""
    if not set(covariates(rows)) - set(fixed):
        return []
    which = "every fitted subject" if _samples(rows)[0].subject else "every fitted row"
    if not fixed:
        return [f"A curve was predicted for {which}, and these were averaged."]
    varied = in_a_list(wording.variable(name) for name in fixed)
    return [
        f"Curves were standardised: {which} was given each value of {varied} in turn, with its other covariates "
        "unchanged, and the predicted curves were averaged."
    ]


def _caveats(rows: Fitted) -> list[str]:
    """What else a curve holds fixed or averages over."""
    samples, sentences = _samples(rows), []
    if any(sample.changing_rows().any() for sample in samples):
        sentences.append("Covariates changed over time in the data, but these curves hold them at their first values.")
    if rows.recurs:
        sentences.append("Events can recur, and these curves describe the first.")
    if any(sample.predictors.random_effects for sample in samples):
        sentences.append("Curves are averaged over the population of clusters.")
    if any(sample.predictors.background for sample in samples):
        sentences.append("Curves are net: they leave out the background hazard.")
    return sentences


def read_use(rows: Fitted, use: object) -> dict[str, object]:
    """The conditions of use, checked against the model's covariates."""
    if use is None:
        return {}
    if not isinstance(use, Mapping) or not use or any(np.ndim(value) for value in use.values()):
        raise ModelError(f"use gives each stress its one value in service, as in {{'temp': 40}}; not {use!r}.")
    if unknown := [name for name in use if name not in covariates(rows)]:
        raise ModelError(unknown_name("covariate in use", unknown[0], covariates(rows)))
    for sample in _samples(rows):
        sample.encode(with_values(rows.table.head(1), use))
    return dict(use)


def _stressed(rows: Fitted, service: Mapping[str, object]) -> list[str]:
    stressed = list(dict.fromkeys([*stress_columns(rows), *service]))
    if service and (absent := [name for name in stressed if name not in service]):
        raise ModelError(f"use needs a value of {in_a_list(absent)} too.")
    return stressed


def tested_groups(rows: Fitted, by: Groups, service: Mapping[str, object]) -> Groups:
    """``by``; or else the stresses of the test, unless they changed while it ran."""
    stressed = _stressed(rows, service)
    if by is not None or any(sample.changing_rows().any() for sample in _samples(rows)):
        return by
    return stressed if len(rows.table[stressed].drop_duplicates()) <= MOST_GROUPS else stressed[0]


def at_stresses(rows: Fitted, by: Groups, use: object, wording: Wording) -> Arms:
    """The conditions in ``use``, if there are any, and then those of the test; of very many, some evenly spaced."""
    service = read_use(rows, use)
    stressed = _stressed(rows, service)
    tested = rows.table[stressed].drop_duplicates().sort_values(stressed)
    few, by = len(tested) <= MOST_GROUPS, tested_groups(rows, by, service)
    settings = (tested if few else tested.iloc[np.linspace(0, len(tested) - 1, 5).astype(int)]).to_dict("records")
    names = [_setting(each, wording) for each in settings]
    if service:
        names, settings = [f"{_setting(service, wording)} (use)", *names], [service, *settings]
    explanation = _averaging(rows, stressed, wording) + _caveats(rows)
    return Arms(names, [Population.of(rows, _first_rows(rows), settings)], by, False, explanation)


def _standardised(rows: Fitted, column: str, wording: Wording) -> Arms:
    settings = [{column: level} for level in _levels(rows, column)]
    names, population = (
        [_setting(each, wording) for each in settings],
        Population.of(rows, _first_rows(rows), settings),
    )
    return Arms(names, [population], column, True, _averaging(rows, [column], wording) + _caveats(rows))


def _own_rows(rows: Fitted, by: Groups) -> Arms:
    groups, first = rows.groups(by), _first_rows(rows)
    members = {groups.title(code): np.intersect1d(own, first) for code, own in enumerate(groups.members())}
    members = {name: own for name, own in members.items() if len(own)}
    how = "Each group's curve is the mean of those predicted for its own rows, so the groups differ in other ways too."
    populations = [Population.of(rows, own, [{}]) for own in members.values()]
    return Arms(list(members), populations, by, len(members) > 1, [how, *_caveats(rows)])


def by_covariate(rows: Fitted, by: Groups, wording: Wording) -> Arms:
    """The arms that ``by`` names; by default the levels of the first covariate that has a few, or else all rows."""
    if by is None:
        by = next((name for name in covariates(rows) if 2 <= len(_levels(rows, name)) <= _FEW_LEVELS), None)
    if isinstance(by, list | tuple) and len(by) == 1 and isinstance(by[0], str):
        by = by[0]
    if isinstance(by, str) and len(_levels(rows, by)) > 1:
        return _standardised(rows, by, wording)
    if by is not None and len(by):
        return _own_rows(rows, by)
    explanation = _averaging(rows, [], wording) + _caveats(rows)
    return Arms([""], [Population.of(rows, _first_rows(rows), [{}])], None, False, explanation)
