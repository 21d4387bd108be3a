"""The worked models in ``models/``, and R's recorded answers to them."""

import json
import runpy
from pathlib import Path
from typing import Any

import pandas as pd

ROOT = Path(__file__).parent.parent
NAMES = sorted(path.parent.name for path in ROOT.glob("models/*/model.py"))


def build(name: str) -> Any:
    return runpy.run_path(str(ROOT / "models" / name / "model.py"))["build"]()


def reference(name: str) -> dict[str, Any]:
    return json.loads((ROOT / "models" / name / "reference.json").read_text())


def side_by_side(fit: Any, name: str) -> pd.DataFrame:
    """The posterior and R's answer, for the parameters that R estimates."""
    r = reference(name)
    table = fit.summary().loc[list(r["estimate"]), ["mean", "sd", "lower", "upper"]]
    return table.assign(estimate=r["estimate"].values(), se=r["se"].values())


def is_coefficient(names: pd.Index) -> Any:
    return names.str.contains(r"coef\[|cure\[")
