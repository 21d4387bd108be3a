"""Warns of a formula that explains an outcome by the outcome itself."""

from __future__ import annotations

import ast
from collections.abc import Collection

import numpy as np

from bayesurv.data.expressions import Expression
from bayesurv.data.observations import Observations
from bayesurv.data.response import Response
from bayesurv.errors import DataWarning, listing, warn
from bayesurv.numerics.arrays import Array


def _end_columns(time: Expression) -> list[str]:
    """The columns that say when a row ended. In ``(left - joined) / unit`` the last two only set the clock."""
    if isinstance(time.node, ast.BinOp) and isinstance(time.node.op, ast.Sub | ast.Div):
        return _end_columns(time.part(time.node.left))
    if isinstance(time.node, ast.BinOp):
        return _end_columns(time.part(time.node.left)) + _end_columns(time.part(time.node.right))
    if isinstance(time.node, ast.Call):
        return [name for argument in time.node.args for name in _end_columns(time.part(argument))]
    return time.columns


def is_split_at_failures(seen: Observations, stratum: Array) -> bool:
    """Whether no row runs on past a failure in its stratum, so that all rows of a risk set stop at its time."""
    times = np.unique(np.concatenate([seen.entry, seen.exit]))
    start, stop = (stratum * len(times) + np.searchsorted(times, t) for t in (seen.entry, seen.exit))
    failures = np.unique(stop[seen.failed])
    return bool((np.searchsorted(failures, stop) <= np.searchsorted(failures, start, side="right")).all())


def warn_of_outcome_as_covariate(response: Response, covariates: Collection[str], stop_is_known: bool = False) -> None:
    """A row's entry is known while it is at risk, but its end and its event are not.

    The end is known too, and ``stop_is_known``, in a partial likelihood whose rows are split at every failure.
    """
    known = response.entry.columns if response.entry else []
    ends = [name for time in (response.time, response.lower, response.upper) if time for name in _end_columns(time)]
    if set(ends) <= set(known) and not set(known) <= set(covariates):
        # The start is counted back from the end, as in ``stop - gap``, and neither column is known without the other.
        ends, known = known, []
    events = response.event.columns if response.event else []
    outcome = events if stop_is_known else [*ends, *events]
    if used := [name for name in dict.fromkeys(outcome) if name in covariates and name not in known]:
        warn(
            f"The right side uses {listing(used)}, which is part of the outcome and is not known while a row is at "
            "risk. The outcome then explains itself, and the effects have no meaning. For an effect that changes with "
            "time, write varying(x, form='log') in ProportionalHazards or Cox.",
            DataWarning,
        )
