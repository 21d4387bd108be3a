"""A specification as plain data. All that it took from its rows is kept, so no later default can change its meaning."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pandas as pd

from bayesurv.data.clusters import Clusters
from bayesurv.data.sample import Sample
from bayesurv.hazards.baseline import Baseline
from bayesurv.hazards.frailties import FRAILTIES
from bayesurv.hazards.time_forms import TimeForm
from bayesurv.likelihood.copulas import COPULAS
from bayesurv.priors import Prior
from bayesurv.specification import Specification
from bayesurv.specification.ancillary import Ancillary
from bayesurv.specification.coefficients import Coefficients
from bayesurv.specification.cox import Breslow, CoxSpecification
from bayesurv.specification.dependence import Dependence
from bayesurv.specification.dependence.frailty import ByMoments, ByQuadrature, Latent
from bayesurv.specification.dependence.joined import CommonShock, CopulaDependence, checked_clusters
from bayesurv.specification.reference_row import ReferenceRow
from bayesurv.specification.time_effects import TimeEffects
from bayesurv.storage import baselines
from bayesurv.storage.samples import describe_sample, restore_sample

_DEPENDENCES: dict[str, Any] = {
    "none": Dependence,
    "moments": ByMoments,
    "quadrature": ByQuadrature,
    "latent": Latent,
    "copula": CopulaDependence,
    "shock": CommonShock,
}


def _describe_dependence(dependence: Dependence) -> dict[str, Any]:
    state = {
        name: getattr(dependence, name) for name in ("name", "multiplies", "crude_rate") if hasattr(dependence, name)
    }
    if dependence.frailties:
        state["law"] = next(name for name, law in FRAILTIES.items() if law is vars(dependence)["law"])
    return {"kind": next(kind for kind, cls in _DEPENDENCES.items() if type(dependence) is cls)} | state


def _clusters(sample: Sample, joined: bool) -> Clusters:
    if sample.kept is not None:
        return checked_clusters(sample, "The saved model", math.inf, sample.margin) if joined else sample.clusters()
    rows, name = np.arange(len(sample.observations)), sample.groupings[0].name
    return Clusters(name, pd.Index([0]), 0 * rows, rows, rows >= 0, np.ones(1))


def _restore_dependence(state: Mapping[str, Any], sample: Sample) -> Dependence:
    kind, arguments = state["kind"], list[Any]()
    if "law" in state:
        arguments = [state["name"], FRAILTIES[state["law"]], sample.groupings, state["multiplies"]]
        arguments += [] if kind == "latent" else [_clusters(sample, joined=False)]
    elif kind != "none":
        own = [state["crude_rate"]] if kind == "shock" else [state["name"], COPULAS[state["name"]]]
        arguments = [_clusters(sample, joined=True), *own]
    restored: Dependence = _DEPENDENCES[kind](*arguments)
    return restored


def _describe_block(block: Coefficients) -> dict[str, Any]:
    above = [[*cell, block.centring[cell]] for cell in zip(*np.nonzero(np.triu(block.centring, 1)), strict=True)]
    return {"name": block.name, "terms": block.names, "centring": above, "units": block.units}


def _restore_block(state: Mapping[str, Any]) -> Coefficients:
    centring = np.eye(len(state["terms"]))
    for row, column, value in state["centring"]:
        centring[row, column] = value
    return Coefficients(state["name"], state["terms"], centring, np.array(state["units"], dtype=float))


def describe(spec: Specification, data: bool) -> dict[str, Any]:
    """Everything but the table itself."""
    baseline = spec.baseline
    cox = {"kind": "breslow", "ties": baseline.ties} if isinstance(baseline, Breslow) else None
    return {
        "sample": describe_sample(spec, data),
        "regression": baselines.describe_regression(spec.regression),
        "baseline": cox or baselines.describe_baseline(baseline),
        "dependence": _describe_dependence(spec.dependence),
        "varying": {"forms": [form.state() for form in spec.varying.forms], "landmarks": spec.varying.landmarks},
        "coefficients": _describe_block(spec.coefficients),
        "cure": spec.cure and _describe_block(spec.cure),
        "ancillary": {each.name: _describe_block(each.block) | {"means": each.means} for each in spec.ancillary},
        "baseline_at": asdict(spec.baseline_at),
        "mean_row": asdict(spec.mean_row),
        "priors": {key: prior.to_dict() for _, key, prior in spec.priors.entries()},
        "stated": sorted(spec.priors.stated),
    }


def restore(state: Mapping[str, Any], table: pd.DataFrame | None, families: Mapping[str, Baseline]) -> Specification:
    """The inverse of `describe`."""
    cox = state["baseline"]["kind"] == "breslow"
    saved = None if cox else baselines.restore_baseline(state["baseline"], families)
    sample = restore_sample(state["sample"], table, discrete=saved is None or saved.discrete)
    forms, landmarks = tuple(map(TimeForm.restore, state["varying"]["forms"])), np.array(state["varying"]["landmarks"])
    varying = TimeEffects.with_forms(sample, forms, landmarks)
    baseline = Breslow.of(sample, varying, state["baseline"]["ties"]) if saved is None else saved
    links = {p.name: p.link for p in baseline.declare(sample.observations)}
    ancillary = tuple(
        Ancillary(name, links[name], _restore_block(own), sample.side_columns(name), np.array(own["means"]))
        for name, own in state["ancillary"].items()
    )
    dependence, cure = _restore_dependence(state["dependence"], sample), state["cure"] and _restore_block(state["cure"])
    at, mean = (
        ReferenceRow(np.array(state[key]["values"], dtype=float), state[key]["offset"])
        for key in ("baseline_at", "mean_row")
    )
    parts = (sample, baselines.restore_regression(state["regression"]), baseline, dependence, varying)
    spec = Specification(*parts, _restore_block(state["coefficients"]), cure, ancillary, at, mean).around(
        baseline, dependence
    )
    spec = spec.with_priors({key: Prior.from_dict(prior) for key, prior in state["priors"].items()})
    spec = replace(spec, priors=replace(spec.priors, stated=frozenset(state["stated"])))
    return CoxSpecification.extending(spec) if cox else spec
