"""``python -m validation.reconstruction`` draws five trials' curves, reconstructs their rows, and prints the errors."""

import itertools
from functools import cache

import numpy as np
import pandas as pd

import bayesurv as bsv

# The rows, their time, event and arm, and the time between two numbers at risk.
TRIALS = {
    "lung": ("time > 0", "time", "status == 2", "sex == 2", 200),
    "veteran": ("time > 0", "time", "status", "trt == 2", 100),
    "colon": ("etype == 2 and rx != 'Lev'", "time", "status", "rx != 'Obs'", 500),
    "myeloid": ("futime > 0", "futime", "death", "trt == 'B'", 365),
    "retinopathy": ("futime > 0", "futime", "status", "trt", 12),
}
# For what share of the follow-up there are numbers at risk, and whether the total of events is given.
PUBLISHED = {
    "numbers and total": (1, True),
    "numbers": (1, False),
    "half the numbers": (0.5, False),
    "total": (0, True),
}
PIXEL = 0.002  # of an axis


@cache
def trial(name: str) -> pd.DataFrame:
    rows, time, event, arm, _ = TRIALS[name]
    table = bsv.datasets.load(name).query(rows)
    return pd.DataFrame({"time": table[time], "event": table.eval(event), "arm": table.eval(arm)}).astype(float)


def estimate(table: pd.DataFrame, times: np.ndarray) -> np.ndarray:
    return bsv.classical.kaplan_meier("Surv(time, event) ~ 1", table).at(times, extend=True)["survival"].to_numpy()


def points(table: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """The start, both corners of each step, and the end."""
    steps = np.unique(table.time[table.event == 1])
    feet = estimate(table, steps)
    return np.r_[0, steps, steps, table.time.max()], np.r_[1, 1, feet[:-1], feet, feet[-1]]


def at_risk(table: pd.DataFrame, times: np.ndarray) -> dict[float, int]:
    return {time: int((table.time >= time).sum()) for time in times}


def errors(name: str, published: str, noise: float, seed: int) -> pd.Series:
    """Those of the worse arm, and those of Cox's log hazard ratio. ``noise`` is an SD, as a share of each axis."""
    table, (share, with_total), rng = trial(name), PUBLISHED[published], np.random.default_rng(seed)
    marks, arms, found = np.arange(0, share * table.time.max() or 1, TRIALS[name][-1]), [], []
    for arm, own in table.groupby("arm"):
        (times, survival), events, numbers = points(own), int(own.event.sum()), at_risk(own, marks)
        times, survival = rng.normal(times, noise * times.max()), rng.normal(survival, noise)
        rows = bsv.classical.reconstruct(times, survival, numbers, events=events if with_total else None)
        grid = np.linspace(0, own.time.max(), 997, endpoint=False)
        gap = np.abs(estimate(rows, grid) - estimate(own, grid))
        miscount = max(abs(number - numbers[time]) for time, number in at_risk(rows, marks).items())
        found.append([gap.mean(), gap.max(), miscount, abs(rows.event.sum() / events - 1)])
        arms.append(rows.assign(arm=arm))
    ours, theirs = (bsv.Cox("Surv(time, event) ~ arm", each).mle().table.iloc[0] for each in (pd.concat(arms), table))
    ratio = [abs(ours.estimate - theirs.estimate) / theirs.se, abs(ours.se / theirs.se - 1)]
    names = ["mean_gap", "largest_gap", "at_risk", "events", "log_ratio_in_se", "its_se"]
    return pd.Series([*np.max(found, axis=0), *ratio], names)


def main() -> None:
    worst = {}
    for published, (noise, seeds) in itertools.product(PUBLISHED, [(0, 1), (PIXEL, 10)]):
        each = [errors(name, published, noise, seed) for name in TRIALS for seed in range(seeds)]
        worst[published, noise] = pd.DataFrame(each).max()
    print(pd.DataFrame(worst).T.round(3).to_string())


if __name__ == "__main__":
    main()
