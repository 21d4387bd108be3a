"""Refuses a user's term whose value for a row depends on the other rows."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from bayesurv.errors import ModelError
from bayesurv.numerics.agreement import same_values
from bayesurv.numerics.arrays import Array


def refuse_if_other_rows_matter(what: str, values_of: Callable[[Array], Array], order: Array, mend: str) -> None:
    """``values_of`` takes positions among the fitted rows. It is tried on the ends and the middle of ``order``."""
    whole = values_of(np.arange(len(order)))
    for rows in (order[::-1][: max(1, len(order) // 3)], order[:1], order[-1:], order[len(order) // 2 :][:2]):
        try:
            with np.errstate(all="ignore"):
                agrees = same_values(values_of(rows), whole[rows], absolute=1e-12)
        except (ValueError, IndexError, AssertionError):
            agrees = False
        if not agrees:
            raise ModelError(
                f"What {what} gives for a row depends on the other rows, so a prediction would depend on what else is "
                f"in its table. {mend}"
            )
