"""The figures of a reliability study: life against stress, the conditions of use, and the mean number of repairs."""

from __future__ import annotations

import ast
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.constants import convert_temperature

from bayesurv.checks import overlay
from bayesurv.checks.fitted import Fitted, Groups
from bayesurv.classical.counting import Counts, number_at_ticks
from bayesurv.data import columns
from bayesurv.data.expressions import Expression
from bayesurv.drawing.bands import axes, draw_band, draw_guide, finish, log_axis, plain
from bayesurv.drawing.panels import group_panels
from bayesurv.drawing.steps import AtRisk, draw_at_risk, name_curves
from bayesurv.errors import ModelError, listing, unknown_name
from bayesurv.numerics.arrays import Array, failed_percentages
from bayesurv.prediction import quantities
from bayesurv.prediction.query import POPULATION, Query
from bayesurv.prediction.result import Prediction
from bayesurv.report import arms, diagnostic_figures

_POINTS, _DRAWS, _MOST_ROWS = 41, 1000, 200


def _bands(prediction: Prediction) -> Array:
    """An array of (lower, middle, upper), row, and time or share."""
    summary = prediction.summary()[["lower", "median", "upper"]].to_numpy()
    return np.asarray(summary.T.reshape(3, len(prediction.labels), -1))


def _conditions(values: Mapping[str, object]) -> str:
    return ", ".join(f"{name}={columns.level_name(value)}" for name, value in values.items())


def paper_with_use(rows: Fitted, by: Groups, paper: str, use: object, ax: Any) -> Any:
    """Probability paper with each tested stress, and the model's band from B1 to B90 in ``use``."""
    service = arms.read_use(rows, use)
    tested = arms.tested_groups(rows, by, service)
    query = Query(arms.with_values(rows.some(_MOST_ROWS).table, service), average=POPULATION)
    predictor = rows.posteriors.predictor(rows, most=_DRAWS)
    lives = _bands(predictor.quantile(query, [0.01, 0.1, 0.5, 0.9]))[1, 0]
    if (lives := lives[np.isfinite(lives) & (lives > 0)]).size < 2:
        raise ModelError(
            f"At {_conditions(service)} the model does not reach 10% failed, so there is no line to draw. To "
            "extrapolate, fit a parametric baseline such as 'weibull'."
        )
    times = np.geomspace(lives[0], lives[-1], _POINTS)
    line = (
        f"{_conditions(service)} (use)",
        times,
        _bands(predictor.curve(quantities.cumulative_hazard, query, times))[:, 0],
    )
    ax = diagnostic_figures.probability_plot(overlay.overlays_of(rows, tested, None, None), paper, ax, added=line)
    if isinstance(tested, str) and (pooled := [name for name in service if name != tested]):
        ax.set_title(plain(f"Each group pools its values of {', '.join(pooled)}, so it may bend"), fontsize="medium")
    return ax


def _chosen_stress(rows: Fitted, stress: str | None) -> str:
    numeric = [name for name in arms.covariates(rows) if rows.table[name].dtype.kind in "iuf"]
    if stress is None:
        if len(found := arms.stress_columns(rows) or numeric) != 1:
            raise ModelError(
                f"Name the stress to draw, among the model's numeric covariates: {listing(found) or 'none'}."
            )
        return found[0]
    if stress not in numeric:
        raise ModelError(unknown_name("stress", stress, numeric))
    return stress


def _held(rows: Fitted, stress: str, service: Mapping[str, object]) -> dict[str, object]:
    """Each other covariate's value in use, or else its usual one."""
    specs = rows.posteriors.specifications
    usual = {name: own.typical for spec in specs for name, own in spec.sample.usual_values.items()}
    return {name: (usual | dict(service))[name] for name in arms.covariates(rows) if name != stress}


def _logarithm(x: Array) -> Array:
    """Matplotlib also asks for the place of 0, off the axis."""
    return np.asarray(np.log(np.maximum(x, 1e-300)))


def _reciprocal(zero: float, x: Array) -> Array:
    return np.asarray(-1 / np.maximum(x - zero, 1e-9))


def _from_reciprocal(zero: float, y: Array) -> Array:
    return np.asarray(zero - 1 / np.minimum(y, -1e-300))


def _stress_axis(factors: list[Expression], stress: str) -> tuple[str, Callable[..., Array], Callable[..., Array]]:
    """The name of the scale on which the model reads a stress, a rising function to that scale, and its inverse."""
    for factor in factors:
        if factor.function in ("arrhenius", "eyring", "inverse_power", "log"):
            arguments = factor.arguments("x", "unit", "power")
            if not isinstance(arguments["x"].node, ast.Name) or stress not in factor.columns:
                continue
            if factor.function in ("inverse_power", "log"):
                return "a log", _logarithm, np.exp
            zero = float(convert_temperature(0, "K", arguments["unit"].constant() if "unit" in arguments else "C"))
            return "an Arrhenius", partial(_reciprocal, zero), partial(_from_reciprocal, zero)
    return "", np.positive, np.positive


def _draw_lifetimes(ax: Any, rows: Fitted, stress: str, held: Mapping[str, object]) -> None:
    """A failure within an interval is drawn at its middle. Rows under other conditions are paler."""
    seen, x = rows.seen, rows.table[stress].to_numpy(dtype=float)
    alike = np.ones(len(x), dtype=bool)
    for name, value in held.items():
        alike &= (rows.table[name] == value).to_numpy(dtype=bool)
    kinds = [("failed", "o", seen.failed), ("still running", "^", ~seen.failed)]
    for where, colour, among in (("", "0.15", alike), (", other conditions", "0.7", ~alike)):
        for name, marker, chosen in kinds:
            if (shown := among & chosen & (seen.midpoint > 0)).any():
                look = {"color": colour, "markersize": 4, "fillstyle": "full" if marker == "o" else "none"}
                ax.plot(x[shown], seen.midpoint[shown], marker, **look, label=name + where, gid="curve")


def life_stress_plot(rows: Fitted, stress: str | None, use: object, percent: ArrayLike, ax: Any) -> Any:
    """B-lives against one stress, on axes that make the model's relation straight, with the data."""
    specs = rows.posteriors.specifications
    if rows.recurs or any(spec.sample.changing_rows().any() for spec in specs):
        raise ModelError(
            "A life-stress plot needs one lifetime at one stress for each unit. Use b_life(stresses).plot()."
        )
    stress, service, shares = _chosen_stress(rows, stress), arms.read_use(rows, use), failed_percentages(percent)
    held = _held(rows, stress, service)
    levels = np.unique(
        np.append(rows.table[stress].to_numpy(dtype=float), np.array(service.get(stress, []), dtype=float))
    )
    factors = [f.expression for spec in specs for f in spec.sample.design.factors]
    scale_name, forward, backward = _stress_axis(factors, stress)
    lowest, highest = forward(levels[[0, -1]])
    grid = backward(np.linspace(lowest, highest, _POINTS))
    query = Query(arms.with_values(pd.DataFrame({stress: grid}), held))
    bands, ax = _bands(rows.posteriors.predictor(rows, most=_DRAWS).quantile(query, shares)), axes(ax)
    for k, share in enumerate(shares):
        own = np.where(np.isfinite(bands[..., k]) & (bands[..., k] > 0), bands[..., k], np.nan)
        draw_band(ax, f"B{100 * share:g} life", grid, own)
    _draw_lifetimes(ax, rows, stress, held)
    ax.set_xscale("function", functions=(forward, backward))
    margin = 0.04 * np.diff(forward(levels[[0, -1]])) * [-1, 1]
    ax.set_xlim(backward(forward(levels[[0, -1]]) + margin))
    if len(levels) <= 10:
        ax.set_xticks(
            levels, [f"{level:g}\n(use)" if level == service.get(stress) else f"{level:g}" for level in levels.tolist()]
        )
    if stress in service:
        draw_guide(ax.xaxis, float(service[stress]))  # type: ignore[arg-type]
    ax.set_yscale("log")
    ax.autoscale(axis="y")
    log_axis(ax.yaxis)
    where = f", at {_conditions(held)}" if held else ""
    overlay.set_heading([ax], plain(f"Medians with 95% bands{where}"))
    return finish(ax, f"{stress}, on {scale_name} scale" if scale_name else stress, "life")


def mean_cumulative_plot(rows: Fitted, by: Groups, horizon: float | None, at_risk: AtRisk, ax: Any) -> Any:
    """The model's expected number of events for each subject, under the steps of Nelson–Aalen's estimate."""
    if not rows.recurs:
        raise ModelError(
            "No subject carries on after a failure, so there is no mean number of them. For repairs, fit the rows of "
            "reliability.repair_rows() with subject=. For lifetimes, use plot_survival()."
        )
    each = overlay.overlays_of(rows, by, None, horizon)
    heading = "Model, with 95% bands; thin steps: the mean number in the data"
    layout = group_panels(ax, each, heading=heading)
    for panel, own in layout:
        for one in own:
            bands = np.quantile(one.cumulative_hazard, overlay.TAILS, axis=0)
            line = draw_band(panel, one.label * (len(own) > 1), one.times, bands)
            counts = Counts.of(one.rows.seen).after(one.rows.start)
            steps = np.append(one.rows.start, counts.time), np.append(0, np.cumsum(counts.events / counts.at_risk))
            panel.step(*steps, where="post", color=line.get_color(), linewidth=0.8)
        overlay.mark_end_of_data(panel, max(one.rows.seen.follow_up for one in own), own[0].times[-1])
    panels = [panel for panel, _ in layout]
    panels[0].set_xlim(min(one.rows.start for one in each), 1.02 * max(one.times[-1] for one in each))
    panels[0].set_ylim(0, 1.05 * max(panel.dataLim.y1 for panel in panels))
    for panel, own in layout:
        counters = [partial(number_at_ticks, one.rows.seen) for one in own]
        draw_at_risk(panel, [one.label for one in own], counters, at_risk)
    overlay.set_heading(panels, heading)
    return name_curves(layout, [one.label for one in each], "mean number of events")
