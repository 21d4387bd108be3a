"""All of a fit's main results at once, as the command line prints them."""

from __future__ import annotations

import csv
import json
import math
import re
from typing import Any

import pandas as pd

from bayesurv.errors import ModelError
from bayesurv.report.curves import split_effects
from bayesurv.report.text import comparison_text, effect_sections, heading, table_text
from bayesurv.specification import Specification


def _comparison(fit: Any) -> tuple[pd.DataFrame | None, str | None]:
    """The frequentist comparison, or the reason why there is none."""
    try:
        return fit.compare_frequentist(), None
    except ModelError as error:
        return None, str(error)


def results_text(fit: Any) -> str:
    """The model, the effects, the parameters, the comparison and the diagnostics."""
    comparison, reason = _comparison(fit)
    sections = ["\n".join(heading(fit.model.specification))]
    sections += [
        *effect_sections(*split_effects(fit._posterior)),
        f"Parameters, with 95% intervals\n{table_text(fit.summary())}",
        f"Beside maximum likelihood\n{reason if comparison is None else comparison_text(comparison)}",
        f"Diagnostics\n{fit.diagnostics()!r}",
    ]
    return "\n\n".join(sections)


def _strict(value: Any) -> Any:
    """JSON has no infinity and no NaN: they become null."""
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    return None if value is pd.NA or (isinstance(value, float) and not math.isfinite(value)) else value


def _reported_at(spec: Specification) -> object:
    if spec.sample.design.stratum_shifts:
        return "stratum means"
    return "zero" if spec.hazard.closed else dict(spec.hazard.baseline_at)


def results_json(fit: Any) -> str:
    """The same results as one JSON object, with numbers unrounded."""
    (comparison, reason), diagnostics, spec = _comparison(fit), fit.diagnostics(), fit.model.specification
    measures = ("ok", "engine", "reason", "r_hat", "ess_bulk", "ess_tail", "pareto_k", "divergences")
    results = {
        "summary": fit.summary().to_dict("index"),
        "effects": fit.effects().to_dict("index"),
        "curves": split_effects(fit._posterior)[1].to_dict("index"),
        "comparison": None if comparison is None else comparison.to_dict("index"),
        "comparison_reasons": None if comparison is None else comparison.attrs["reasons"],
        "comparison_error": reason,
        "diagnostics": {name: getattr(diagnostics, name) for name in measures}
        | {"findings": [str(f) for f in diagnostics]},
        "model": {
            "formula": fit.model.formula,
            "regression": spec.regression.name,
            "baseline": spec.baseline.name,
            "parameters_reported_at": _reported_at(spec),
            "observations": int(spec.sample.observations.weights.sum()),
            "events": spec.sample.observations.events,
            "dropped": spec.sample.dropped,
        },
    }
    return json.dumps(_strict(results), indent=2, allow_nan=False)


def _inert(cell: object) -> object:
    """Text that a spreadsheet would take for a formula gets an apostrophe in front. A plain number needs none."""
    risky = isinstance(cell, str) and re.match(r"\s*[=+\-@]|[\t\r]", cell) and not re.fullmatch(r"-[0-9.]+", cell)
    return f"'{cell}" if risky else cell


def csv_text(table: pd.DataFrame) -> str:
    """A table as CSV. Text is quoted, so that no other separator can split it."""
    text = (
        table.astype(object)
        .map(_inert)
        .to_csv(index=False, header=False, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    )
    return f"{','.join(table.columns)}\n{text}".removesuffix("\n")
