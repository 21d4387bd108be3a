"""Refits a model under other priors."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesurv.checks.quantities import effects, parameters, read_quantity
from bayesurv.classical.estimates import Printed
from bayesurv.drawing.bands import draw_intervals
from bayesurv.errors import ModelError, show, unknown_name
from bayesurv.numerics.arrays import Array, Seed, probability, real_number
from bayesurv.numerics.summaries import summarize
from bayesurv.studies.running import Sampling, parts_of, run_all, warn_of_poor_fits

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def read_conclusion(above: object, below: object) -> Callable[[Array], float] | None:
    """The share of draws that lie above one value, below another, or between them."""
    if above is None and below is None:
        return None
    low, high = (
        -np.inf if above is None else real_number("above", above),
        np.inf if below is None else real_number("below", below),
    )
    if low >= high:
        raise ModelError(f"Nothing lies both above {low:g} and below {high:g}.")
    return lambda x: float(
        np.where(np.isnan(x), np.nan, ((x > low) | (above is None)) & ((x < high) | (below is None))).mean()
    )


def refit(
    model: Any, quantity: Any, sampling: Sampling, by_draw: bool = True
) -> tuple[Any, dict[str, Array], dict[str, Any]]:
    """A fit, the draws of the quantity, and the fit's diagnostics as columns."""
    fit = model._fit(*sampling.request())
    each, found = fit._posteriors, fit.diagnostics()
    draws = (
        (effects(each) or parameters(each)) if quantity is None else read_quantity(fit, each, quantity, by_draw=by_draw)
    )
    return fit, draws, {"engine": fit.engine, "r_hat": found.r_hat, "ess_bulk": found.ess_bulk, "converged": found.ok}


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivity(Printed):
    """The outcome of `prior_sensitivity`.

    Attributes
    ----------
    table
        A line for each ``prior`` and ``quantity``: ``mean, sd, median, lower, upper``, the ``probability`` of the
        conclusion if one was stated, and the fit's ``engine, r_hat, ess_bulk, converged``.
    fits, failures
        The fits that finished, and why each of the others failed.
    """

    table: pd.DataFrame
    fits: Mapping[Any, Any]
    failures: Mapping[Any, str]
    _reference: float | None

    def plot(self, quantity: str | None = None, ax: Axes | None = None) -> Axes:
        """Draw one quantity's interval under each prior; by default the first's. Returns the Matplotlib axes."""
        names = list(self.table["quantity"].unique())
        if (quantity := names[0] if quantity is None else quantity) not in names:
            raise ModelError(unknown_name("quantity", quantity, names))
        own = self.table[self.table["quantity"] == quantity]
        labels = [
            key if isinstance(key, str) else f"{key:.3g}" if isinstance(key, float) else show(key)
            for key in own["prior"]
        ]
        ax = draw_intervals(own[["lower", "median", "upper"]].to_numpy().T, labels, quantity, ax, self._reference)
        ax.set_ylabel("prior")
        return ax

    def _printed(self) -> tuple[str, pd.DataFrame | None, str]:
        failed = " ".join(f"{show(key)} failed with {reason}" for key, reason in self.failures.items())
        return "Prior sensitivity", self.table.drop(columns=["mean", "sd", "engine", "r_hat", "ess_bulk"]), failed


def _named(priors: Any, grid: Iterable[Any] | None) -> Mapping[Any, Any]:
    if grid is not None and (callable(priors) or isinstance(priors, str)) and isinstance(grid, Iterable):
        values = [value.item() if isinstance(value, np.generic) else value for value in grid]
        priors = {value: priors(value) if callable(priors) else {priors: value} for value in values}
    elif grid is not None:
        priors = None
    if not isinstance(priors, Mapping) or not priors:
        raise ModelError(
            "priors must be a dict of named priors, as in {'default': {}, 'sceptical': {'coef': Prior(...)}}; or, with "
            "grid=, 'concentration' or a function from a value of the grid to priors."
        )
    return priors


def prior_sensitivity(
    model: Any,
    priors: Any,
    quantity: Any = None,
    *,
    grid: Iterable[Any] | None = None,
    above: float | None = None,
    below: float | None = None,
    ci_prob: float = 0.95,
    random_seed: Seed = None,
    executor: Executor | None = None,
    progressbar: bool | None = None,
    **options: Any,
) -> Sensitivity:
    """Refit a model under each of several priors, and set the answers side by side.

    Parameters
    ----------
    priors
        By name, what ``with_priors`` takes: ``{}`` is the model as it stands. With ``grid``, a function from each of
        its values to such priors, or ``"concentration"`` for that of a process prior.
    quantity
        A term, for its effect; a name in ``summary()``; a function from a fit to a prediction; or a list or a dict of
        those. By default every effect. It may also be ``"log_evidence"``, or a function that gives a Bayes factor, as
        in ``lambda fit: bayes_factor(fit, null)``. Such a line is on the log scale, and its ``sd`` and its interval
        show only the Monte Carlo error.
    above, below
        A conclusion about the quantity, whose probability is to be shown.

    The other arguments are those of `calibrate`.
    """
    parts_of(model, "prior_sensitivity")
    models = {name: model.with_priors(stated) for name, stated in _named(priors, grid).items()}
    conclusion, level = read_conclusion(above, below), probability("ci_prob", ci_prob)
    samplings = Sampling.read(options).each(len(models), random_seed)
    tasks = {
        name: (each, quantity, sampling, False)
        for (name, each), sampling in zip(models.items(), samplings, strict=True)
    }
    results, failures = run_all("Refitting", refit, tasks, executor, progressbar)
    warn_of_poor_fits({name: columns["converged"] for name, (*_, columns) in results.items()})
    lines = [
        {"prior": name, "quantity": label}
        | {key: value.item() for key, value in summarize(values.reshape(-1, 1), level).items()}
        | ({} if conclusion is None else {"probability": conclusion(values)})
        | columns
        for name, (_, draws, columns) in results.items()
        for label, values in draws.items()
    ]
    return Sensitivity(
        pd.DataFrame(lines),
        {name: fit for name, (fit, *_) in results.items()},
        failures,
        below if above is None else above,
    )
