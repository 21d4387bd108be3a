"""The fit of a model that imputed some covariates."""

from __future__ import annotations

import copy
from dataclasses import replace
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any

import pandas as pd

from bayesurv.data.columns import as_table
from bayesurv.docstrings import filled_from
from bayesurv.fit.single import Fit
from bayesurv.inference.containers import inference_data
from bayesurv.prediction.openings import FITS
from bayesurv.prediction.passages import PASSAGES
from bayesurv.prediction.query import Average, Options, Query
from bayesurv.report.arviz_data import arviz_groups
from bayesurv.report.imputed import draw_imputed, imputed_table
from bayesurv.specification import Specification
from bayesurv.specification.incomplete import (
    IncompleteCovariates,
    incomplete_covariates,
    population_tables,
    taken_as_complete,
)
from bayesurv.storage.file import write_fit

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@filled_from(PASSAGES, FITS)
class ImputedFit(Fit):
    """The fit of a model with ``missing="impute"``, which has the methods and attributes of a `Fit`.

    The draws, and so the effects and the predictions for new rows, allow for the doubt about the missing values.
    Contrasts and other averages over the fitted rows take in all the `imputations`. Whatever shows single rows, such as
    residuals, sees the last of them. Whatever needs the rows' likelihood is refused.
    """

    @property
    def _gaps(self) -> IncompleteCovariates:
        factor = incomplete_covariates(self._posterior.specification)
        assert factor is not None
        return factor

    def _query(self, data: object, given: object, average: Average, options: Options) -> Query:
        query = super()._query(data, given, average, options)
        if data is not None or not average or query.along_path:
            return query
        tables = population_tables(self._posteriors.specifications)
        each = [self._by_columns(query, table, fitted=True) for table in tables]
        return replace(each[0], data=pd.concat([as_table(own.data) for own in each]))

    def _with_specification(self, spec: Specification) -> Fit:
        model = copy.copy(self._model)
        model._specification = spec
        return Fit(model, self._posterior.draws)

    @cached_property
    def _as_complete(self) -> Fit:
        """The same draws, on the model of one imputation. It serves for names, axes and priors."""
        return self._with_specification(taken_as_complete(self._posterior.specification))

    def imputations(self) -> list[pd.DataFrame]:
        """Twenty completed tables, from draws that lie far apart.

        Returns
        -------
        list of DataFrame
            Each has the model's columns. Those that were imputed are drawn given the outcome, so they suit this
            model and simpler ones, but no model with other covariates.

        Examples
        --------
        {imputed_fit}
        >>> tables = fit.imputations()
        >>> len(tables), int(tables[0]["wt.loss"].isna().sum())
        (20, 0)
        """
        return self._gaps.tables

    def imputed(self) -> pd.DataFrame:
        """What was imputed, beside what was observed.

        Returns
        -------
        DataFrame
            A line for each numeric ``column`` and each ``level`` of a category, with the number ``missing``, the
            ``model``, and the mean or the share among the ``observed`` and the ``imputed`` values.

        Examples
        --------
        {imputed_fit}
        >>> fit.imputed()["missing"].tolist()
        [14]
        """
        return imputed_table(self._gaps)

    def plot_imputed(self, column: str | None = None, *, ax: Axes | None = None) -> Axes:
        """The distribution of the observed values, and that of the imputed ones in each of the `imputations`.

        They may rightly differ, since the incomplete rows can differ in their outcomes and other covariates. Look for
        impossible values, and for a shape that the observed ones do not have.

        Parameters
        ----------
        column
            By default each incomplete covariate has a panel.
        {panels}

        Returns
        -------
        matplotlib.axes.Axes
            The first, if there are panels.

        Examples
        --------
        {imputed_fit}
        >>> fit.plot_imputed("wt.loss")
        """
        return draw_imputed(self._gaps, column, ax)

    def _groups(self) -> dict[str, Any]:
        return arviz_groups(self._as_complete._posteriors, self._as_complete.model.to_pymc(), rows=False)

    @cached_property
    def idata(self) -> Any:
        """The draws in the installed ArviZ's own container, with no ``log_likelihood``."""
        return inference_data(self._groups())

    def save(self, path: str | PathLike[str], *, data: bool = True) -> None:
        """Write the fit as one netCDF file that `load_fit` and ArviZ can open.

        Parameters
        ----------
        {file}
        data
            Whether the file holds the model's columns and the imputations. Without them it serves for summaries and
            predictions only.

        Examples
        --------
        {imputed_fit}
        >>> fit.save("imputed.nc")
        >>> len(bsv.load_fit("imputed.nc").imputations())
        20
        """
        spec = self._as_complete._posterior.specification
        fit = (
            self
            if data
            else self._with_specification(replace(spec, factors=(*spec.factors, self._gaps.without_rows())))
        )
        write_fit(path, fit._model, fit._posteriors, self._groups(), bool(data))

    def plot_prior_posterior(self, name: str | None = None, *, ax: Axes | None = None) -> Axes:
        """Draw the prior and the posterior of one parameter of the survival model.

        Parameters
        ----------
        name
            A parameter as `summary` names it, or a term, which stands for its coefficient; by default the first.
        {ax}

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Examples
        --------
        {imputed_fit}
        >>> fit.plot_prior_posterior("wt.loss")
        """
        return self._as_complete.plot_prior_posterior(name, ax=ax)
