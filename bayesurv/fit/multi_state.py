"""`MultiStateFit`: the front through which the posteriors of several transitions are read as one."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial
from os import PathLike
from types import MappingProxyType
from typing import Any

import numpy as np
import pandas as pd

from bayesurv.checks.fitted import Groups, aligned, by_levels
from bayesurv.checks.occupancy import draw_occupancy, occupancy_overlays
from bayesurv.compositions.intensities import TransitionsPredictor
from bayesurv.data import columns
from bayesurv.data.columns import TableLike
from bayesurv.data.groups import Partition
from bayesurv.docstrings import filled_from
from bayesurv.drawing.states import draw_diagram
from bayesurv.errors import ModelError
from bayesurv.fit.composed import ComposedFit
from bayesurv.fit.sharing import SharingFit, refuse_of_whole
from bayesurv.fit.single import Fit
from bayesurv.fit.state_predictions import StatePredictions
from bayesurv.numerics.arrays import Seed, Times, one_of
from bayesurv.prediction.openings import FITS
from bayesurv.prediction.passages import PASSAGES
from bayesurv.prediction.result import Prediction
from bayesurv.prediction.standardised import MOST_CURVES, read_values
from bayesurv.prediction.states.graph import State, StateGraph, Transition
from bayesurv.prediction.states.standardised import standardise
from bayesurv.report.page import TITLE, write_report
from bayesurv.report.paper import PaperTable
from bayesurv.report.states import StateAnalysis, state_contents

_QUANTITIES = ("occupancy", "length_of_stay", "visit_probability")


def draw_states(graph: StateGraph, events: Sequence[float], ax: Any) -> Any:
    """The diagram of the states, with the number of each transition on its arrow."""
    pairs = zip(graph.origins.tolist(), graph.destinations.tolist(), strict=True)
    arrows = {pair: f"{count:,.0f}" for pair, count in zip(pairs, events, strict=True)}
    return draw_diagram([columns.level_name(state) for state in graph.states], arrows, ax)


@filled_from(PASSAGES, FITS)
class MultiStateFit(StatePredictions, ComposedFit):
    """The draws of a `MultiState` model, and everything that follows from them.

    A parameter is named after its transition, as in ``well->ill::coef[age]``. The fit predicts `occupancy`,
    `length_of_stay`, `visit_probability` and histories, and has the ``summary``, ``effects``, ``diagnostics``, ``loo``
    and ``save`` of a `Fit`. Hazards, residuals and the other checks of one lifetime belong to each of its
    `transitions`.

    Attributes
    ----------
    states
        All the states, of which the first is where predictions start by default.
    transitions
        Each transition's own `Fit`, by its pair of states.
    model, engine, idata
        As in `Fit`.

    Examples
    --------
    {states_fit}
    >>> fit.states
    ('transplanted', 'recovered', 'failed')
    >>> fit.transitions["recovered", "failed"].effects()
    """

    def __getattr__(self, name: str) -> Any:
        refuse_of_whole(self, name, "a transition's own fit, as in fit.transitions['well', 'ill']")

    @cached_property
    def _state_predictor(self) -> TransitionsPredictor:
        return self._model._predictor_of(self._posteriors, self._origin)

    @cached_property
    def _part_fits(self) -> Mapping[str, Fit]:
        parts, shares = self._model._parts, self._posteriors.composition.sharing.involves
        each = self._posteriors.items()
        return {key: (SharingFit if shares(key) else Fit)(parts[key], own.draws, self._origin) for key, own in each}

    @property
    def transitions(self) -> Mapping[Transition, Fit]:
        """Each transition's own fit, by its pair of states, whose ``hazard`` is the intensity.

        Its ``survival`` is not the chance of staying, if other transitions leave the same state.
        """
        composition = self._model._composition
        pairs = zip(composition.graph.transitions, composition.prefixes, strict=True)
        return MappingProxyType({transition: self._part_fits[prefix] for transition, prefix in pairs})

    def _standardised(
        self, term: str, quantity: str, at: Times, values: Any, by: Groups, data: Any, options: dict[str, Any]
    ) -> Callable[..., Prediction]:
        if "average" in options:
            raise ModelError("A standardised prediction is always the population's, so leave out average=.")
        one_of("quantity", quantity, _QUANTITIES)
        predictor, start = self._state_predictor, options.get("start")
        one_of("covariate", term, predictor.columns)
        chosen = read_values(self._posteriors.specifications, term, values)
        table = predictor.first_rows(predictor.first_state(start)) if data is None else columns.as_table(data)
        named = list(by) if isinstance(by, list | tuple) else [] if by is None else [by]
        subgroups = [aligned("by", one, table) for one in named]
        if any(column.name == term for column in subgroups):
            raise ModelError(f"{term!r} is what is compared, so it cannot make the subgroups too.")
        groups = Partition.crossed([by_levels(column, np.ones(len(table))) for column in subgroups], len(table))
        if (count := len(chosen) * len(groups.labels)) > MOST_CURVES:
            raise ModelError(f"Those values and subgroups make {count:,} curves, and the limit is {MOST_CURVES:,}.")

        def predict(rows: pd.DataFrame) -> Prediction:
            return getattr(self, quantity)(rows, at, average=True, **options)

        return partial(standardise, predict, table, term, chosen, groups)

    def contrast(
        self,
        term: str,
        measure: str,
        at: Times = None,
        *,
        values: Sequence[Any] | None = None,
        by: Groups = None,
        data: TableLike | None = None,
        **options: Any,
    ) -> Prediction:
        """The difference in each state, if everybody had one value of a covariate and not the reference.

        Each row is predicted with the covariate set to each value, and the rows' means are compared, draw by draw.

        Parameters
        ----------
        {term}
        measure
            ``"occupancy"``, ``"length_of_stay"`` or ``"visit_probability"``.
        at
            The times, or the horizon.
        {values} {subgroups}
        data
            The rows to standardise over; by default each fitted subject's first in the state ``start``.
        {state_options}

        Returns
        -------
        Prediction
            With a row for each subgroup and each value but the reference, and a value for each state.

        Examples
        --------
        {states_fit}
        >>> fit.contrast("tcd", "length_of_stay", at=1825, draws=100).summary()
        """
        return self._standardised(term, measure, at, values, by, data, options)(compare=True)

    def standardised(
        self,
        term: str,
        quantity: str = "occupancy",
        at: Times = None,
        *,
        values: Sequence[Any] | None = None,
        by: Groups = None,
        data: TableLike | None = None,
        **options: Any,
    ) -> Prediction:
        """What would happen if everybody had each value of a covariate: the predictions that `contrast` compares.

        Parameters
        ----------
        {term}
        quantity
            ``"occupancy"``, ``"length_of_stay"`` or ``"visit_probability"``.
        at
            The times, or the horizon.
        {values} {subgroups}
        data
            The rows to standardise over; by default each fitted subject's first in the state ``start``.
        {state_options}

        Returns
        -------
        Prediction
            With a row for each subgroup and value, the reference included, and a value for each state.

        Examples
        --------
        {states_fit}
        >>> fit.standardised("tcd", at=[365, 1825], draws=100).for_state("failed").summary()
        """
        return self._standardised(term, quantity, at, values, by, data, options)(compare=False)

    def table(
        self,
        labels: Mapping[str, Any] | None = None,
        *,
        per: Mapping[str, float] | None = None,
        benefit: str = "later",
        ci_prob: float = 0.95,
    ) -> PaperTable:
        """The effects on each transition as a paper prints them, with reference levels, counts and intervals.

        Parameters
        ----------
        {labels} {per} {benefit} {ci_prob}

        Returns
        -------
        PaperTable
            As that of `Fit.table`, with a column for the transition.

        Examples
        --------
        {states_fit}
        >>> fit.table({"tcd": "T-cell depletion"})
        """
        table = super().table(labels, per=per, benefit=benefit, ci_prob=ci_prob)
        titles = {"Cause": "Transition"} | ({"Subjects": "Stays"} if self._model.clock == "reset" else {})
        table.columns = pd.Index([titles.get(name, name) for name in table.columns])
        return table

    def plot_occupancy(
        self,
        data: TableLike | None = None,
        times: Times = None,
        start: State = None,
        *,
        given: float | None = None,
        by: Groups = None,
        ax: Any = None,
    ) -> Any:
        """The chances of the states, stacked, under the Aalen–Johansen estimate of the same subjects.

        Parameters
        ----------
        data
            Rows whose mean is to be drawn instead, with no estimate.
        times
            By default the span of follow-up.
        start, given
            The subjects are those who were in this state at this time. By default that is the first state, as soon as
            enough are in it.
        by
            The names of columns, for a panel for each group of the fitted subjects.
        {panels}

        Returns
        -------
        matplotlib.axes.Axes
            The first, if there are panels.

        Examples
        --------
        {states_fit}
        >>> fit.plot_occupancy()
        """
        predictor = self._state_predictor
        overlays = occupancy_overlays(self._model._composition, predictor, data, times, start, given, by)
        return draw_occupancy(overlays, predictor.graph, ax)

    def plot_states(self, ax: Any = None) -> Any:
        """Draw the states, with an arrow for each transition and the number of times that it was seen.

        Parameters
        ----------
        {ax}

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Examples
        --------
        {states_fit}
        >>> fit.plot_states()
        """
        return self._model.plot_states(ax)

    def to_idata(
        self, prior: bool = False, predictive: bool = False, *, prior_draws: int = 1000, random_seed: Seed = None
    ) -> Any:
        """`idata`, with the groups that ArviZ's own checks need, as in `Fit.to_idata`.

        Parameters
        ----------
        prior
            Whether to add the group ``prior``.
        predictive
            It must be ``False``, since new histories have other rows than the fitted ones. Use `simulate_histories`.
        prior_draws
            The number of draws from the prior.
        {random_seed}

        Returns
        -------
        InferenceData or DataTree
            Whichever the installed ArviZ uses.

        Examples
        --------
        {states_fit}
        >>> fit.to_idata()["log_prior"]
        """
        if predictive:
            raise ModelError("New histories have other rows than the fitted ones. Use simulate_histories for them.")
        return super().to_idata(prior, prior_draws=prior_draws, random_seed=random_seed)

    def report(self, path: str | PathLike[str], *, title: str = TITLE, **options: Any) -> None:
        """Write one self-contained HTML page: the states, the effects, occupancy and times in each state, and checks.

        Parameters
        ----------
        {file} {title} {state_report}

        Examples
        --------
        {states_fit}
        >>> fit.report("transplants.html", by="tcd", times=[365], unit="days")
        """
        write_report(state_contents(StateAnalysis(self, **options)), path, title)
