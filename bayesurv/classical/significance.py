"""The result of a significance test."""

from __future__ import annotations

from dataclasses import dataclass

from scipy.special import chdtrc


@dataclass(frozen=True, repr=False)
class ChiSquareTest:
    """A statistic that is χ² with ``df`` degrees of freedom under the null hypothesis.

    If that puts a parameter ``on_boundary``, the statistic is 0 half of the time.
    """

    name: str
    statistic: float
    df: int
    on_boundary: bool = False

    @property
    def p_value(self) -> float:
        """The chance of a statistic at least this large under the null hypothesis."""
        return float(chdtrc(self.df, self.statistic)) / (2 if self.on_boundary and self.statistic > 1e-8 else 1)

    def __repr__(self) -> str:
        return f"{self.name}: chi-square {self.statistic:.4g} on {self.df} df, p = {self.p_value:.3g}"
