"""Draws the quantities of a sensitivity study, each in a panel of its own."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bayesurv.checks.quantities import Meaning
from bayesurv.drawing.bands import (
    MOST_BANDS,
    draw_band,
    draw_guide,
    draw_intervals,
    draw_trend,
    finish,
    log_axis,
    plain,
)
from bayesurv.drawing.panels import MOST_PANELS, panels
from bayesurv.drawing.scales import is_geometric, mark_null, null_value, quantity_name, value_name
from bayesurv.errors import ModelError, show, unknown_name

_BANDS = ["lower", "median", "upper"]


@dataclass(frozen=True, eq=False)
class SensitivityFigure:
    """A study's ``table``, and what each of its quantities means.

    ``varied`` names what the values of a grid are, and ``bounds`` are those of the conclusion.
    """

    table: pd.DataFrame
    meanings: Mapping[str, Meaning]
    varied: str
    bounds: tuple[float, ...]

    def _chosen(self, quantity: str | Sequence[str] | None) -> list[list[str]]:
        """The table's quantities for each panel. The points of a curve share one."""
        names = list(dict.fromkeys([*(meaning.name for meaning in self.meanings.values()), *self.meanings]))
        wanted = names if quantity is None else quantity if isinstance(quantity, list | tuple) else [quantity]
        if not wanted or (unknown := [name for name in wanted if name not in names]):
            raise ModelError(unknown_name("quantity", unknown[0] if wanted else quantity, names))
        found: dict[tuple[str, str, int], list[str]] = {}
        for label, meaning in self.meanings.items():
            if label in wanted or meaning.name in wanted:
                found.setdefault((meaning.name, meaning.row, meaning.curve), []).append(label)
        return list(found.values())

    def _prior_names(self, priors: Sequence[Any]) -> list[str]:
        values = [
            key if isinstance(key, str) else f"{key:.3g}" if isinstance(key, float) else show(key) for key in priors
        ]
        return [f"{self.varied} = {value}" if self.varied else value for value in values]

    @property
    def _is_numeric_grid(self) -> bool:
        priors = self.table["prior"].unique().tolist()
        return len(priors) > 1 and all(
            isinstance(x, Real) and not isinstance(x, bool) and math.isfinite(x) for x in priors
        )

    def _draw_curves(self, ax: Any, labels: list[str]) -> Any:
        """One for each prior. Returns the axis along which the quantity lies, as the next two do."""
        meaning, own = self.meanings[labels[0]], self.table[self.table["quantity"].isin(labels)]
        own = own.assign(at=[self.meanings[label].at for label in own["quantity"]])
        curves = [lines.sort_values("at") for _, lines in own.groupby("prior", sort=False, dropna=False)]
        for name, lines in zip(self._prior_names(own["prior"].unique().tolist()), curves, strict=True):
            bands = lines[_BANDS].replace([np.inf, -np.inf], np.nan).to_numpy().T
            draw_band(ax, name, lines["at"].to_numpy(), bands, meaning.steps, shaded=len(curves) <= MOST_BANDS)
        return finish(ax, meaning.axis, quantity_name(meaning.measure)).yaxis

    def _draw_grid(self, ax: Any, lines: pd.DataFrame, name: str) -> Any:
        grid = lines["prior"].to_numpy(dtype=float)
        draw_trend(ax, "", grid, lines[_BANDS].to_numpy().T)
        if len(grid) > 1 and is_geometric(grid):
            log_axis(ax.xaxis)
        return finish(ax, self.varied or "prior", name).yaxis

    def _draw_intervals(self, ax: Any, lines: pd.DataFrame, name: str) -> Any:
        return draw_intervals(lines[_BANDS].to_numpy().T, self._prior_names(lines["prior"].tolist()), name, ax).xaxis

    def _draw_panel(self, ax: Any, labels: list[str]) -> None:
        meaning = self.meanings[labels[0]]
        if len(labels) > 1:
            axis = self._draw_curves(ax, labels)
        else:
            draw = self._draw_grid if self._is_numeric_grid else self._draw_intervals
            name = value_name(meaning.measure, meaning.axis, meaning.at)
            axis = draw(ax, self.table[self.table["quantity"] == labels[0]], name)
        for bound in self.bounds:
            if bound != null_value(meaning.measure):
                draw_guide(axis, bound, linestyle="--")
        mark_null(axis, meaning.measure)
        title = ": ".join(filter(None, [meaning.name * (meaning.name != meaning.measure), meaning.row]))
        ax.set_title(plain(textwrap.fill(title, 40)), fontsize="medium")

    def draw(self, quantity: str | Sequence[str] | None, ax: Any) -> Any:
        """See `Sensitivity.plot`."""
        chosen, priors = self._chosen(quantity), self._prior_names(self.table["prior"].unique().tolist())
        heading = f"The first {MOST_PANELS} of {len(chosen):,} quantities" * (len(chosen) > MOST_PANELS)
        chosen = chosen[:MOST_PANELS]
        if self._is_numeric_grid or any(len(labels) > 1 for labels in chosen):
            size = (4.0, 3.2) if len(chosen) > 1 else (6.4, 4.8)
        else:
            size = ((2.8 if len(chosen) > 1 else 5) + 0.08 * max(map(len, priors)), 1.2 + 0.3 * min(len(priors), 20))
        each = panels(ax, len(chosen), shared=False, size=size, heading=heading)
        for panel, labels in zip(each, chosen, strict=True):
            self._draw_panel(panel, labels)
        return each[0]
