"""The predictions that every fit offers."""

from __future__ import annotations

from typing import Unpack

from numpy.typing import ArrayLike

from bayesurv.data.columns import TableLike
from bayesurv.fit.reliability import Reliability
from bayesurv.numerics.arrays import Seed, Times
from bayesurv.prediction import quantities
from bayesurv.prediction.predictor import Predictor
from bayesurv.prediction.query import Average, Options, Query
from bayesurv.prediction.result import Prediction


class Predictions(Reliability):
    """Every prediction takes these arguments.

    data
        A table of covariates. Without it: the fitted rows, or one row if the model has no covariates.
    times, horizon
        One time or several, for every row; or the name of a column with each row's own.
    given
        The time that each row is known to have survived: a number, one per row, or a column's name. Times,
        horizons and results stay on the original clock.
    average
        ``True`` gives the mean over the rows, draw by draw. ``"population"`` gives the quantity of the rows' mean
        survival curve, which differs from that for hazards, cumulative hazards and quantiles. Rows count by the
        model's weights if the table has that column.
    path
        Read the rows as periods of a covariate path, each from its start until the next: ``True`` for the formula's
        start time, or the name of a column of starts. There is one path for each value of the ``subject`` column.
    frailty
        ``"cluster"`` for each row's own fitted cluster, ``"typical"`` for a frailty of 1, or ``"population"`` for the
        average over frailties. By default a row gets its own cluster if that was fitted, and else the population.
    of
        ``"first"`` or ``"last"``: the time to that failure in each cluster of ``data``, and not a member's lifetime.
    others
        A table of the other members of each row's cluster, with their times and events, on which to condition.
    draws
        Use only so many of the posterior's draws, evenly spaced along the chains laid end to end. They are the same
        ones every time, so that predictions with the same ``draws`` pair up. The result has them as one chain.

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
        """The chance of surviving past each time."""
        return self._predictor_for(options).curve(quantities.survival, Query.read(data, given, average, options), times)

    def hazard(
        self,
        data: TableLike | None = None,
        times: Times = None,
        *,
        given: Times = None,
        average: Average = False,
        **options: Unpack[Options],
    ) -> Prediction:
        """The rate of failure among survivors at each time."""
        return self._predictor_for(options).curve(quantities.hazard, Query.read(data, given, average, options), times)

    def cumulative_hazard(
        self,
        data: TableLike | None = None,
        times: Times = None,
        *,
        given: Times = None,
        average: Average = False,
        **options: Unpack[Options],
    ) -> Prediction:
        """The hazard accumulated up to each time."""
        return self._predictor_for(options).curve(
            quantities.cumulative_hazard, Query.read(data, given, average, options), times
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
        """The density of the failure time at each time."""
        return self._predictor_for(options).curve(quantities.density, Query.read(data, given, average, options), times)

    def cumulative_incidence(
        self,
        data: TableLike | None = None,
        times: Times = None,
        *,
        given: Times = None,
        average: Average = False,
        **options: Unpack[Options],
    ) -> Prediction:
        """The chance of having failed by each time; under competing risks, from each cause."""
        return self._predictor_for(options).incidence(Query.read(data, given, average, options), times)

    def quantile(
        self,
        data: TableLike | None = None,
        p: ArrayLike = 0.5,
        *,
        given: Times = None,
        average: Average = False,
        **options: Unpack[Options],
    ) -> Prediction:
        """The time by which the share ``p`` has failed (B10 life is ``p=0.1``); inf if that is never reached."""
        return self._predictor_for(options).quantile(Query.read(data, given, average, options), p)

    def median(
        self,
        data: TableLike | None = None,
        *,
        given: Times = None,
        average: Average = False,
        **options: Unpack[Options],
    ) -> Prediction:
        """The time by which half have failed."""
        return self._predictor_for(options).quantile(Query.read(data, given, average, options), 0.5)

    def mean(
        self,
        data: TableLike | None = None,
        *,
        given: Times = None,
        average: Average = False,
        **options: Unpack[Options],
    ) -> Prediction:
        """The expected time of failure; inf where it does not exist."""
        return self._predictor_for(options).limit(quantities.mean, Query.read(data, given, average, options))

    def rmst(
        self,
        data: TableLike | None = None,
        horizon: Times = None,
        *,
        given: Times = None,
        average: Average = False,
        **options: Unpack[Options],
    ) -> Prediction:
        """The restricted mean: the area under the survival curve from ``given``, or 0, to ``horizon``."""
        return self._predictor_for(options).area(quantities.rmst, Query.read(data, given, average, options), horizon)

    def cure_fraction(
        self,
        data: TableLike | None = None,
        *,
        given: Times = None,
        average: Average = False,
        **options: Unpack[Options],
    ) -> Prediction:
        """The chance of never failing. With ``given``, among those who have survived that long."""
        return self._predictor_for(options).limit(quantities.cure_fraction, Query.read(data, given, average, options))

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
        """
        return self._predictor_for(options).lifetimes(Query.read(data, given, False, options), random_seed)


class Derived(Predictions):
    """The predictions of a lifetime that follows from fits, and was not itself fitted."""

    def __init__(self, predictor: Predictor) -> None:
        self._own = predictor

    @property
    def _predictor(self) -> Predictor:
        return self._own
