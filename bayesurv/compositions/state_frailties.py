"""Settles the frailties of transitions that a subject meets late, again and again, or together with others."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesurv.compositions.composition import name_of
from bayesurv.compositions.states import States
from bayesurv.data.clusters import Grouping
from bayesurv.data.columns import refuse
from bayesurv.data.state_rows import refuse_subjects
from bayesurv.errors import ModelError
from bayesurv.specification import Specification
from bayesurv.specification.factors.lifetimes import Lifetimes


def _with_latent(spec: Specification, groupings: Mapping[str, Grouping]) -> Specification:
    """The same model with its frailty as parameters, for the clusters of any ``groupings`` that are given."""
    sample, frailty = spec.sample, spec.hazard.frailty
    assert frailty is not None
    bars = tuple(replace(bar, grouping=groupings.get(bar.grouping.name, bar.grouping)) for bar in frailty.bars)
    latent = replace(frailty, bars=bars, latent=True)
    predictors = sample.predictors.with_terms(lambda term: latent if term is frailty else term)
    codes = np.column_stack([grouping.encode(sample.table) for grouping in predictors.groupings])
    sample = replace(sample, predictors=predictors, encoded=sample.encoded.with_arrays(cluster=codes))
    factors = [spec.lifetimes if frailty.latent else Lifetimes(), *spec.factors[1:]]
    return Specification.of(replace(spec.hazard, sample=sample), factors).with_priors(spec.priors.as_stated() or None)


def _check(composition: States, prefix: str, spec: Specification) -> None:
    name, frailty, seen = name_of(prefix), spec.hazard.frailty, spec.sample.observations
    if spec.hazard.side_effects or frailty is None:
        raise ModelError(f"In {name!r}, random effects can stand only in the main formula.")
    if frailty.distribution != "lognormal":
        written = " + ".join(f"(1 | {grouping.name})" for grouping in frailty.groupings)
        raise ModelError(
            f"The {frailty.words} of {name!r} is integrated out of one hazard from time 0, which does not serve for a "
            f"frailty that is shared, or of a state that is entered later or again. Use a log-normal one: {written}."
        )
    if frailty.slopes and (composition.is_stacked(prefix) or prefix in composition.sharing.frailty_among):
        raise ModelError(f"Transitions can share random intercepts, but not the random slopes of {name!r}.")
    mend = "Repeat the rows, giving each copy of a cluster its own identifier."
    refuse(seen.labels, seen.weights != 1, "Each cluster needs a latent effect of its own, but there is a weight", mend)
    if not spec.lifetimes.describes_times or spec.sample.predictors.selects_members:
        return
    problem = "With these frailties the chance of being seen at all has no formula, but entry is delayed"
    if (stays := composition.stays) is not None:
        late = stays.first & (stays.start > stays.entered)
        refuse_subjects(stays.subjects.to_numpy()[stays.subject], late, problem, "Use Cox, or leave out the frailty.")
    elif 0 in composition.graph.origins[composition.transitions_of(prefix)]:
        late = (seen.entry > 0) & ~spec.sample.mark(spec.sample.consecutive_rows()[1])
        refuse(seen.labels, late, problem, "If these rows continue earlier ones, give subject=. Otherwise use Cox.")


def settled_frailties(composition: States, specs: Mapping[str, Specification]) -> dict[str, Specification]:
    """Such a frailty is not integrated out of its own part, and one that is shared knows the clusters of all."""
    found, among = dict(specs), composition.sharing.frailty_among
    lasting = [key for key, spec in specs.items() if spec.hazard.random_effects and not composition.acts_once(key)]
    for prefix in lasting:
        _check(composition, prefix, specs[prefix])
    if len({tuple(grouping.name for grouping in specs[prefix].sample.groupings) for prefix in among}) > 1:
        raise ModelError("Transitions that share a frailty need the same groupings, in the same order.")
    groupings = {}
    for own in specs[among[0]].sample.groupings if among else ():
        tables = [specs[prefix].sample.table[list(own.columns)].astype(object) for prefix in among]
        groupings[own.name] = Grouping.learn(own.columns, pd.concat(tables))
    for prefix in lasting:
        found[prefix] = _with_latent(specs[prefix], groupings if prefix in among else {})
    return found
