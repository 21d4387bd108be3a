"""Puts groups of draws in the container of whichever ArviZ is installed."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import xarray as xr


def inference_data(groups: Mapping[str, xr.Dataset]) -> Any:
    """``InferenceData`` on ArviZ 0.x, a ``DataTree`` on ArviZ 1.x."""
    import arviz

    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**groups)
    return xr.DataTree.from_dict(dict(groups))
