"""The predictions that reliability engineers ask for."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Unpack

from numpy.typing import ArrayLike

from bayesurv.data.columns import TableLike
from bayesurv.docstrings import filled_from
from bayesurv.numerics.arrays import Seed, Times, failed_percentages, read_grid
from bayesurv.prediction import cautions, quantities
from bayesurv.prediction.fleet import AtRisk, Fleet
from bayesurv.prediction.openings import FITS
from bayesurv.prediction.passages import PASSAGES
from bayesurv.prediction.predictor import Predictor
from bayesurv.prediction.query import Average, Options, Query
from bayesurv.prediction.result import Prediction


@filled_from(PASSAGES, FITS)
class Reliability(ABC):
    """The predictions that reliability engineers ask for. In them, ``given`` is a unit's age."""

    @property
    @abstractmethod
    def _predictor(self) -> Predictor: ...

    def _predictor_for(self, options: Options) -> Predictor:
        return self._predictor.with_draws(options.get("draws"))

    def _query(self, data: object, given: object, average: Average, options: Options) -> Query:
        query = Query.read(data, given, average, options)
        if data is None and average and not query.along_path:
            for spec in self._predictor.specifications[:1]:
                if spec.sample.covariate_columns:
                    cautions.warn_of_periods(spec.sample, given)
        return query

    def b_life(
        self,
        data: TableLike | None = None,
        percent: ArrayLike = 10,
        *,
        given: Times = None,
        average: Average = False,
        **options: Unpack[Options],
    ) -> Prediction:
        """The age by which a percentage of the units have failed.

        The B10 life, which is the default, is `quantile` at ``p=0.1``.

        Parameters
        ----------
        {data}
        percent
            One percentage or several, between 0 and 100.
        {given} {average} {path} {frailty} {of} {others} {net} {waning} {history} {draws}

        Returns
        -------
        Prediction
            The age for each draw, row and share ``p``. Its ``lower_bound()`` is the one-sided bound.

        Examples
        --------
        {fans_fit}
        >>> fit.b_life(percent=[1, 10]).summary()
        >>> fit.b_life(percent=10).lower_bound(0.95)
        """
        quantile = self._predictor_for(options).quantile(
            self._query(data, given, average, options), failed_percentages(percent)
        )
        return replace(quantile, quantity="b_life")

    def mean_residual_life(
        self,
        data: TableLike | None = None,
        *,
        given: Times = None,
        average: Average = False,
        **options: Unpack[Options],
    ) -> Prediction:
        """The expected further life of a unit of age ``given``.

        It is ``E[T − given | T > given]``, which is `mean` less the age. It is inf in a draw where the mean does not
        exist.

        Parameters
        ----------
        {data} {given} {average} {path} {frailty} {of} {others} {net} {waning} {discount} {value} {history} {draws}

        Returns
        -------
        Prediction
            The further life for each draw and row.

        Examples
        --------
        {fans_fit}
        >>> fit.mean_residual_life(given=5000).summary()
        """
        return self._predictor_for(options).limit(
            quantities.mean_residual_life, self._query(data, given, average, options)
        )

    def mission_reliability(
        self,
        data: TableLike | None = None,
        duration: Times = None,
        *,
        given: Times = None,
        average: Average = False,
        **options: Unpack[Options],
    ) -> Prediction:
        """The chance that a unit of age ``given`` lasts for ``duration`` more.

        It is ``S(given + duration)/S(given)``. Unlike the times of `survival`, a duration counts from the unit's age.

        Parameters
        ----------
        {data}
        duration
            One length of the mission or several, or the name of a column with each row's own. It must be given.
        {given} {average} {path} {frailty} {of} {others} {net} {waning} {history} {draws}

        Returns
        -------
        Prediction
            The chance for each draw, row and duration. Its summary has the durations in the column ``time``.

        Examples
        --------
        {fans_fit}
        >>> fit.mission_reliability(duration=1000, given=5000).lower_bound(0.9)
        """
        query = self._query(data, given, average, options)
        durations = duration if isinstance(duration, str) else read_grid("duration", duration)
        return self._predictor_for(options).curve(quantities.mission_reliability, query, durations)

    def acceleration_factor(
        self, test: TableLike, use: TableLike, p: ArrayLike = 0.5, *, draws: int | None = None
    ) -> Prediction:
        """How many times longer life is under the conditions of use than under those of a test.

        Life is measured by the quantile ``p``. Under accelerated failure time every quantile gives the same factor.

        Parameters
        ----------
        test
            A table of covariates, with a row for each condition of the test.
        use
            A table of the conditions of use, with one row, or with one for each row of ``test``.
        p
            One share or several, between 0 and 1.
        {draws}

        Returns
        -------
        Prediction
            The factor for each draw, row and ``p``.

        Examples
        --------
        {motors_fit}
        >>> fit.acceleration_factor(test={"temp": [170, 220]}, use={"temp": 130}).summary()
        """
        slow, fast = (self._predictor.with_draws(draws).quantile(Query(rows), p) for rows in (use, test))
        return replace(slow / fast, quantity="acceleration_factor")

    def forecast(
        self,
        data: TableLike | None = None,
        period: ArrayLike | None = None,
        *,
        given: Times = None,
        units: Times = None,
        usage: Times = 1,
        until: Times = None,
        random_seed: Seed = None,
        at_risk: AtRisk = None,
        shipments: TableLike | None = None,
        **options: Unpack[Options],
    ) -> Prediction:
        """The predictive distribution of how many units or patients fail within a coming ``period``, or several.

        A unit fails at most once and is not replaced, unless the fitted subjects have recurrences, which all count.
        ``units``, ``usage`` and ``until`` are each a number, one per row, or a column's name.

        Parameters
        ----------
        data, given
            Those at risk, and each row's age. By default the fitted rows that had not failed, at their last known age.
        period
            The length of the coming period, or several lengths, each counted from now. It must be given.
        units
            How many units a row stands for; by default its weight, or 1.
        usage
            The age that a unit gains in one unit of ``period``, such as operating hours in a year.
        until
            The age after which a failure no longer counts, such as the end of a warranty.
        {random_seed}
        at_risk
            Whether each fitted row is still followed, so that those who dropped out or were retired are left out.
        shipments
            New units that are yet to go into service, and whose failures count too. It is a table with their number as
            ``units``, their ``time`` of starting on the clock of ``period``, and any covariates. ``usage`` and
            ``until`` must then be numbers, or columns that it has too.
        {path} {frailty} {net} {waning} {draws}

        Returns
        -------
        Prediction
            One row, with a simulated number of failures for each draw and period. Its interval allows both for chance
            and for the doubt about the parameters, and ``upper_bound()`` says how many spares are enough.

        Examples
        --------
        {fans_fit}
        >>> failures = fit.forecast(period=[2000, 4000], random_seed=1)  # among the fans that still run
        >>> failures.upper_bound(0.95)
        """
        fleet = Fleet(read_grid("period", period), units, usage, until, at_risk, shipments)
        return self._predictor_for(options).forecast(Query.read(data, given, False, options), fleet, random_seed)
