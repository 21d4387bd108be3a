"""The result of a significance test."""

from __future__ import annotations

from dataclasses import dataclass

from scipy.special import chdtrc


@dataclass(frozen=True, repr=False)
class ChiSquareTest:
    """A statistic that is χ² with ``df`` degrees of freedom under the null hypothesis."""

    name: str
    statistic: float
    df: int

    @property
    def p_value(self) -> float:
        """The chance of a statistic at least this large under the null hypothesis."""
        return float(chdtrc(self.df, self.statistic))

    def __repr__(self) -> str:
        return f"{self.name}: chi-square {self.statistic:.4g} on {self.df} df, p = {self.p_value:.3g}"
