"""One posterior from the fits of several imputed tables."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, wraps
from typing import Any

import numpy as np
import pandas as pd

from bayesurv import markup
from bayesurv.checks.diagnostics import Diagnostics, Finding
from bayesurv.docstrings import filled_from
from bayesurv.errors import ModelError, NotOffered, listing
from bayesurv.fit.composed import ComposedFit
from bayesurv.inference.draws import Draws
from bayesurv.prediction.openings import FITS
from bayesurv.prediction.passages import PASSAGES
from bayesurv.prediction.result import Prediction
from bayesurv.prediction.streaming import Stream
from bayesurv.report.html import table_html
from bayesurv.report.text import table_text
from bayesurv.specification import Specification

_NOTABLY_WIDER, _MUCH_WIDER = 1.03, 1.1
_COMPARED_ROWS = 200


def _returns_prediction(method: object) -> bool:
    return getattr(method, "__annotations__", {}).get("return") == "Prediction"


def _stacked(each: Sequence[Prediction], origin: object) -> Prediction:
    """The draws of all, as one prediction."""
    first = each[0]
    for other in each[1:]:
        if not (other.labels.equals(first.labels) and np.array_equal(other.grid, first.grid)) or (
            (other.quantity, other.about) != (first.quantity, first.about)
        ):
            raise ModelError(
                f"The defaults of this {first.quantity} differ between the imputed tables, so that its draws would not "
                "describe one thing. State its values, reference, groups and times."
            )
    streams = [own._values for own in each]
    shape = (sum(stream.shape[0] for stream in streams), *streams[0].shape[1:])
    values = Stream(shape, lambda rows: np.concatenate([stream.take(rows) for stream in streams]))
    shared = first.covariates is not None and all(first.covariates.equals(own.covariates) for own in each)
    return replace(
        first,
        _values=values,
        _origin=origin,
        _chains=sum(own._chains for own in each),
        covariates=first.covariates if shared else None,
        _extrapolation=None,
    )


def _same_columns(first: Specification, other: Specification) -> bool:
    """Whether the two encode rows alike, but for a constant, so that their coefficients mean the same."""
    rows = first.sample.table.iloc[:: max(len(first.sample.table) // _COMPARED_ROWS, 1)]
    ours, theirs = first.sample.encode(rows), other.sample.encode(rows)
    return all(
        x.shape == theirs[key].shape and (np.ptp(x - theirs[key], axis=0) <= 1e-9 * np.abs(x).max(axis=0)).all()
        for key, x in ours.arrays.items()
    )


@filled_from(PASSAGES, FITS)
class PooledFit:
    """The mixture of the posteriors of some ``fits``, each to one imputation of the same table.

    It has every prediction and contrast of a fit. Each is made by the fits themselves, with their own knots and
    baselines, and ``draws=`` counts for each of them. Checks, reports and files belong to the single fits.

    Attributes
    ----------
    fits
        The single fits, as a tuple.
    """

    def __init__(self, fits: Sequence[ComposedFit]) -> None:
        self.fits, self._origin = tuple(fits), object()

    def __getattr__(self, name: str) -> Callable[..., Prediction]:
        if name.startswith("_") or name == "fits" or not hasattr(type(self.fits[0]), name):
            raise AttributeError(f"A pooled fit has no {name!r}.")
        if name == "simulate" or not _returns_prediction(method := getattr(type(self.fits[0]), name)):
            raise NotOffered(
                f"A pooled fit has summaries, predictions and contrasts, but no {name}. Ask each of its .fits. To keep "
                "it, save those, and pool them again after loading."
            )

        @wraps(method)
        def predict(*arguments: Any, **options: Any) -> Prediction:
            return _stacked([method(fit, *arguments, **options) for fit in self.fits], self._origin)

        return predict

    def __dir__(self) -> list[str]:
        kind = type(self.fits[0])
        return [*super().__dir__(), *(name for name in dir(kind) if _returns_prediction(getattr(kind, name)))]

    @cached_property
    def _joined(self) -> Any:
        """All draws on the first fit's model. Only the reported values have a meaning there."""
        first, draws = self.fits[0], {}
        for prefix, part in first._posteriors.items():
            each = [fit._posteriors[prefix].draws.variables for fit in self.fits]
            names = [name for name in each[0] if all(name in own for own in each)]
            variables = {name: np.concatenate([own[name] for own in each]) for name in names}
            size = (len(self.fits) * part.shape[0], part.shape[1])
            draws[prefix] = Draws(variables, engine="pooled", independent=True, seed=part.draws.seed, size=size)
        return first.model._with_draws(draws)

    @cached_property
    def _comparable(self) -> bool:
        first, *others = (fit._posteriors.specifications for fit in self.fits)
        return all(_same_columns(*pair) for other in others for pair in zip(first, other, strict=True))

    @cached_property
    def _each(self) -> dict[str, pd.DataFrame]:
        """Each column of ``summary()``, by parameter and fit."""
        summaries = [fit.summary() for fit in self.fits]
        return {name: pd.concat([own[name] for own in summaries], axis=1, ignore_index=True) for name in summaries[0]}

    @property
    def _variances(self) -> tuple[pd.Series, pd.Series]:
        """Within the imputations, and between them."""
        return (self._each["sd"] ** 2).mean(axis=1), self._each["mean"].var(axis=1)

    def summary(self, ci_prob: float = 0.95) -> pd.DataFrame:
        """Summarise the pooled posterior of every parameter.

        Parameters
        ----------
        {ci_prob}

        Returns
        -------
        DataFrame
            As that of `Fit.summary`. ``r_hat`` is the worst fit's, and the effective sample sizes allow for there being
            only so many tables.

        Examples
        --------
        {pooled_fit}
        >>> pooled.summary()
        """
        within, between = self._variances
        share = (between / (within + between)).fillna(0)
        ess = {
            name: 1 / (share / len(self.fits) + (1 - share) / self._each[name].sum(axis=1))
            for name in ("ess_bulk", "ess_tail")
        }
        return self._joined.summary(ci_prob).assign(**ess, r_hat=self._each["r_hat"].max(axis=1))

    def effects(self, ci_prob: float = 0.95) -> pd.DataFrame:
        """Each term's effect in the pooled draws, as a hazard ratio or whichever measure the model has.

        Parameters
        ----------
        {ci_prob}

        Returns
        -------
        DataFrame
            A line for each term, with ``measure, median, lower, upper, prob_positive``, as in `Fit.effects`.

        Examples
        --------
        {pooled_fit}
        >>> pooled.effects().index.tolist()
        ['sex', 'ph.ecog']
        """
        return self._joined.effects(ci_prob)

    def table(self, labels: Mapping[str, Any] | None = None, **options: Any) -> Any:
        """The pooled effects as a paper prints them.

        Parameters
        ----------
        {labels} {per} {benefit} {ci_prob}

        Returns
        -------
        PaperTable
            As that of `Fit.table`. Its counts are those of the first imputed table.

        Examples
        --------
        {pooled_fit}
        >>> pooled.table({"ph.ecog": "ECOG score"})
        """
        if not self._comparable:
            raise ModelError(f"{self._incomparable.problem} {self._incomparable.advice}")
        return self._joined.table(labels, **options)

    def plot_effects(self, ax: Any = None, *, ci_prob: float = 0.95, labels: Mapping[str, Any] | None = None) -> Any:
        """Draw the pooled effects as a forest plot, with the labels and numbers of `table`.

        Parameters
        ----------
        {ax} {ci_prob} {labels}

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Examples
        --------
        {pooled_fit}
        >>> pooled.plot_effects()
        """
        return self.table(labels, ci_prob=ci_prob).plot(ax)

    def rubin(self) -> pd.DataFrame:
        """Rubin's rules, on each fit's posterior means and variances.

        With ``m`` tables, the estimate is the mean of the fits' means. Its variance is the mean of their variances,
        plus ``1 + 1/m`` times the variance between their means.

        Returns
        -------
        DataFrame
            For each parameter the ``estimate``, its ``se``, the degrees of freedom ``df`` of Student's t, and the
            ``missing_information``, which is the share of its variance that is due to the missing values.

        Examples
        --------
        {pooled_fit}
        >>> pooled.rubin().columns.tolist()
        ['estimate', 'se', 'df', 'missing_information']
        """
        (within, between), count = self._variances, len(self.fits)
        total = within + (1 + 1 / count) * between
        share = (1 - within / total).fillna(0)
        found = {"estimate": self._each["mean"].mean(axis=1), "se": total**0.5, "df": (count - 1) / share**2}
        return pd.DataFrame(found | {"missing_information": share})

    _incomparable = Finding(
        "The tables placed knots or scales differently, so the coefficients of splines, smooths and scale() do not "
        "mean the same in all the fits.",
        "Predictions, contrasts, effect_curve() and the other coefficients are sound.",
        sampling=False,
    )

    def diagnostics(self) -> Diagnostics:
        """Whether the draws of all the fits can be trusted, and whether there are enough imputations.

        Returns
        -------
        Diagnostics
            With the ``findings``, and the worst value of each measure over the fits.

        Examples
        --------
        {pooled_fit}
        >>> pooled.diagnostics().ok
        True
        """
        each = [fit.diagnostics() for fit in self.fits]
        joined = Diagnostics.joined({f"imputation {k + 1}": own for k, own in enumerate(each)})
        about_data = [finding for finding in each[0] if not finding.sampling]
        return replace(joined, findings=[*(x for x in joined if x.sampling), *about_data, *self._findings()])

    def _findings(self) -> list[Finding]:
        (within, between), count = self._variances, len(self.fits)
        wider = (self.rubin()["se"] / (within + (1 - 1 / count) * between) ** 0.5).fillna(1)
        findings = [] if self._comparable else [self._incomparable]
        if len(wider) and wider.max() > _NOTABLY_WIDER:
            problem = (
                f"With only {count} imputations the intervals of {listing(wider.index[wider > _NOTABLY_WIDER])} are "
                f"too narrow: Rubin's standard errors are up to {wider.max() - 1:.0%} larger."
            )
            advice = "Pool more tables, or report rubin()."
            findings.append(Finding(problem, advice, sampling=False, warns=bool(wider.max() > _MUCH_WIDER)))
        return findings

    def _shown(self) -> tuple[str, list[str], pd.DataFrame]:
        formulas = [spec.sample.design.formula.text for spec in self.fits[0]._posteriors.specifications]
        effects = self.effects()
        return (
            f"Draws pooled over {len(self.fits)} imputed tables",
            formulas,
            effects if len(effects) else self.summary(),
        )

    def __repr__(self) -> str:
        title, formulas, table = self._shown()
        heading = "\n".join([title, *(f"Formula:  {text}" for text in formulas)])
        return "\n\n".join([heading, table_text(table), repr(self.diagnostics())])

    def _repr_html_(self) -> str:
        title, formulas, table = self._shown()
        named = markup.definitions(("Formula", text) for text in formulas)
        return markup.in_notebook(markup.bold(title), named, table_html(table)) + self.diagnostics()._repr_html_()


def _outline(fit: ComposedFit) -> dict[str, Any]:
    """What the fits of one model to imputations of one table have in common."""
    specs = fit._posteriors.specifications
    return {
        "kind of model": [(prefix, type(part)) for prefix, part in fit.model._parts.items()],
        "formula": [[each.design.formula.text.split() for each in spec.sample.predictors.every] for spec in specs],
        "baseline": [spec.baseline.name for spec in specs],
        "weights or clusters": [(spec.sample.weight_column is None, spec.sample.sampling is None) for spec in specs],
        "number of rows": [len(spec.sample.observations) for spec in specs],
        "parameters, as where a level is absent from one table": [spec.element_names for spec in specs],
        "numbers of chains and draws": fit._posteriors.first.shape,
    }


@filled_from(FITS)
def pool(fits: Iterable[Any]) -> PooledFit:
    """Join the fits of one model to several imputations of a table, by mixing their draws.

    Parameters
    ----------
    fits
        Two or more, with the same numbers of chains and draws. Twenty or more are advisable. The imputations should
        have used the outcome, and every interaction that the model has.

    Returns
    -------
    PooledFit
        With ``summary``, ``effects``, ``table``, ``rubin``, ``diagnostics``, and every prediction and contrast. It
        warns if the imputations are far too few.

    Examples
    --------
    {pooled_fit}
    >>> pooled.contrast("sex", "rmst", at=365, draws=100).summary()
    """
    each = list(fits) if isinstance(fits, Iterable) and not isinstance(fits, Mapping | str) else []
    if len(each) < 2:
        raise ModelError("pool takes a list of two or more fits, one for each imputed table.")
    for number, fit in enumerate(each, start=1):
        if not (isinstance(fit, ComposedFit) and fit._posteriors.first.fitted):
            raise ModelError(f"pool takes what fit() returns, with its data, and item {number} is not that.")
        if differing := [what for what, own in _outline(fit).items() if own != _outline(each[0])[what]]:
            mend = " Keep the same rows in every table: cap large weights, and do not drop their rows."
            raise ModelError(
                f"Fit {number} differs from the first in its {differing[0]}, so they cannot be pooled."
                + mend * (differing[0] == "number of rows")
            )
    pooled = PooledFit(each)
    replace(each[0].diagnostics(), findings=pooled._findings()).warn()
    return pooled
