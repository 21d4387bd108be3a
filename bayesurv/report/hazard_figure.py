"""A model's hazard over the rates of failure in the data."""

from __future__ import annotations

from typing import Any

import numpy as np

from bayesurv.checks.expected import expected_hazard
from bayesurv.checks.fitted import Fitted
from bayesurv.checks.overlay import TAILS, each_group, mark_end_of_data, read_times_to_draw, set_heading
from bayesurv.classical.counting import Counts
from bayesurv.classical.point_estimates import needs_turnbull
from bayesurv.drawing.bands import draw_band, finish
from bayesurv.drawing.panels import group_panels, name_panels
from bayesurv.drawing.scatter import draw_observed
from bayesurv.drawing.steps import curve_name
from bayesurv.numerics.arrays import Array, Times

_FEWEST_AT_RISK = 10
_MOST_SPANS = 15
_POINTS = 120


def observed_rates(rows: Fitted) -> tuple[Array, Array]:
    """The edges of some spans, and the failures from each cause over the time at risk in each, by cause and span.

    The spans last while ten are at risk, and hold about equally many failures, so that the rates are equally precise.
    There are ``√d / 1.5`` for ``d`` failures: more data give both more spans and steadier rates.
    """
    seen, counts = rows.seen, Counts.of(rows.seen).after(rows.start)
    if not counts.time.size:
        return np.array([rows.start]), np.zeros((len(rows.causes), 0))
    last = np.flatnonzero(counts.at_risk >= min(_FEWEST_AT_RISK, counts.at_risk.max() / 4))[-1]
    reached = np.cumsum(counts.events[: last + 1])
    spans = int(np.clip(np.sqrt(reached[-1]) / 1.5, 1, _MOST_SPANS))
    inner = counts.time[np.searchsorted(reached, reached[-1] * np.arange(1, spans) / spans)]
    edges = np.unique([rows.start, *inner, counts.time[last]])
    exposure = np.diff([seen.weights @ np.clip(edge, seen.entry, seen.exit) for edge in edges])
    # A span includes its end, and a failure at time 0 counts in the first.
    failed = [rows.causes @ (seen.weights * ((seen.exit <= edge) & (edge > 0))) for edge in edges]
    return edges, np.diff(failed, axis=0).T / np.where(exposure > 0, exposure, np.nan)


def _usual_times(rows: Fitted, start: float) -> Array:
    """To the end of follow-up, but not the start itself, where a hazard may be infinite."""
    return np.linspace(start, rows.seen.follow_up, _POINTS + 1)[1:]


def _draw_group(ax: Any, label: str, rows: Fitted, times: Array, with_rates: bool) -> float:
    """Returns the height that shows the medians and the rates, though perhaps not all of a band that flares."""
    bands = np.quantile(expected_hazard(rows, times), TAILS, axis=0)
    edges, rates = observed_rates(rows) if with_rates else (np.zeros(0), np.zeros(0))
    for k, cause in enumerate(rows.names):
        line = draw_band(ax, curve_name(label, cause), times, bands[..., k])
        if with_rates:
            draw_observed(line, (edges[1:] + edges[:-1]) / 2, rates[k])
            ax.hlines(rates[k], edges[:-1], edges[1:], color=line.get_color(), linewidth=0.6)
    highest = max(bands[1].max(), np.nan_to_num(rates).max(initial=0))
    return float(np.clip(bands[2].max(), highest, 1.5 * highest))


def draw_hazards(fitted: Fitted, by: Any, times: Times, ax: Any) -> Any:
    """See `Fit.plot_hazard`."""
    groups = [(title, fitted.take(members)) for title, members in each_group(fitted, by)]
    stated = None if times is None else read_times_to_draw(times)
    with_rates = not needs_turnbull(fitted.seen)
    heading = "The model, with 95% bands" + "; points: failures over time at risk" * with_rates
    layout, heights = group_panels(ax, groups, len(fitted.names), heading), []
    for panel, own in layout:
        for title, rows in own:
            grid = _usual_times(rows, rows.start) if stated is None else stated
            heights.append(_draw_group(panel, title if len(own) > 1 else "", rows, grid, with_rates))
        if stated is not None:
            mark_end_of_data(panel, max(rows.seen.follow_up for _, rows in own), stated[-1])
        finish(panel, "time", "hazard")
    each = [panel for panel, _ in layout]
    each[0].set_xlim(min(rows.start for _, rows in groups), None if stated is None else stated[-1] or None)
    each[0].set_ylim(0, 1.05 * max(heights) or None)
    set_heading(each, heading)
    return name_panels(each, [title for title, _ in groups])


def draw_row_hazards(fit: Any, fitted: Fitted, data: Any, times: Times, ax: Any) -> Any:
    """The hazard of each row of ``data``."""
    times = _usual_times(fitted, fitted.seen.entry.min()) if times is None else times
    ax = fit.hazard(data, times).plot(ax)
    if ax.get_ylabel().startswith("hazard"):  # at one time the rows may be bars, with the hazard along x
        ax.set_ylim(bottom=0)
    return ax
