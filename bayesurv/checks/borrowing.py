"""How much a fit borrowed from historical rows, and whether those agree with its own."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import linalg, special, stats

from bayesurv.checks.fitted import curve_start
from bayesurv.classical.counting import Counts
from bayesurv.classical.estimates import Printed
from bayesurv.data.observations import Observations
from bayesurv.docstrings import filled_from
from bayesurv.drawing.bands import axes, draw_band, finish, plain
from bayesurv.errors import ModelError
from bayesurv.likelihood.censored import RowHazards
from bayesurv.numerics.arrays import Array
from bayesurv.numerics.evaluation import batched_function
from bayesurv.numerics.optimization import Peak, maximize
from bayesurv.prediction.openings import FITS
from bayesurv.prediction.passages import PASSAGES
from bayesurv.prediction.posterior import Posterior
from bayesurv.specification import Specification
from bayesurv.specification.factors.historical import EFFECTS, LEVEL, SHAPE, HistoricalLifetimes
from bayesurv.specification.sample import Sample
from bayesurv.terms.covariates import Covariates

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FALSE_ALARM = 0.005
_PERIODS, _MOST_COLUMNS, _MOST_ROWS, _MOST_CURVES = 4, 30, 300, 4


def historical_factor(spec: Specification) -> HistoricalLifetimes | None:
    """The model's historical rows, if it has any."""
    return next((each for each in spec.factors if isinstance(each, HistoricalLifetimes)), None)


def _required(spec: Specification) -> HistoricalLifetimes:
    if (factor := historical_factor(spec)) is None:
        raise ModelError("This model borrows nothing. Give its builder borrow=, such as PowerPrior(historical).")
    return factor


def _accrued(posterior: Posterior, covariates: Covariates, entry: Array, times: Array) -> Array:
    """By draw and row: the hazard that a row of the trial with these covariates gathers from ``entry`` to a time."""
    spec, count = posterior.specification, len(entry)
    symbols, never = spec.symbols(), np.full(count, np.inf)
    spans = Observations(np.maximum(times, entry), never, entry, never, np.ones(count), pd.RangeIndex(count))
    accrued = RowHazards(spec.hazard.lifetime(symbols, covariates), spans).accrued
    return batched_function(list(symbols.values()), [accrued])(*posterior.centred)[0]


def _poisson_fit(columns: Array, observed: Array, expected: Array) -> tuple[Peak, int]:
    """The regression of counts on columns, of which some may be redundant; and how many are not."""

    def objective(beta: Array) -> tuple[float, Array]:
        fitted = expected * np.exp(np.minimum(columns @ beta, 50))
        penalty = 1e-4 * beta  # which keeps the estimate of a cell with no events finite
        return observed @ columns @ beta - fitted.sum() - penalty @ beta / 2, (observed - fitted) @ columns - penalty

    peak = maximize(objective, np.zeros(columns.shape[1]), steps=20, tolerance=1e-3)
    return peak, int((linalg.svdvals(columns * np.sqrt(expected)[:, None]) > 1e-4).sum())


def _compared_columns(sample: Sample, covariates: Covariates) -> Array:
    """The first few columns whose effects the sources share: the strata, and then those of each formula's terms."""
    found = [covariates.stratum[:, None] == np.arange(1, min(len(sample.design.strata), _MOST_COLUMNS))]
    for predictor in sample.predictors.every:
        found.append(np.asarray(predictor.design.matrix(covariates[predictor.keys[0]])))
        found += [covariates[key] for key in dict.fromkeys(predictor.keys) if key != predictor.keys[0]]
    return np.hstack([each[:, :_MOST_COLUMNS] for each in found], dtype=float)[:, :_MOST_COLUMNS]


def _cells(posterior: Posterior, factor: HistoricalLifetimes) -> pd.DataFrame:
    """For each row of both tables in each of a few periods: its source, its failures, and the number expected."""
    sample, history, few = posterior.specification.sample, factor.history, posterior.thinned(20)
    sources = [
        (sample.observations, sample.covariates, np.full(len(sample.observations), -1)),
        (history.observations, history.covariates, history.study),
    ]
    failures = np.concatenate([seen.midpoint[seen.failed] for seen, *_ in sources])
    shared = failures[failures <= min(seen.follow_up for seen, *_ in sources)]
    cuts = np.unique(np.quantile(shared, np.arange(1, _PERIODS + 1) / _PERIODS)) if shared.size else shared
    edges, cells = [-1, *cuts, np.inf], []
    for seen, covariates, study in sources:
        matrix = _compared_columns(sample, covariates)
        for period, (start, stop) in enumerate(pairwise(edges)):
            gathered = _accrued(few, covariates, np.maximum(seen.entry, start), np.minimum(seen.midpoint, stop))
            failed = seen.failed & (seen.midpoint > start) & (seen.midpoint <= stop)
            counts = {"observed": failed * seen.weights, "expected": gathered.mean(axis=0) * seen.weights}
            table = pd.DataFrame(matrix, range(len(seen))).assign(study=study, period=period, **counts)
            cells.append(table[(seen.midpoint > np.maximum(seen.entry, start)) & (seen.entry < stop)])
    return pd.concat(cells)


def conflicts(posterior: Posterior) -> pd.DataFrame:
    """The table of `BorrowingCheck`, by Poisson regression on the events that the fit expects."""
    factor = _required(posterior.specification)
    if np.isfinite(posterior.specification.sample.observations.observed_by).any():
        raise ModelError("Right-truncated rows have no risk sets, so they cannot be compared with the history.")
    cells, studies = _cells(posterior, factor), factor.history.studies
    observed, expected, study, period = (cells.pop(x).to_numpy() for x in ("observed", "expected", "study", "period"))
    covariates = ((cells - cells.mean()) / cells.std()).dropna(axis=1).to_numpy()
    periods, of_studies = (x[:, None] == np.arange(x.max() + 1) for x in (period, study))
    common = np.column_stack([-1.0 * of_studies, periods, covariates])
    base, rank = _poisson_fit(common, observed, expected)
    lines = []
    for name, estimate, variance in zip(studies, base.point, np.diag(base.covariance), strict=False):
        with np.errstate(over="ignore"):
            ratio, lower, upper = np.exp(estimate + np.array([0, -1.96, 1.96]) * np.sqrt(variance))
        p = 2 * special.ndtr(-abs(estimate) / np.sqrt(variance))
        lines.append({"aspect": LEVEL, "study": name, "ratio": ratio, "lower": lower, "upper": upper, "p": p})
    for aspect, columns in ((SHAPE, periods), (EFFECTS, covariates)):
        larger, larger_rank = _poisson_fit(np.hstack([common, columns * (study >= 0)[:, None]]), observed, expected)
        if larger_rank > rank:
            p = stats.chi2.sf(2 * (larger.value - base.value), larger_rank - rank)
            lines.append({"aspect": aspect, "study": "all", "p": p})
    table = pd.DataFrame(lines)
    return table.assign(conflict=table["p"] * table.groupby("aspect")["p"].transform("size") < FALSE_ALARM)


def unheeded_conflict(posterior: Posterior) -> tuple[str, str] | None:
    """A conflict to which this way of borrowing does not give way, and what to do about it."""
    spec = posterior.specification
    if (factor := historical_factor(spec)) is None or np.isfinite(spec.sample.observations.observed_by).any():
        return None
    table = conflicts(posterior)
    if not len(found := table[table["conflict"] & ~table["aspect"].isin(factor.gives_way_to)]):
        return None
    worst = found.loc[found["p"].idxmin()]
    return (
        f"The historical rows differ from the data in {worst['aspect']} (p = {worst['p']:.1g}), and this prior borrows "
        "that regardless.",
        "See check_borrowing(). A PowerPrior whose weight is a Prior borrows less under any conflict.",
    )


def _some_rows(factor: HistoricalLifetimes) -> Array:
    """Positions of historical rows, in proportion to their weights."""
    weights = factor.history.observations.weights
    count = int(min(weights.sum(), _MOST_ROWS))
    return np.searchsorted(np.cumsum(weights), (np.arange(count) + 0.5) / count * weights.sum())


def _log_expected_events(posterior: Posterior, factor: HistoricalLifetimes) -> Array:
    """By draw: for the historical rows, had they been in the trial, over the time that both were followed."""
    seen, rows = factor.history.observations, _some_rows(factor)
    end = posterior.specification.sample.observations.follow_up
    times = np.minimum(seen.midpoint[rows], end)
    with np.errstate(divide="ignore"):
        return np.log(_accrued(posterior, factor.history.covariates.take(rows), seen.entry[rows], times).sum(axis=1))


def borrowed_events(posterior: Posterior, alone: Callable[[], Posterior]) -> float:
    """See `Fit.borrowed_events`. ``alone`` fits the same model without the history."""
    factor = _required(spec := posterior.specification)
    means = {name: values.mean(axis=0) for name, values in zip(spec.symbols(), posterior.centred, strict=True)}
    if (counted := factor.counted_events(means)) is not None:
        return counted
    both, own = (_log_expected_events(each, factor).var() for each in (posterior, alone()))
    if not np.isfinite(both + own):
        raise ModelError("The historical rows were not at risk during the data's follow-up, so no events compare.")
    return float(np.clip(1 / both - 1 / own, 0, factor.history.observations.events))


@filled_from(PASSAGES, FITS)
@dataclass(frozen=True, eq=False, repr=False)
class BorrowingCheck(Printed):
    """The outcome of `Fit.check_borrowing`.

    Attributes
    ----------
    table
        For each historical ``study``, the ``ratio`` of the trial's hazard to its own, with a 95% interval. Then tests
        of a difference in the hazard's shape and in the covariates' effects. A ``conflict`` is a ``p`` below 0.005,
        which the studies share among them.
    borrowed
        As `Fit.borrowed_events`.
    """

    table: pd.DataFrame
    borrowed: float
    _both: Posterior
    _alone: Callable[[], Posterior]

    @property
    def ok(self) -> bool:
        """Whether there is no conflict."""
        return not self.table["conflict"].any()

    def _verdict(self) -> list[str]:
        factor = _required(self._both.specification)
        events, shared = factor.history.observations.events, factor.gives_way_to == (LEVEL,)
        aspects = " and in ".join(dict.fromkeys(self.table.loc[self.table["conflict"], "aspect"]))
        return [
            f"About {self.borrowed:,.0f} of the {events:,} historical events were borrowed.",
            *(["The hazard's shape and the effects are shared in full."] if shared else []),
            f"The sources conflict in {aspects}." if aspects else "The sources show no conflict.",
        ]

    def _printed(self) -> tuple[str, pd.DataFrame | None, str]:
        return "The trial against its historical data", self.table, " ".join(self._verdict())

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the survival of patients like the historical ones: as it was, and in the trial with and without them.

        Parameters
        ----------
        {ax}

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Examples
        --------
        {borrowing_fit}
        >>> fit.check_borrowing().plot()
        """
        ax, factor = axes(ax), _required(self._both.specification)
        history, rows = factor.history, _some_rows(factor)
        own = self._both.specification.sample.observations
        start = max(curve_start(own), curve_start(history.observations))
        times = np.linspace(start, own.follow_up, 41)
        covariates, every = history.covariates.take(np.tile(rows, len(times))), np.repeat(times, len(rows))
        for label, posterior in (("trial, with borrowing", self._both), ("trial alone", self._alone())):
            gathered = _accrued(posterior.thinned(400), covariates, np.full(len(every), start), every)
            survival = np.exp(-gathered).reshape(len(gathered), len(times), -1).mean(axis=2)
            draw_band(ax, label, times, np.quantile(survival, [0.025, 0.5, 0.975], axis=0))
        seen = replace(history.observations, lower=history.observations.midpoint)
        groups = {f"study {name}": history.study == k for k, name in enumerate(history.studies)}
        if not 1 < len(groups) <= _MOST_CURVES:
            groups = {"historical": history.study >= 0}
        for name, members in groups.items():
            counts = Counts.of(seen.take(members))
            counts = counts.after(start) if start else counts
            steps = np.array([counts.survival] * 3)
            line = draw_band(
                ax, f"{name} (Kaplan–Meier)", np.append(start, counts.time), steps, steps=True, shaded=False
            )
            line.set_linewidth(1)
        ax.set(xlim=(start, times[-1]), ylim=(0, 1.02))
        ax.set_title(plain("\n".join(self._verdict())), loc="left", fontsize="medium")
        since = f",\nfrom time {start:.4g}" if start else ""
        return finish(ax, "time", f"survival of patients like the historical ones{since}")
