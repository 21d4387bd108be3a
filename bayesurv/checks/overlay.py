"""A model's curves over the non-parametric estimate of the same rows: as expected, and in replicated data."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayesurv.checks.fitted import Fitted
from bayesurv.classical.counting import number_at_ticks
from bayesurv.classical.estimates import Printed, titles
from bayesurv.classical.point_estimates import estimator_name, failure_at, failure_curve, needs_turnbull
from bayesurv.compositions.composition import Posteriors
from bayesurv.data.observations import any_cause
from bayesurv.drawing.bands import axes, draw_band, finish
from bayesurv.drawing.steps import AtRisk, draw_at_risk
from bayesurv.errors import listing
from bayesurv.numerics.arrays import Array, generator, whole_number
from bayesurv.prediction import quantities, replication
from bayesurv.prediction.query import Query
from bayesurv.prediction.single_model import ModelPredictor

_MOST_ROWS = 1000
_TAILS = (0.025, 0.5, 0.975)


@dataclass(frozen=True, eq=False)
class Overlay:
    """One group: the model's chance of failure as an array of draw, time and cause, beside the estimate's steps."""

    label: str
    rows: Fitted
    times: Array
    modelled: Array

    @property
    def estimate(self) -> tuple[Array, Array]:
        """The times of the estimate's steps from the start to the end, and its values from each on."""
        steps, values = failure_curve(self.rows.seen, list(self.rows.causes), self.times[0])
        return np.r_[self.times[0], steps, max(self.rows.seen.follow_up, self.times[0])], np.vstack(
            [values, values[-1]]
        )


def _among_those_at_risk(rows: Fitted, times: Array) -> Array:
    """Under delayed entry the rows at risk keep changing, so each step's hazard is the mean of theirs."""
    rows, gains = rows.some(_MOST_ROWS), []
    seen = rows.seen
    exposure = np.diff(np.clip(times, seen.entry[:, None], seen.midpoint[:, None]), axis=1) * seen.weights[:, None]
    for posterior in rows.posteriors.values():
        # Frail subjects leave the risk set first, unless they carry on after a failure.
        view = "cluster" if rows.recurs and posterior.fitted else "population"
        query = Query(rows.table, frailty=view if posterior.specification.hazard.random_effects else None)
        hazards = ModelPredictor(posterior.thinned(100), None).curve(quantities.cumulative_hazard, query, times).draws
        steps = np.diff(np.minimum(hazards.to_numpy().reshape(-1, *hazards.shape[2:]), 1e300), axis=2)
        gains.append((np.minimum(steps, 50) * exposure).sum(axis=1) / np.maximum(exposure.sum(axis=0), 1e-300))
    total = np.sum(gains, axis=0)
    failing = -np.diff(np.exp(-np.cumsum(total, axis=1)), axis=1, prepend=1) / np.maximum(total, 1e-300)
    return np.pad(np.cumsum(np.stack(gains, axis=-1) * failing[..., None], axis=1), ((0, 0), (1, 0), (0, 0)))


def _expected(rows: Fitted, times: Array) -> Array:
    seen = rows.seen
    if np.isfinite(limit := seen.observed_by.max()):
        chances = rows.some(_MOST_ROWS).failure_chances(np.append(times, limit), times[0], True)[:, 0]
        return np.asarray(chances[:, :-1] / chances[:, -1:])
    return (
        _among_those_at_risk(rows, times)
        if seen.entry.any()
        else rows.some(_MOST_ROWS).failure_chances(times, None, True)[:, 0]
    )


def _each_group(fitted: Fitted, by: Any, points: int) -> Iterator[tuple[str, Array, Array]]:
    groups = fitted.groups(by)
    for title, members in zip(titles(groups), groups.members(), strict=True):
        rows = fitted.take(members)
        yield title, members, np.linspace(rows.start, rows.seen.follow_up, points)


def overlays(posteriors: Posteriors, by: Any) -> list[Overlay]:
    """The curve that the model expects the estimate to follow, in each group of the fitted rows."""
    fitted, each = Fitted.of(posteriors), []
    for title, members, even in _each_group(fitted, by, 61):
        rows = fitted.take(members)
        first = rows.seen.midpoint[rows.seen.failed & (rows.seen.midpoint > even[0])].min(initial=even[-1])
        times = np.union1d(even, np.geomspace(first, even[-1], 20))
        each.append(Overlay(title, rows, times, _expected(rows, times)))
    return each


def draw_overlays(each: list[Overlay], source: str, ax: Any, at_risk: AtRisk, incidence: bool = False) -> Any:
    """The model's median and 95% band in each group's style, with the estimate as thin steps of the same colour."""
    ax, names = axes(ax), each[0].rows.names
    incidence |= len(names) > 1
    for one in each:
        steps, values = one.estimate
        for k, cause in enumerate(names):
            bands, label = (
                np.quantile(one.modelled[..., k], _TAILS, axis=0),
                ": ".join(filter(None, [one.label * (len(each) > 1), cause])),
            )
            line = draw_band(ax, label or source, one.times, bands if incidence else 1 - bands[::-1])
            ax.step(
                steps,
                values[:, k] if incidence else 1 - values[:, k],
                where="post",
                color=line.get_color(),
                linewidth=0.8,
            )
    ax.set(xlim=(min(one.times[0] for one in each), None), ylim=(0, None if incidence else 1.02))
    estimator = estimator_name(each[0].rows.seen, len(names)) + " over all recurrences" * each[0].rows.recurs
    ax.set_title(f"{source.capitalize()}, with 95% bands; thin steps: {estimator}", loc="left", fontsize="medium")
    finish(ax, "time", "incidence" if incidence else "survival")
    if not needs_turnbull(each[0].rows.seen):
        counters = [partial(number_at_ticks, one.rows.seen) for one in each]
        draw_at_risk(ax, [one.label for one in each], counters, at_risk)
    return ax


@dataclass(frozen=True, eq=False, repr=False)
class PredictiveCheck(Printed):
    """``table`` has, for each group, the number of ``events`` with its 95% range in the replicates, and a ``p_value``.

    That is the share of replicates whose curve strays as far from the replicates' mean as the data's does. After
    fitting it is conservative: a small one is good evidence against the model, and a large one little for it.
    """

    table: pd.DataFrame
    _overlays: list[Overlay]
    _source: str

    @property
    def ok(self) -> bool:
        """Whether no p-value is below 5%, with Bonferroni's correction."""
        return bool((self.table["p_value"] * len(self.table) >= 0.05).all())

    def plot(self, ax: Any = None, *, at_risk: AtRisk = True) -> Any:
        """Draw the data's curves over the band of the replicates'. Returns the Matplotlib axes."""
        return draw_overlays(self._overlays, f"{self._source} replicates", ax, at_risk)

    def _printed(self) -> tuple[str, pd.DataFrame | None, str]:
        worst = listing(self.table["group"][self.table["p_value"] * len(self.table) < 0.05].unique())
        verdict = (
            "The data look like the replicates." if self.ok else f"The data do not look like the replicates in {worst}."
        )
        return f"{self._source.capitalize()} predictive check", self.table, verdict


def predictive_check(posteriors: Posteriors, by: Any, replicates: int, random_seed: object) -> PredictiveCheck:
    """Simulate the fitted rows anew, with their entry and censoring, and estimate each group's curve in each table."""
    fitted, count = Fitted.of(posteriors), whole_number("replicates", replicates, least=20)
    owners = replication.unit_rows(posteriors.first.specification)
    groups = [(title, rows, np.isin(owners, rows), t) for title, rows, t in _each_group(fitted, by, 61)]
    curves: list[list[Array]] = [[] for _ in groups]
    events: list[list[Array]] = [[] for _ in groups]
    for origins, by_cause in replication.replicates(list(posteriors.values()), count, generator(random_seed)):
        seen, causes = any_cause(by_cause), np.array([each.failed for each in by_cause])
        for k, (*_, members, times) in enumerate(groups):
            units = np.flatnonzero(members[origins])
            empty = np.zeros((len(times), len(causes)))
            curves[k].append(
                failure_at(seen.take(units), list(causes[:, units]), times, times[0]) if units.size else empty
            )
            events[k].append(causes[:, units].sum(axis=1))
    each, lines = [], []
    for (title, members, _, times), own, counts in zip(groups, curves, events, strict=True):
        each.append(Overlay(title, rows := fitted.take(members), times, np.array(own)))
        every = np.array([failure_at(rows.seen, list(rows.causes), times, times[0]), *own])
        distances = ((every - every.mean(axis=0)) ** 2 / np.maximum(every.var(axis=0), 1e-12)).sum(axis=1)
        for k, cause in enumerate(fitted.names):
            lower, upper = np.quantile(np.array(counts)[:, k], _TAILS[::2], method="nearest")
            counted = {"events": int(rows.seen.weights @ rows.causes[k]), "lower": lower, "upper": upper}
            lines.append(
                {"group": title}
                | ({"cause": cause} if cause else {})
                | counted
                | {"p_value": (distances[:, k] >= distances[0, k]).mean()}
            )
    return PredictiveCheck(pd.DataFrame(lines), each, "posterior" if posteriors.first.fitted else "prior")
