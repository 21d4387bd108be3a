"""The comparisons and the table that a paper prints."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import pandas as pd

from bayesurv.checks.fitted import Groups, aligned, by_levels
from bayesurv.compositions.composition import Posteriors, name_of
from bayesurv.data import columns
from bayesurv.data.columns import TableLike
from bayesurv.data.groups import Partition
from bayesurv.docstrings import filled_from
from bayesurv.errors import ModelError
from bayesurv.numerics.arrays import Times
from bayesurv.prediction import cautions
from bayesurv.prediction.passages import PASSAGES
from bayesurv.prediction.predictor import Predictor
from bayesurv.prediction.query import Options, Query
from bayesurv.prediction.result import Prediction
from bayesurv.prediction.rows import read_times
from bayesurv.prediction.standardised import Standardisation, standard_rows
from bayesurv.report.effect_lines import effect_lines
from bayesurv.report.paper import PaperTable
from bayesurv.report.wording import Wording
from bayesurv.specification.incomplete import population_tables

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@filled_from(PASSAGES)
class Answers(ABC):
    """Standardised predictions, their contrasts, and the table of effects."""

    _model: Any
    _posteriors: Posteriors

    @abstractmethod
    def _predictor_for(self, options: Options) -> Predictor: ...

    @property
    def _source_table(self) -> pd.DataFrame | None:
        """The table that the model was given, with the columns that it does not use."""
        return next(iter(self._model._parts.values()))._source.table

    def _read_columns(self, by: Groups, table: pd.DataFrame, fitted: bool, what: str = "by") -> list[pd.Series]:
        """A name may be that of any column of the table that the model was given."""
        if isinstance(by, pd.DataFrame):
            each: list[Any] = [column for _, column in by.items()]
        elif isinstance(by, list | tuple) and all(isinstance(one, str | pd.Series) for one in by):
            each = list(by)
        else:
            each = [] if by is None else [by]
        source = self._source_table if fitted else None
        for position, one in enumerate(each):
            if isinstance(one, str) and one not in table and source is not None and one in source:
                each[position] = source[one]
        return [aligned(what, one, table) for one in each]

    def _standardisation(
        self, term: str, values: object, by: Groups, data: object, given: object, options: Options
    ) -> Standardisation:
        if "average" in options:
            raise ModelError("A standardised prediction is always the population's, so leave out average=.")
        predictor, query = self._predictor_for(options), Query.read(data, given, False, options)
        specs, sample = predictor.specifications, predictor.specifications[0].sample
        tables = population_tables(specs) if data is None else [columns.as_table(data)]
        rows = standard_rows(specs) if data is None else np.arange(len(tables[0]))
        if data is None:
            cautions.warn_of_first_rows(specs, term)
        weights = sample.weights_of(tables[0])[rows]
        each = [[column.iloc[rows] for column in self._read_columns(by, table, data is None)] for table in tables]
        subgroups = [pd.concat(copies) for copies in zip(*each, strict=True)]
        if any(column.name == term for column in subgroups):
            raise ModelError(f"{term!r} is what is compared, so it cannot make the subgroups too.")
        partitions = [by_levels(column, np.tile(weights, len(tables))) for column in subgroups]
        groups = Partition.crossed(partitions, len(rows) * len(tables))
        sampled = sample.weights is None and sample.weight_column in tables[0].columns
        over = f"{len(rows) if sampled else weights.sum():,.0f} "
        over += "rows" if len(rows) == len(tables[0]) else "subjects' first rows"
        if data is None and (whose := cautions.survivors_only(sample, rows, given)):
            over += f" {whose}"
        over += f", weighted by {sample.weight_column}" * sampled
        over += f", in {len(tables)} imputations" * (len(tables) > 1)
        queries = [self._by_columns(query, table, fitted=data is None) for table in tables]
        stacked = pd.concat([columns.as_table(own.data).iloc[rows] for own in queries])
        return Standardisation.read(predictor, term, values, groups, over, replace(queries[0], data=stacked))

    def _by_columns(self, query: Query, table: pd.DataFrame, fitted: bool) -> Query:
        """The query for a table's rows. Its numbers for each row become columns, so that they follow the rows."""
        if query.given is not None and not isinstance(query.given, str):
            table = table.assign(**{"the given time": read_times("given", query.given, table)})
            query = replace(query, given="the given time")
        if query.value is not None:
            name, own = "each row's value", query.value
            if isinstance(own, str):
                name, (own,) = own, self._read_columns(own, table, fitted, "value")
            table = table.assign(**{name: aligned("value", own, table) if np.ndim(own) else own})
            query = replace(query, value=name)
        return replace(query, data=table)

    def contrast(
        self,
        term: str,
        measure: str,
        at: Times = None,
        *,
        values: Sequence[Any] | None = None,
        by: Groups = None,
        data: TableLike | None = None,
        given: Times = None,
        **options: Unpack[Options],
    ) -> Prediction:
        """Compare what would happen if everybody had one value of a covariate, and if everybody had the reference.

        Each row is predicted with the covariate set to each value, the rows' curves are averaged, and the averaged
        curves are compared, draw by draw. This is standardisation, or the g-formula. The interval is for these rows,
        and has no share for their being a sample of a larger population.

        Parameters
        ----------
        {term}
        measure
            The differences ``"survival"``, ``"rmst"``, ``"mean"``, ``"median"`` and ``"risk_difference"``, or the
            ratios ``"risk_ratio"``, ``"hazard_ratio"`` and ``"cumulative_hazard_ratio"``. These hazards are the
            population's, so their ratio changes with time even under proportional hazards. Under competing risks a
            risk is each cause's cumulative incidence, and the other measures are of the first failure.
        at
            The times, or the horizon of the restricted mean.
        {values} {subgroups} {standard_rows} {given} {frailty} {net} {waning} {discount} {value} {draws}

        Returns
        -------
        Prediction
            With a row for each subgroup and each value but the reference, labelled as ``sex=f: trt B vs A``.

        Examples
        --------
        {lung_fit}
        >>> fit.contrast("sex", "rmst", at=730, draws=400).probability(above=0) > 0.95
        True
        >>> fit.contrast("age", "risk_ratio", at=365, values=[60, 70], by="sex", draws=400).summary()

        References
        ----------
        Sjölander (2016), Regression standardization with the R package stdReg, European Journal of Epidemiology 31,
        563–574.
        """
        return self._standardisation(term, values, by, data, given, options).contrast(measure, at)

    def standardised(
        self,
        term: str,
        quantity: str = "survival",
        at: Times = None,
        *,
        values: Sequence[Any] | None = None,
        by: Groups = None,
        data: TableLike | None = None,
        given: Times = None,
        **options: Unpack[Options],
    ) -> Prediction:
        """What would happen if everybody had each value of a covariate: the adjusted curves that `contrast` compares.

        Each row is predicted with the covariate set to each value, and the rows' curves are averaged, draw by draw.

        Parameters
        ----------
        {term}
        quantity
            ``"survival"``, ``"cumulative_incidence"``, ``"hazard"``, ``"cumulative_hazard"``, ``"rmst"``, ``"mean"`` or
            ``"median"``, each of the averaged curve.
        at
            The times, or the horizon of the restricted mean.
        {values} {subgroups} {standard_rows} {given} {frailty} {net} {waning} {discount} {value} {draws}

        Returns
        -------
        Prediction
            With a row for each subgroup and value, the reference included.

        Examples
        --------
        {lung_fit}
        >>> fit.standardised("sex", draws=400).plot()
        >>> fit.standardised("sex", "rmst", at=730, draws=400).summary()
        """
        return self._standardisation(term, values, by, data, given, options).predict(quantity, at)

    def table(
        self,
        labels: Mapping[str, Any] | None = None,
        *,
        per: Mapping[str, float] | None = None,
        benefit: str = "later",
        ci_prob: float = 0.95,
    ) -> PaperTable:
        """The effects as a paper prints them, with reference levels, counts and rounded intervals.

        Parameters
        ----------
        {labels} {per} {benefit} {ci_prob}

        Returns
        -------
        PaperTable
            A DataFrame of text, which writes itself as Markdown, LaTeX, HTML or Excel. Its ``plot()`` is the forest
            plot, and its ``numbers`` are not rounded.

        Examples
        --------
        {lung_fit}
        >>> table = fit.table({"age": "Age", "sex": {1: "Male", 2: "Female"}}, per={"age": 10})
        >>> print(table.to_markdown())
        """
        wording, specs, source = Wording.read(labels), self._posteriors.specifications, self._source_table
        used = {name for spec in specs for name in spec.sample.covariate_columns}
        unused = set() if source is None else set(source.columns) - used
        wording.require_known(specs, [name_of(prefix) for prefix in self._posteriors if prefix], unused)
        lines = effect_lines(self._posteriors, wording, per, benefit, ci_prob)
        return PaperTable.of(lines, ci_prob, self._posteriors.first.count)

    def plot_effects(
        self, ax: Axes | None = None, *, ci_prob: float = 0.95, labels: Mapping[str, Any] | None = None
    ) -> Axes:
        """Draw the effects as a forest plot, with the labels and numbers of `table`.

        A smooth or a spline is shown by some points of its curve, not by its coefficients.

        Parameters
        ----------
        {ax} {ci_prob} {labels}

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Examples
        --------
        {lung_fit}
        >>> fit.plot_effects(labels={"sex": {1: "Male", 2: "Female"}})
        """
        return self.table(labels, ci_prob=ci_prob).plot(ax)
