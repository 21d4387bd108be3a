"""`JointFit`: the front through which a joint model's posterior is read."""

from __future__ import annotations

from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayesurv.checks import landmarks as by_landmark
from bayesurv.checks import markers as checks
from bayesurv.checks.diagnostics import Diagnostics
from bayesurv.checks.fitted import Groups
from bayesurv.checks.leave_out import Elpd
from bayesurv.compositions.composition import stacked
from bayesurv.data.columns import TableLike
from bayesurv.docstrings import filled_from
from bayesurv.errors import NotOffered
from bayesurv.fit.predictions import Predictions
from bayesurv.fit.single import Fit
from bayesurv.inference.containers import inference_data
from bayesurv.inference.draws import Draws
from bayesurv.numerics.arrays import Seed, Times, generator, one_of, whole_number
from bayesurv.prediction.markers.posterior import JointPosterior
from bayesurv.prediction.markers.predictor import DynamicPredictor
from bayesurv.prediction.openings import FITS
from bayesurv.prediction.passages import PASSAGES
from bayesurv.prediction.query import Query
from bayesurv.prediction.result import Prediction
from bayesurv.report import joint, joint_figures
from bayesurv.report.arviz_data import as_dataset
from bayesurv.report.page import TITLE, write_report
from bayesurv.storage.joint import write_joint
from bayesurv.version import __version__

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NEAREST = {
    "Use accuracy(landmarks, window).": ("auc", "brier_score", "integrated_brier_score", "calibration", "concordance"),
    "Subtract two predictions with average=True.": ("contrast", "standardised"),
    "Use effects().": ("table", "plot_effects", "hazard_ratio", "plot_hazard_ratio", "effect_curve", "plot_effect"),
    "Use marker(history=visits).": ("frailties", "plot_frailties", "group_effects"),
    "Use loo().": ("log_evidence",),
    "Use idata and log_likelihood().": ("to_idata",),
    "Refit with with_priors().": ("power_scale", "as_priors", "plot_prior_posterior"),
}


@filled_from(PASSAGES, FITS)
class JointFit(Predictions):
    """The draws of a `JointModel`, and the predictions that follow a subject's markers.

    It has the predictions of a `Fit`, such as ``survival`` and ``rmst``. They take ``history``, a table of visits like
    the fitted one, without which nothing is known of the subjects' markers. Their ``data`` has one row for each
    subject, matched to its visits by the subject's column. By default the subjects are those of the history, which then
    gives their covariates. Their ``given`` is by default a subject's last visit, and later visits are not used. They
    take no ``path``, ``frailty``, ``of``, ``others``, ``net`` or ``waning``.

    Each draw has one set of a subject's effects. So an interval includes the doubt about that subject's own path, and
    the ``mean`` of a survival curve is the subject's predicted chance.

    Attributes
    ----------
    model, engine, idata
        As in `Fit`.

    Examples
    --------
    {joint_fit}
    >>> fit.survival(history=pbc[pbc.id == 2], times=[10, 12], draws=200).summary()
    """

    def __init__(self, model: Any, draws: Draws, quadrature_error: float | None = None) -> None:
        self._model, self._origin, self._error = model, object(), quadrature_error
        self._posterior = JointPosterior(model.specification, draws)

    def __getstate__(self) -> dict[str, Any]:
        return {"_model": self._model, "_origin": self._origin, "_posterior": self._posterior, "_error": self._error}

    def __getattr__(self, name: str) -> Any:
        nearest = next((words for words, names in _NEAREST.items() if name in names), None)
        if name.startswith("_") or hasattr(type(self), name) or not (nearest or hasattr(Fit, name)):
            raise AttributeError(f"A joint fit has no {name!r}.")
        raise NotOffered(
            f"A joint fit has no {name}, which takes a hazard that is known from covariates alone. "
            f"{nearest or 'Use predictive_check(), plot_survival() or plot_dynamic().'}"
        )

    def __repr__(self) -> str:
        return joint.fit_text(self)

    def _repr_html_(self) -> str:
        return joint.fit_html(self)

    @cached_property
    def _predictor(self) -> DynamicPredictor:
        return DynamicPredictor(self._posterior, self._origin)

    @property
    def model(self) -> Any:
        """The model that was fitted."""
        return self._model

    @property
    def engine(self) -> str:
        """The name of the engine that made the draws."""
        return self._posterior.draws.engine

    def _groups(self) -> dict[str, xr.Dataset]:
        draws, model = self._posterior.draws, self._model._parameters()
        arrays = {"prior" if self.engine == "prior" else "posterior": draws.variables, "sample_stats": draws.statistics}
        about = {"inference_library": "bayesurv", "inference_library_version": __version__, "engine": self.engine}
        return {key: as_dataset(model, x, self._posterior.shape).assign_attrs(about) for key, x in arrays.items() if x}

    @cached_property
    def idata(self) -> Any:
        """The parameters' draws in the installed ArviZ's own container."""
        return inference_data(self._groups())

    def summary(self, ci_prob: float = 0.95) -> pd.DataFrame:
        """Summarise the posterior of every parameter, those of the markers included.

        Parameters
        ----------
        {ci_prob}

        Returns
        -------
        DataFrame
            A line for each parameter, with ``mean, sd, median, lower, upper, ess_bulk, ess_tail, r_hat``.

        Examples
        --------
        {joint_fit}
        >>> fit.summary()
        """
        return self._posterior.summary(ci_prob)

    def effects(self, ci_prob: float = 0.95) -> pd.DataFrame:
        """The hazard ratio for one unit of each marker's true value or slope, and of each covariate given those.

        Parameters
        ----------
        {ci_prob}

        Returns
        -------
        DataFrame
            A line for each association and term, with the columns of `Fit.effects`.

        Examples
        --------
        {joint_fit}
        >>> fit.effects()
        """
        self._posterior.specification.observations  # noqa: B018 (refuses a model of markers alone)
        return stacked(self._posterior.effects(ci_prob))

    def quadrature_error(self) -> float:
        """About the most that any estimate would move, in its posterior SDs, with twice the model's ``nodes``.

        The hazard is integrated over time numerically. If this error is not small, fit again with more ``nodes``.

        Returns
        -------
        float
            The largest move, in posterior standard deviations.

        Examples
        --------
        {joint_fit}
        >>> fit.quadrature_error() < 0.1
        True
        """
        self._posterior.specification.observations  # noqa: B018 (refuses a model of markers alone)
        if self._error is None:
            self._error = checks.quadrature_error(self._predictor)
        return self._error

    def diagnostics(self) -> Diagnostics:
        """Whether the draws can be trusted, and what to do if not.

        Beside the checks of the draws, it looks at `quadrature_error`.

        Returns
        -------
        Diagnostics
            With the verdict ``ok`` on the draws, the ``findings`` with their advice, and the worst value of each
            measure.

        Examples
        --------
        {joint_fit}
        >>> fit.diagnostics().ok
        True
        """
        spec = self._posterior.specification
        checked = spec.causes and spec.kept is not None and self.engine != "prior"
        return checks.diagnose_joint(self._posterior, self.quadrature_error() if checked else self._error)

    def marker(
        self,
        data: TableLike | None = None,
        times: Times = None,
        *,
        history: TableLike | None = None,
        given: Times = None,
        name: str | None = None,
        kind: str = "value",
        average: bool = False,
        draws: int | None = None,
    ) -> Prediction:
        """A marker's path for each subject, before and after its last visit, as it would go on while the subject lives.

        Parameters
        ----------
        {subjects}
        times
            One time or several; by default an even grid to the end of follow-up.
        {visits}
        given
            The time that each subject is known to have survived; by default its last visit. Later visits are not used.
        name
            The left side of the marker's formula, if there are several. The result is on that scale.
        kind
            ``"value"`` for the true value, which for a binary marker is the log odds; its ``"slope"``; or a new
            ``"measurement"``, with its error.
        {plain_average} {draws}

        Returns
        -------
        Prediction
            It pairs up, draw by draw, with other predictions for the same subjects, history and ``given``.

        Examples
        --------
        {joint_fit}
        >>> fit.marker(history=pbc[pbc.id == 2], times=[10, 12], draws=200).summary()
        """
        query = Query(data, given, bool(average), history=history)
        return self._predictor.with_draws(draws).marker(query, times, name, kind)

    def time_to_threshold(
        self,
        threshold: float,
        data: TableLike | None = None,
        *,
        history: TableLike | None = None,
        name: str | None = None,
        direction: str | None = None,
        draws: int | None = None,
    ) -> Prediction:
        """The time at which each unit's true marker first reaches a level, from the marker's model alone.

        Parameters
        ----------
        threshold
            On the scale of the left side of the marker's formula.
        {subjects} {visits}
        name
            That left side, if there are several markers.
        direction
            ``"up"`` or ``"down"``; by default the way that the marker goes on average.
        {draws}

        Returns
        -------
        Prediction
            Its draws are the distribution of the time: inf where the path never gets there, and the start where it is
            there already. Without a history it is that of a new unit.

        Examples
        --------
        {joint_fit}
        >>> fit.time_to_threshold(2, history=pbc[pbc.id == 2], draws=200).probability(below=12)  # of log(bili)
        """
        return self._predictor.with_draws(draws).time_to_threshold(threshold, data, history, name, direction)

    def accuracy(
        self,
        landmarks: ArrayLike,
        window: float,
        data: TableLike | None = None,
        *,
        history: TableLike | None = None,
        draws: int = 200,
    ) -> pd.DataFrame:
        """How well the visits up to each landmark predict who fails within a window after it.

        Parameters
        ----------
        landmarks
            The times at which predictions are made, for those still at risk and from their visits so far.
        window
            The length of time after each landmark in which a failure counts.
        data, history
            Held-out subjects with their times and events, and their visits. By default they are the fitted ones, on
            which the model looks a little better than it is.
        draws
            The most draws over which each predicted chance is averaged.

        Returns
        -------
        DataFrame
            For each ``landmark`` and any ``cause``: the ``horizon``, the numbers ``at_risk`` and of ``events``, the
            ``auc``, the ``brier`` score, that of a ``null`` model which knows only who is at risk, and the ``skill``.

        Examples
        --------
        {joint_fit}
        >>> fit.accuracy([2, 4], window=3, draws=50)
        """
        return by_landmark.accuracy(
            self._predictor.at_most(whole_number("draws", draws)), landmarks, window, data, history
        )

    @cached_property
    def _marker_residuals(self) -> pd.DataFrame:
        return checks.marker_residuals(self._predictor)

    def residuals(self, kind: str = "marker") -> Any:
        """The residuals of the markers at each visit, or those of the subjects' lifetimes.

        Parameters
        ----------
        kind
            ``"marker"``, or ``"martingale"`` for each subject's number of failures less its cumulative hazard.

        Returns
        -------
        DataFrame or Series
            For the markers, a line for each measurement under its visit's label: ``marker, subject, time, observed``,
            the subject's own ``fitted`` path, the ``residual``, and that ``standardised`` to a normal score.

        Examples
        --------
        {joint_fit}
        >>> fit.residuals().nlargest(5, "standardised")
        """
        if one_of("kind of residual", kind, ("marker", "martingale")) == "marker":
            return self._marker_residuals.copy()
        return checks.martingale_residuals(self._predictor)

    def predictive_check(self, replicates: int = 200, *, random_seed: Seed = None) -> checks.JointCheck:
        """The markers' errors, the subjects' effects and the failures, beside what the model would give.

        Parameters
        ----------
        replicates
            The number of draws in which the comparison is made, at least 20.
        {random_seed}

        Returns
        -------
        JointCheck
            Its ``table`` has a p-value for each statistic, and ``misfits`` names those below 0.01. Of a large cohort it
            takes 2,000 subjects at random.

        Examples
        --------
        {joint_fit}
        >>> fit.predictive_check(50, random_seed=1).misfits
        """
        return checks.predictive_check(
            self._predictor, whole_number("replicates", replicates, 20), generator(random_seed)
        )

    def log_likelihood(self, draws: int | None = None) -> xr.Dataset:
        """The log-likelihood of each subject's measurements and lifetime, with its effects integrated out.

        Parameters
        ----------
        {draws}

        Returns
        -------
        xarray.Dataset
            With the variable ``joint``, whose dimensions are ``chain``, ``draw`` and ``subject``.

        Examples
        --------
        {joint_fit}
        >>> fit.log_likelihood(draws=50)["joint"].shape
        (1, 50, 80)
        """
        some, labels = self._predictor.with_draws(draws), self._posterior.specification.labels
        values = checks.subject_log_likelihood(some).reshape(*some.shape, -1)
        return xr.Dataset({"joint": (("chain", "draw", "subject"), values)}, {"subject": labels.to_numpy()})

    def loo(self, draws: int = 1000) -> Elpd:
        """Estimate how well the model predicts a new subject, by leaving out each with all its visits.

        It needs no new fits, since Pareto-smoothed importance sampling reweights the draws. The density is that of the
        measurements and the lifetime together, so it compares models of the same markers on the same scales.

        Parameters
        ----------
        draws
            The most draws to use.

        Returns
        -------
        Elpd
            With ``elpd``, of which higher is better, its ``se``, and each subject's ``pointwise`` value and
            ``pareto_k``.

        Examples
        --------
        {joint_fit}
        >>> fit.loo().elpd
        """
        return checks.loo(self._predictor.at_most(whole_number("draws", draws)))

    def plot_dynamic(
        self,
        history: TableLike,
        data: TableLike | None = None,
        *,
        landmarks: ArrayLike | None = None,
        horizon: float | None = None,
        name: str | None = None,
        ax: Axes | None = None,
    ) -> Axes:
        """One subject's marker and survival as its visits accrue, in a panel for each landmark.

        Parameters
        ----------
        history
            A table of one subject's visits.
        {subjects}
        landmarks, horizon
            By default up to four of its visits, from the first to the last, and the end of the fitted follow-up.
        name
            The marker to draw, if there are several. Survival uses them all.
        {panels}

        Returns
        -------
        matplotlib.axes.Axes
            The first panel.

        Examples
        --------
        {joint_fit}
        >>> fit.plot_dynamic(pbc[pbc.id == 2], landmarks=[1, 5])
        """
        return joint_figures.dynamic_plot(self._predictor.at_most(1000), history, data, landmarks, horizon, name, ax)

    def plot_residuals(self, name: str | None = None, against: str = "time", *, ax: Axes | None = None) -> Axes:
        """Draw one marker's standardised residuals, to look for a pattern that the model has missed.

        Parameters
        ----------
        name
            The left side of the marker's formula, if there are several.
        against
            ``"time"``, or ``"fitted"`` for the fitted values.
        {ax}

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Examples
        --------
        {joint_fit}
        >>> fit.plot_residuals(against="fitted")
        """
        markers = self._posterior.specification.markers
        return joint_figures.residual_plot(self._marker_residuals, markers.names[markers.find(name)], against, ax)

    def plot_survival(self, by: Groups = None, *, ax: Axes | None = None) -> Axes:
        """Draw the fitted subjects' mean survival, predicted with no visits, over the Kaplan–Meier curve.

        Parameters
        ----------
        by
            One column, whose values group the subjects.
        {ax}

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Examples
        --------
        {joint_fit}
        >>> fit.plot_survival(by="trt")
        """
        return joint_figures.survival_overlay(self._predictor.at_most(200), by, ax)

    def save(self, path: str | PathLike[str], *, data: bool = True) -> None:
        """Write the fit as one netCDF file that `load_fit` and ArviZ can open.

        Parameters
        ----------
        {file}
        data
            Whether the file holds the subjects and their visits. Without them it serves for summaries and predictions
            only.

        Examples
        --------
        {joint_fit}
        >>> fit.save("joint.nc", data=False)
        >>> bsv.load_fit("joint.nc").effects()
        """
        write_joint(path, self._model, self._posterior, self._error, self._groups(), bool(data))

    def report(self, path: str | PathLike[str], *, title: str = TITLE) -> None:
        """Write one self-contained HTML page: the associations, the markers, the checks, the priors and the methods.

        Parameters
        ----------
        {file} {title}

        Examples
        --------
        {joint_fit}
        >>> fit.report("joint.html", title="Bilirubin and survival")
        """
        write_report(joint.contents(self), path, title)
