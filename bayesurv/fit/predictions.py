"""The predictions that every fit offers."""

from __future__ import annotations

from dataclasses import replace
from typing import Unpack

from numpy.typing import ArrayLike

from bayesurv.data.columns import TableLike
from bayesurv.docstrings import filled_from
from bayesurv.fit.reliability import Reliability
from bayesurv.numerics.arrays import Seed, Times
from bayesurv.prediction import quantities
from bayesurv.prediction.discounting import refuse_unless_time_lived
from bayesurv.prediction.passages import PASSAGES
from bayesurv.prediction.predictor import Predictor
from bayesurv.prediction.query import Average, Options, Query
from bayesurv.prediction.result import Prediction


@filled_from(PASSAGES)
class Predictions(Reliability):
    """The predictions that every fit of a lifetime offers.

    Each takes a table of covariates and returns a `Prediction`, which has the quantity for every draw and row. Under
    competing risks they describe the first failure from any cause, unless they say otherwise.

    Where many rows differ in nothing but the linear predictor, their values are interpolated in it, to a relative
    accuracy of 1e-6.
    """

    def survival(
        self,
        data: TableLike | None = None,
        times: Times = None,
        *,
        given: Times = None,
        average: Average = False,
        **options: Unpack[Options],
    ) -> Prediction:
        """The chance of surviving past each time.

        It is ``S(t) = P(T > t)``, or ``S(t)/S(given)`` for a row that is known to have survived to ``given``.

        Parameters
        ----------
        {data} {times} {given} {average} {path} {frailty} {of} {others} {net} {waning} {history} {draws}

        Returns
        -------
        Prediction
            The chance for each draw, row and time. Its ``summary()`` is a table, and its ``plot()`` draws the curves.

        Examples
        --------
        {lung_fit}
        >>> fit.survival({"age": 60, "sex": [1, 2]}, times=365).summary()
        >>> fit.survival({"age": 60, "sex": 1}, times=730, given=365)  # for one who has survived a year
        >>> fit.survival(times=[180, 365], average=True)  # the mean over the fitted patients
        """
        return self._predictor_for(options).curve(
            quantities.survival, self._query(data, given, average, options), times
        )

    def hazard(
        self,
        data: TableLike | None = None,
        times: Times = None,
        *,
        given: Times = None,
        average: Average = False,
        **options: Unpack[Options],
    ) -> Prediction:
        """The rate of failure among survivors at each time.

        It is ``h(t) = f(t)/S(t)``, per unit of the data's time, and 0 before ``given``. A discrete baseline, such as
        that of `Cox`, has no hazard; use `cumulative_hazard` there.

        Parameters
        ----------
        {data} {times} {given} {average} {path} {frailty} {of} {others} {net} {waning} {history} {draws}

        Returns
        -------
        Prediction
            The rate for each draw, row and time.

        Examples
        --------
        {lung_fit}
        >>> fit.hazard({"age": 60, "sex": [1, 2]}, times=[180, 365]).summary()
        """
        return self._predictor_for(options).curve(quantities.hazard, self._query(data, given, average, options), times)

    def cumulative_hazard(
        self,
        data: TableLike | None = None,
        times: Times = None,
        *,
        given: Times = None,
        average: Average = False,
        **options: Unpack[Options],
    ) -> Prediction:
        """The hazard accumulated up to each time.

        It is ``H(t) = −log S(t)``, less ``H(given)``. For recurrent events it is the expected number of them, given any
        frailty.

        Parameters
        ----------
        {data} {times} {given} {average} {path} {frailty} {of} {others} {net} {waning} {history} {draws}

        Returns
        -------
        Prediction
            The cumulative hazard for each draw, row and time.

        Examples
        --------
        {lung_fit}
        >>> fit.cumulative_hazard({"age": 60, "sex": [1, 2]}, times=[180, 365]).summary()
        """
        return self._predictor_for(options).curve(
            quantities.cumulative_hazard, self._query(data, given, average, options), times
        )

    def density(
        self,
        data: TableLike | None = None,
        times: Times = None,
        *,
        given: Times = None,
        average: Average = False,
        **options: Unpack[Options],
    ) -> Prediction:
        """The density of the failure time at each time.

        It is ``f(t) = h(t)·S(t)``, divided by ``S(given)``. A discrete baseline, such as that of `Cox`, has no density.

        Parameters
        ----------
        {data} {times} {given} {average} {path} {frailty} {of} {others} {net} {waning} {history} {draws}

        Returns
        -------
        Prediction
            The density for each draw, row and time.

        Examples
        --------
        {lung_fit}
        >>> fit.density({"age": 60, "sex": 1}).plot()
        """
        return self._predictor_for(options).curve(quantities.density, self._query(data, given, average, options), times)

    def cumulative_incidence(
        self,
        data: TableLike | None = None,
        times: Times = None,
        *,
        given: Times = None,
        average: Average = False,
        **options: Unpack[Options],
    ) -> Prediction:
        """The chance of having failed by each time; under competing risks, from each cause.

        With one cause it is ``1 − S(t)``. With several, that of cause ``k`` is the integral of ``h_k(u)·S(u)`` up to
        ``t``, where ``S`` is survival from all causes, so the incidences add up to ``1 − S(t)``.

        Parameters
        ----------
        {data} {times} {given} {average} {path} {frailty} {of} {others} {net} {waning} {history} {draws}

        Returns
        -------
        Prediction
            The chance for each draw, row and time, and for each cause if there are several.

        Examples
        --------
        {lung_fit}
        >>> fit.cumulative_incidence({"age": 60, "sex": [1, 2]}, times=365).summary()
        """
        return self._predictor_for(options).incidence(self._query(data, given, average, options), times)

    def quantile(
        self,
        data: TableLike | None = None,
        p: ArrayLike = 0.5,
        *,
        given: Times = None,
        average: Average = False,
        **options: Unpack[Options],
    ) -> Prediction:
        """The time by which a share ``p`` has failed.

        It is the first time at which survival is ``1 − p`` or less, and inf in a draw whose curve never falls that far.

        Parameters
        ----------
        {data}
        p
            One share or several, between 0 and 1. The B10 life is ``p=0.1``.
        {given} {average} {path} {frailty} {of} {others} {net} {waning} {history} {draws}

        Returns
        -------
        Prediction
            The time for each draw, row and ``p``.

        Examples
        --------
        {lung_fit}
        >>> fit.quantile({"age": 60, "sex": 1}, p=[0.25, 0.5, 0.75]).summary()
        """
        return self._predictor_for(options).quantile(self._query(data, given, average, options), p)

    def median(
        self,
        data: TableLike | None = None,
        *,
        given: Times = None,
        average: Average = False,
        **options: Unpack[Options],
    ) -> Prediction:
        """The time by which half have failed.

        It is `quantile` at ``p=0.5``, and inf in a draw whose survival never falls to a half.

        Parameters
        ----------
        {data} {given} {average} {path} {frailty} {of} {others} {net} {waning} {history} {draws}

        Returns
        -------
        Prediction
            The time for each draw and row.

        Examples
        --------
        {lung_fit}
        >>> gain = fit.median({"age": 60, "sex": 2}) - fit.median({"age": 60, "sex": 1})
        >>> gain.probability(above=0) > 0.95
        True
        """
        return self._predictor_for(options).quantile(self._query(data, given, average, options), 0.5)

    def mean(
        self,
        data: TableLike | None = None,
        *,
        given: Times = None,
        average: Average = False,
        **options: Unpack[Options],
    ) -> Prediction:
        """The expected time of failure.

        It is ``given``, or 0, plus the whole area under the survival curve from there on. It therefore extrapolates
        beyond the data, and `rmst` is safer where many are censored. It is inf in a draw where the area is not finite.

        Parameters
        ----------
        {data} {given} {average} {path} {frailty} {of} {others} {net} {waning} {discount} {value} {history} {draws}

        Returns
        -------
        Prediction
            The mean for each draw and row. Its ``extrapolated()`` is the share that accrues after the data end.

        Examples
        --------
        {lung_fit}
        >>> fit.mean({"age": 60, "sex": [1, 2]}).summary()
        """
        return self._predictor_for(options).limit(quantities.mean, self._query(data, given, average, options))

    def rmst(
        self,
        data: TableLike | None = None,
        horizon: Times = None,
        *,
        given: Times = None,
        average: Average = False,
        **options: Unpack[Options],
    ) -> Prediction:
        """The restricted mean survival time: the expected time alive before a horizon.

        It is the area under the survival curve from ``given``, or 0, to ``horizon``.

        Parameters
        ----------
        {data} {horizon} {given} {average} {path} {frailty} {of} {others} {net} {waning} {discount} {value} {history}
        {draws}

        Returns
        -------
        Prediction
            The area for each draw, row and horizon, in the data's unit of time.

        Examples
        --------
        {lung_fit}
        >>> fit.rmst({"age": 60, "sex": [1, 2]}, horizon=730).summary()
        """
        return self._predictor_for(options).area(quantities.rmst, self._query(data, given, average, options), horizon)

    def cure_fraction(
        self,
        data: TableLike | None = None,
        *,
        given: Times = None,
        average: Average = False,
        **options: Unpack[Options],
    ) -> Prediction:
        """The chance of never failing.

        It is the limit of the survival curve, which is 0 unless the model has a cure fraction or a hazard that dies
        away. With ``given`` it is the chance among those who have survived that long.

        With a background, from which nobody is cured, it is the chance of never failing from the excess hazard: ``net``
        is ``True`` by default.

        Parameters
        ----------
        {data} {given} {average} {frailty} {of} {others} {net} {waning} {draws}

        Returns
        -------
        Prediction
            The chance for each draw and row.

        Examples
        --------
        >>> import bayesurv as bsv
        >>> relapses = bsv.datasets.load("colon").query("etype == 1")
        >>> model = bsv.AcceleratedFailureTime("Surv(time, status) ~ 1", relapses, baseline="lognormal", cure="~ rx")
        >>> model.fit(random_seed=1).cure_fraction({"rx": ["Obs", "Lev+5FU"]}).summary()
        """
        predictor, query = self._predictor_for(options), self._query(data, given, average, options)
        if any(spec.sample.predictors.background for spec in predictor.specifications) and not query.joint:
            query = replace(query, net=options.get("net", True))
        return predictor.limit(quantities.cure_fraction, query)

    def simulate(
        self,
        data: TableLike | None = None,
        *,
        given: Times = None,
        random_seed: Seed = None,
        **options: Unpack[Options],
    ) -> Prediction:
        """The posterior predictive distribution: one new, uncensored lifetime for each draw and row.

        Rows of one cluster are drawn together. Under competing risks the lifetime stands under the cause that ended
        it, and the other causes have inf.

        Parameters
        ----------
        {data} {given} {random_seed} {path} {frailty} {net} {waning} {history} {draws}

        Returns
        -------
        Prediction
            A lifetime for each draw and row. Its summary gives an interval for one new lifetime, and its ``draws`` has
            the times themselves.

        Examples
        --------
        {lung_fit}
        >>> fit.simulate({"age": 60, "sex": [1, 2]}, random_seed=1).draws.shape
        (4, 1000, 2)
        """
        refuse_unless_time_lived(quantities.quantile, query := Query.read(data, given, False, options))
        return self._predictor_for(options).lifetimes(query, random_seed)


class Derived(Predictions):
    """The predictions of a lifetime that follows from fits, and was not itself fitted."""

    def __init__(self, predictor: Predictor) -> None:
        self._own = predictor

    @property
    def _predictor(self) -> Predictor:
        return self._own
