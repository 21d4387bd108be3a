"""Counts of survivors from another source, such as a registry, as a factor of the likelihood."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import gammaln

from bayesurv.data import columns
from bayesurv.data.population_rates import finite_numbers
from bayesurv.errors import DataError, DataWarning, ModelError, listing, warn
from bayesurv.hazards.baseline import Values
from bayesurv.numerics.arrays import Array, Tensor, real_number
from bayesurv.numerics.evaluation import evaluate
from bayesurv.numerics.special import double, log_failure
from bayesurv.specification.factors.factor import LikelihoodFactor, Units
from bayesurv.specification.sample import Sample
from bayesurv.specification.views import under_view
from bayesurv.terms.covariates import Covariates
from bayesurv.terms.frailty import View

_COLUMNS = ("start", "stop", "n", "r")
_FARTHEST, _MANY_FAILURES = 200, 10
"""Counts that reach so many times as far as the fitted rows, or only that share as far, are in another unit."""


@dataclass(frozen=True, eq=False)
class ExternalCounts(LikelihoodFactor):
    """Of ``n`` who were alive at ``start``, ``r`` were alive at ``stop``: a binomial count, raised to a ``weight``.

    They die of all causes, and are a population of any clusters. ``arrays`` are their encoded covariates, and
    ``varied`` the columns in which they differ.
    """

    start: Array
    stop: Array
    n: Array
    r: Array
    labels: pd.Index
    arrays: Mapping[str, Array]
    varied: tuple[str, ...]
    weight: float = 1.0

    name = "external"
    counts_all_causes = True

    @classmethod
    def read(cls, external: object, sample: Sample) -> ExternalCounts:
        """From a table that has the sample's covariates too."""
        table = columns.as_table(external)
        if absent := [name for name in (*_COLUMNS, *sample.covariate_columns) if name not in table.columns]:
            raise DataError(
                f"The external counts have no column {listing(absent)}. They need start, stop, n and r, and each "
                "column that the model reads, with the value that describes the people who were counted."
            )
        if clash := [name for name in _COLUMNS if name in sample.covariate_columns]:
            raise DataError(f"The covariate {clash[0]!r} has the name of a column of the external counts. Rename it.")
        start, stop, n, r = (finite_numbers(table, name, f"The external counts' {name}") for name in _COLUMNS)
        for wrong, problem, mend in (
            (stop <= start, "stop is not after their start", "Each row is a period of time."),
            ((n % 1 > 0) | (r % 1 > 0), "n or r is no whole number", "They count people."),
            (r > n, "r exceeds their n", "Of the n who were alive at start, r were still alive at stop."),
        ):
            columns.refuse(table.index, wrong, f"The external counts' {problem}", mend)
        if not 1 / _FARTHEST < stop.max() / (end := sample.observations.follow_up) < _FARTHEST:
            raise DataError(f"The external counts end at {stop.max():g} and the data at {end:g}. Give both one unit.")
        seen = sample.observations
        if seen.events >= _MANY_FAILURES and (r < n).any() and stop.max() < (first := seen.upper.min()):
            warn(
                f"The external counts end at {stop.max():g}, before the data's first failure, at {first:g}. Check that "
                "both have one unit of time.",
                DataWarning,
            )
        try:
            covariates = sample.encode(table[sample.covariate_columns])
        except DataError as error:
            raise DataError(f"In the external counts: {error}") from None
        if (background := sample.predictors.background) is not None:
            background.warn_of_integral(covariates["background"])
        varied = tuple(name for name in sample.covariate_columns if table[name].nunique() > 1)
        return cls(start, stop, n, r, table.index.to_flat_index(), covariates.arrays, varied)

    @property
    def end(self) -> float:
        return float(self.stop[self.n > 0].max(initial=0)) if self.weight else 0.0

    def end_for_all(self, compared: str | None) -> float:
        if not self.weight or (compared is not None and compared not in self.varied):
            return 0.0
        ends = np.zeros(max(len(self.hazard.sample.design.strata), 1))
        np.maximum.at(ends, self.arrays["stratum"], self.stop * (self.n > 0))
        return float(ends.min())

    @property
    def units(self) -> Units:
        return Units("count", self.labels, np.full(len(self.r), self.weight), self.r)

    @property
    def settings(self) -> tuple[str, ...]:
        return ("external_weight",)

    def with_setting(self, name: str, value: object) -> LikelihoodFactor:
        if not 0 <= (weight := real_number(name, value)) <= 1:
            raise ModelError(f"{name} lies between 0, which ignores the counts, and 1; not {value!r}.")
        return replace(self, weight=weight)

    def accrued(self, values: Values) -> Tensor:
        """Each period's cumulative hazard."""
        lifetime, later = (
            under_view(self.hazard, values, Covariates(self.arrays), View(unseen=True), None),
            self.start > 0,
        )
        at_start = lifetime.cumulative_hazard(double(np.where(later, self.start, self.stop))) * later
        return lifetime.cumulative_hazard(double(self.stop)) - at_start

    def log_likelihood(self, values: Values) -> Tensor:
        accrued, died = self.accrued(values), self.n - self.r
        ways = gammaln(self.n + 1) - gammaln(self.r + 1) - gammaln(died + 1)
        # Where nobody died the hazard may be 0, whose log must not be taken.
        return self.weight * (ways - self.r * accrued + died * log_failure(accrued + (died == 0)))

    def replicated(self, values: Mapping[str, Array], rng: np.random.Generator) -> LikelihoodFactor:
        if self.weight != 1:
            raise ModelError("Counts of a weight below 1 have no distribution, so they cannot be simulated.")
        (accrued,) = evaluate(self.accrued({name: double(value) for name, value in values.items()}))
        return replace(self, r=rng.binomial(self.n.astype(np.int64), np.exp(-accrued)).astype(float))

    def describe(self) -> dict[str, str]:
        weight = "" if self.weight == 1 else f", with a weight of {self.weight:g}"
        span = f"from {self.start.min():g} to {self.stop.max():g}"
        return {"External": f"{(self.n - self.r).sum():,.0f} deaths in {len(self.r):,} periods {span}{weight}"}
