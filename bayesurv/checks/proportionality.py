"""Schoenfeld's residuals, and Grambsch and Therneau's test that effects do not change with time."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from scipy.special import chdtrc

from bayesurv.checks.residuals import fitted_view, posterior_means
from bayesurv.classical.counting import Counts, tail_sums
from bayesurv.classical.estimates import Printed
from bayesurv.data.columns import refuse
from bayesurv.docstrings import filled_from
from bayesurv.drawing.scatter import draw_scatter
from bayesurv.errors import ModelError, listing, unknown_name
from bayesurv.hazards.baseline import Values
from bayesurv.likelihood.partial import PartialLikelihood
from bayesurv.likelihood.risk_sets import RiskSets
from bayesurv.numerics.arrays import BATCH_ELEMENTS, Array, Tensor, one_of
from bayesurv.numerics.evaluation import batched_function
from bayesurv.prediction.passages import PASSAGES
from bayesurv.prediction.posterior import Posterior

TRANSFORMS = ("km", "rank", "log", "identity")
_MOST_CELLS = 200_000_000
_WIDEST_LOG_RISK = 20


def _tested_columns(posterior: Posterior) -> tuple[Array, list[str], list[str]]:
    """The design and what other terms add to it, with the name of each column and that of its test."""
    sample = posterior.specification.sample
    design, predictor = sample.design, sample.predictors.eta
    names = list(design.names)
    tests = [":".join(str(design.factors[i].expression) for i in sorted(origin)) for origin in design.origins]
    matrix = np.asarray(sample.matrix - sample.matrix.means(np.ones(len(sample.observations))))
    each = list(zip(predictor.terms, predictor.columns(sample.covariates, None), strict=True))

    def added(values: Values) -> list[tuple[str, str, Tensor]]:
        return [column for term, x in each for column in term.tested_columns(x, values)]

    if not (labelled := added(posterior.specification.symbols())):
        return matrix, names, tests
    more = np.transpose(posterior_means(posterior, lambda values: [column for *_, column in added(values)]))
    names, tests = names + [name for _, name, _ in labelled], tests + [test for test, *_ in labelled]
    return np.hstack([matrix, more - more.mean(axis=0)]), names, tests


class Schoenfeld:
    """At each failure, the covariates less their mean over the risk set, weighted by the model's own hazards."""

    def __init__(self, posterior: Posterior) -> None:
        spec = self.spec = posterior.specification
        seen, covariates = spec.sample.observations.as_recorded(), spec.sample.covariates
        self._x, self.names, self.tests = _tested_columns(posterior)
        if not self.names or not seen.events:
            raise ModelError("Schoenfeld's residuals need a covariate and a failure.")
        unordered = (seen.failed & ~seen.exact) | np.isfinite(seen.observed_by)
        problem = "Schoenfeld's residuals need the order of the failures, but there is an interval or right truncation"
        refuse(seen.labels, unordered, problem, "Use predictive_check(by=...), or compare with a varying() effect.")
        self._posterior, self.sets = posterior, RiskSets(seen, covariates.stratum, np.zeros(len(seen), dtype=int))
        ties = spec.lifetimes.ties.replace("exact", "breslow")
        self._group, self._share = PartialLikelihood(self.sets, ties).terms
        self._counts = (self.sets.sizes / np.bincount(self._group))[self._group]
        self._risks = self._steady_risks() if spec.hazard.proportional else None
        total, tied = self._sums(np.column_stack([np.ones(len(seen)), self._x]))
        terms = total[self._group] - self._share[:, None] * tied[self._group]
        self._totals, self._means = terms[:, 0], terms[:, 1:] / terms[:, :1]
        means = np.add.reduceat(
            self._counts[:, None] * self._means, np.searchsorted(self._group, np.arange(len(total)))
        )
        self.rows = np.flatnonzero(seen.failed)[np.argsort(self.sets.stop[seen.failed], kind="stable")]
        self.residuals = self._x[self.rows] - (means / self.sets.sizes[:, None])[self.sets.stop[self.rows] - 1]

    def _steady_risks(self) -> Array | None:
        """``None`` if a far covariate value dwarfs the other risks, so that each risk set needs its own scale."""
        spec, view = self.spec, fitted_view(self._posterior)
        (logs,) = posterior_means(self._posterior, lambda v: [spec.lifetimes.log_risk_at(v, view, 1.0)])
        if spec.sample.far and logs.max() - np.median(logs) > _WIDEST_LOG_RISK:
            return None
        return np.asarray(np.exp(logs - logs.max()) * self.sets.seen.weights)

    def _changing_risks(self) -> Iterator[tuple[Array, Array, Array]]:
        """Some groups, and arrays of group and row: the risks at the posterior median, and which rows fail."""
        spec, sets, thinned = self.spec, self.sets, self._posterior.thinned(200)
        if len(sets.seen) * len(sets.times) > _MOST_CELLS:
            raise ModelError(
                f"Here each row's hazard is needed at each failure time, and the limit is {_MOST_CELLS:,} pairs."
            )
        symbols, t = spec.symbols(view := fitted_view(thinned)), pt.dmatrix(shape=(None, 1))
        graph = spec.lifetimes.log_risk_at(symbols, view, t)
        means = [np.median(x, axis=0)[None] for x in thinned.values(symbols, slice(0, thinned.count))]
        function = batched_function(list(symbols.values()), [pt.second(t, 0.0) + graph], [t])
        for groups in np.array_split(
            np.arange(len(sets.times)), min(len(sets.times), 1 + len(sets.times) * len(sets.seen) // BATCH_ELEMENTS)
        ):
            present = (sets.first <= groups[:, None]) & (groups[:, None] < sets.stop)
            logs = np.where(present, function(*means, sets.times[groups, None])[0][0], -np.inf)
            failing = sets.seen.failed & (sets.stop - 1 == groups[:, None])
            yield groups, np.exp(logs - logs.max(axis=1, keepdims=True)) * sets.seen.weights, failing

    def _sums(self, columns: Array) -> Array:
        """For each group, the risk-weighted sums of some columns over its risk set, and over its failures."""
        sets, size = self.sets, len(self.sets.times) + 1
        if self._risks is None:
            return np.hstack([[risks @ columns, (risks * own) @ columns] for _, risks, own in self._changing_risks()])

        def tally(lines: Array, weights: Array) -> Array:
            return np.column_stack([np.bincount(lines, weights * x, size) for x in columns.T])

        total = tail_sums(tally(sets.stop, self._risks) - tally(sets.first, self._risks))
        return np.array([total[1:], tally(sets.stop, self._risks * sets.seen.failed)[1:]])

    def information(self, factors: Array) -> Array:
        """The covariance of the covariates in each failure's risk set, times its group's factor, summed."""
        sets, weights = self.sets, self._counts * factors[self._group]
        whole, spared = (np.bincount(self._group, weights / self._totals * x) for x in (1, self._share))
        if self._risks is None:
            loads = sum(whole[g] @ risks - spared[g] @ (risks * own) for g, risks, own in self._changing_risks())
        else:
            running = np.append(0, np.cumsum(whole))
            loads = self._risks * (running[sets.stop] - running[sets.first] - spared[sets.stop - 1] * sets.seen.failed)
        return np.asarray((self._x.T * loads) @ self._x - (self._means.T * weights) @ self._means)

    def table(self, scaled: bool) -> pd.DataFrame:
        """A line for each failed row, in order of stratum and time. Scaled, they estimate the change of each effect."""
        seen, values = self.sets.seen, self.residuals
        if scaled:
            values = self.sets.sizes.sum() * values @ np.linalg.pinv(self.information(np.ones(len(self.sets.times))))
        index = pd.MultiIndex.from_arrays(
            [seen.labels[self.rows].to_flat_index(), seen.lower[self.rows]], names=["row", "time"]
        )
        return pd.DataFrame(values, index, self.names)

    def transformed_times(self, transform: str) -> Array:
        """Each group's time, on a scale."""
        seen, times = self.sets.seen, self.sets.times
        counts = Counts.of(seen)
        if transform == "km":
            # With delayed entry all who are at risk can fail early, which must not end the scale for those who follow.
            surviving = np.where(counts.events < counts.at_risk, 1 - counts.events / counts.at_risk, 1)
            return np.asarray(1 - np.append(1, np.cumprod(surviving))[np.searchsorted(counts.time, times)])
        if transform == "rank":
            leaving = counts.events + counts.censored
            return np.asarray((np.cumsum(leaving) - (leaving - 1) / 2)[np.searchsorted(counts.time, times)])
        if transform == "log" and not times.all():
            raise ModelError("There is a failure at time 0, which has no logarithm. Use transform='km'.")
        return np.log(times) if transform == "log" else times


@filled_from(PASSAGES)
@dataclass(frozen=True, eq=False, repr=False)
class ProportionalityCheck(Printed):
    """The result of `Fit.check_proportional_hazards`.

    Attributes
    ----------
    table
        A score test for each term, and last the ``GLOBAL`` one of them all, with ``statistic``, ``df`` and ``p_value``.
    residuals
        The scaled Schoenfeld residuals, with a line for each failure.
    """

    table: pd.DataFrame
    residuals: pd.DataFrame
    _words: str

    @property
    def suspects(self) -> list[str]:
        """The terms whose tests reject at 5%, with Bonferroni's correction. ``"GLOBAL"`` may be among them."""
        tests = len(self.table) if len(self.table) > 2 else 1
        return list(self.table.index[self.table["p_value"] * tests < 0.05])

    @property
    def ok(self) -> bool:
        """Whether no test rejects, so that there are no `suspects`."""
        return not self.suspects

    def plot(self, term: str | None = None, ax: Any = None) -> Any:
        """Draw one coefficient's scaled residuals over time. A trend is a change in its log hazard ratio.

        Parameters
        ----------
        term
            A column of ``residuals``; by default the first.
        {ax}

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Examples
        --------
        {lung_fit}
        >>> fit.check_proportional_hazards().plot("sex")
        """
        if (term := self.residuals.columns[0] if term is None else term) not in self.residuals:
            raise ModelError(unknown_name("term", term, self.residuals.columns))
        times = self.residuals.index.get_level_values("time").to_numpy()
        return draw_scatter(
            times, self.residuals[term].to_numpy(), ("time", f"change in the log hazard ratio of {term}"), ax
        )

    def _printed(self) -> tuple[str, pd.DataFrame | None, str]:
        terms = listing(term for term in self.suspects if term != "GLOBAL") or "some term"
        advice = f"The effect of {terms} seems to change with time. Try varying() or strata()."
        if not self.table["df"].any():
            advice = "The failure times are too few to test that."
        elif self.ok:
            advice = "No effect clearly departs from the model."
        return self._words, self.table.reset_index(), advice


def check_proportional_hazards(posterior: Posterior, transform: str) -> ProportionalityCheck:
    """The efficient score test of adding ``x·g(t)`` to the log hazard. At the maximum it is that of ``cox.zph``."""
    mend = "Fit varying(x, form='log'), whose interval is robust too."
    posterior.specification.lifetimes.refuse_sandwich("The test of proportional hazards", mend)
    own = Schoenfeld(posterior)
    sets = own.sets
    g = own.transformed_times(one_of("transform", transform, TRANSFORMS))
    g = g - np.average(g, weights=sets.sizes)
    level, across, slope = (own.information(g**power) for power in range(3))
    weighted, regression = own.residuals.T * sets.seen.weights[own.rows], across @ np.linalg.pinv(level)
    score, variance = (
        weighted @ g[sets.stop[own.rows] - 1] - regression @ weighted.sum(axis=1),
        slope - regression @ across,
    )
    terms: dict[str, list[int]] = {}
    for column, test in enumerate(own.tests):
        terms.setdefault(test, []).append(column)
    lines = {}
    for name, chosen in (terms | {"GLOBAL": list(range(len(score)))}).items():
        scale = 1 / np.sqrt(np.maximum(np.diag(slope)[chosen], 1e-300))
        values, axes = np.linalg.eigh(variance[np.ix_(chosen, chosen)] * np.outer(scale, scale))
        statistic, df = (
            ((score[chosen] * scale) @ axes[:, values > 1e-9]) ** 2 @ (1 / values[values > 1e-9]),
            int((values > 1e-9).sum()),
        )
        lines[name] = {"statistic": statistic, "df": df, "p_value": chdtrc(df, statistic) if df else np.nan}
    words = (
        "Test of proportional hazards"
        if own.spec.hazard.proportional
        else "Test that hazard ratios change as the model says"
    )
    return ProportionalityCheck(
        pd.DataFrame.from_dict(lines, orient="index").rename_axis("term"), own.table(True), words
    )
