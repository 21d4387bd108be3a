"""Refuses combinations of data, regression and baseline that have no meaning, and names the nearest that has."""

from __future__ import annotations

from bayesurv.data.columns import rows
from bayesurv.data.identification import refuse_redundant_columns
from bayesurv.data.outcome import is_split_at_failures, warn_of_outcome_as_covariate
from bayesurv.data.response import Response
from bayesurv.data.sample import BACKGROUND, Sample
from bayesurv.errors import DataError, ModelError
from bayesurv.hazards.baseline import Baseline
from bayesurv.hazards.regressions import PROPORTIONAL_HAZARDS, TRANSFERRED_ORIGIN, Regression
from bayesurv.specification.clock import warn_of_unnamed_subjects


def _check_histories(sample: Sample, regression: Regression) -> None:
    if "cure" in sample.sides and (changed := sample.changing_rows()).any():
        raise ModelError(
            f"A subject's covariates change in {rows(sample.table.index, changed)}. Its chance of being cured would "
            "depend on its whole history, which this model does not follow. Leave out cure=, or use covariates at "
            "entry."
        )
    if regression.follows_paths:
        return
    warn_of_unnamed_subjects(sample)
    if (changed := sample.changing_rows(in_predictor=not regression.moves_time)).any():
        what = "stratum, cluster or ancillary covariates" if regression.moves_time else "covariates"
        raise ModelError(
            f"A subject's {what} change in {rows(sample.table.index, changed)}, which {regression.name} cannot "
            "follow. Use ProportionalHazards."
        )


def _check_baseline(sample: Sample, regression: Regression, baseline: Baseline) -> None:
    if baseline.discrete and "cure" in sample.sides:
        raise ModelError(
            "A discrete baseline already leaves a share that never fails, so a cured share cannot be told from it. "
            "Use baseline='mspline' or a family."
        )
    if baseline.discrete and BACKGROUND in sample.sides:
        raise ModelError("A discrete baseline has no hazard to add a background to. Use baseline='piecewise'.")
    if baseline.underlying() is not baseline and (sample.groupings or {"cure", BACKGROUND} & set(sample.sides)):
        raise ModelError(
            "Clusters, a cured share or a background would each change how a sample is biased. Leave it out."
        )
    if regression == TRANSFERRED_ORIGIN and baseline.name == "exponential" and sample.design.names:
        raise ModelError("A constant hazard does not age, so moving its origin does nothing. Use baseline='gompertz'.")


def _check_outcome(sample: Sample, baseline: Baseline) -> None:
    left, seen = sample.design.formula.response, sample.observations
    sides = [design for name, design in sample.sides.items() if name != BACKGROUND]
    covariates = {name for design in (sample.design, *sides) for name in design.formula.covariate_columns}
    if covariates.intersection(left.columns):
        stop_is_known = not baseline.has_likelihood and is_split_at_failures(seen, sample.covariates.stratum)
        warn_of_outcome_as_covariate(Response.parse(left), covariates, stop_is_known)


def check_compatible(sample: Sample, regression: Regression, baseline: Baseline) -> None:
    """Raise unless the three make a model."""
    seen, formula = sample.observations, sample.design.formula
    if not (seen.midpoint > seen.entry).any():
        raise DataError("No row was at risk for any length of time, so the data say nothing about lifetimes.")
    refuse_redundant_columns(sample)
    if formula.varying and regression != PROPORTIONAL_HAZARDS:
        raise ModelError(
            f"varying() makes a log hazard ratio change with time, and {regression.name} has none. "
            "Use ProportionalHazards, or Cox with its default relative risk."
        )
    if formula.frailties and not regression.ratios and baseline.has_likelihood:
        raise ModelError(
            f"A frailty is a ratio, and the effects of {regression.name} are not. Join the rows with Copula instead."
        )
    if regression.parameters and not sample.design.names:
        raise ModelError("The power says how covariates act, so it cannot be estimated without any. Use power=1.")
    _check_baseline(sample, regression, baseline)
    _check_histories(sample, regression)
    _check_outcome(sample, baseline)
