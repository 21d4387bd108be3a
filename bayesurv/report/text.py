"""Models and fits as plain text."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pandas as pd

from bayesurv.checks.diagnostics import Diagnostics
from bayesurv.data.sample import BACKGROUND
from bayesurv.data.stresses import stress_meaning
from bayesurv.hazards.regressions import ACCELERATED_FAILURE_TIME
from bayesurv.prediction.posterior import Posterior
from bayesurv.specification import Specification

FORMATS = {
    "ess_bulk": "{:.0f}",
    "ess_tail": "{:.0f}",
    "r_hat": "{:.3f}",
    "prob_positive": "{:.3f}",
    "difference_in_se": "{:.2f}",
    "cox_difference_in_se": "{:.2f}",
}


def table_text(table: pd.DataFrame) -> str:
    """A table with four significant digits, and the diagnostics in their usual precision."""
    formatters = {name: form.format for name, form in FORMATS.items() if name in table}
    if not len(table):
        return "(none)"
    return str(table.rename_axis(None).to_string(float_format="{:.4g}".format, formatters=formatters, max_rows=60))


def comparison_text(comparison: Any) -> str:
    """A frequentist comparison, with the likely reasons for its disagreements."""
    return "\n".join([table_text(comparison), *comparison.notes()[1:]])


def heading(spec: Specification) -> list[str]:
    """What was fitted to what."""
    sample = spec.sample
    seen = sample.observations
    total = int(seen.weights.sum())
    size = f"{total:,} observations" + (f" in {len(seen):,} rows" if total != len(seen) else "")
    size += f" of {sample.table[sample.subject].nunique():,} subjects" if sample.subject else ""
    kinds = ", ".join(f"{count:,} {kind}" for kind, count in seen.counts().items())
    lines = [
        spec.regression.name[0].upper() + spec.regression.name[1:],
        f"Formula:  {sample.design.formula.text}",
        f"Data:     {size}: {kinds}" + (f" ({sample.dropped:,} incomplete dropped)" if sample.dropped else ""),
    ]
    lines.append(f"Baseline: {spec.baseline.describe()}")
    if sample.design.stratum_shifts:
        lines[-1] += ", reported at each stratum's mean row"
    elif len(row := spec.baseline_at.labelled(sample)):
        where = ", ".join(f"{term} = {value:.4g}" for term, value in row.items())
        lines[-1] += f", reported {'for covariates at zero' if spec.closed else f'at {where}'}"
        if anchor := spec.priors.anchor:
            lines.append(f"Prior:    that on {anchor.key} describes a unit with {where}")
    for each in spec.ancillary:
        lines.append(
            f"Also:     {each.name} {sample.sides[each.name].formula.text.strip()}, reported at zero for those"
        )
    if BACKGROUND in sample.sides:
        lines.append(
            f"Known:    the hazard in {sample.sides[BACKGROUND].formula.text!r}; the rest describes the excess"
        )
    if spec.cure is not None:
        lines.append(
            f"Cure:     {sample.sides['cure'].formula.text.strip()}; the rest describes those who are not cured"
        )
    if dependence := spec.dependence.describe():
        lines.append(f"Clusters: {dependence}")
    return lines


def by_cause_text(causes: Mapping[str, object]) -> str:
    """Each cause's own model or fit."""
    return "\n\n".join(["Competing risks", *(f"Cause {name!r}: {each!r}" for name, each in causes.items())])


def model_text(spec: Specification) -> str:
    """The model and every prior."""
    return "\n".join([*heading(spec), "Priors:", *(f"  {line}" for line in spec.priors.lines())])


def _stresses(spec: Specification) -> dict[str, str]:
    """The coefficients that have a physical meaning, with it."""
    return {
        f"coef[{term}]": f"{term}: {meaning}"
        for term in spec.terms
        if spec.regression == ACCELERATED_FAILURE_TIME and (meaning := stress_meaning(term))
    }


def effects_text(posterior: Posterior) -> str:
    """The effects under the name of their measure; the parameters, for a model with no covariates."""
    if not posterior.specification.terms:
        return f"Parameters, with 95% intervals\n{table_text(posterior.summary(0.95).iloc[:, :5])}"
    text = f"Effects, with 95% intervals\n{table_text(posterior.effects(0.95))}"
    if stresses := _stresses(posterior.specification):
        table = posterior.summary(0.95).loc[list(stresses), ["median", "lower", "upper"]].rename(stresses)
        text += f"\n\nThe stresses' coefficients\n{table_text(table)}"
    own = {*(p.name for p in posterior.specification.dependence.parameters), "tau"}
    if names := [name for name in posterior.specification.element_names if name.partition("[")[0] in own]:
        text += f"\n\nDependence\n{table_text(posterior.summary(0.95).loc[names, ['median', 'lower', 'upper']])}"
    return text


def fit_text(posterior: Posterior, diagnostics: Diagnostics) -> str:
    """The model, the effects and the verdict on the draws."""
    return "\n\n".join(["\n".join(heading(posterior.specification)), effects_text(posterior), repr(diagnostics)])
