"""Who had to survive to be seen, where the members of clusters enter late or are right-truncated.

A pair of twins may be in a study only because both were alive. That favours clusters of a low frailty, and the
likelihood divides by the chance that a whole cluster is seen. A hospital is in a study whatever became of its other
patients. Each of its members is then conditioned on its own survival, given the frailty. To treat a hospital as twins
would take it for the rare one in which nobody had failed, and would put the population's hazard far too high.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from bayesurv.errors import FormulaError
from bayesurv.numerics.arrays import Array
from bayesurv.specification.sample import Sample

LARGEST_SEEN_WHOLE, LARGEST_WITHOUT_DOUBT = 10, 4


def truncated_members(sample: Sample) -> Array:
    """The rows that were seen only because of when they failed. A subject's later rows do not count."""
    seen, later = sample.observations, sample.mark(sample.consecutive_rows()[1])
    return np.asarray(((seen.entry > 0) & ~later) | np.isfinite(seen.observed_by))


def typical_size(codes: Array) -> float:
    """The size of the median member's cluster, from each member's code; 0 if there is none."""
    return float(np.median(np.bincount(codes)[codes])) if len(codes) else 0.0


def with_selection(sample: Sample, truncated: Array) -> Sample:
    """Unless the formula says who was selected, it was members if every grouping's clusters have many ``truncated``."""
    every = sample.predictors.random_effects
    if len(stated := {each.selected for each in every} - {None}) > 1:
        raise FormulaError("The frailties of one model must agree in selected=.")
    if stated or min(map(typical_size, sample.encoded.cluster[truncated].T)) <= LARGEST_SEEN_WHOLE:
        return sample
    settled = {id(each): replace(each, selected="members") for each in every}
    return replace(sample, predictors=sample.predictors.with_terms(lambda term: settled.get(id(term), term)))
