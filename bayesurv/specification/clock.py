"""The clock of accelerated failure time, which accumulates over a subject's rows when its covariates change."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytensor.tensor as pt

from bayesurv.data.sample import Sample
from bayesurv.errors import DataWarning, warn
from bayesurv.hazards.lifetime import Lifetime
from bayesurv.numerics.arrays import Array, Tensor
from bayesurv.numerics.special import double, take


@dataclass(frozen=True, eq=False)
class _Aged(Lifetime):
    """Up to ``start`` time has passed ``pace`` times as fast as it does under the present covariates."""

    present: Lifetime
    start: Array
    pace: Tensor

    @property
    def table_size(self) -> int:
        return self.present.table_size

    def _age(self, t: Tensor) -> Tensor:
        return pt.minimum(t, self.start) * self.pace + pt.maximum(t - self.start, 0.0)

    def log_hazard(self, t: Tensor) -> Tensor:
        return self.present.log_hazard(self._age(t)) + pt.switch(t < self.start, pt.log(self.pace), 0.0)

    def cumulative_hazard(self, t: Tensor) -> Tensor:
        return self.present.cumulative_hazard(self._age(t))


@dataclass(frozen=True, eq=False)
class Clock:
    """A row's covariates hold from its ``start`` until that of its subject's next row; the first row's from time 0.

    ``previous`` is the position of the subject's row before, or −1.
    """

    start: Array
    previous: Array

    @classmethod
    def of(cls, sample: Sample) -> Clock | None:
        """``None`` if no subject's covariates change."""
        if not sample.changing_rows().any():
            return None
        (earlier, later), previous = sample.consecutive_rows(), np.full(len(sample.observations), -1)
        previous[later] = earlier
        return cls(np.where(previous < 0, 0, sample.observations.entry), previous)

    def wind(self, lifetime: Lifetime, eta: Tensor) -> Lifetime:
        """The fitted rows' lifetimes under their histories, from those under their present ``η``."""
        reach = self.previous
        worn = take(pt.exp(-eta), reach) * np.where(reach < 0, 0, self.start - self.start[reach])
        # Each pass doubles the number of rows summed. One running sum over all subjects would lose digits.
        while (reach >= 0).any():
            worn, reach = worn + pt.switch(reach < 0, 0.0, take(worn, reach)), np.where(reach < 0, -1, reach[reach])
        pace = worn * pt.exp(eta) / np.where(self.start > 0, self.start, 1) + double(self.start == 0)
        return _Aged(lifetime, self.start, pace)


def warn_of_unnamed_subjects(sample: Sample) -> None:
    """Warn if every late entry looks like the next period of a row with other covariates."""
    seen = sample.observations
    if sample.subject is not None or (late := seen.entry > 0).sum() < 3:
        return
    starts, stops = (pd.Series(times).value_counts() for times in (seen.entry[late], seen.lower[~seen.failed]))
    if (starts > stops.reindex(starts.index, fill_value=0)).any():
        return
    before, after = (
        pd.MultiIndex.from_arrays([times[rows], sample.covariates.offset[rows], *sample.covariates.matrix[rows].T])
        for times, rows in ((seen.lower, ~seen.failed), (seen.entry, late))
    )
    if not after.isin(before).all():
        warn(
            "Every row that starts late starts where another stops, as the periods of one subject do. If they are "
            "such, name their subject with subject=, or each is read as if its covariates had held from time 0.",
            DataWarning,
        )
