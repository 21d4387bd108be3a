"""How much of a prediction lies after the last time about which there is evidence."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from bayesurv.numerics.arrays import Array
from bayesurv.prediction import quantities
from bayesurv.prediction.blocks import Block, Quantity
from bayesurv.prediction.streaming import Stream
from bayesurv.specification import Specification


def until(quantity: Quantity, end: float) -> Quantity:
    """The part of a mean, a restricted mean or a residual life that is lived by a time."""

    def part(block: Block, horizon: Array, force: float = 0.0) -> Array:
        last = np.maximum(end, block.start) if block.given.max() > end else np.full((1, 1, 1), end)
        area = quantities.rmst(block, np.minimum(horizon, last) if quantity is quantities.rmst else last, force)
        return np.asarray(area + block.start * (quantity is quantities.mean))

    return part


@dataclass(frozen=True, eq=False)
class Extrapolation:
    """What a prediction knows of its own reach.

    Attributes
    ----------
    end, assumption
        The time at which the evidence ends, and in words what the model assumes from there on.
    kind
        Whether the prediction is a ``"curve"`` over time, is a ``"time"``, or is an ``"area"`` under a curve.
    within
        For an area, the part of it up to the end.
    """

    end: float
    assumption: str
    kind: Literal["curve", "time", "area"]
    within: Stream | None = None

    @classmethod
    def of(
        cls,
        specs: Sequence[Specification],
        kind: Literal["curve", "time", "area"],
        compared: str | None,
        follow_up: float,
    ) -> Extrapolation:
        """For the hazards of one or several models, or for the effect on those of a column that is ``compared``.

        ``follow_up`` is that of the strata which the prediction involves.
        """
        end = min(spec.evidence_end(compared, follow_up) for spec in specs)
        notes = [spec.baseline.beyond for spec in specs]
        if end < min(spec.evidence_end(compared) for spec in specs):
            notes.insert(0, "Other strata are followed for longer, but each has a baseline of its own.")
        if any(factor.end > end for spec in specs for factor in spec.factors):
            notes.insert(0, "The external evidence goes on for longer, but not for every group that this involves.")
        return cls(end, " ".join(filter(None, dict.fromkeys(notes))), kind)

    def shares(self, values: Array, rows: slice, grid: Array) -> Array:
        """By row, time and cause, for the ``values`` of some ``rows`` at the first of the prediction's times."""
        if self.kind == "curve":
            return np.broadcast_to(1.0 * (grid > self.end)[:, None], values.shape[1:])
        if self.within is None:
            return np.asarray((values > self.end).mean(axis=0))
        within = self.within.take(rows)[:, :, : len(grid)]
        with np.errstate(all="ignore"):
            total = values.mean(axis=0)
            return np.where((within == values).all(axis=0), 0, 1 - within.mean(axis=0) / total)

    def combined(self, other: Extrapolation | None, function: Callable[[Array, Array], Array]) -> Extrapolation | None:
        """That of a sum or a difference of two areas."""
        if self.within is None or other is None or other.within is None:
            return None
        return replace(self, within=self.within.combine(function, other.within))

    def scaled(self, factor: Stream, function: Callable[[Array, Array], Array]) -> Extrapolation | None:
        """That of an area times, or over, some numbers."""
        return None if self.within is None else replace(self, within=self.within.combine(function, factor))

    def __str__(self) -> str:
        share = {"curve": "", "time": ", and extrapolated is the chance of lying after that"}
        what = share.get(self.kind, ", and extrapolated is the share of the answer that accrues after that")
        return f"The data end at {self.end:.4g}{what}. {self.assumption}".strip()
