"""Each arm's mean curve, from as many rows and draws as can be afforded."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayesurv.numerics.arrays import Array
from bayesurv.prediction import quantities
from bayesurv.prediction.query import POPULATION, Query
from bayesurv.prediction.single_model import ModelPredictor
from bayesurv.report.arms import Arms, Population, with_values
from bayesurv.report.phrases import in_a_list
from bayesurv.report.representative import representative_rows

# The most distinct rows of an arm, and the most of those times the draws.
_QUICK, _SLOW, _WITH_SLOPES = (1024, 1_024_000), (64, 25_600), (32, 12_800)
_DRAWS_FOR_RISKS = 4
_MOST_STEPS, _POINTS = 1000, 128
_MOST_STEPS_DRAWN, _FEWEST_DRAWS = 20_000_000, 200  # each draw of a discrete baseline has a jump for each step


class ArmCurves:
    """The curves count from ``start``, and rows are told apart by their survival at the ``times``."""

    def __init__(self, fit: Any, arms: Arms, start: float, times: Array) -> None:
        self._fit, self._arms, self._given, self._times = fit, arms, start or None, times
        self._specs = specs = fit._posteriors.specifications
        self._columns = list(dict.fromkeys(name for spec in specs for name in spec.sample.predictors.formula_columns))
        # An incidence, or a hazard whose effects change with time, needs a quadrature for each row and draw.
        self.slow = len(specs) > 1 or specs[0].hazard.predictors.eta.varies
        self._steps = sum(spec.sample.observations.failed.sum() for spec in specs if spec.baseline.discrete)
        self._most_rows, self._most_values = _SLOW if self.slow else _QUICK
        if any(each.slopes for spec in specs for each in spec.hazard.random_effects):
            self._most_rows, self._most_values = _WITH_SLOPES  # each value is a quadrature over the clusters

    def _distinct(self, table: pd.DataFrame) -> int:
        return len(table[self._columns].drop_duplicates()) if self._columns else 1

    def _too_many(self, population: Population) -> bool:
        return self._distinct(population.tables[0]) > self._most_rows

    @cached_property
    def thinned(self) -> bool:
        """Whether some rows stand for the rest."""
        return any(map(self._too_many, self._arms.populations))

    def _risks(self, population: Population) -> Array:
        """Each row's survival under each part, in each arm, at the first and the last time."""
        each = []
        for posterior in self._fit._posteriors.values():
            predictor = ModelPredictor(posterior.thinned(_DRAWS_FOR_RISKS), None)
            frailty = "typical" if posterior.specification.hazard.random_effects else None
            for table in population.tables:
                query = Query(
                    table, self._given, frailty=frailty, net=bool(posterior.specification.hazard.predictors.background)
                )
                survival = predictor.curve(quantities.survival, query, np.unique(self._times[[0, -1]]))
                each.append(survival.draws.to_numpy().mean(axis=(0, 1)))
        return np.hstack(each)

    @cached_property
    def _tables(self) -> list[pd.DataFrame]:
        """The arms of one population share their rows, so that what tells them apart is the arm alone."""
        tables, weights = [], {name: 1 for spec in self._specs if (name := spec.sample.weight_column)}
        for population in self._arms.populations:
            if self._too_many(population):
                chosen = representative_rows(self._risks(population), population.weights, self._most_rows)
                tables += [with_values(table.iloc[chosen], weights) for table in population.tables]
            else:
                tables += population.tables
        return tables

    @cached_property
    def _draws(self) -> int | None:
        """How many draws are used, if not all."""
        rows = min(max(self._distinct(each.tables[0]) for each in self._arms.populations), self._most_rows)
        affordable = min(self._most_values // rows, _MOST_STEPS_DRAWN // max(int(self._steps), 1))
        affordable = max(affordable // 100 * 100, _FEWEST_DRAWS)
        return affordable if affordable < self._fit._posteriors.first.count else None

    def predicted(self, quantity: str, *grid: object, draws: int | None = None) -> list[Array]:
        """For each arm, an array of draw, point of the ``grid`` and cause, by the fit's method of that name."""
        options: dict[str, Any] = {"given": self._given, "average": POPULATION, "draws": draws or self._draws}
        if any(spec.hazard.random_effects for spec in self._specs):
            options["frailty"] = "population"
        options["net"] = any(spec.hazard.predictors.background for spec in self._specs)
        each = [getattr(self._fit, quantity)(table, *grid, **options) for table in self._tables]
        return [one.draws.to_numpy().reshape(-1, len(one.grid), len(one.causes) or 1) for one in each]

    def median(self) -> list[Array]:
        """The draws of each arm. A curve of very many steps is interpolated between quantiles of the failure times."""
        if self._steps <= _MOST_STEPS:
            return [draws[:, 0, 0] for draws in self.predicted("median")]
        shares, start = np.linspace(0, 1, _POINTS), self._given or 0.0
        times = np.unique(np.concatenate([spec.sample.observations.failure_quantiles(shares) for spec in self._specs]))
        times = np.append(start, times[times > start])
        return [
            np.array([np.interp(0.5, 1 - curve, times, right=np.inf) for curve in draws[..., 0]])
            for draws in self.predicted("survival", times)
        ]

    def restricted_mean(self, horizon: float) -> list[Array]:
        """The draws of each arm. Under a curve of very many steps the area is found by the midpoint rule."""
        if self._steps <= _MOST_STEPS:
            return [draws[:, 0, 0] for draws in self.predicted("rmst", horizon)]
        start = self._given or 0.0
        middles = start + (horizon - start) * (np.arange(_POINTS) + 0.5) / _POINTS
        return [(horizon - start) * draws[..., 0].mean(axis=1) for draws in self.predicted("survival", middles)]

    @property
    def shortcuts(self) -> list[str]:
        """What was done to save time, in a sentence."""
        used = [f"{self._most_rows:,} representative rows"] if self.thinned else []
        used += [f"{self._draws:,} evenly spaced draws"] if self._draws else []
        used += [f"a grid of {_POINTS} times for medians and means"] if self._steps > _MOST_STEPS else []
        return [f"To save time, the curves use {in_a_list(used)}."] if used else []
