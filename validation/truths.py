"""Lifetimes that no model of the package generated, for the gauntlet: proportional hazards around known baselines."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import optimize, stats

Curve = Callable[[np.ndarray], np.ndarray]
PROBABILITIES = (0.01, 0.1, 0.5, 0.9)


@dataclass(frozen=True)
class Truth:
    """A baseline's cumulative hazard. Follow-up ends at ``end`` at the latest; ``entry`` is a range of ages."""

    cumulative_hazard: Curve
    smooth: bool = True
    end: float = np.inf
    entry: tuple[float, float] | None = None

    def time_at(self, level: np.ndarray) -> np.ndarray:
        """When the cumulative hazard reaches a level, by bisection in log time; infinite if it never does."""
        low, high = np.full(np.shape(level), -150.0), np.full(np.shape(level), 150.0)
        with np.errstate(over="ignore"):
            for _ in range(60):
                middle = (low + high) / 2
                reached = self.cumulative_hazard(np.exp(middle)) >= level
                low, high = np.where(reached, low, middle), np.where(reached, middle, high)
        return np.where(high < 150, np.exp(high), np.inf)


def weibull(shape: float) -> Truth:
    return Truth(lambda t: t**shape)


TRUTHS = {
    **{f"Weibull {shape:g}": weibull(shape) for shape in (0.3, 1, 3, 5, 10)},
    "narrow log-normal": Truth(lambda t: -stats.norm.logsf(np.log(t) / 0.2)),
    "Gompertz": Truth(lambda t: 3e-5 / 0.095 * np.expm1(0.095 * t)),
    "Gompertz, late entry": Truth(lambda t: 3e-5 / 0.095 * np.expm1(0.095 * t), entry=(30, 70)),
    "bathtub": Truth(lambda t: 0.2 * np.sqrt(t) + t**5),
    "early spike": Truth(lambda t: t + 9 * np.minimum(t, 0.03), smooth=False),
    "late cliff": Truth(lambda t: t + 9 * np.maximum(t - 1, 0), smooth=False),
    "plateau": Truth(lambda t: -np.log(0.4 + 0.6 * np.exp(-(t**1.5))), smooth=False, end=10),
}


@dataclass(frozen=True)
class Cell:
    """A design: ``x`` is standard normal, and censoring is uniform up to a time that gives the share ``censored``.

    Under late entry that is the time since entry, and every curve starts from the youngest age of entry.
    """

    truth: str
    rows: int
    censored: float
    coefficient: float

    @property
    def name(self) -> str:
        return f"{self.truth}, {self.rows} rows, {self.censored:.0%} censored, coefficient {self.coefficient:g}"

    @property
    def origin(self) -> float:
        return (TRUTHS[self.truth].entry or (0, 0))[0]

    @property
    def outcome(self) -> str:
        return "Surv(entry, time, event)" if self.origin else "Surv(time, event)"

    def survival(self, times: np.ndarray) -> np.ndarray:
        """At ``x = 0``, from the origin."""
        cumulative = TRUTHS[self.truth].cumulative_hazard
        before = cumulative(np.array(self.origin)) if self.origin else 0
        return np.exp(before - cumulative(times))

    @cached_property
    def pooled_survival(self) -> np.ndarray:
        """What Kaplan–Meier's estimate from all rows tends to at `times`.

        Under late entry that has no simple form, and is taken from a table of a million rows.
        """
        times = np.array(list(self.times.values()))
        if not self.origin:
            nodes, weights = np.polynomial.hermite_e.hermegauss(80)
            return self.survival(times)[:, None] ** np.exp(self.coefficient * nodes) @ weights / weights.sum()
        table = self._followed(self._lifetimes(1_000_000, np.random.default_rng(1)), self._longest)
        failures = np.sort(table["time"][table["event"]])
        entered, left = (np.searchsorted(np.sort(table[name]), failures) for name in ("entry", "time"))
        return np.exp(-np.interp(times, failures, np.cumsum(1 / (entered - left))))

    def _lifetimes(self, rows: int, rng: np.random.Generator) -> pd.DataFrame:
        truth, x = TRUTHS[self.truth], rng.standard_normal(rows)
        level = rng.standard_exponential(rows) * np.exp(-self.coefficient * x)
        entry = np.zeros(rows)
        if truth.entry:
            entry = rng.uniform(*truth.entry, rows)
            level += truth.cumulative_hazard(entry)
        return pd.DataFrame({"entry": entry, "lifetime": truth.time_at(level), "x": x, "luck": 1 - rng.random(rows)})

    def _followed(self, units: pd.DataFrame, longest: float) -> pd.DataFrame:
        limit = np.minimum(units["entry"] + longest * units["luck"], TRUTHS[self.truth].end)
        time = np.minimum(units["lifetime"], limit)
        return units[["entry", "x"]].assign(time=time, event=units["lifetime"] <= limit)

    @cached_property
    def _population(self) -> pd.DataFrame:
        return self._lifetimes(100_000, np.random.default_rng(0))

    @cached_property
    def _longest(self) -> float:
        def excess(log_longest: float) -> float:
            return 1 - self._followed(self._population, np.exp(log_longest))["event"].mean() - self.censored

        return np.inf if excess(100) >= 0 else np.exp(optimize.brentq(excess, -100, 100))

    @cached_property
    def times(self) -> dict[float, float]:
        """The true quantiles at ``x = 0`` with five failures expected before them, and five rows at risk after."""
        truth, table = TRUTHS[self.truth], self._followed(self._population, self._longest)
        levels = -np.log1p(-np.array(PROBABILITIES))
        if self.origin:
            levels += truth.cumulative_hazard(np.array(self.origin))
        return {
            p: float(time)
            for p, time in zip(PROBABILITIES, truth.time_at(levels), strict=True)
            if self.rows * (table["event"] & (table["time"] < time)).mean() >= 5
            and self.rows * (table["time"] > time).mean() >= 5
        }

    def simulate(self, rng: np.random.Generator) -> pd.DataFrame:
        """One table, with the columns ``entry, x, time, event``."""
        return self._followed(self._lifetimes(self.rows, rng), self._longest)
