"""Tables of effects in groups of rows, which draw themselves."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from bayesurv.data.columns import level_name
from bayesurv.drawing.bands import plain
from bayesurv.errors import ModelError, unknown_name
from bayesurv.report.figures import forest

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LABELS = 40


class GroupTable(pd.DataFrame):
    """A DataFrame with a line for each group and term.

    Its columns are ``variable, level, term, measure, median, lower, upper, prob_positive``, and the group's ``rows``
    and ``events`` where the data are at hand. ``attrs["overall"]`` has the median effect over all groups, by term.
    """

    def plot(self, term: str | None = None, ax: Axes | None = None) -> Axes:
        """The forest plot of one term, with a dashed line at its overall effect.

        Parameters
        ----------
        term
            By default the first that has an overall effect, or else the first.
        ax
            By default those of a new figure.

        Returns
        -------
        Axes
        """
        terms, overall = list(self["term"].unique()), self.attrs.get("overall", {})
        if (term := next(iter(overall), terms[0]) if term is None else term) not in terms:
            raise ModelError(unknown_name("term", term, terms))
        own = pd.DataFrame(self[self["term"] == term])
        labels = [
            f"{variable} {_written(level)}" for variable, level in zip(own["variable"], own["level"], strict=True)
        ]
        if "events" in own:
            labels = [
                f"{text} ({events:,}/{rows:,})"
                for text, events, rows in zip(labels, own["events"], own["rows"], strict=True)
            ]
        own = own.set_axis(labels)
        given, ax = ax, forest(own.sort_values("median") if len(own) > _MOST_LABELS else own, ax)
        if given is None:
            ax.figure.set_figheight(1.2 + 0.22 * min(max(len(own), 6), _MOST_LABELS))
        if term in overall:
            ax.axvline(overall[term], color="grey", linewidth=0.9, linestyle="--")
        ax.set_xlabel(f"{ax.get_xlabel()} for {plain(term)}")
        ax.set_ylabel("group (events/rows)" if "events" in own else "group")
        return ax


def _written(level: object) -> str:
    return ":".join(map(level_name, level)) if isinstance(level, tuple) else level_name(level)
