"""What each parameter means, in words that two models share only if one's posterior can be the other's prior."""

from __future__ import annotations

from collections.abc import Iterable

from bayesurv.data.columns import level_name
from bayesurv.specification.factors.factor import LikelihoodFactor
from bayesurv.specification.hazard import HazardModel
from bayesurv.terms.predictor import LinearPredictor


def _references(predictor: LinearPredictor, columns: Iterable[int]) -> str:
    """What the factors in some design columns are counted from."""
    design = predictor.design
    factors = [design.factors[i] for i in set().union(*(design.origins[j] for j in columns))]
    each = [
        f"{factor.expression} = {level_name(factor.levels[0])}"
        if factor.coding == "treatment"
        else f"the {factor.coding} contrasts of {factor.expression} = {', '.join(map(level_name, factor.levels))}"
        for factor in factors
        if factor.levels
    ]
    return f", against {' and '.join(sorted(each))}" if each else ""


def _of_coefficients(predictor: LinearPredictor, kind: str) -> dict[str, str]:
    """A coefficient depends on its reference levels, and on the other terms that are made from its variables."""
    design, vector, found = predictor.design, predictor.coefficients.name, {}
    for name in predictor.terms[0].coefficient_names():
        if name in design.names:
            own, (columns, calls) = [design.names.index(name)], predictor.entangled_with(name)
        else:  # an intercept
            own, columns, calls = [], list(range(len(design.names))), []
        beside = sorted([*(design.names[j] for j in columns), *calls])
        text = f"{kind} beside {', '.join(beside)}" if beside else kind
        found[f"{vector}[{name}]"] = text + _references(predictor, own + columns)
    return found


def _of_baseline(hazard: HazardModel) -> str:
    every, text = hazard.predictors.every, f"a parameter of the {hazard.baseline.name} baseline"
    if hazard.predictors.cure is not None:
        text += " for those who are not cured"
    if hazard.predictors.background is not None:
        text += " of the excess hazard"
    if hazard.frailty is not None:
        text += f" given a {hazard.frailty.words}"
    if columns := sorted(name for each in every for name in (*each.coefficients.names, *each.means)):
        text += f" under {hazard.regression.name} on {', '.join(dict.fromkeys(columns))}"
        text += "".join(_references(each, range(len(each.design.names))) for each in every)
    if not hazard.closed and hazard.baseline_at:
        row = ", ".join(f"{name!r}: {value!r}" for name, value in sorted(hazard.baseline_at.items()))
        text += f", with baseline_at={{{row}}}"
    return text


def meanings(hazard: HazardModel, lifetimes: LikelihoodFactor) -> dict[str, str]:
    """By the name of each ordinary coefficient, and of each other parameter that can mean the same in another model."""
    regression, predictors = hazard.regression, hazard.predictors
    main = "a log hazard ratio" if regression.is_log_hazard_ratio else f"a coefficient of {regression.name}"
    kinds = [(predictors.eta, main if predictors.cure is None else f"{main} among those who are not cured")]
    kinds += [
        (each, f"a coefficient of the {hazard.baseline.name} {name}") for name, each in predictors.ancillary.items()
    ]
    kinds += [] if predictors.cure is None else [(predictors.cure, "a log odds of cure")]
    found = dict.fromkeys((p.name for p in hazard.parameters), _of_baseline(hazard))
    for predictor, kind in kinds:
        found |= _of_coefficients(predictor, kind)
        if (effects := predictor.frailty) is not None:
            bars = " and ".join(bar.describe() if bar.slopes else bar.grouping.name for bar in effects.bars)
            found |= {p.name: f"a parameter of a {effects.words} ({bars}) on {kind}" for p in effects.parameters()}
    found |= {p.name: f"a parameter of {regression.name}" for p in regression.parameters()}
    return found | {
        p.name: f"a parameter of {getattr(lifetimes, 'title', lifetimes.name)}" for p in lifetimes.parameters()
    }
