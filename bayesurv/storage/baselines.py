"""Settled baselines and regressions as plain data."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

import numpy as np

from bayesurv import hazards
from bayesurv.errors import ModelError, listing
from bayesurv.hazards import regressions
from bayesurv.hazards.additive import Added, BoxCox
from bayesurv.hazards.baseline import Baseline
from bayesurv.hazards.combinations.mixture import ACCELERATED_ONSET
from bayesurv.hazards.family import BuiltinFamily, Family
from bayesurv.hazards.guess import TabulatedGuess, describe_guess, hazard_increments
from bayesurv.hazards.registry import BASELINES
from bayesurv.hazards.regressions import Regression

_CLASSES: dict[str, Any] = {
    kind.name: kind
    for name in hazards.__all__
    if isinstance(kind := getattr(hazards, name), type) and issubclass(kind, Baseline) and kind is not Family
}
_REGRESSIONS = {
    "accelerated_failure_time": regressions.ACCELERATED_FAILURE_TIME,
    "proportional_hazards": regressions.PROPORTIONAL_HAZARDS,
    "proportional_odds": regressions.PROPORTIONAL_ODDS,
    "transferred_origin": regressions.TRANSFERRED_ORIGIN,
    "accelerated_onset": ACCELERATED_ONSET,
    "linear_risk": regressions.LINEAR_RISK,
    "softplus_risk": regressions.SOFTPLUS_RISK,
}


def describe_baseline(baseline: Any) -> dict[str, Any]:
    """Its kind and its settings. Of a user's family, just enough to recognise it."""
    if isinstance(baseline, BuiltinFamily):
        return {"kind": baseline.name}
    if isinstance(baseline, Family):
        return {"kind": "own", "name": baseline.name, "parameters": baseline.parameters, "probe": baseline.probe()}
    if _CLASSES.get(baseline.name) is not type(baseline):
        raise ModelError(f"A baseline of the class {type(baseline).__name__} cannot be saved. Write it as a Family.")
    state = {field.name.lstrip("_"): getattr(baseline, field.name) for field in fields(baseline)}
    if "baseline" in state:
        state["baseline"] = describe_baseline(state["baseline"])
    if "components" in state:
        state["components"] = {name: describe_baseline(part) for name, part in state["components"].items()}
    if (guess := state.get("mean")) is not None:
        state["mean"] = {"increments": hazard_increments(guess, baseline.atoms, 1), "words": describe_guess(guess, 1)}
    return {"kind": baseline.name} | state


def _own_family(state: Mapping[str, Any], families: Mapping[str, Baseline]) -> Baseline:
    name, family = state["name"], families.get(state["name"])
    if not isinstance(family, Family):
        given = f" It was given {listing(families)}." * bool(families)
        raise ModelError(
            f"This fit uses a family of your own, {name!r}, and a file holds no code. Pass it back in Python: "
            f"load_fit(path, families=[...]).{given}"
        )
    if family.parameters != state["parameters"] or not np.allclose(
        family.probe(), state["probe"], 1e-9, equal_nan=True
    ):
        raise ModelError(f"The family {name!r} has other parameters or other functions than the one that was fitted.")
    return family


def restore_baseline(state: Mapping[str, Any], families: Mapping[str, Baseline]) -> Baseline:
    """The inverse of `describe_baseline`."""
    if state["kind"] == "own":
        return _own_family(state, families)
    if (kind := _CLASSES.get(state["kind"])) is None:
        return BASELINES[state["kind"]]
    # A setting that format 1 lacks has a default that means what that format did.
    settings = {field.name: state[key] for field in fields(kind) if (key := field.name.lstrip("_")) in state}
    if "baseline" in state:
        settings["baseline"] = restore_baseline(state["baseline"], families)
    if "components" in state:
        settings["components"] = {name: restore_baseline(part, families) for name, part in state["components"].items()}
    if state.get("mean") is not None:
        settings["mean"] = TabulatedGuess(**state["mean"])
    restored: Baseline = kind(**settings)
    return restored


def describe_regression(regression: Regression) -> dict[str, Any]:
    """Its kind and its settings."""
    if isinstance(regression, BoxCox):
        names = ("name", "measure", "unit", "power", "rate", "jumps", "grid")
        return {"kind": "box_cox"} | {name: getattr(regression, name) for name in names}
    return {"kind": next(kind for kind, known in _REGRESSIONS.items() if known == regression), "unit": regression.unit}


def restore_regression(state: Mapping[str, Any]) -> Regression:
    """The inverse of `describe_regression`."""
    if state["kind"] == "box_cox":
        return BoxCox(wrap=Added, **{name: value for name, value in state.items() if name != "kind"})
    return replace(_REGRESSIONS[state["kind"]], unit=state["unit"])
