"""The curves that a model expects the non-parametric estimates of a group of its rows to follow."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bayesurv.checks.fitted import Fitted
from bayesurv.errors import ModelError
from bayesurv.numerics.arrays import Array
from bayesurv.prediction import quantities
from bayesurv.prediction.blocks import Quantity
from bayesurv.prediction.query import Query
from bayesurv.prediction.single_model import ModelPredictor

_MOST_ROWS = 1000
_MOST_CURVES = 20_000
_LAST_AT_RISK = 20
_HUGE = 1e300


@dataclass(frozen=True, eq=False)
class _Kinds:
    """Rows, of which those with the same covariates and clusters are worked out once. ``codes`` number the kinds."""

    rows: Fitted
    codes: Array

    @classmethod
    def of(cls, rows: Fitted) -> _Kinds:
        """All the rows if they are of few kinds, and otherwise a thousand."""
        samples = [spec.sample for spec in rows.posteriors.specifications]
        names = {name for sample in samples for name in sample.covariate_columns}
        names |= {name for sample in samples for grouping in sample.groupings for name in grouping.columns}
        if not names:
            return cls(rows, np.zeros(len(rows.seen), dtype=int))
        kinds = rows.table.reset_index(drop=True).groupby(sorted(names), observed=True, dropna=False, sort=False)
        return cls(rows, kinds.ngroup().to_numpy()) if kinds.ngroups <= _MOST_ROWS else cls.of(rows.some(_MOST_ROWS))

    def draws(self, least: int) -> int:
        """The fewer the kinds, the more draws can be afforded, and the smoother are the curves."""
        return max(least, _MOST_CURVES // (int(self.codes.max()) + 1))

    def total(self, values: Array) -> Array:
        """The weighted sum, for each kind, of a value for each row."""
        return np.bincount(self.codes, self.rows.seen.weights * values)

    def curves(self, quantity: Quantity, times: Array) -> Array:
        """An array of draw, kind, time and cause."""
        table, each = self.rows.table.iloc[np.unique(self.codes, return_index=True)[1]], []
        for posterior in self.rows.posteriors.values():
            # Frail subjects leave the risk set first, unless they carry on after a failure.
            view = "cluster" if self.rows.recurs and posterior.fitted else "population"
            query = Query(table, frailty=view if posterior.specification.hazard.random_effects else None)
            values = ModelPredictor(posterior.thinned(self.draws(100)), None).curve(quantity, query, times).draws
            each.append(np.minimum(values.to_numpy().reshape(-1, len(table), len(times)), _HUGE))
        return np.stack(each, axis=-1)

    def _last_at_risk(self, time: float) -> Array:
        """How many of each kind are among the twenty rows that left last before a time."""
        exits = np.sort(self.rows.seen.midpoint)
        end = min(max(int(np.searchsorted(exits, time, side="right")), _LAST_AT_RISK), len(exits))
        times = self.rows.seen.midpoint
        return self.total((times >= exits[max(end - _LAST_AT_RISK, 0)]) & (times <= exits[end - 1]))

    def _shares_at_risk(self, edges: Array, gains: Array) -> Iterator[Array]:
        """For each span between ``edges``, each kind's share of the time at risk, by draw.

        Where nobody is at risk, those who last were stand in, and dwindle by their ``gains`` in cumulative hazard.
        """
        seen, survivors = self.rows.seen, None
        ends = seen.midpoint
        for k in range(len(edges) - 1):
            exposure = self.total(np.clip(edges[k + 1], seen.entry, ends) - np.clip(edges[k], seen.entry, ends))
            if exposure.any():
                weights, survivors = exposure, None
            else:
                weights = self._last_at_risk(edges[k]) if survivors is None else survivors
            shares = np.broadcast_to(weights / weights.sum(axis=-1, keepdims=True), gains.shape[:2])
            if not exposure.any() and not self.rows.recurs:
                survivors = shares * np.exp(-np.minimum(gains[:, :, k].sum(axis=-1), 50))
            yield shares

    def among_those_at_risk(self, values: Array, edges: Array, gains: Array) -> Array:
        """The mean of ``values``, by draw, kind, span and cause, over those who are at risk in each span."""
        shares = enumerate(self._shares_at_risk(edges, gains))
        return np.stack([np.einsum("dk,dkc->dc", own, values[:, :, k]) for k, own in shares], axis=1)


def cumulative_hazard_of(chances: Array) -> Array:
    """From the chances of failure, with the causes on the last axis."""
    with np.errstate(divide="ignore"):
        return np.asarray(-np.log1p(-np.minimum(chances.sum(axis=-1), 1)))


def expected_curves(rows: Fitted, times: Array) -> tuple[Array, Array]:
    """The chance of failure since the first time, by draw, time and cause; and the cumulative hazard of all causes.

    The second is not made from the first where failures recur, since that is then 1 to within rounding.
    """
    seen, kinds = rows.seen, _Kinds.of(rows)
    if np.isfinite(limit := seen.observed_by.max()):
        if times[-1] > limit:
            raise ModelError(
                f"These rows were seen only because they failed by {limit:g}, so their curve ends there. For later "
                "times, draw the population's with fit.survival(times=...).plot()."
            )
        chances = rows.some(_MOST_ROWS).failure_chances(np.append(times, limit), times[0], True, kinds.draws(200))[:, 0]
        chances = chances[:, :-1] / chances[:, -1:]
    elif not seen.entry.any():
        chances = rows.some(_MOST_ROWS).failure_chances(times, None, True, kinds.draws(200))[:, 0]
    else:
        # The rows at risk keep changing, so each step's hazard is the mean of theirs.
        gains = np.diff(kinds.curves(quantities.cumulative_hazard, times), axis=2)
        steps = np.pad(kinds.among_those_at_risk(gains, times, gains), ((0, 0), (1, 0), (0, 0)))
        total = steps.sum(axis=2, keepdims=True)
        failing = -np.diff(np.exp(-np.cumsum(total, axis=1)), axis=1, prepend=1)
        return np.cumsum(failing * steps / np.maximum(total, 1 / _HUGE), axis=1), np.cumsum(total[..., 0], axis=1)
    return chances, cumulative_hazard_of(chances)


def hazard_before_start(rows: Fitted) -> Array:
    """The cumulative hazard that delayed entry hides, for those first at risk, in the draws of `expected_curves`.

    It is 0 under right truncation, whose curves are conditional in any case.
    """
    if not rows.start or np.isfinite(rows.seen.observed_by.max()):
        return np.zeros((1, 1))
    kinds, first = _Kinds.of(rows), np.array([rows.start, 1.001 * rows.start])
    spent = kinds.curves(quantities.cumulative_hazard, first[:1])
    return np.asarray(kinds.among_those_at_risk(spent, first, spent).sum(axis=-1))


def expected_hazard(rows: Fitted, times: Array) -> Array:
    """The mean hazard of those still at risk, by draw, time and cause. Rows of high risk count for ever less."""
    kinds = _Kinds.of(rows)
    hazards = kinds.curves(quantities.hazard, times)
    if rows.seen.entry.any():
        edges = np.r_[times[0] * 0.999, (times[1:] + times[:-1]) / 2, times[-1] * 1.001]
        gains = np.diff(kinds.curves(quantities.cumulative_hazard, edges), axis=2)
        return kinds.among_those_at_risk(hazards, edges, gains)
    spent = kinds.curves(quantities.cumulative_hazard, times).sum(axis=-1)
    alive = kinds.total(np.ones(len(kinds.codes)))[:, None] * np.exp(spent.min(axis=1, keepdims=True) - spent)
    return np.asarray(np.einsum("dkt,dktc->dtc", alive / alive.sum(axis=1, keepdims=True), hazards))
