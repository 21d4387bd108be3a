"""What each parameter means, in words that two models share only if one's posterior can be the other's prior."""

from __future__ import annotations

from bayesurv.specification.factors.factor import LikelihoodFactor
from bayesurv.specification.hazard import HazardModel


def _of_baseline(hazard: HazardModel) -> str:
    columns = sorted(name for each in hazard.predictors.every for name in each.means)
    text = f"a parameter of the {hazard.baseline.name} baseline"
    if hazard.predictors.cure is not None:
        text += " for those who are not cured"
    if hazard.predictors.background is not None:
        text += " of the excess hazard"
    if columns:
        text += f" under {hazard.regression.name} on {', '.join(columns)}"
    if not hazard.closed and hazard.baseline_at:
        row = ", ".join(f"{name!r}: {value!r}" for name, value in sorted(hazard.baseline_at.items()))
        text += f", with baseline_at={{{row}}}"
    return text


def meanings(hazard: HazardModel, lifetimes: LikelihoodFactor) -> dict[str, str]:
    """By the name of each parameter and each vector of coefficients."""
    regression = hazard.regression
    found = {"coef": "a log hazard ratio" if regression.is_log_hazard_ratio else f"a coefficient of {regression.name}"}
    found |= {each.coefficients.name: f"a coefficient of {name}" for name, each in hazard.predictors.ancillary.items()}
    found |= {"cure": "a log odds of cure"} | {p.name: _of_baseline(hazard) for p in hazard.parameters}
    found |= {p.name: f"a parameter of {regression.name}" for p in regression.parameters()}
    for effects in hazard.random_effects:
        found |= {p.name: f"a parameter of a {effects.words} on {found['coef']}" for p in effects.parameters()}
    return found | {
        p.name: f"a parameter of {getattr(lifetimes, 'title', lifetimes.name)}" for p in lifetimes.parameters()
    }
