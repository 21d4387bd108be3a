"""A fit with the choices that its report makes: the arms, the landmark times, and the names of things."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayesurv.checks.diagnostics import Diagnostics, diagnose
from bayesurv.checks.fitted import MOST_GROUPS, Fitted, Groups
from bayesurv.compositions.composition import Composition, Posteriors
from bayesurv.data.columns import level_name
from bayesurv.drawing.bands import plain
from bayesurv.errors import BayesurvError, ModelError
from bayesurv.numerics import weighted
from bayesurv.numerics.arrays import Array, Times, read_grid, real_number
from bayesurv.prediction.standardised import standard_rows
from bayesurv.reference.comparison import Comparison, check_engine
from bayesurv.report import arms
from bayesurv.report.arm_curves import ArmCurves
from bayesurv.report.curves import shown_effects
from bayesurv.report.paper import PaperTable
from bayesurv.report.wording import Wording

_MOST_LANDMARKS = 3
_PLURAL_UNITS = ("hours", "days", "weeks", "months", "years", "cycles")
_STILL_FOLLOWED = 0.1


def round_times(start: float, end: float) -> Array:
    """Up to three round times, evenly spaced, after ``start`` and no later than ``end``."""
    if end <= start:
        return np.array([end])
    power = 10.0 ** math.floor(math.log10((end - start) / (_MOST_LANDMARKS + 1)))
    for step in power * np.array([1, 2, 2.5, 3, 4, 5, 10]):
        multiples = np.arange(math.floor(start / step + 1e-9) + 1, math.floor(end / step + 1e-9) + 1)
        if len(multiples) <= _MOST_LANDMARKS:
            break
    return np.array([float(f"{time:.12g}") for time in step * multiples])


@dataclass(frozen=True, eq=False)
class Analysis:
    """The arguments are those of ``report``. A mistake in them is an error here, before anything is written."""

    fit: Any
    by: Groups = None
    engine: str = "builtin"
    labels: Mapping[str, Any] | None = None
    per: Mapping[str, float] | None = None
    benefit: str = "later"
    times: Times = None
    horizon: float | None = None
    unit: str = ""
    use: Mapping[str, Any] | None = None

    def __post_init__(self) -> None:
        check_engine(self.engine)
        if not isinstance(self.unit, str):
            raise ModelError(f"unit is a word, such as 'days'; not {self.unit!r}.")
        self.table  # noqa: B018 (refuses a mistake in labels, per or benefit)
        if not self.has_data:
            if any(each is not None for each in (self.by, self.times, self.horizon, self.use)):
                raise ModelError("This fit was saved without its data, which by, times, horizon and use need.")
            return
        self.rows.groups(self.arms.by)
        if min(self.landmarks[0], self.restricted_to) <= self.start:
            raise ModelError(f"times and horizon must be later than {self.start:g}, where the curves start.")

    @property
    def posteriors(self) -> Posteriors:
        """Each part's draws."""
        return self.fit._posteriors

    @property
    def parts(self) -> Mapping[str, Any]:
        """Each part's own fit, by prefix."""
        return self.fit._part_fits

    @property
    def composition(self) -> Composition:
        """How the parts combine."""
        return self.posteriors.composition

    @property
    def has_data(self) -> bool:
        """Whether the fitted rows are at hand."""
        return all(spec.sample.kept is not None for spec in self.posteriors.specifications)

    @property
    def fitted(self) -> bool:
        """Whether the draws are from the posterior, and not from the prior."""
        return all(each.draws.engine != "prior" for each in self.posteriors.values())

    @property
    def predicts(self) -> bool:
        """Whether there are curves to show. Cox's baseline has no prior, so it gives none before it is fitted."""
        with_baseline = all(spec.lifetimes.describes_times for spec in self.posteriors.specifications)
        return self.has_data and (self.fitted or with_baseline)

    @cached_property
    def rows(self) -> Fitted:
        """The fitted rows."""
        return Fitted.of(self.posteriors)

    @cached_property
    def subjects(self) -> Fitted:
        """The first row of each subject."""
        return self.rows.take(standard_rows(self.posteriors.specifications))

    @cached_property
    def wording(self) -> Wording:
        """The user's words for variables, levels and causes."""
        return Wording.read(self.labels)

    @cached_property
    def table(self) -> PaperTable | None:
        """The effects, if there are any."""
        if not len(shown_effects(self.posteriors)):
            return None
        return self.fit.table(self.labels, per=self.per, benefit=self.benefit)

    @cached_property
    def summary(self) -> pd.DataFrame:
        """That of the fit."""
        return self.fit.summary()

    @cached_property
    def diagnostics(self) -> Diagnostics:
        """Those of the fit. Without the data they are about the draws alone."""
        label, alone = self.composition.label, not self.composition.sharing.joint
        return Diagnostics.joined(
            {label(key): diagnose(each, self.has_data, alone) for key, each in self.posteriors.items()}
        )

    @cached_property
    def _compared(self) -> Comparison | BayesurvError:
        try:
            return self.fit.compare_frequentist(self.engine)
        except BayesurvError as error:
            return error

    def comparison(self) -> Comparison:
        """With the frequentist fit, which is made once."""
        if isinstance(self._compared, BayesurvError):
            raise self._compared
        return self._compared

    @property
    def accelerated_test(self) -> bool:
        """Whether the covariates are stresses, under which units were tested."""
        return self.use is not None or bool(arms.stress_columns(self.rows))

    @cached_property
    def arms(self) -> arms.Arms:
        """The groups that get a curve each."""
        if self.accelerated_test:
            return arms.at_stresses(self.rows, self.by, self.use, self.wording)
        return arms.by_covariate(self.rows, self.by, self.wording)

    @cached_property
    def groups(self) -> Groups:
        """What groups the fitted rows in figures and checks, with the user's words for its levels."""
        by = self.arms.by
        if not (isinstance(by, str) and by in self.rows.table and self.labels):
            return by
        column = self.rows.table[by].rename(self.wording.variable(by))
        words = {level: self.wording.level(by, level) for level in column.drop_duplicates().sort_values()}
        if len(words) > MOST_GROUPS or all(word == level_name(level) for level, word in words.items()):
            return column
        return column.map(words).astype(pd.CategoricalDtype(list(dict.fromkeys(words.values()))))

    @cached_property
    def start(self) -> float:
        """The time from which curves count: 0, unless nearly everybody entered late."""
        return self.rows.start

    @cached_property
    def landmarks(self) -> Array:
        """The stated times, or round ones at which every arm and a tenth of the subjects are still followed."""
        if self.times is not None:
            return np.unique(read_grid("times", self.times))
        if self.horizon is not None:
            return np.array([self.restricted_to])
        seen, sample = self.rows.seen, self.posteriors.first.specification.sample
        last = ~sample.mark(sample.consecutive_rows()[0])
        ends = [float(weighted.quantile(seen.exit[last], seen.weights[last], 1 - _STILL_FOLLOWED))]
        if self.arms.compared:
            ends += [seen.exit[own].max() for own in self.rows.groups(self.arms.by).members()]
        return round_times(self.start, min(ends) if min(ends) > self.start else seen.follow_up)

    @property
    def restricted_to(self) -> float:
        """The horizon of the restricted mean."""
        return float(self.landmarks[-1]) if self.horizon is None else real_number("horizon", self.horizon)

    @cached_property
    def curves(self) -> ArmCurves:
        """The arms' predictions."""
        return ArmCurves(self.fit, self.arms, self.start, self.landmarks)

    @property
    def curve_notes(self) -> list[str]:
        """How the curves were made."""
        notes = list(self.arms.explanation)
        if self.start:
            notes.append(f"Entry was delayed, so curves are conditional on survival to {self.time(self.start)}.")
        return notes + self.curves.shortcuts

    def over_time(self, draw: Callable[..., Any]) -> Callable[..., None]:
        """The same figure, with the unit on its axis of time."""

        def with_unit(ax: Any) -> None:
            draw(ax=ax)
            if self.unit:
                ax.set_xlabel(plain(f"time ({self.unit})"))

        return with_unit

    def time(self, value: float) -> str:
        """``365 days``, or ``time 365`` if the unit is not known."""
        number = f"{value:.0f}" if value >= 1000 else f"{value:.4g}"
        unit = self.unit.removesuffix("s") if number == "1" and self.unit in _PLURAL_UNITS else self.unit
        return f"{number} {unit}" if self.unit else f"time {number}"
