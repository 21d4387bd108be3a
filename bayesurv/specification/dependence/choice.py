"""Chooses how a formula's frailties are handled, or says why they cannot be."""

from __future__ import annotations

import numpy as np

from bayesurv.data.columns import refuse
from bayesurv.data.observations import Observations
from bayesurv.data.sample import BACKGROUND, Sample
from bayesurv.errors import DataError, FormulaError, ModelError, unknown_name
from bayesurv.hazards.baseline import Baseline
from bayesurv.hazards.frailties import FRAILTIES
from bayesurv.hazards.regressions import Proportional, Regression
from bayesurv.specification.dependence.base import Dependence
from bayesurv.specification.dependence.frailty import ByMoments, ByQuadrature, Latent

_WORDS = {"inverse_gaussian": "inverse Gaussian", "positive_stable": "positive stable", "lognormal": "log-normal"}


def _obstacle(sample: Sample, regression: Regression, baseline: Baseline, seen: Observations) -> str | None:
    """What keeps a cluster's likelihood from depending on just its events and its exposure."""
    obstacles = {
        "Cox's partial likelihood": not baseline.has_likelihood,
        "more than one grouping": len(sample.groupings) > 1,
        regression.name: regression.wrap is not Proportional,
        "a cured share": "cure" in sample.sides,
        "a background hazard": BACKGROUND in sample.sides,
        "a discrete baseline": baseline.discrete,
        "rounded times": seen.resolution > 0,
        "left- or interval-censored times": (seen.failed & ~seen.exact).any(),
        "right truncation": np.isfinite(seen.observed_by).any(),
    }
    return next((words for words, present in obstacles.items() if present), None)


def _check_latent(sample: Sample, baseline: Baseline) -> None:
    seen = sample.observations
    mend = "Repeat the rows, giving each copy of a cluster its own identifier."
    refuse(seen.labels, seen.weights != 1, "Each cluster needs a latent effect of its own, but there is a weight", mend)
    if baseline.has_likelihood:
        later = sample.mark(sample.consecutive_rows()[1])
        refuse(
            seen.labels,
            ((seen.entry > 0) & ~later) | np.isfinite(seen.observed_by),
            "With several groupings the chance of being seen has no formula, but there is delayed entry or truncation",
            "If these rows continue earlier ones, name their subject with subject=. Otherwise keep one grouping.",
        )


def frailty_dependence(sample: Sample, regression: Regression, baseline: Baseline) -> Dependence:
    """The dependence that the formula's frailty terms ask for."""
    if not (terms := sample.design.formula.frailties):
        return Dependence()
    for term in terms:
        if not isinstance(term.distribution, str) or term.distribution not in FRAILTIES:
            raise FormulaError(unknown_name("frailty distribution", term.distribution, FRAILTIES))
    if len({frozenset(term.columns) for term in terms}) < len(terms):
        raise FormulaError("One grouping has two frailty terms. Keep one.")
    groupings = sample.groupings[: len(terms)]
    if lone := [grouping.name for grouping in groupings if len(grouping.labels) < 2 and not sample.weights]:
        raise DataError(f"All rows are in one cluster of {lone[0]!r}, whose frailty the baseline would absorb.")
    obstacle = _obstacle(sample, regression, baseline, sample.observations)
    other = next((term for term in terms if term.distribution != "lognormal"), None)
    distribution = "lognormal" if other is None else str(other.distribution)
    name = _WORDS.get(distribution, distribution)
    if obstacle and other is not None:
        raise ModelError(
            f"The {name} frailty is integrated out of a full proportional hazards likelihood of exact or "
            f"right-censored times, which cannot be done with {obstacle}. Use a log-normal one: (1 | "
            f"{':'.join(other.columns)})."
        )
    multiplies = regression.wrap is Proportional and not {"cure", BACKGROUND} & set(sample.sides)
    shared = (name, FRAILTIES[distribution], groupings, multiplies)
    if distribution == "positive_stable":
        seen = sample.observations
        refuse(
            seen.labels,
            seen.upper == 0,
            f"The {name} frailty has no density at time 0, but there is a failure",
            "Use gamma.",
        )
    if not baseline.has_likelihood or len(groupings) > 1:
        _check_latent(sample, baseline)
        return Latent(*shared)
    if (baseline.jumps or baseline.starts_late) and regression.moves_time:
        raise ModelError(
            "Under accelerated failure time this hazard jumps as a frailty moves a failure across a "
            "cut or a threshold, so the frailty cannot be integrated out. Use baseline='mspline'."
        )
    return (ByQuadrature if obstacle else ByMoments)(*shared, sample.clusters())
