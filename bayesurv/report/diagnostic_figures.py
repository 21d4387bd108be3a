"""Figures that set a fit against its data, on scales where a sound model gives a straight line."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import logit, ndtri

from bayesurv.checks.fitted import aligned
from bayesurv.checks.overlay import Overlay
from bayesurv.checks.residuals import row_residuals, wear
from bayesurv.classical.point_estimates import failure_curve, needs_turnbull, turnbull_steps
from bayesurv.drawing.bands import axes, draw_band, finish, log_axis, plain
from bayesurv.drawing.scatter import draw_equality, draw_points, draw_scatter
from bayesurv.numerics.arrays import Array, one_of
from bayesurv.prediction.posterior import Posterior

PAPERS: dict[str, Callable[[Array], Array]] = {
    "weibull": lambda p: np.log(-np.log1p(-p)),
    "lognormal": ndtri,
    "loglogistic": logit,
    "normal": ndtri,
}
_PERCENTS = np.array([0.001, 0.01, 0.1, 0.3, 1, 3, 10, 30, 50, 70, 90, 99, 99.9])


def _plotting_positions(times: Array, failed: Array) -> tuple[Array, Array]:
    """The times at which an estimate steps up, and the middle of each step."""
    rising = np.diff(failed) > 1e-9
    return times[rising], (failed[1:] + failed[:-1])[rising] / 2


def _points(one: Overlay) -> tuple[Array, Array]:
    """An inspection shows the share failed by then, and nothing about the times before it. So does a rounded time."""
    if needs_turnbull(seen := one.rows.seen.as_intervals()):
        left, right, failed = turnbull_steps(seen, one.times[0])
        shares = np.where(left < right, failed[1:], (failed[1:] + failed[:-1]) / 2)
        shown = (np.diff(failed) > 1e-9) & (shares < 1 - 1e-9)
        return right[shown], shares[shown]
    times, values = one.estimate
    return _plotting_positions(times[1:-1], values[:-1].sum(axis=1))


def residual_plot(posterior: Posterior, kind: str, against: Any, ax: Any) -> Any:
    """Cox–Snell residuals against their own cumulative hazard; the others against a column, or the row's number."""
    sample = posterior.specification.sample
    if kind == "cox_snell":
        lower, upper = wear(posterior)
        kept, ax = np.isfinite(lower), axes(ax)
        seen = replace(
            sample.observations, lower=lower, upper=upper, entry=0 * lower, observed_by=np.full(len(lower), np.inf)
        ).take(kept)
        times, failed = failure_curve(seen, [seen.failed])
        x, p = _plotting_positions(times, failed[:, 0])
        draw_points(ax, "residuals", x, -np.log1p(-p))
        return draw_equality(ax, ("Cox–Snell residual", "cumulative hazard of the residuals"))
    column = (
        pd.Series(np.arange(len(sample.table)), name="row number")
        if against is None
        else aligned("against", against, sample.table)
    )
    numeric = pd.api.types.is_numeric_dtype(column)
    codes, levels = (column.to_numpy(dtype=float), []) if numeric else pd.factorize(column, sort=True)
    ax = draw_scatter(codes, row_residuals(posterior, kind).to_numpy(), (column.name, f"{kind} residual"), ax)
    if not numeric:
        ax.set_xticks(range(len(levels)), [plain(level) for level in levels])
    return ax


def probability_plot(each: list[Overlay], paper: str, ax: Any, percent: bool = True) -> Any:
    """The estimate as points, and the model's band, on a paper that makes its family a straight line."""
    scale, ax = PAPERS[one_of("paper", paper, PAPERS)], axes(ax)
    for k, one in enumerate(each):
        times, failed = _points(one)
        with np.errstate(all="ignore"):
            bands = scale(np.quantile(one.modelled.sum(axis=2), [0.025, 0.5, 0.975], axis=0))
        shown = (one.times > one.times[0]) & (one.times >= times.min(initial=one.times[-1]) / 1.5)
        line = draw_band(ax, one.label, one.times[shown], np.where(np.isfinite(bands), bands, np.nan)[:, shown])
        marker = {"marker": "os^Dv<>"[k], "markersize": 3, "linestyle": "none", "color": line.get_color()}
        ax.plot(times[times > 0], scale(failed[times > 0]), **marker)
    if paper != "normal":
        log_axis(ax.xaxis)
    if not percent:
        return finish(ax, "time", "log cumulative hazard")
    limits = ax.get_ylim()
    ax.set_yticks(scale(_PERCENTS / 100), [f"{value:g}" for value in _PERCENTS])
    ax.set_ylim(limits)
    ax.grid(color="0.9", linewidth=0.5)
    return finish(ax, "time", f"percent failed, on {paper.replace('weibull', 'Weibull')} paper")


def quantile_plot(each: list[Overlay], ax: Any) -> Any:
    """The times at which the estimate reaches each of its values, against those at which the model does."""
    ax = axes(ax)
    for one in each:
        (times, failed), modelled = _points(one), np.median(one.modelled.sum(axis=2), axis=0)
        inside = failed <= modelled[-1]
        draw_points(ax, one.label, np.interp(failed[inside], modelled, one.times), times[inside])
    return draw_equality(ax, ("the model's quantile", "the data's quantile"))
