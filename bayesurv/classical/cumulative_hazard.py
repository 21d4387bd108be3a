"""The Nelson–Aalen estimate, which for recurrent events is the mean cumulative number."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import digamma, polygamma

from bayesurv.classical.counting import Counts, entry_positions
from bayesurv.classical.intervals import log_interval
from bayesurv.classical.jackknife import summed_squares
from bayesurv.classical.passages import PASSAGES
from bayesurv.classical.steps import StepEstimate
from bayesurv.data.groups import Grouped, read_groups
from bayesurv.docstrings import filled_from
from bayesurv.errors import ModelError
from bayesurv.numerics.arrays import Array, one_of


def _robust_variance(counts: Counts, units: Array, weights: Array) -> Array:
    """The sum over independent units of ``U(t)²``, where ``U = Σ w·(dN − Y·d/n)/n``: at the start, and after each line.

    A unit's ``U`` is a part that is fixed between its rows' starts and stops, less ``Σ d/n²`` times its weight at risk.
    """
    seen, expected = counts.seen, np.append(0, np.cumsum(counts.events / counts.at_risk**2))
    last = counts.passed(seen.lower)
    first = np.minimum(entry_positions(counts.time, seen.entry), last)
    at_stop = seen.failed / np.append(np.inf, counts.at_risk)[last] - expected[last]
    changes = np.column_stack([np.append(weights * expected[first], weights * at_stop), np.append(weights, -weights)])
    loadings = np.column_stack([np.ones(len(expected)), -expected])
    return np.maximum(summed_squares(np.tile(units, 2), np.append(first, last), changes, loadings), 0)


class NelsonAalen(StepEstimate):
    """The estimate of the cumulative hazard, which ``se``, ``lower`` and ``upper`` describe. See `nelson_aalen`."""

    _quantity = "cumulative_hazard"

    def __init__(self, grouped: Grouped, ties: str, ci_prob: float, given: object, subject: str | None) -> None:
        self._ties = one_of("treatment of ties", ties, ("breslow", "efron"))
        if (subject is not None or grouped.sampling is not None) and ties != "breslow":
            raise ModelError("The robust standard error by subject, cluster() or weight is for ties='breslow'.")
        self._subjects = None if subject is None or grouped.sampling is not None else grouped.subjects(subject)
        super().__init__(grouped, ci_prob, given)

    def _is_complete(self, counts: Counts) -> bool:
        return False

    def _curve(self, code: int, counts: Counts) -> dict[str, Array]:
        n, d = counts.at_risk, counts.events
        jumps, variances = d / n, d / n**2
        if self._ties == "efron":
            n, d = n[tied := d > 1], d[tied]
            jumps[tied], variances[tied] = (
                digamma(n + 1) - digamma(n - d + 1),
                polygamma(1, n - d + 1) - polygamma(1, n + 1),
            )
        total, se = np.append(0, np.cumsum(jumps)), np.sqrt(np.append(0, np.cumsum(variances)))
        if (seen := counts.seen).units is not None:
            se = np.sqrt(_robust_variance(counts, seen.units, seen.weights))
        elif self._subjects is not None:  # a count is so many independent subjects, whose squares add up
            se = np.sqrt(_robust_variance(counts, self._subjects[self._groups.codes == code], np.sqrt(seen.weights)))
        lower, upper = log_interval(total, se, self._z)
        return {"cumulative_hazard": total, "se": se, "lower": lower, "upper": upper, "survival": np.exp(-total)}

    def _printed(self) -> tuple[str, pd.DataFrame | None, str]:
        table = pd.concat([self._totals(), self._last_lines().drop(columns=["group", "survival"])], axis=1)
        return (
            self._heading(
                "Nelson–Aalen estimate at the end of follow-up", "log" if self._subjects is None else "robust log"
            ),
            table,
            "",
        )


@filled_from(PASSAGES)
def nelson_aalen(
    formula: str,
    data: Any,
    *,
    weights: str | None = None,
    subject: str | None = None,
    ties: str = "breslow",
    ci_prob: float = 0.95,
    given: float | None = None,
    missing: str = "raise",
    sampling_weights: str | None = None,
) -> NelsonAalen:
    """The Nelson–Aalen estimate of the cumulative hazard, for each group.

    It is ``H(t) = Σ d/n`` over the failure times up to ``t``, where ``d`` of the ``n`` at risk fail, with the variance
    ``Σ d/n²``. For recurrent events it is the mean number so far.

    Parameters
    ----------
    {formula} {data} {weights}
    subject
        The name of the column that ties a subject's rows together. The standard error is then Lawless and Nadeau's,
        which allows for subjects who fail more often than others.
    ties
        ``"breslow"``, or ``"efron"`` to count tied failures one after another.
    {ci_prob} {given} {missing} {sampling_weights}

    Returns
    -------
    NelsonAalen
        With ``table``, ``at(times)`` and ``plot()``.

    Examples
    --------
    {lung}
    >>> bsv.classical.nelson_aalen("Surv(time, status == 2) ~ sex", lung).at(365).round(3)
       group   time  at_risk  cumulative_hazard     se  lower  upper  survival
    0      1  365.0       35              1.080  0.128  0.857  1.362      0.34
    1      2  365.0       30              0.635  0.112  0.449  0.897      0.53
    """
    grouped = read_groups(
        "Nelson–Aalen", formula, data, weights, missing, robust=True, sampling_weights=sampling_weights, subject=subject
    )
    return NelsonAalen(grouped, ties, ci_prob, given, subject)
