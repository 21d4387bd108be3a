"""What a prediction takes for granted about time before the first entry, and about the fitted rows as a population."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesurv.errors import DataWarning, listing, warn
from bayesurv.numerics.arrays import Array
from bayesurv.prediction.extrapolation import Extrapolation
from bayesurv.specification import Specification
from bayesurv.specification.sample import Sample

_NOTABLE_SHARE, _LIKE_A_COPY = 0.1, 0.99


def assumptions(specs: Sequence[Specification], given: Array) -> list[str]:
    """In words for the heading of a chance or a time that counts from ``given``."""
    if not specs:
        return []
    words, seen = [], specs[0].sample.observations
    if (first := seen.entry.min()) - given.min() > _NOTABLE_SHARE * seen.follow_up:
        words.append(f"counted from {given.min():.4g} although nobody was at risk before {first:.4g} (see given=)")
    if recurring := [spec for spec in specs if spec.sample.recurrent]:
        alike = not all(spec.hazard.random_effects for spec in recurring)
        words.append("for the first event" + ", if subjects differ in nothing but their covariates" * alike)
    return words


def survivors_only(sample: Sample, rows: Array, given: object) -> str:
    """In words, if many of the fitted ``rows`` were seen only for having survived a span that an average covers."""
    late = sample.observations.entry[rows] > 0
    return "" if given is not None or late.mean() < _NOTABLE_SHARE else "of those who survived to enter"


def warn_of_periods(sample: Sample, given: Any) -> None:
    """Warn if the fitted rows of an average are periods, so that a subject with many counts many times."""
    if not isinstance(given, str) and not np.ndim(given) and sample.consecutive_rows()[0].size:
        warn(
            "The fitted rows are periods of subjects, and each counts here as if it were a subject followed from the "
            "start. Give one row for each subject as data, or use standardised().",
            DataWarning,
        )


def warn_of_first_rows(specs: Sequence[Specification], compared: str) -> None:
    """Warn if each subject's first row does not stand for it, or if subjects have not been named."""
    if specs[0].sample.late_rows_continue:
        warn(
            "Every row that starts late starts where another stops, as the periods of one subject do, but each row "
            "counts here as a subject. Fit with subject=, or give one row for each subject as data.",
            DataWarning,
        )
    changing = dict.fromkeys(name for spec in specs for name in spec.sample.changing_columns if name != compared)
    if changing:
        warn(
            f"The covariate {listing(changing)} changes over time, and is held here at each subject's first value. So "
            "this is not the survival that these subjects had. For that, fit a model without it, or a MultiState. If "
            "you mean to hold it, give the rows as data.",
            DataWarning,
        )


def warn_of_copy_in_background(specs: Sequence[Specification], table: pd.DataFrame, column: str) -> None:
    """An age that the life table reads under another name stays as it is when the formula's is set."""
    backgrounds = [background for spec in specs if (background := spec.sample.predictors.background)]
    numbers = table.select_dtypes("number")
    if not backgrounds or column not in numbers or numbers[column].nunique() <= 2:
        return
    for name in sorted({name for each in backgrounds for name in each.columns if name in numbers} - {column}):
        if numbers[name].nunique() > 2 and abs(np.corrcoef(numbers[name], numbers[column])[0, 1]) > _LIKE_A_COPY:
            warn(
                f"The life table reads {name!r}, which follows {column!r} in these rows and stays as it is while that "
                "changes. So only the excess hazard differs. Use one column in both places, or give net=True.",
                DataWarning,
            )


def warn_of_ended_strata(specs: Sequence[Specification], reach: Extrapolation, latest: float) -> None:
    """Under a discrete baseline a stratum's curve is flat after its own follow-up, and as sure as it was before."""
    ends_early = reach.end < min(spec.sample.observations.follow_up for spec in specs)
    if ends_early and latest > reach.end and any(spec.baseline.discrete for spec in specs):
        warn(
            f"Some strata are followed only to {reach.end:.4g}, and under this baseline nobody in them fails after "
            f"that. So survival to {latest:.4g} is too high. Ask about earlier times, or use ProportionalHazards.",
            DataWarning,
        )
