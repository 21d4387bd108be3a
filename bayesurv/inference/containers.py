"""Puts groups of draws in the container of whichever ArviZ is installed."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import xarray as xr

_DEFAULT_PANELS, _MOST_PANELS = 40, 1000


def _is_first_version() -> bool:
    import arviz

    return bool(arviz.__version__.startswith("0."))


def breaks_ties_in_pit() -> bool:
    """Whether LOO-PIT allows for replicates that equal the observed value, as that of ArviZ 0.x does not."""
    return not _is_first_version()


def inference_data(groups: Mapping[str, xr.Dataset]) -> Any:
    """``InferenceData`` on ArviZ 0.x, a ``DataTree`` on ArviZ 1.x."""
    import arviz

    if _is_first_version():
        return arviz.InferenceData(**groups)
    if "posterior" in groups:
        _allow_a_panel_for_each_element(groups["posterior"])
    return xr.DataTree.from_dict(dict(groups))


def _allow_a_panel_for_each_element(posterior: xr.Dataset) -> None:
    """ArviZ 1.x refuses to plot more than 40 elements, fewer than a process has atoms or a study has frailties.

    A limit that the user has set is left alone.
    """
    import arviz

    needed = sum(x[0, 0].size for x in posterior.values())
    if _DEFAULT_PANELS < needed <= _MOST_PANELS and arviz.rcParams["plot.max_subplots"] == _DEFAULT_PANELS:
        arviz.rcParams["plot.max_subplots"] = _MOST_PANELS
