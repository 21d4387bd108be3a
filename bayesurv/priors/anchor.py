"""A point on the survival curve that takes a prior in place of the scale: a B-life, or survival at a time."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from bayesurv.errors import ModelError

_NUMBER = r"(\d+\.?\d*(?:[eE][+-]?\d+)?)"


@dataclass(frozen=True)
class Anchor:
    """``"B10"`` is the time by which 10% have failed, and ``"survival[1000]"`` the chance of outliving 1000."""

    key: str
    failed: float | None = None
    time: float | None = None

    @classmethod
    def read(cls, key: object) -> Anchor | None:
        """The point that a key of ``priors=`` names, if it names one."""
        if found := re.fullmatch(f"B{_NUMBER}", str(key)):
            if not 0 < float(found[1]) < 100:
                raise ModelError(f"In {key}, the percentage that has failed must lie between 0 and 100.")
            return cls(found[0], failed=float(found[1]) / 100)
        if found := re.fullmatch(rf"survival\[{_NUMBER}\]", str(key)):
            if not 0 < float(found[1]) < math.inf:
                raise ModelError(f"In {key}, the time must be positive and finite.")
            return cls(found[0], time=float(found[1]))
        return None

    @property
    def name(self) -> str:
        """Its variable in the PyMC model."""
        return "survival" if self.failed is None else "b_life"

    @property
    def range(self) -> tuple[float, float]:
        """The values that it can take."""
        return 0, 1 if self.failed is None else math.inf


def flattened(stated: Mapping[Any, Any]) -> Iterator[tuple[Any, Any]]:
    """The items of ``priors=``, with ``{"survival": {1000: prior}}`` as ``{"survival[1000]": prior}``."""
    for key, value in stated.items():
        if key == "survival" and isinstance(value, Mapping):
            yield from ((f"survival[{time}]", prior) for time, prior in value.items())
        else:
            yield key, value
