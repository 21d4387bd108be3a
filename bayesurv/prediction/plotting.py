"""Draws a prediction, with its rows named by the covariates in which they differ."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesurv.drawing.bands import (
    MOST_BANDS,
    axes,
    draw_curves,
    draw_intervals,
    draw_trend,
    finish,
    named_curves,
    plain,
)
from bayesurv.drawing.graded import draw_graded
from bayesurv.drawing.scales import mark_null, value_name
from bayesurv.errors import ModelError
from bayesurv.numerics.arrays import Array

_MOST_NAMED = 4
_FEWEST_POINTS = 3


@dataclass(frozen=True, eq=False)
class Plotted:
    """What a figure needs of a `Prediction` besides its numbers, under the same names."""

    quantity: str
    about: str
    labels: pd.Index
    covariates: pd.DataFrame | None
    axis: str | None
    grid: Array
    causes: tuple[str, ...]
    steps: bool


def _settings(table: pd.DataFrame) -> list[str]:
    """Each row in words, as in ``trt = B, sex = f``."""
    columns = [
        [f"{name} = {value:.6g}" if isinstance(value, float) else f"{name} = {value}" for value in column]
        for name, column in table.iloc[:, :_MOST_NAMED].items()
    ]
    more = ["…"] if table.shape[1] > _MOST_NAMED else []
    return [", ".join([*(column[k] for column in columns), *more]) for k in range(len(table))]


def _has_own_names(prediction: Plotted) -> bool:
    return all(isinstance(label, str) for label in prediction.labels)


def _telling_covariates(prediction: Plotted) -> pd.DataFrame:
    """The covariates that differ between the rows, or all those of a lone row; none if the rows have names."""
    table = prediction.covariates
    if table is None or _has_own_names(prediction):
        return pd.DataFrame(index=range(len(prediction.labels)))
    table = table.reset_index(drop=True)
    return table if len(table) == 1 else table.loc[:, table.nunique(dropna=False) > 1]


def row_names(prediction: Plotted) -> list[str]:
    """The rows' own labels if those are text, and otherwise the covariates that tell them apart."""
    labels, table = prediction.labels, _telling_covariates(prediction)
    if table.shape[1]:
        return _settings(table)
    if not _has_own_names(prediction) and None not in labels.names:
        return _settings(labels.to_frame(index=False))
    return [str(label) for label in labels] if _has_own_names(prediction) or len(labels) > 1 else [""]


def _joined(*words: str) -> str:
    return ", ".join(filter(None, words))


@dataclass(frozen=True, eq=False)
class _Trend:
    """Rows that lie along one numeric covariate, in a few series of the other covariates' values."""

    name: str
    values: Array
    series: dict[str, Array]

    @classmethod
    def find(cls, table: pd.DataFrame) -> _Trend | None:
        """Along the number that has most values, if no two rows are at the same point of a series."""
        numbers = table.select_dtypes("number")
        if numbers.empty or table.duplicated().any():
            return None
        name = numbers.nunique().idxmax()
        others, values = table.drop(columns=name), numbers[name].to_numpy(dtype=float)
        settings = np.array(_settings(others))
        names = list(dict.fromkeys(settings.tolist()))
        if others.shape[1] > _MOST_NAMED or len(names) > MOST_BANDS or len(table) < _FEWEST_POINTS * len(names):
            return None
        return cls(str(name), values, {setting: np.flatnonzero(settings == setting) for setting in names})


def _distinct_rows(table: pd.DataFrame, bands: Array) -> Array:
    """The positions of the rows that do not repeat an earlier one's covariates and prediction."""
    if not table.shape[1]:
        return np.arange(len(table))
    both = pd.concat([table, pd.DataFrame(bands[1].reshape(len(table), -1))], axis=1, ignore_index=True)
    return np.flatnonzero(~both.duplicated())


def _value_label(prediction: Plotted) -> str:
    return value_name(prediction.quantity, prediction.axis if len(prediction.grid) == 1 else None, prediction.grid[0])


def _draw_along_covariate(prediction: Plotted, trend: _Trend, bands: Array, ax: Any) -> Any:
    """A curve with a band for each series, time and cause."""
    ax, several = axes(ax), len(prediction.grid) > 1
    for name, rows in trend.series.items():
        for point, at in enumerate(prediction.grid):
            for k, cause in enumerate(prediction.causes or ("",)):
                label = _joined(name, f"{prediction.axis} = {at:g}" if several else "", cause)
                draw_trend(ax, label, trend.values[rows], bands[:, rows, point, k])
    mark_null(ax.yaxis, prediction.quantity)
    return finish(ax, trend.name, _value_label(prediction))


def _draw_in_colours(prediction: Plotted, trend: _Trend, bands: Array, ax: Any) -> Any:
    """Each row's median curve in the colour of its covariate, with a panel for each series and cause."""
    causes = prediction.causes or ("",)
    series = {
        _joined(name, cause): rows * len(causes) + k
        for name, rows in trend.series.items()
        for k, cause in enumerate(causes)
    }
    curves = bands[1].swapaxes(1, 2).reshape(-1, len(prediction.grid))
    names = (str(prediction.axis), _value_label(prediction), trend.name)
    values = np.repeat(trend.values, len(causes))
    ax = draw_graded(prediction.grid, curves, values, series, names, ax, prediction.steps, prediction.about)
    for panel in ax.get_shared_y_axes().get_siblings(ax):
        mark_null(panel.yaxis, prediction.quantity)
    return ax


def _draw_rows(prediction: Plotted, names: Sequence[str], bands: Array, ax: Any) -> Any:
    """A curve, or an interval, for each row and cause."""
    if prediction.causes:
        names = [": ".join(filter(None, [name, cause])) for name in names for cause in prediction.causes]
    bands = bands.swapaxes(2, 3).reshape(3, -1, len(prediction.grid))
    if len(prediction.grid) == 1:
        ax = draw_intervals(bands[..., 0], names, _value_label(prediction), ax)
        mark_null(ax.xaxis, prediction.quantity)
        return ax
    axis_labels = (str(prediction.axis), _value_label(prediction))
    ax = draw_curves(prediction.grid, bands, names, axis_labels, ax, prediction.steps)
    mark_null(ax.yaxis, prediction.quantity)
    return ax


def _add_title(ax: Any, about: str) -> Any:
    """Say what no legend does: the name of a lone curve, and whose lifetime it is. A user's own title stays."""
    curves = named_curves(ax)
    if not ax.get_title("left") and (not ax.get_title() or ax.title.get_label() == ax.get_title()):
        words = _joined(curves[0].get_label() if len(curves) == 1 else "", plain(about))
        title = textwrap.fill(words, 70)
        ax.set_title(title, fontsize="medium").set_label(title)  # by which a later curve knows that it may replace it
    return ax


def draw_prediction(prediction: Plotted, bands: Array, labels: Sequence[str] | None, ax: Any) -> Any:
    """See `Prediction.plot`. ``bands`` is an array of (lower, median, upper), row, time and cause."""
    count = len(prediction.labels)
    if labels is not None:
        if isinstance(labels, str) or not np.iterable(labels) or len(labels) != count:
            raise ModelError(f"labels must be a list with one entry for each of the {count} rows.")
        return _add_title(_draw_rows(prediction, [str(label) for label in labels], bands, ax), prediction.about)
    table = _telling_covariates(prediction)
    rows = _distinct_rows(table, bands)
    bands, points, causes = bands[:, rows], len(prediction.grid), bands.shape[3]
    trend = _Trend.find(table.iloc[rows])
    if trend and len(trend.series) * points * causes <= MOST_BANDS and points * len(trend.series) < len(rows):
        ax = _draw_along_covariate(prediction, trend, bands, ax)
    elif trend and points > 1 and len(rows) > MOST_BANDS:
        ax = _draw_in_colours(prediction, trend, bands, ax)
    else:
        names = pd.Series(row_names(prediction)).iloc[rows]
        if table.shape[1]:
            # Rows with the same covariates can differ in what they have survived, or in their own times.
            names = names.where(~names.duplicated(keep=False), names + [f" ({x})" for x in prediction.labels[rows]])
        ax = _draw_rows(prediction, list(names), bands, ax)
    return _add_title(ax, prediction.about)
