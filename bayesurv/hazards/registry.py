"""Finds the baseline that ``baseline=`` names."""

from __future__ import annotations

from typing import Any

from bayesurv.errors import ModelError, unknown_name
from bayesurv.hazards.baseline import BASELINES, Baseline
from bayesurv.hazards.family import Family


def find_baseline(baseline: Any) -> Baseline:
    """A built-in baseline by name, a `Baseline`, or any object with a `Family`'s three attributes."""
    if isinstance(baseline, str):
        if baseline not in BASELINES:
            raise ModelError(unknown_name("baseline", baseline, BASELINES))
        return BASELINES[baseline]
    if isinstance(baseline, Baseline):
        return baseline
    if isinstance(baseline, type):
        raise ModelError(f"baseline needs an object, not the class. Write {baseline.__name__}().")
    if all(hasattr(baseline, name) for name in ("parameters", "log_hazard", "cumulative_hazard")):
        name = getattr(baseline, "name", type(baseline).__name__)
        return Family(name, baseline.parameters, baseline.log_hazard, baseline.cumulative_hazard)
    raise ModelError(
        f"baseline must be a name, such as 'weibull', or an object such as bayesurv.MSpline(df=8), not {baseline!r}."
    )
