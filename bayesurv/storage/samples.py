"""What a model has learned from its rows, and the sample again from that, with the rows or with stand-ins."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pandas as pd

from bayesurv.data.clusters import Grouping
from bayesurv.data.design import Covariates, Design
from bayesurv.data.formula import parse_formula
from bayesurv.data.observations import Observations, TimeScale
from bayesurv.data.response import Response
from bayesurv.data.sample import Sample, read_side, read_weights, with_margin
from bayesurv.specification import Specification


def _outline(spec: Specification) -> dict[str, Any]:
    """The times by which predictions are laid out: the first failure, or all at which a curve steps, and the end."""
    seen, stratum = spec.sample.observations, spec.sample.covariates.stratum
    if spec.baseline.discrete:
        failures = np.unique(np.column_stack([stratum, seen.upper])[seen.failed], axis=0)
    else:
        failures = np.array([[0, seen.midpoint[seen.failed].min(initial=seen.follow_up)]])
    return {"failure_strata": failures[:, 0].astype(int), "failure_times": failures[:, 1], "follow_up": seen.follow_up}


def describe_sample(spec: Specification, data: bool) -> dict[str, Any]:
    """Without ``data``, clusters keep their labels only if they have frailties to look up."""
    sample = spec.sample
    named = data or spec.dependence.frailties
    designs = {"": sample.design, **sample.sides}
    return {
        "designs": {
            k: {"text": d.formula.text, "columns": d.formula.mentioned} | d.state() for k, d in designs.items()
        },
        "groupings": [
            {
                "columns": each.columns,
                "labels": list(each.labels) if named else ["" if isinstance(each.labels[0], str) else 0],
            }
            for each in sample.groupings
        ],
        **{name: getattr(sample, name) for name in ("weights", "subject", "margin", "dropped", "recurrent", "timefix")},
        "time_scale": asdict(sample.observations.time_scale),
        "outline": None if data else _outline(spec),
    }


def _stand_ins(sample: Sample, outline: Mapping[str, Any]) -> tuple[Observations, Covariates]:
    times, strata = np.append(outline["failure_times"], outline["follow_up"]), np.append(outline["failure_strata"], 0)
    count, sides = len(times), sum(len(design.names) for design in sample.sides.values())
    upper, zeros = np.append(times[:-1], np.inf), np.zeros(count)
    seen = Observations(times, upper, zeros, np.full(count, np.inf), np.ones(count), pd.RangeIndex(count))
    matrix, side, cluster = (
        np.zeros((count, width)) for width in (len(sample.design.names), sides, len(sample.groupings))
    )
    return seen, Covariates(matrix, zeros, strata.astype(np.int64), side, cluster.astype(np.int64))


def restore_sample(state: Mapping[str, Any], table: pd.DataFrame | None, discrete: bool) -> Sample:
    """Formulas from a file pass through the same parser as any other. A ``discrete`` baseline ties rounded times."""
    sides = dict(state["designs"])
    main, weights, subject = sides.pop(""), state["weights"], state["subject"]
    reserved = [name for name in (weights, subject) if name is not None]
    known = [sides["background"]["text"]] if "background" in sides else []
    formula = parse_formula(main["text"], main["columns"], reserved + known)
    designs = {k: Design.restore(read_side(k, s["text"], formula, s["columns"], reserved), s) for k, s in sides.items()}
    groupings = tuple(
        Grouping(each["columns"], pd.Index(each["labels"], tupleize_cols=False)) for each in state["groupings"]
    )
    design = Design.restore(with_margin(formula, state["margin"]), main)
    pending: Any = None
    sample = Sample(
        table, pending, design, pending, weights, subject, state["dropped"], designs, groupings, state["margin"]
    )
    timefix = bool(state.get("timefix", False))
    if table is None:
        seen, covariates = _stand_ins(sample, state["outline"])
    else:
        response = Response.parse(formula.response)
        seen = response.observe(table, read_weights(table, weights), whole=False, timefix=timefix)
        seen = seen.as_recorded() if discrete else seen
        covariates = sample.encode(table)
    vars(seen)["time_scale"] = TimeScale(**state["time_scale"])
    return replace(
        sample, observations=seen, covariates=covariates, recurrent=bool(state["recurrent"]), timefix=timefix
    )
