"""Refits a model under other priors."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesurv.checks.quantities import Value, default_values, read_values
from bayesurv.classical.estimates import Printed
from bayesurv.errors import ModelError, show
from bayesurv.numerics.arrays import Array, Seed, probability, real_number
from bayesurv.numerics.summaries import summarize
from bayesurv.studies.running import Sampling, parts_of, run_all, warn_of_poor_fits
from bayesurv.studies.sensitivity_figure import SensitivityFigure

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
) -> tuple[Any, dict[str, Value], dict[str, Any]]:
    """A fit, the values of the quantity, and the fit's diagnostics as columns."""
    fit = model._fit(*sampling.request())
    each, found = fit._posteriors, fit.diagnostics()
    values = default_values(each) if quantity is None else read_values(fit, each, quantity, by_draw=by_draw)
    return fit, values, {"engine": fit.engine, "r_hat": found.r_hat, "ess_bulk": found.ess_bulk, "converged": found.ok}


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
    _figure: SensitivityFigure

    def plot(self, quantity: str | Sequence[str] | None = None, ax: Axes | None = None) -> Axes:
        """Draw each quantity under each prior, in a panel of its own.

        Named priors get an interval each, and a numeric grid is the x axis. A prediction at several times has a curve
        for each prior. Ratios are on a log axis, no effect is a dotted line, and a conclusion's bound a dashed one.

        Parameters
        ----------
        quantity
            One or several names of quantities, or entries of the table's column ``quantity``. By default all of them,
            up to thirty panels.
        ax
            The axes whose place the panels share; by default those of a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The first panel. The others are in its ``figure``.
        """
        return self._figure.draw(quantity, ax)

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


def _varied(priors: Any) -> str:
    """What the values of a grid are: the key that they set, or the argument of the function that takes them."""
    if isinstance(priors, str):
        return priors
    return next(iter(inspect.signature(priors).parameters), "") if inspect.isfunction(priors) else ""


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
        A term, for its effect; a name in ``summary()``; a function from a fit to a prediction, such as
        ``lambda fit: fit.contrast("trt", "rmst", 365)``; or a list or a dict of those. By default every effect.
        It may also be ``"log_evidence"``, or a function that gives a Bayes factor, as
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
        | {key: value.item() for key, value in summarize(draws.reshape(-1, 1), level).items()}
        | ({} if conclusion is None else {"probability": conclusion(draws)})
        | columns
        for name, (_, values, columns) in results.items()
        for label, (draws, _) in values.items()
    ]
    table = pd.DataFrame(lines)
    meanings = {label: value.meaning for _, values, _ in results.values() for label, value in values.items()}
    bounds = tuple(float(bound) for bound in (above, below) if bound is not None)
    figure = SensitivityFigure(table, meanings, _varied(priors), bounds)
    return Sensitivity(table, {name: fit for name, (fit, *_) in results.items()}, failures, figure)
