"""``python -m validation.false_alarms`` counts how often a true model's check of itself finds a gap."""

import argparse
import gc
import json
import warnings
import zlib
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import bayesurv as bsv

RECORD = Path(__file__).with_name("false_alarms.json")
SHAPE, COEFFICIENT, ROWS = 2.0, 0.7, (30, 100, 300, 1000, 3000)


def _lifetimes(x: np.ndarray, rng: np.random.Generator, entry: Any = 0, frailty: Any = 1) -> np.ndarray:
    return (entry**SHAPE + rng.standard_exponential(len(x)) * np.exp(-COEFFICIENT * x) / frailty) ** (1 / SHAPE)


def _censored(x: np.ndarray, rng: np.random.Generator, entry: Any = 0, frailty: Any = 1) -> pd.DataFrame:
    lifetimes, limits = _lifetimes(x, rng, entry, frailty), entry + rng.uniform(0, 3, len(x))
    return pd.DataFrame({"x": x, "entry": entry, "time": np.minimum(lifetimes, limits), "event": lifetimes < limits})


def _late(x: np.ndarray, rng: np.random.Generator) -> pd.DataFrame:
    return _censored(x, rng, entry=rng.uniform(0, 0.7, len(x)))


def _inspected(x: np.ndarray, rng: np.random.Generator) -> pd.DataFrame:
    visits = np.pad(np.cumsum(rng.uniform(0.1, 0.9, (len(x), 3)), axis=1), ((0, 0), (1, 1)))
    visits[:, -1] = np.inf
    passed = (visits < _lifetimes(x, rng)[:, None]).sum(axis=1)
    lower, upper = (visits[np.arange(len(x)), passed + side] for side in (-1, 0))
    return pd.DataFrame({"x": x, "lower": lower, "upper": upper})


def _truncated(x: np.ndarray, rng: np.random.Generator) -> pd.DataFrame:
    table = pd.DataFrame({"x": x, "time": _lifetimes(x, rng), "limit": rng.uniform(0.5, 3, len(x))})
    return table[table["time"] < table["limit"]]


def _rounded(x: np.ndarray, rng: np.random.Generator) -> pd.DataFrame:
    months, limits = np.ceil(5 * _lifetimes(x, rng)), rng.integers(1, 15, len(x))
    return pd.DataFrame({"x": x, "time": np.minimum(months, limits), "event": months <= limits})


def _in_pairs(x: np.ndarray, rng: np.random.Generator) -> pd.DataFrame:
    pair = np.arange(len(x)) // 2
    return _censored(x, rng, frailty=rng.gamma(2, 0.5, len(x))[pair]).assign(id=pair)


def _joined(x: np.ndarray, rng: np.random.Generator) -> pd.DataFrame:
    """Weibull margins under Clayton's copula, by way of a gamma frailty."""
    pair = np.arange(len(x)) // 2
    wear = np.log1p(rng.standard_exponential(len(x)) / rng.gamma(0.5, 1, len(x))[pair]) / 2
    return pd.DataFrame({"x": x, "id": pair, "time": (wear * np.exp(-COEFFICIENT * x)) ** (1 / SHAPE)})


def _recurring(x: np.ndarray, rng: np.random.Generator) -> pd.DataFrame:
    subjects, entry, periods = np.arange(len(x) // 3), 0 * x[: len(x) // 3], []
    while len(subjects):
        time = np.minimum(_lifetimes(x[subjects], rng, entry), 1.3)
        periods.append(pd.DataFrame({"id": subjects, "x": x[subjects], "entry": entry, "time": time}))
        subjects, entry = subjects[time < 1.3], time[time < 1.3]
    return pd.concat(periods, ignore_index=True).eval("event = time < 1.3")


@dataclass(frozen=True)
class Scheme:
    """A way to observe Weibull lifetimes under proportional hazards, and the estimate that a fit is checked by."""

    formula: str
    observe: Callable[[np.ndarray, np.random.Generator], pd.DataFrame]
    estimator: str = "Kaplan–Meier"
    options: dict[str, Any] = field(default_factory=dict)
    copula: bool = False

    def simulate(self, rows: int, rng: np.random.Generator) -> pd.DataFrame:
        return self.observe(rng.standard_normal(rows), rng)

    def model(self, table: pd.DataFrame, baseline: str) -> Any:
        model = bsv.ProportionalHazards(self.formula, table, baseline=baseline, **self.options)
        return bsv.Copula(model, "id") if self.copula else model


SCHEMES = {
    "right censoring": Scheme("Surv(time, event) ~ x", _censored),
    "delayed entry": Scheme("Surv(entry, time, event) ~ x", _late),
    "intervals": Scheme("Interval(lower, upper) ~ x", _inspected, "Turnbull"),
    "right truncation": Scheme("Surv(time, observed_by=limit) ~ x", _truncated, "Turnbull"),
    "rounded times": Scheme("Surv(time, event, resolution=1) ~ x", _rounded),
    "frailty": Scheme("Surv(time, event) ~ x + frailty(id)", _in_pairs),
    "copula": Scheme("Surv(time) ~ x", _joined, copula=True),
    "recurrences": Scheme("Surv(entry, time, event) ~ x", _recurring, "Nelson–Aalen", {"subject": "id"}),
}


def alarms(name: str, number: int) -> bool:
    """Whether the fit to one table finds a gap or heavy ties. The tables take the sizes in turn."""
    rng = np.random.default_rng([zlib.crc32(name.encode()), number])
    table = SCHEMES[name].simulate(ROWS[number % len(ROWS)], rng)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fit = SCHEMES[name].model(table, "weibull").fit(engine="laplace_mcmc", random_seed=number, progressbar=False)
    return any("does not follow" in each.problem or "Ties" in each.problem for each in fit.diagnostics())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=200)
    replicates, record = parser.parse_args().replicates, {}
    gc.set_threshold(50_000)
    for name in SCHEMES:
        record[name] = {"fits": replicates, "alarms": sum(alarms(name, number) for number in range(replicates))}
        print(name, record[name], flush=True)
    RECORD.write_text(json.dumps(record, indent=2) + "\n")
    if sum(each["alarms"] for each in record.values()) >= 0.01 * replicates * len(record):
        raise SystemExit("True models raise an alarm in 1% of fits or more.")


if __name__ == "__main__":
    main()
