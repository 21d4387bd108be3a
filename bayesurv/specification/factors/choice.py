"""Integrates a frailty out of the likelihood where one grouping allows it, or says why the model cannot be fitted."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from bayesurv.data.columns import refuse
from bayesurv.errors import DataError, ModelError
from bayesurv.hazards.baseline import Baseline
from bayesurv.hazards.regressions import Regression
from bayesurv.numerics.arrays import Array
from bayesurv.specification.factors.integrated import ByMoments, ByQuadrature
from bayesurv.specification.factors.lifetimes import Lifetimes
from bayesurv.specification.sample import Sample
from bayesurv.specification.selection import truncated_rows, with_selection


def _obstacle(sample: Sample, regression: Regression, baseline: Baseline, lifetimes: Lifetimes) -> str | None:
    """What keeps a cluster's likelihood from depending on just its events and its exposure."""
    seen = sample.observations
    obstacles = {
        "Cox's partial likelihood": not lifetimes.describes_times,
        "a random slope": any(each.slopes for each in sample.predictors.random_effects),
        "a random effect in cure= or ancillary=": any(each.prefix for each in sample.predictors.random_effects),
        "more than one grouping": len(sample.groupings) > 1,
        regression.name: not regression.multiplies_hazard,
        "a cured share": sample.predictors.cure is not None,
        "a background hazard": sample.predictors.background is not None,
        "a discrete baseline": baseline.discrete,
        "rounded times": seen.resolution > 0,
        "left- or interval-censored times": (seen.failed & ~seen.exact).any(),
        "right truncation": np.isfinite(seen.observed_by).any(),
    }
    return next((words for words, present in obstacles.items() if present), None)


def _selected_by_survival(sample: Sample) -> Array:
    """The rows whose whole clusters were seen only because of when they failed, so that the effects are not normal."""
    return np.asarray(truncated_rows(sample) & (not sample.predictors.selects_members))


def _check_latent(sample: Sample, lifetimes: Lifetimes) -> None:
    seen = sample.observations
    mend = "Repeat the rows, giving each copy of a cluster its own identifier."
    refuse(seen.labels, seen.weights != 1, "Each cluster needs a latent effect of its own, but there is a weight", mend)
    if lifetimes.describes_times:
        or_cox = "use Cox, or " if sample.predictors.background is None else ""
        refuse(
            seen.labels,
            _selected_by_survival(sample),
            "With these effects the chance of being seen has no formula, but there is delayed entry or truncation",
            "If these rows continue earlier ones, name their subject with subject=. "
            f"Otherwise {or_cox}keep one grouping with just an intercept. If members entered one by one, write an "
            "intercept as frailty(id, 'lognormal', selected='members').",
        )


def integrating_frailty(
    sample: Sample, regression: Regression, baseline: Baseline, lifetimes: Lifetimes
) -> tuple[Sample, Lifetimes]:
    """The sample and the likelihood as they are, or with the frailty no longer latent but integrated out."""
    if not (every := sample.predictors.random_effects):
        return sample, lifetimes
    if lifetimes.describes_times:
        sample = with_selection(sample)
        every = sample.predictors.random_effects
    frailty = next((each for each in every if each.distribution != "lognormal"), every[0])
    if lone := [each.name for each in sample.groupings if len(each.labels) < 2 and not sample.weights]:
        raise DataError(f"All rows are in one cluster of {lone[0]!r}, whose frailty the baseline would absorb.")
    obstacle, seen = _obstacle(sample, regression, baseline, lifetimes), sample.observations
    if obstacle and frailty.distribution != "lognormal":
        written = " + ".join(f"(1 | {grouping.name})" for grouping in frailty.groupings)
        raise ModelError(
            f"The {frailty.words} is integrated out of a full proportional hazards likelihood of exact or "
            f"right-censored times, which cannot be done with {obstacle}. Use a log-normal one: {written}."
        )
    if frailty.distribution == "positive_stable":
        problem = f"The {frailty.words} has no density at time 0, but there is a failure"
        refuse(seen.labels, seen.upper == 0, problem, "Use gamma.")
    if not lifetimes.describes_times or len(sample.groupings) > 1 or frailty.slopes or frailty.prefix:
        _check_latent(sample, lifetimes)
        return sample, lifetimes
    if (baseline.jumps or baseline.starts_late) and regression.moves_time:
        raise ModelError(
            "Under accelerated failure time this hazard jumps as a frailty moves a failure across a "
            "cut or a threshold, so the frailty cannot be integrated out. Use baseline='mspline'."
        )
    predictors = sample.predictors.with_terms(lambda term: replace(frailty, latent=False) if term is frailty else term)
    return replace(sample, predictors=predictors), ByQuadrature() if obstacle else ByMoments()


def with_latent_frailty(sample: Sample) -> Sample | None:
    """The sample with an integrated log-normal frailty latent again, if that leaves the posterior as it is."""
    frailty, seen = sample.predictors.eta.frailty, sample.observations
    if frailty is None or frailty.latent or frailty.distribution != "lognormal":
        return None
    if (seen.weights != 1).any() or _selected_by_survival(sample).any():
        return None
    predictors = sample.predictors.with_terms(lambda term: replace(frailty, latent=True) if term is frailty else term)
    return replace(sample, predictors=predictors)
