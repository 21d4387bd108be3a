"""The ways in which a life test censors its units, other than at a fixed time."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesurv.errors import ModelError
from bayesurv.numerics.arrays import Array, whole_number


@dataclass(frozen=True)
class Plan:
    """The ``failures`` that end it, how many survivors to ``withdraw`` at each, and the law of ``dropout`` times."""

    failures: int = 0
    withdraw: tuple[int, ...] = ()
    dropout: Any = None

    @classmethod
    def read(cls, stop_after: object, withdraw: Any, dropout: object) -> Plan:
        """Check the arguments of ``simulate``."""
        if dropout is not None and not hasattr(dropout, "rvs"):
            raise ModelError(
                f"dropout must be a SciPy distribution, as in scipy.stats.expon(scale=500); not {dropout!r}."
            )
        if withdraw is None:
            return cls(0 if stop_after is None else whole_number("stop_after", stop_after), (), dropout)
        if stop_after is not None or np.ndim(withdraw) != 1 or not len(withdraw):
            raise ModelError("withdraw is a list with a number for each failure, and so takes the place of stop_after.")
        return cls(
            len(withdraw), tuple(whole_number("Each number in withdraw", count, least=0) for count in withdraw), dropout
        )

    def _removals(self, time: Array, failed: Array, rng: np.random.Generator) -> Array:
        """When each unit is taken off test. Going down a shuffled list withdraws survivors at random."""
        limit, shuffled = np.full(len(time), np.inf), iter(rng.permutation(len(time)))
        left = list(self.withdraw[::-1]) or [0] * self.failures
        for unit in np.argsort(time, kind="stable"):
            if not failed[unit] or np.isfinite(limit[unit]):
                continue
            count = left.pop()
            if not left:
                return np.minimum(limit, time[unit])
            survivors = (other for other in shuffled if time[other] > time[unit])
            limit[[other for _, other in zip(range(count), survivors, strict=False)]] = time[unit]
        return limit

    def apply(self, table: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
        """A simulated table, censored."""
        if self == Plan():
            return table
        if {"entry", "observed_by"} & set(table.columns):
            raise ModelError("stop_after, withdraw and dropout need new units that all start at time 0, and fail once.")
        if (needed := self.failures + sum(self.withdraw)) > len(table):
            raise ModelError(f"The plan takes {needed:,} units, and there are {len(table):,}. Add some with repeat=.")
        time, failed = table["time"].to_numpy(), table["event"].to_numpy()
        if self.dropout is not None:
            if not ((lost := self.dropout.rvs(size=len(time), random_state=rng)) >= 0).all():
                raise ModelError("dropout gave a negative time. Use a distribution of positive values.")
            time, failed = np.minimum(time, lost), failed & (time <= lost)
        limit = self._removals(time, failed, rng) if self.failures else np.inf
        return table.assign(time=np.minimum(time, limit), event=failed & (time <= limit))
