"""Which rows belong together: the columns that name clusters, and the histories of their members."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesurv.data import columns
from bayesurv.data.observations import Observations
from bayesurv.errors import DataError, listing
from bayesurv.numerics.arrays import Array
from bayesurv.saved import Saved


def _keys(table: pd.DataFrame, names: tuple[str, ...]) -> pd.Index:
    chosen = columns.select(table, names)
    for name in names:
        missing = columns.is_missing(chosen[name])
        columns.refuse(table.index, missing, f"Column {name!r} is missing", "Every row needs its cluster.")
    parts = [pd.Index(chosen[name].astype(object).tolist(), tupleize_cols=False) for name in names]
    return parts[0] if len(parts) == 1 else pd.MultiIndex.from_arrays(parts).to_flat_index()


@dataclass(frozen=True, eq=False)
class Grouping(Saved):
    """The columns that name a row's cluster, and the fitted clusters in sorted order."""

    columns: tuple[str, ...]
    labels: pd.Index

    @classmethod
    def learn(cls, names: tuple[str, ...], table: pd.DataFrame) -> Grouping:
        """From the fitted rows."""
        try:
            return cls(names, _keys(table, names).unique().sort_values())
        except TypeError:
            raise DataError(
                f"The clusters in {listing(names)} mix text and numbers. Make them one or the other."
            ) from None

    @property
    def name(self) -> str:
        """As it is written in a formula."""
        return ":".join(self.columns)

    def is_in(self, table: pd.DataFrame) -> bool:
        """Whether a table says which cluster each row is in."""
        return all(name in table.columns for name in self.columns)

    def encode(self, table: pd.DataFrame) -> Array:
        """Each row's position among the fitted clusters: −1 for a new one, or if the table does not say."""
        if not self.is_in(table):
            return np.full(len(table), -1)
        keys = _keys(table, self.columns)
        if isinstance(keys[0], str) != isinstance(self.labels[0], str):
            raise DataError(
                f"The fitted clusters of {self.name!r} are {listing(self.labels, 3)}, but these are "
                f"{listing(keys, 3)}: text and numbers never match. Convert the column, or leave it out to predict for "
                "new clusters."
            )
        return np.asarray(self.labels.get_indexer(keys))

    def among(self, table: pd.DataFrame) -> tuple[Array, pd.Index]:
        """Each row's position among the table's own clusters, and their labels. With no column, rows stand alone."""
        return pd.factorize(_keys(table, self.columns)) if self.is_in(table) else (np.arange(len(table)), table.index)


def _overlapping(codes: Array, seen: Observations) -> Array:
    earlier, later = seen.consecutive(codes)
    clash = seen.entry[later] < seen.exit[earlier]
    return np.isin(np.arange(len(codes)), [earlier[clash], later[clash]])


def refuse_overlap(name: str, subjects: Array, seen: Observations) -> None:
    """A subject is at risk in one row at a time."""
    columns.refuse(
        seen.labels,
        _overlapping(subjects, seen),
        f"Periods of one subject (column {name!r}) overlap",
        "Each row must start no earlier than the subject's previous row stops: Surv(start, stop, event).",
    )


def _members_without_subject(name: str, codes: Array, seen: Observations) -> Array:
    """Every row is a member of its own, unless each cluster's rows are plainly the periods of one history."""
    late = seen.entry > 0
    stops = pd.MultiIndex.from_arrays([codes, seen.exit])
    chained = pd.MultiIndex.from_arrays([codes[late], seen.entry[late]]).isin(stops).mean() if late.any() else 0
    apart = not _overlapping(codes, seen).any()
    if apart and chained > 0.5:
        return codes
    if chained > 0.9 or (apart and (np.bincount(codes) > 1).sum() >= 10):
        raise DataError(
            f"Within the clusters of {name!r}, rows start where or after others stop, as the periods of one subject "
            "do. That is a different likelihood from members who enter late. Name each subject's column with "
            "subject=; if every row is a subject of its own, give it a column of row numbers."
        )
    return np.arange(len(codes))


@dataclass(frozen=True, eq=False)
class Clusters:
    """The independent units of a likelihood.

    Attributes
    ----------
    codes, members
        Each row's cluster, and its member (subject), both numbered from 0.
    first
        Where a row is its member's first, so that its start is a delayed entry and not the end of an earlier row.
    weights
        How often each cluster counts.
    """

    name: str
    labels: pd.Index
    codes: Array
    members: Array
    first: Array
    weights: Array

    @classmethod
    def of(cls, grouping: Grouping, codes: Array, seen: Observations, subjects: Array | None) -> Clusters:
        """Check that subjects keep within clusters."""
        name = grouping.name
        members = _members_without_subject(name, codes, seen) if subjects is None else subjects
        weights, homes = np.zeros(len(grouping.labels)), np.zeros(members.max() + 1, dtype=int)
        weights[codes], homes[members] = seen.weights, codes
        columns.refuse(
            seen.labels,
            np.isin(members, members[homes[members] != codes]),
            f"A subject is in more than one cluster of {name!r}",
            "Give each subject one cluster, or number subjects across clusters and not within each.",
        )
        order, first = np.lexsort((seen.entry, members)), np.zeros(len(codes), dtype=bool)
        first[order[np.unique(members[order], return_index=True)[1]]] = True
        return cls(name, grouping.labels, codes, members, first, weights)

    def earliest(self, times: Array) -> Array:
        """The least of each cluster's times, one for each row."""
        least = np.full(len(self.labels), np.inf)
        np.minimum.at(least, self.codes, times)
        return least

    def describe(self) -> str:
        """Their number and size."""
        sizes = np.bincount(self.codes, self.first).astype(int)
        size = str(sizes[0]) if sizes.min() == sizes.max() else f"{sizes.min()} to {sizes.max()}"
        text = f"{int(self.weights.sum()):,} clusters of {self.name}, with {size} member{'s' * int(sizes.max() > 1)}"
        return text + ("" if self.first.all() else " followed over several rows")


def refuse_uneven_weights(name: str, codes: Array, weights: Array, labels: pd.Index) -> None:
    """A weight repeats a whole cluster."""
    one = np.zeros(codes.max() + 1)
    one[codes] = weights
    columns.refuse(
        labels,
        np.isin(codes, codes[one[codes] != weights]),
        f"Weights differ within a cluster of {name!r}",
        "Here a weight repeats the whole cluster. For several like members, repeat their rows.",
    )
