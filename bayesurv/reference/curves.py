"""Sets a posterior's survival curves beside a frequentist fit's."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesurv.classical.estimates import Printed
from bayesurv.classical.intervals import normal_reach
from bayesurv.docstrings import filled_from
from bayesurv.drawing.bands import MOST_BANDS, axes, draw_band, finish
from bayesurv.errors import ModelError
from bayesurv.numerics.arrays import Array, read_grid
from bayesurv.numerics.summaries import summarize
from bayesurv.prediction import quantities
from bayesurv.prediction.passages import PASSAGES
from bayesurv.prediction.plotting import row_names
from bayesurv.prediction.posterior import Posterior
from bayesurv.prediction.query import Query
from bayesurv.prediction.rows import Rows
from bayesurv.prediction.single_model import ModelPredictor
from bayesurv.reference.comparison import BUILTIN, ask, check_engine
from bayesurv.reference.maximum_likelihood import MaximumLikelihood

_MOST_ROWS = 200


@filled_from(PASSAGES)
@dataclass(frozen=True, eq=False, repr=False)
class CurveComparison(Printed):
    """The result of `Fit.compare_curves`: each row's survival by the posterior and by a frequentist fit.

    Attributes
    ----------
    table
        For each ``row`` and ``time``: the posterior's ``median``, ``lower`` and ``upper``, the engine's ``estimate``
        and ``se``, and ``agrees``, which is whether the two are within one standard error on the scale of the log
        cumulative hazard.
    call, versions
        What the engine ran, and the versions of its software.
    """

    table: pd.DataFrame
    call: str
    versions: str
    _times: int
    _names: list[str]

    def plot(self, ax: Any = None) -> Any:
        """Draw the posterior's curves and bands, with the engine's estimates as points.

        Parameters
        ----------
        {ax}

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Examples
        --------
        {lung_fit}
        >>> fit.compare_curves({"age": 60, "sex": [1, 2]}).plot()
        """
        ax = axes(ax)
        for low in range(0, len(self.table), self._times):
            own = self.table.iloc[low : low + self._times].sort_values("time")
            bands, shaded = own[["lower", "median", "upper"]].to_numpy().T, len(self.table) <= MOST_BANDS * self._times
            line = draw_band(ax, self._names[low // self._times], own["time"], bands, shaded=shaded)
            ax.errorbar(
                own["time"], own["estimate"], own["se"], fmt="o", color=line.get_color(), markersize=3, linewidth=0.7
            )
        return finish(ax, "time", "survival (points: estimate ± se)")

    def _printed(self) -> tuple[str, pd.DataFrame | None, str]:
        return "Posterior survival beside the frequentist estimate", self.table, f"{self.versions}: {self.call}"


def _log_hazards(posterior: Posterior, query: Query, times: Array) -> Array:
    """An array of draw, and of row and time."""
    cumulative = ModelPredictor(posterior, None).curve(quantities.cumulative_hazard, query, times)
    return np.log(cumulative.draws.to_numpy().reshape(posterior.count, -1))


def compare_curves(posterior: Posterior, data: object, times: object, engine: str, timeout: float) -> CurveComparison:
    """Each row's survival, in a model with frailties the population's."""
    check_engine(engine)
    spec = posterior.specification
    rows, query = (
        Rows.read(spec.sample, data, None),
        Query(data, frailty="population" if spec.hazard.frailty else None),
    )
    if len(rows) > _MOST_ROWS:
        raise ModelError(f"Curves are compared for up to {_MOST_ROWS} rows, not {len(rows):,}. Give data with a few.")
    grid = (
        spec.sample.observations.failure_quantiles(np.linspace(0.1, 0.9, 9))
        if times is None
        else read_grid("times", times)
    )
    if not grid.size:
        raise ModelError("There are no failures, so say at which times the curves are to be compared.")
    with np.errstate(all="ignore"):
        ours = _log_hazards(posterior, query, grid)
        if engine == "builtin":
            mle, (call, versions) = MaximumLikelihood(spec.unpenalized), BUILTIN.values()
            estimate = _log_hazards(mle.as_posterior(), query, grid)[0]
            around = summarize(_log_hazards(mle.as_posterior(draws=2000), query, grid), 0.68)
            se = (around["upper"] - around["lower"]) / (2 * normal_reach(0.68))
        else:
            answer = ask(posterior, engine, timeout, rows.periods[0].covariates, grid)[1]
            (estimate, se), call, versions = answer.curves, answer.call, answer.versions
        summary, centre = summarize(np.exp(-np.exp(ours)), 0.95), np.median(ours, axis=0)
        agrees = (centre == estimate) | (np.abs(centre - estimate) <= np.where(se > 0, se, ours.std(axis=0)))
        table = pd.DataFrame(
            {"row": rows.table.index.to_flat_index().repeat(len(grid)), "time": np.tile(grid, len(rows))}
            | {name: summary[name] for name in ("median", "lower", "upper")}
            | {"estimate": np.exp(-np.exp(estimate)), "se": se * np.exp(estimate - np.exp(estimate)), "agrees": agrees}
        )
    if (edge := ~np.isfinite(estimate) & (centre != estimate)).any():  # an estimate of 0 or 1 has no standard error
        table["agrees"] = table["agrees"].astype("boolean").mask(edge)
    any_curve = ModelPredictor(posterior.thinned(1), None).curve(quantities.survival, query, grid[:1])
    return CurveComparison(table, call, versions, len(grid), row_names(any_curve._plotted))
