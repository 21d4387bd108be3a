"""Who had to survive to be seen, where the members of clusters enter late or are right-truncated.

A pair of twins may be in a study only because both were alive. That favours clusters of a low frailty, and the
likelihood divides by the chance that a whole cluster is seen. A hospital is in a study whatever became of its other
patients. Each of its members is then conditioned on its own survival, given the frailty. To treat a hospital as twins
would take it for the rare one in which nobody had failed, and would put the population's hazard far too high.
Nor is a subject whose failures recur left out for having failed before.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from bayesurv.errors import FormulaError
from bayesurv.numerics.arrays import Array
from bayesurv.specification.sample import Sample

LARGEST_SEEN_WHOLE, SMALLEST_IN_DOUBT = 10, 3


def _members(sample: Sample) -> tuple[Array, bool]:
    """Where a row is its subject's first, and whether some subject fails more than once."""
    if sample.subject is not None or len(sample.groupings) > 1:
        return ~sample.mark(sample.consecutive_rows()[1]), sample.recurrent
    clusters = sample.clusters  # which knows a cluster that is plainly one subject's periods
    return clusters.first, bool(np.bincount(clusters.members, sample.observations.failed).max() > 1)


def truncated_rows(sample: Sample) -> Array:
    """The rows that were seen only because of when they failed. A named subject's later rows do not count."""
    seen, later = sample.observations, sample.mark(sample.consecutive_rows()[1])
    return np.asarray(((seen.entry > 0) & ~later) | np.isfinite(seen.observed_by))


def truncated_size(sample: Sample) -> float:
    """How many members the cluster of the median truncated member has, in the finest grouping; 0 if there is none."""
    if not (truncated := truncated_rows(sample)).any():
        return 0.0
    first = _members(sample)[0]
    if not (truncated := truncated & first).any():
        return 0.0
    return min(float(np.median(np.bincount(codes, first)[codes[truncated]])) for codes in sample.encoded.cluster.T)


def with_selection(sample: Sample) -> Sample:
    """Unless the formula says who was selected, it was members if the clusters are large or failures recur."""
    every = sample.predictors.random_effects
    if len(stated := {each.selected for each in every} - {None}) > 1:
        raise FormulaError("The frailties of one model must agree in selected=.")
    if stated or not (size := truncated_size(sample)) or (size <= LARGEST_SEEN_WHOLE and not _members(sample)[1]):
        return sample
    settled = {id(each): replace(each, selected="members") for each in every}
    return replace(sample, predictors=sample.predictors.with_terms(lambda term: settled.get(id(term), term)))
