"""What the estimated curves have in common: a table for each group, and how it prints."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesurv import markup
from bayesurv.data.groups import Partition
from bayesurv.errors import ModelError
from bayesurv.numerics.arrays import real_number


def stack(groups: Partition, parts: Iterable[Mapping[str, Any]]) -> pd.DataFrame:
    """One table from each group's columns, with its label in front."""
    tables = [pd.DataFrame({name: np.atleast_1d(column) for name, column in part.items()}) for part in parts]
    table = pd.concat(tables, ignore_index=True)
    table.insert(0, "group", pd.Index(groups.labels).repeat([len(each) for each in tables]))
    return table


def titles(groups: Partition) -> list[str]:
    """The groups as a legend names them. A level that is text needs no variable's name."""
    return [label if isinstance(label, str) else groups.title(code) for code, label in enumerate(groups.labels)]


def events_in_words(count: float) -> str:
    """A number of failures, as a legend gives it."""
    return "1 event" if count == 1 else f"{count:,.0f} events"


def median_in_words(median: float, *bounds: float) -> str:
    """A median and any bounds, as a legend gives them. A bound that the band never reaches is NR."""
    if np.isinf(median):
        return "median not reached"
    first, *rest = ("NR" if np.isinf(x) else f"{x:.0f}" if x >= 1000 else f"{x:.4g}" for x in (median, *bounds))
    return f"median {first}" + (f" ({', '.join(rest)})" if rest else "")


def read_given(given: object) -> float | None:
    """The time that everyone is known to have survived, if there is one."""
    if given is not None and real_number("given", given) < 0:
        raise ModelError(f"given is a time, so it cannot be {given!r}.")
    return None if given is None else real_number("given", given)


class Printed:
    """A result that prints as a heading, a table and a verdict, in a terminal or a notebook."""

    def _printed(self) -> tuple[str, pd.DataFrame | None, str]:
        return type(self).__name__, None, ""

    def __repr__(self) -> str:
        heading, table, verdict = self._printed()
        body = "" if table is None else table.to_string(index=False, float_format="{:.4g}".format, max_rows=60)
        return "\n".join(part for part in (heading, body, verdict) if part)

    def _repr_html_(self) -> str:
        heading, table, verdict = self._printed()
        body = "" if table is None else markup.numbers(table, index=False)
        return markup.in_notebook(markup.bold(heading), body, markup.paragraphs([verdict]))
