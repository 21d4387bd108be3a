"""`CompetingFit`: the front through which the posteriors of several causes are read as one."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from types import MappingProxyType
from typing import Any, NoReturn, Unpack

from numpy.typing import ArrayLike

from bayesurv.checks.diagnostics import Diagnostics, diagnose
from bayesurv.compositions.composition import name_of, prefix_of
from bayesurv.data.columns import TableLike
from bayesurv.docstrings import filled_from
from bayesurv.errors import ModelError
from bayesurv.fit.composed import ComposedFit
from bayesurv.fit.sharing import SharingFit, refuse_of_whole
from bayesurv.fit.single import Fit
from bayesurv.inference.draws import Draws
from bayesurv.numerics.arrays import Times, real_number
from bayesurv.prediction import competing
from bayesurv.prediction.openings import FITS
from bayesurv.prediction.passages import PASSAGES
from bayesurv.prediction.query import Average, Options, Query
from bayesurv.prediction.result import Prediction


class _CauseFit(Fit):
    """One cause, as if the others had been removed."""

    def forecast(self, data: TableLike | None = None, period: ArrayLike | None = None, **options: Any) -> Prediction:
        """As `Fit.forecast`, for a stated fleet."""
        if data is None and options.get("given") is None:
            raise ModelError(
                "To one cause, a unit that failed from another looks as if it were running. Give the fleet as data and "
                "given, or forecast the failures from all causes with the whole fit."
            )
        return super().forecast(data, period, **options)

    def _running_trial(self, draws: int | None) -> NoReturn:
        raise ModelError(
            "To one cause, a patient who failed from another looks as if still at risk. Fit that cause as a model of "
            "its own, leave those patients out with at_risk=, and add the other causes' rate to dropout=."
        )


class _SharingCauseFit(_CauseFit, SharingFit):
    """One cause that shares parameters with others."""


class _JointCauseFit(_SharingCauseFit):
    """One cause that has no likelihood of its own."""

    def _of_whole(self, *arguments: Any, **options: Any) -> NoReturn:
        """Refused, since the causes compete within the intervals."""
        raise ModelError(
            "The causes compete within the intervals, so one has no likelihood by itself. Ask the whole fit."
        )

    loo = log_likelihood = residuals = predictive_check = _of_whole

    def diagnostics(self) -> Diagnostics:
        """Whether the draws can be trusted."""
        return diagnose(self._posterior, alone=False)


@filled_from(PASSAGES, FITS)
class CompetingFit(ComposedFit):
    """The draws of a `CompetingRisks` model, and everything that follows from them.

    A parameter is named after its cause, as in ``relapse::coef[age]``. The summaries, predictions and checks are those
    of a `Fit`. ``cumulative_incidence`` has a value for each cause, while ``survival``, ``hazard``, ``quantile``,
    ``rmst`` and their like describe the first failure from any cause.

    Attributes
    ----------
    causes
        Each cause's own `Fit`, by name, which has its cause-specific hazard and its residuals.
    model, engine, idata
        As in `Fit`.

    Examples
    --------
    {competing_fit}
    >>> list(fit.causes)
    ['progression', 'death']
    >>> fit.cumulative_incidence({"age": 70}, times=[60, 120], draws=400).summary()
    """

    def __init__(self, model: Any, draws: Mapping[str, Draws]) -> None:
        super().__init__(model, {prefix_of(name): own for name, own in draws.items()})

    def __getattr__(self, name: str) -> Any:
        refuse_of_whole(self, name, "a cause's own fit, as in fit.causes['relapse']")

    @cached_property
    def _part_fits(self) -> Mapping[str, Fit]:
        parts, shares = self._model._parts, self._posteriors.composition.sharing.involves
        together = _JointCauseFit if self._posteriors.composition.sharing.joint else _SharingCauseFit
        kinds = {key: together if shares(key) else _CauseFit for key in parts}
        return {key: kinds[key](parts[key], each.draws, self._origin) for key, each in self._posteriors.items()}

    @property
    def causes(self) -> Mapping[str, Fit]:
        """Each cause's own fit, whose ``hazard`` is cause-specific. One minus its ``survival`` is not an incidence."""
        return MappingProxyType({name_of(prefix): fit for prefix, fit in self._part_fits.items()})

    def cause_probability(
        self,
        data: TableLike | None = None,
        *,
        given: Times = None,
        average: Average = False,
        **options: Unpack[Options],
    ) -> Prediction:
        """The chance that each cause is the one in the end.

        It is the limit of the cause's cumulative incidence, so it extrapolates every hazard for ever.

        Parameters
        ----------
        {data} {given} {average} {path} {frailty} {net} {waning} {draws}

        Returns
        -------
        Prediction
            The chance for each draw, row and cause.

        Examples
        --------
        {competing_fit}
        >>> fit.cause_probability({"age": 70}, draws=400).summary()
        """
        return self._predictor_for(options).limit(
            competing.cause_probability, Query.read(data, given, average, options), tuple(self.causes)
        )

    def time_lost(
        self,
        data: TableLike | None = None,
        horizon: Times = None,
        *,
        given: Times = None,
        average: Average = False,
        **options: Unpack[Options],
    ) -> Prediction:
        """The mean time that is lost to each cause before a horizon.

        It is the area under the cause's cumulative incidence from ``given``, or 0, to ``horizon``. The times lost and
        ``rmst`` add up to that whole span.

        Parameters
        ----------
        {data} {horizon} {given} {average} {path} {frailty} {net} {waning} {draws}

        Returns
        -------
        Prediction
            The time for each draw, row, horizon and cause.

        Examples
        --------
        {competing_fit}
        >>> fit.time_lost({"age": 70}, horizon=120, draws=400).summary()
        """
        return self._predictor_for(options).area(
            competing.time_lost, Query.read(data, given, average, options), horizon, tuple(self.causes)
        )

    def peterson_bounds(
        self,
        data: TableLike | None = None,
        times: Times = None,
        *,
        given: Times = None,
        average: Average = False,
        **options: Unpack[Options],
    ) -> tuple[Prediction, Prediction]:
        """The least and the most that survival from each cause alone can be, whatever joins the causes.

        The lower bound is survival from all causes, as if the cause would have struck just after any other failure. The
        upper is one minus its cumulative incidence, as if it would never have struck those who failed from another.

        Parameters
        ----------
        {data} {times} {given} {average} {path} {frailty} {net} {waning} {draws}

        Returns
        -------
        tuple of Prediction
            The lower and the upper bound, each for every draw, row, time and cause.

        Examples
        --------
        {competing_fit}
        >>> lower, upper = fit.peterson_bounds({"age": 70}, times=120, draws=400)
        >>> (upper - lower).summary()
        """
        query, names = Query.read(data, given, average, options), tuple(self.causes)
        lower, upper = (
            self._predictor_for(options).curve(bound, query, times, names)
            for bound in (competing.lower_bound, competing.upper_bound)
        )
        return lower, upper

    def net_survival(
        self,
        data: TableLike | None = None,
        times: Times = None,
        *,
        theta: float = 0,
        given: Times = None,
        average: Average = False,
        **options: Unpack[Options],
    ) -> Prediction:
        """Survival from each cause if the others were removed, under an assumed dependence between the causes.

        A Clayton copula joins the times at which the causes would strike. No data can tell its strength, so vary
        ``theta`` and see whether the conclusion holds.

        Parameters
        ----------
        {data} {times}
        theta
            The strength of the dependence, from 0 for independence upwards. Kendall's τ is ``theta/(theta + 2)``.
        {given} {average} {path} {frailty} {net} {waning} {draws}

        Returns
        -------
        Prediction
            The chance for each draw, row, time and cause.

        Examples
        --------
        {competing_fit}
        >>> fit.net_survival({"age": 70}, times=120, theta=2, draws=100).for_cause("progression")
        """
        if (strength := real_number("theta", theta)) < 0:
            raise ModelError(f"Clayton's theta is 0 for independent causes, or more; not {theta!r}.")
        query = Query.read(data, given, average, options)
        return self._predictor_for(options).curve(
            competing.net_survival_under(strength), query, times, tuple(self.causes)
        )
