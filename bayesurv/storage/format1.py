"""Upgrades the description in a file of format 1, whose kinds had fixed places, to the present one."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd

from bayesurv import hazards
from bayesurv.compositions.competing import Competing
from bayesurv.compositions.composition import Composition
from bayesurv.data.clusters import Grouping
from bayesurv.data.design import Design
from bayesurv.data.factors import Factor, uncoded
from bayesurv.data.formula import Formula, parse_formula, parse_side
from bayesurv.hazards.background import read_background
from bayesurv.hazards.baseline import BASELINES, Baseline
from bayesurv.hazards.guess import TabulatedGuess
from bayesurv.hazards.regressions import Regression
from bayesurv.hazards.time_forms import FORMS, TimeForm
from bayesurv.priors import Prior
from bayesurv.saved import Supplied, find_kind
from bayesurv.specification.factors.integrated import ByMoments, ByQuadrature
from bayesurv.specification.factors.joined import CommonShock, CopulaLifetimes
from bayesurv.specification.factors.lifetimes import Lifetimes
from bayesurv.specification.factors.partial import cox_parts
from bayesurv.specification.predictors import Predictors
from bayesurv.specification.sample import with_margin
from bayesurv.storage.specifications import ABOUT_SAMPLE, restore_sample
from bayesurv.terms import TERMS, Frailty, Offset, Varying
from bayesurv.terms.bar import Bar
from bayesurv.terms.coefficients import Coefficients
from bayesurv.terms.fixed import FixedEffects
from bayesurv.terms.predictor import LinearPredictor
from bayesurv.terms.term import Term

_READERS = {name: kind.read for name, kind in TERMS.items()}
_BASELINES: dict[str, Any] = {
    kind.name: kind
    for kind in map(vars(hazards).get, hazards.__all__)
    if isinstance(kind, type) and issubclass(kind, Baseline) and kind is not hazards.Family
}
_REGRESSIONS = {
    "accelerated_failure_time": "TimeRatios",
    "proportional_hazards": "HazardRatios",
    "proportional_odds": "OddsRatios",
    "transferred_origin": "AddedAge",
    "accelerated_onset": "OnsetRegression",
    "linear_risk": "LinearRisk",
    "softplus_risk": "SoftplusRisk",
    "box_cox": "BoxCox",
}


def _baseline(state: Mapping[str, Any], supplied: Supplied) -> Any:
    if state["kind"] == "own":
        return hazards.Family.from_state(state, supplied)
    if (kind := _BASELINES.get(state["kind"])) is None:
        return BASELINES[state["kind"]]
    # A setting that format 1 lacks has a default that means what that format did.
    settings = {field.name: state[key] for field in fields(kind) if (key := field.name.lstrip("_")) in state}
    if "baseline" in state:
        settings["baseline"] = _baseline(state["baseline"], supplied)
    if "components" in state:
        settings["components"] = {name: _baseline(part, supplied) for name, part in state["components"].items()}
    if state.get("mean") is not None:
        settings["mean"] = TabulatedGuess(**state["mean"])
    return kind(**settings)


def _regression(state: Mapping[str, Any]) -> Regression:
    kind: Any = find_kind(_REGRESSIONS[state["kind"]])
    return kind(**{field.name: state[field.name] for field in fields(kind)})


def _time_form(state: Mapping[str, Any], supplied: Supplied) -> TimeForm:
    arrays = {
        key: np.array(state[key], float) for key in state.keys() & {"means", "spreads", "knots", "centre", "mixing"}
    }
    return FORMS[state["form"]].from_state(arrays | {"labels": state["labels"], "span": state["span"]}, supplied)


def _design(formula: Formula, state: Mapping[str, Any]) -> Design:
    expressions = {factor.key: factor for product in formula.products for factor in product}.values()
    return Design(
        formula=formula,
        factors=tuple(Factor(uncoded(x), **own) for x, own in zip(expressions, state["factors"], strict=True)),
        learned=state["learned"],
        names=tuple(state["names"]),
        origins=tuple(map(frozenset, state["origins"])),
        stratum_levels=tuple(state["stratum_levels"]),
        stratum_cells=tuple(state["stratum_cells"]),
    )


def _coefficients(state: Mapping[str, Any], supplied: Supplied) -> Coefficients:
    own = {"name": state["name"], "names": state["terms"], "centring": state["centring"]}
    return Coefficients.from_state(own | {"spreads": 1 / np.array(state["units"], dtype=float)}, supplied)


def _row(design: Design, state: Mapping[str, Any]) -> dict[str, float]:
    has_offset = any(call.expression.function == "offset" for call in design.formula.calls)
    return dict(zip(design.names, state["values"], strict=True)) | ({"offset()": state["offset"]} if has_offset else {})


def _terms(design: Design, model: Mapping[str, Any], groupings: list[Grouping], supplied: Supplied) -> list[Term]:
    calls = {name: [call for call in design.formula.calls if call.expression.function == name] for name in TERMS}
    terms, dependence = list[Term]([FixedEffects(design)]), model["dependence"]
    if calls["offset"]:
        terms.append(Offset(tuple(call.expression.arguments("x")["x"] for call in calls["offset"]), design.learned))
    if calls["varying"]:
        forms = [_time_form(form, supplied) for form in model["varying"]["forms"]]
        terms.append(Varying.with_forms(calls["varying"], forms, design, model["sample"]["time_scale"]["failure"]))
    if calls["frailty"]:
        terms.append(Frailty(tuple(map(Bar, groupings)), dependence["law"], latent=dependence["kind"] == "latent"))
    return terms


def _predictors(model: Mapping[str, Any], supplied: Supplied) -> Predictors:
    sample, sides = model["sample"], dict(model["sample"]["designs"])
    main, background = sides.pop(""), sides.pop("background", {}).get("text")
    reserved = [name for name in (sample["weights"], sample["subject"]) if name is not None]
    formula = parse_formula(main["text"], main["columns"], [*reserved, background], _READERS)
    design = _design(with_margin(formula, sample["margin"]), main)
    groupings = [Grouping(own["columns"], pd.Index(own["labels"], tupleize_cols=False)) for own in sample["groupings"]]
    terms = tuple(_terms(design, model, groupings, supplied))
    eta = LinearPredictor(terms, _coefficients(model["coefficients"], supplied), _row(design, model["mean_row"]))
    others = {}
    for name, state in sides.items():
        side = _design(parse_side(name, state["text"], formula, state["columns"], reserved, _READERS), state)
        if block := model["cure"] if name == "cure" else model["ancillary"].get(name):
            means = dict(zip(side.names, block.get("means", ()), strict=False))
            others[name] = LinearPredictor((FixedEffects(side, name == "cure"),), _coefficients(block, supplied), means)
    group = groupings[0] if groupings and eta.frailty is None else None
    return Predictors(eta, others.pop("cure", None), others, read_background(background), group)


def _no_rows(predictors: Predictors) -> dict[str, Any]:
    arrays = {key: np.zeros((0, int(key != Frailty.key))) for each in predictors.every for key in each.keys}
    arrays |= {each.keys[0]: np.zeros((0, len(each.design.names))) for each in predictors.every}
    arrays["cluster"] = np.zeros((0, len(predictors.groupings)), dtype=np.int64)
    return arrays if predictors.background is None else arrays | {"background": np.zeros(0)}


def _lifetimes(state: Mapping[str, Any]) -> Lifetimes:
    if state["kind"] == "copula":
        return CopulaLifetimes(state["name"])
    if state["kind"] == "shock":
        return CommonShock(state["crude_rate"])
    return {"none": Lifetimes, "latent": Lifetimes, "moments": ByMoments, "quadrature": ByQuadrature}[state["kind"]]()


def upgrade_model(model: Mapping[str, Any], table: pd.DataFrame | None, supplied: Supplied) -> dict[str, Any]:
    """One part's description. Format 1 did not tie times that are equal but for rounding."""
    predictors, sample = _predictors(model, supplied), {**model["sample"], "timefix": False}
    state = {
        "predictors": predictors,
        "sample": {name: sample[name] for name in ABOUT_SAMPLE},
        "time_scale": sample["time_scale"],
        "outline": sample["outline"] and sample["outline"] | {"no_rows": _no_rows(predictors)},
        "regression": _regression(model["regression"]),
        "baseline_at": _row(predictors.eta.design, model["baseline_at"]),
        "landmarks": np.array(model["varying"]["landmarks"], dtype=float),
        "priors": {key: Prior.from_dict(prior) for key, prior in model["priors"].items()},
        "stated": model["stated"],
    }
    if model["baseline"]["kind"] == "breslow":
        baseline, lifetimes = cox_parts(restore_sample(state, table, discrete=True), model["baseline"]["ties"])
        return state | {"baseline": baseline, "factors": [lifetimes]}
    return state | {"baseline": _baseline(model["baseline"], supplied), "factors": [_lifetimes(model["dependence"])]}


def upgrade_whole(parts: Mapping[str, Any]) -> dict[str, Any]:
    """Its only composition of several parts was competing risks."""
    if "" in parts:
        return {"builder": parts[""]["builder"], "composition": Composition(), "parts": parts}
    return {"builder": "CompetingRisks", "composition": Competing(), "parts": parts}
