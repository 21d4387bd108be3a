"""Tables of effects in groups of rows, which draw themselves."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from bayesurv.data.columns import level_name
from bayesurv.drawing.forest import MOST_LINES
from bayesurv.errors import ModelError, unknown_name
from bayesurv.numerics.arrays import one_of
from bayesurv.report.effect_lines import chance_of_benefit
from bayesurv.report.paper import PaperTable
from bayesurv.report.wording import Wording
from bayesurv.report.writing import TextTable

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class GroupTable(TextTable):
    """A DataFrame with a line for each group and term.

    Its columns are ``variable, level, term, measure, median, lower, upper, prob_positive``, and the group's ``rows``
    and ``events`` where the data are at hand. ``attrs["overall"]`` has the median effect over all groups, by term.
    """

    @classmethod
    def of(
        cls, tables: list[pd.DataFrame], overall: dict[str, float], signs: dict[str, int], ci_prob: float, draws: int
    ) -> GroupTable:
        """``signs`` has 1 for each term whose positive coefficient delays the event, and −1 if it hastens it."""
        table = cls(pd.concat(tables, ignore_index=True))
        table.attrs = {"overall": overall, "signs": signs, "ci_prob": ci_prob, "draws": draws}
        return table

    def table(
        self, labels: Mapping[str, Any] | None = None, *, term: str | None = None, benefit: str = "later"
    ) -> PaperTable:
        """One term's effects as a paper prints them.

        Parameters
        ----------
        labels, benefit
            As in `Fit.table`. The labels may name the term too.
        term
            By default the first that has an overall effect, or else the first.

        Returns
        -------
        PaperTable
        """
        terms, overall = list(self["term"].unique()), self.attrs.get("overall", {})
        if (
            term := next(iter([*filter(overall.__contains__, terms), *terms]), None) if term is None else term
        ) not in terms:
            raise ModelError(unknown_name("term", term, terms))
        wanted = 1 if one_of("value of benefit", benefit, ("later", "sooner")) == "later" else -1
        own, wording = pd.DataFrame(self[self["term"] == term]).drop(columns="term"), Wording.read(labels)
        own = own.sort_values("median") if len(own) > MOST_LINES else own
        variables, levels = list(own["variable"]), [_written(level) for level in own["level"]]
        own.index = pd.Index([f"{name}[{level}]" for name, level in zip(variables, levels, strict=True)])
        sign = wanted * self.attrs.get("signs", {}).get(term, 0)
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

        Returns
        -------
        Axes
            By default those of a new figure.
        """
        return self.table(labels, term=term, benefit=benefit).plot(ax)


def _written(level: object) -> str:
    return ":".join(map(level_name, level)) if isinstance(level, tuple) else level_name(level)
