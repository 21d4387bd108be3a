"""Tables of effects in groups of rows, which draw themselves."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from bayesurv.data.columns import level_name
from bayesurv.docstrings import filled_from
from bayesurv.drawing.forest import MOST_LINES
from bayesurv.errors import ModelError, unknown_name
from bayesurv.prediction.openings import FITS
from bayesurv.prediction.passages import PASSAGES
from bayesurv.report.effect_lines import chance_of_benefit, wanted_sign
from bayesurv.report.paper import PaperTable
from bayesurv.report.wording import Wording
from bayesurv.report.writing import TextTable

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@filled_from(PASSAGES, FITS)
class GroupTable(TextTable):
    """A DataFrame with a line for each group and term.

    Its columns are ``variable, level, term, measure, median, lower, upper, prob_positive``, and the group's ``rows``
    and ``events`` where the data are at hand. ``attrs["overall"]`` has the median effect over all groups, by term.
    """

    @classmethod
    def of(
        cls, tables: list[pd.DataFrame], overall: dict[str, float], signs: dict[str, int], ci_prob: float, draws: int
    ) -> GroupTable:
        """Join tables of groups' effects into one, as `Fit.group_effects` and `subgroups` do.

        Parameters
        ----------
        tables
            DataFrames with this class's columns.
        overall
            The median effect over all groups, by term.
        signs
            By term, 1 if a positive coefficient delays the event, and −1 if it hastens it.
        ci_prob
            The probability within the tables' intervals.
        draws
            The number of draws behind them.

        Returns
        -------
        GroupTable
            With the lines of all the tables, and the other arguments in its ``attrs``.

        Examples
        --------
        {eyes_fit}
        >>> from bayesurv.report.forests import GroupTable
        >>> effects = fit.group_effects()
        >>> len(GroupTable.of([effects.head(2), effects.tail(2)], {}, {}, ci_prob=0.95, draws=4000))
        4
        """
        table = cls(pd.concat(tables, ignore_index=True))
        table.attrs = {"overall": overall, "signs": signs, "ci_prob": ci_prob, "draws": draws}
        return table

    def table(
        self, labels: Mapping[str, Any] | None = None, *, term: str | None = None, benefit: str = "later"
    ) -> PaperTable:
        """One term's effects as a paper prints them.

        Parameters
        ----------
        labels
            Your words for the groups and the term, as in `Fit.table`.
        term
            The term to show; by default the first that has an overall effect, or else the first.
        {benefit}

        Returns
        -------
        PaperTable
            With a line for each group.

        Examples
        --------
        {eyes_fit}
        >>> fit.group_effects().head(8).table({"id": "Patient"})
        """
        terms, overall = list(self["term"].unique()), self.attrs.get("overall", {})
        if (
            term := next(iter([*filter(overall.__contains__, terms), *terms]), None) if term is None else term
        ) not in terms:
            raise ModelError(unknown_name("term", term, terms))
        own, wording = pd.DataFrame(self[self["term"] == term]).drop(columns="term"), Wording.read(labels)
        own = own.sort_values("median") if len(own) > MOST_LINES else own
        variables, levels = list(own["variable"]), [_written(level) for level in own["level"]]
        own.index = pd.Index([f"{name}[{level}]" for name, level in zip(variables, levels, strict=True)])
        sign = wanted_sign(benefit) * self.attrs.get("signs", {}).get(term, 0)
        lines = own.assign(
            variable=[wording.variable(name) for name in variables],
            level=[wording.level(name, level) for name, level in zip(variables, levels, strict=True)],
            prob_benefit=[chance_of_benefit(chance, sign) for chance in own["prob_positive"]],
        )
        ci_prob, draws = self.attrs.get("ci_prob", 0.95), self.attrs.get("draws", 1000)
        return PaperTable.of(lines, ci_prob, draws, overall.get(term), wording.variable(str(term)))

    def plot(
        self,
        term: str | None = None,
        ax: Axes | None = None,
        *,
        labels: Mapping[str, Any] | None = None,
        benefit: str = "later",
    ) -> Axes:
        """The forest plot of one term's `table`, with a dashed line at its overall effect.

        Parameters
        ----------
        term
            The term to draw; by default the first that has an overall effect, or else the first.
        {ax}
        labels
            Your words for the groups and the term, as in `Fit.table`.
        {benefit}

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Examples
        --------
        {eyes_fit}
        >>> fit.group_effects().head(8).plot(labels={"id": "Patient"})
        """
        return self.table(labels, term=term, benefit=benefit).plot(ax)


def _written(level: object) -> str:
    return ":".join(map(level_name, level)) if isinstance(level, tuple) else level_name(level)
