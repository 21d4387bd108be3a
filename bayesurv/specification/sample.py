"""Puts formulas and a table together: the checked rows to which a model is fitted."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from bayesurv.data import columns
from bayesurv.data.clusters import Clusters, Grouping, refuse_overlap, refuse_uneven_weights
from bayesurv.data.complete_rows import column_names, complete_rows
from bayesurv.data.design import Design
from bayesurv.data.design_matrix import DesignMatrix
from bayesurv.data.expressions import Expression
from bayesurv.data.formula import Formula, parse_formula, parse_side
from bayesurv.data.incomplete import asks_to_impute, with_starting_values
from bayesurv.data.observations import Observations
from bayesurv.data.one_cause import OneCause
from bayesurv.data.response import Response
from bayesurv.data.sampling import SamplingDesign, cluster_calls, row_weights
from bayesurv.data.switches import switch_columns
from bayesurv.data.usual_values import UsualValues, usual_values
from bayesurv.errors import DataError, FormulaError, ModelError
from bayesurv.hazards.background import Background
from bayesurv.hazards.clock import Clock
from bayesurv.numerics.arrays import Array
from bayesurv.specification.predictors import Predictors
from bayesurv.terms import TERMS
from bayesurv.terms.covariates import Covariates
from bayesurv.terms.predictor import MAIN, LinearPredictor
from bayesurv.terms.term import TermKind

_SHARE_IN_SHORT_STRATA, _MUCH_SHORTER = 0.1, 0.8


@dataclass(frozen=True, eq=False)
class Sample:
    """The rows of positive weight, as observations and covariates.

    Attributes
    ----------
    kept
        A private copy of the columns in use; ``None`` in a fit that was saved without them, whose rows are stand-ins.
    weights, subject, margin
        The names of those columns, if given. The last has each member's place in its cluster.
    dropped
        How many incomplete rows were left out on request.
    recurrent
        Whether some subject carries on after a failure.
    timefix
        Whether times that are equal but for floating-point rounding were tied. In older saved fits they were not.
    members
        Each row's member of its cluster, where that was settled on a larger table.
    saved_values
        The `usual_values` of a fit that was saved without its rows.
    sampling
        Any sampling weights or ``cluster()``.
    cause
        The one cause whose failures count, if the formula's event is a failure from any.
    """

    kept: pd.DataFrame | None
    observations: Observations
    predictors: Predictors
    encoded: Covariates
    weights: str | None
    subject: str | None
    margin: str | None
    dropped: int
    recurrent: bool = False
    timefix: bool = True
    members: Array | None = None
    saved_values: Mapping[str, UsualValues] | None = None
    sampling: SamplingDesign | None = None
    cause: OneCause | None = None

    @property
    def table(self) -> pd.DataFrame:
        """The fitted rows."""
        if self.kept is None:
            raise ModelError("This fit was saved without its data, so say which rows to predict for with data=.")
        return self.kept

    @property
    def weight_column(self) -> str | None:
        """That of the counts or of the sampling weights, by which averages over rows are weighted."""
        return self.weights if self.sampling is None else self.sampling.weights or self.weights

    def weights_of(self, table: pd.DataFrame) -> Array:
        """Those of any rows; ones if their table lacks the column."""
        if (name := self.weight_column) not in table.columns:
            return np.ones(len(table))
        return row_weights(columns.select(table, [str(name)]), self.weights, self.sampling)

    @property
    def design(self) -> Design:
        """That of the main formula, which holds the strata."""
        return self.predictors.eta.design

    @cached_property
    def matrix(self) -> DesignMatrix:
        """Its matrix."""
        return self.design.matrix(self.encoded.matrix)

    @property
    def groupings(self) -> tuple[Grouping, ...]:
        """The ways in which rows fall into clusters."""
        return self.predictors.groupings

    @property
    def covariate_columns(self) -> list[str]:
        """The columns without which a row cannot be predicted."""
        return self.predictors.covariate_columns

    def encode(self, table: pd.DataFrame) -> Covariates:
        """The covariates of new rows."""
        return self.predictors.encode(table)

    @cached_property
    def covariates(self) -> Covariates:
        """The ``encoded`` rows, with a clock if some subject's covariates change."""
        if not self.changing_rows().any():
            return self.encoded
        (earlier, later), previous = self.consecutive_rows(), np.full(len(self.observations), -1)
        previous[later] = earlier
        return replace(self.encoded, clock=Clock(np.where(previous < 0, 0, self.observations.entry), previous))

    @cached_property
    def far(self) -> dict[int, Array]:
        """For each design column that has a few values far from all the others, those rows."""
        if self.kept is None:
            return {}
        return self.design.far_cells(self.matrix, self.kept, self.observations.weights)

    @cached_property
    def usual_values(self) -> Mapping[str, UsualValues]:
        """Those of each covariate. An older file without the rows has none."""
        if self.kept is None:
            return self.saved_values or {}
        formulas, counts = [each.design.formula for each in self.predictors.every], self.observations.weights
        labels = {name for formula in formulas for name in formula.label_columns}
        names = dict.fromkeys(name for formula in formulas for name in formula.covariate_columns)
        return usual_values(self.kept, names, counts, labels)

    @cached_property
    def subjects(self) -> Array | None:
        """Each row's subject, numbered from 0, if a column names them."""
        if self.subject is None or self.kept is None:
            return None
        return np.asarray(pd.factorize(self.kept[self.subject])[0])

    @cached_property
    def clusters(self) -> Clusters:
        """The clusters of the first grouping that have rows here."""
        grouping, seen = self.groupings[0], self.observations
        present, codes = np.unique(self.encoded.cluster[:, 0], return_inverse=True)
        members = self.subjects if self.members is None else self.members
        return Clusters.of(replace(grouping, labels=grouping.labels[present]), codes, seen, members)

    def subset(self, rows: Array, seen: Observations, members: Array | None) -> Sample:
        """Some rows with these observations, read by the same predictors. ``members`` is that of the whole table."""
        table = self.table.iloc[rows]
        if self.weights is not None:
            table = table.assign(**{self.weights: seen.weights})
        numbered = None if members is None else np.unique(members[rows], return_inverse=True)[1]
        return replace(self, kept=table, observations=seen, encoded=self.encoded.take(rows), members=numbered)

    def encode_net(self, table: pd.DataFrame) -> Covariates:
        """`encode`, with no background hazard, and so with no need of its columns."""
        nothing = np.zeros((len(table), *self.encoded["background"].shape[1:]))
        return replace(self.predictors, background=None).encode(table).with_arrays(background=nothing)

    def changing_rows(self, ignoring: Collection[str] = ()) -> Array:
        """Where a subject's arrays differ from those of its previous row. A background hazard does not count."""
        earlier, later = self.consecutive_rows()
        arrays = [x for key, x in self.encoded.arrays.items() if key not in ("background", *ignoring)]
        return self.mark(later[np.column_stack([x[earlier] != x[later] for x in arrays]).any(axis=1)])

    def consecutive_rows(self) -> tuple[Array, Array]:
        """The positions of each two rows of one subject that follow one another in time."""
        if self.subjects is None:
            return np.zeros(0, dtype=int), np.zeros(0, dtype=int)
        return self.observations.consecutive(self.subjects)

    @property
    def late_rows_continue(self) -> bool:
        """Whether no subjects are named, although every row that starts late starts where another one stops."""
        seen = self.observations
        if self.subject is not None or (late := seen.entry > 0).sum() < 3:
            return False
        starts, stops = (pd.Series(times).value_counts() for times in (seen.entry[late], seen.exit))
        return bool((starts <= stops.reindex(starts.index, fill_value=0)).all())

    def follow_up_of(self, stratum: Array) -> float:
        """When follow-up ends for rows in these strata: earlier than overall if a tenth are in much shorter ones."""
        seen, ends = self.observations, np.zeros(max(len(self.design.strata), 1))
        if len(ends) == 1 or self.kept is None:
            return seen.follow_up
        np.maximum.at(ends, self.encoded.stratum, seen.exit)
        end = float(np.quantile(ends[stratum], _SHARE_IN_SHORT_STRATA, method="lower"))
        return end if end < _MUCH_SHORTER * seen.follow_up else seen.follow_up

    @property
    def changing_columns(self) -> list[str]:
        """The formulas' columns whose values change within some subject."""
        earlier, later = self.consecutive_rows()
        if not earlier.size:
            return []
        table = self.table[self.predictors.formula_columns]
        before, after = (table.iloc[rows].reset_index(drop=True) for rows in (earlier, later))
        return [name for name in table if not before[name].equals(after[name])]

    def mark(self, positions: Array) -> Array:
        """A mask that is true at the given positions."""
        return np.isin(np.arange(len(self.observations)), positions)


def joined_tables(samples: Sequence[Sample]) -> pd.DataFrame:
    """The columns of several samples of the same rows."""
    named = {name: each.table[name].array for each in samples for name in each.table}
    return pd.DataFrame(named, samples[0].table.index)


def with_margin(formula: Formula, margin: str | None) -> Formula:
    """The formula, with a stratum for each value of that column."""
    if margin is None or margin in map(str, formula.strata):
        return formula
    return replace(formula, strata=(Expression.column(margin), *formula.strata))


def as_designed(
    seen: Observations, table: pd.DataFrame, sampling: SamplingDesign | None, cause: OneCause | None
) -> Observations:
    """The observations of the rows of positive weight, for any one ``cause`` and under any sampling design."""
    seen = seen if cause is None else cause.applied(seen, table)
    return seen if sampling is None else sampling.applied(seen, table)


def read_sample(
    formula: str,
    data: object,
    *,
    weights: str | None = None,
    subject: str | None = None,
    missing: object = "raise",
    may_impute: bool = False,
    cure: str | None = None,
    ancillary: Mapping[str, str] | None = None,
    background: Background | None = None,
    kinds: Mapping[str, TermKind] = TERMS,
    group: str | None = None,
    margin: str | None = None,
    as_recorded: bool = False,
    sampling_weights: str | None = None,
    cause: OneCause | None = None,
    censoring_by: str | None = None,
) -> Sample:
    """Check ``data`` against the formulas. The caller's table is never changed.

    ``kinds`` are the terms that they may call. ``group`` is one more grouping, and ``margin`` one more set of strata.
    With ``as_recorded``, rounded failures are tied at their recorded times. The column ``censoring_by`` is kept too.
    """
    given, readers = columns.as_table(data), {name: kind.read for name, kind in kinds.items()}
    reserved, known = column_names(weights=weights, subject=subject), [] if background is None else background.columns
    reserved += column_names(sampling_weights=sampling_weights)
    causes = [] if cause is None else [cause.column]
    main = parse_formula(formula, given.columns, reserved + known + causes, readers)
    sampling = SamplingDesign.read(main, sampling_weights, weights, subject)
    response, texts = Response.parse(main.response), {**({} if cure is None else {"cure": cure}), **(ancillary or {})}
    sides = {name: parse_side(name, text, main, given.columns, reserved, readers) for name, text in texts.items()}
    if any(cluster_calls(side) for side in sides.values()):
        raise FormulaError("cluster() is about the whole model, so it belongs in the main formula.")
    needed = [*known, *reserved, *column_names(group=group, margin=margin, censoring_by=censoring_by)]
    main = with_margin(main, margin)
    formulas = [main, *sides.values()]
    needed = [name for each in formulas for name in each.covariate_columns] + needed
    needed += [name for each in formulas for name in each.cluster_columns]

    table = columns.select(given, [*main.response.columns, *needed, *causes])
    optional = switch_columns(formulas)  # where a blank says that the switch never came
    if may_impute and asks_to_impute(missing):  # the builder then asks `with_gaps` for the model of these values
        settled = [*main.response.columns, *optional]
        covariates = [name for each in formulas for name in each.covariate_columns if name not in settled]
        table, missing = with_starting_values(table, covariates, subject), "raise"
    needed = [name for name in needed if name not in optional]
    table = complete_rows(table, response, [*response.complete_columns, *needed], missing)
    dropped, seen = len(given) - len(table), response.observe(table, row_weights(table, weights, sampling))
    if not (counted := seen.weights > 0).any():
        raise DataError(f"Every weight in {sampling_weights or weights!r} is 0, so there is nothing to fit.")
    calls = [call for each in formulas for call in each.calls if call not in cluster_calls(main)]
    clustering = [call.grouping for call in calls if call.grouping] + ([] if group is None else [(group,)])
    for grouping in (Grouping.learn(names, table) for names in clustering if weights is not None):
        refuse_uneven_weights(grouping.name, grouping.encode(table), seen.weights, table.index)
    table, seen = table[counted], seen.take(counted)
    seen = as_designed(seen.as_recorded() if as_recorded else seen, table, sampling, cause)
    if not (seen.midpoint > seen.entry).any():
        raise DataError("No row was at risk for any length of time, so the data say nothing about lifetimes.")

    eta, arrays = LinearPredictor.learn(MAIN, main, kinds, table, seen)
    learned: dict[str, LinearPredictor] = {}
    for name, side in sides.items():
        vector = "cure" if name == "cure" else f"{name}_coef"
        earlier = sum(len(each.groupings) for each in (eta, *learned.values()))
        learned[name], own = LinearPredictor.learn(
            vector, side, kinds, table, seen, intercept=name == "cure", earlier_groupings=earlier
        )
        arrays |= own
    predictors = Predictors(
        eta=eta,
        cure=learned.pop("cure", None),
        ancillary=learned,
        background=background,
        group=None if group is None else Grouping.learn((group,), table),
    )
    sample = Sample(table, seen, predictors, predictors.completed(arrays, table), weights, subject, margin, dropped)
    sample = replace(sample, sampling=sampling, cause=cause)
    if sample.subjects is not None:
        refuse_overlap(str(subject), sample.subjects, seen)
    return replace(sample, recurrent=bool(seen.failed[sample.consecutive_rows()[0]].any()))
