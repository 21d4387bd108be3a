"""What one call in a formula has learned from the fitted rows."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesurv.errors import FormulaError
from bayesurv.numerics.arrays import Array


@dataclass(frozen=True)
class Memory:
    """One call's name, what it has learned, and the labels and weights of the rows at hand."""

    call: str
    learned: dict[str, Any]
    labels: pd.Index
    weights: Array

    def recall(self, key: str, learn: Callable[[], Any]) -> Array:
        """What was learned under ``key``, learning it now if these are the first rows seen."""
        if key not in self.learned:
            self.learned[key] = np.asarray(learn()).tolist()
        return np.asarray(self.learned[key], dtype=float)

    def count(self, name: str, value: Any, least: int) -> int:
        """An option that counts columns."""
        if not isinstance(value, float) or not value.is_integer() or not least <= value <= 100:
            raise FormulaError(f"In {self.call}, {name} must be a whole number from {least} to 100.")
        return int(value)
