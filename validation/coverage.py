"""``python -m validation.coverage [TRUTH ...]`` fits the default baselines to lifetimes that they did not generate."""

import argparse
import gc
import json
import multiprocessing
import os
import time
import warnings
import zlib
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pytensor

import bayesurv as bsv
from validation.truths import TRUTHS, Cell

RECORD = Path(__file__).with_name("coverage.json")
FIRST_RELEASE = Path(__file__).with_name("coverage-first-release.json")
BASELINES = ("mspline", "piecewise")
REPLICATES, MORE_REPLICATES = 200, 1000
LARGEST_BIAS, LEAST_COEFFICIENT_COVERAGE, LEAST_SURVIVAL_COVERAGE, NEAR = 0.25, 0.9, 0.88, 0.02

CELLS = {
    cell.name: cell
    for cell in (
        Cell("Weibull 0.3", rows=1000, censored=0, coefficient=1.5),
        Cell("Weibull 1", rows=100, censored=0.3, coefficient=0.5),
        Cell("Weibull 3", rows=2000, censored=0.9, coefficient=1),
        Cell("Weibull 5", rows=300, censored=0.5, coefficient=0),
        Cell("Weibull 10", rows=1000, censored=0, coefficient=1.5),
        Cell("narrow log-normal", rows=20_000, censored=0.2, coefficient=1.5),
        Cell("Gompertz", rows=1000, censored=0, coefficient=1),
        Cell("Gompertz, late entry", rows=2000, censored=0.7, coefficient=0.5),
        Cell("bathtub", rows=1000, censored=0.2, coefficient=1),
        Cell("early spike", rows=1000, censored=0.5, coefficient=1),
        Cell("late cliff", rows=500, censored=0.1, coefficient=1.5),
        Cell("plateau", rows=500, censored=0.5, coefficient=0.5),
    )
}


def _covers(table: pd.DataFrame, truth: Any) -> np.ndarray:
    return np.asarray((table["lower"] <= truth) & (truth <= table["upper"]))


def _fit(cell: Cell, table: pd.DataFrame, baseline: str, seed: int) -> tuple[bsv.Fit, bool]:
    """The default fit, and whether it warned about the data."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = bsv.ProportionalHazards(f"{cell.outcome} ~ x", table, baseline=baseline)
        fit = model.fit(random_seed=seed, progressbar=False)
    return fit, any(issubclass(each.category, bsv.DataWarning) for each in caught)


def replicate(cell: Cell, number: int) -> dict[str, Any]:
    """What happened on one table, which the cell and the number determine."""
    table = cell.simulate(np.random.default_rng([zlib.crc32(cell.name.encode()), number]))
    times, cox = np.array(list(cell.times.values())), bsv.Cox(f"{cell.outcome} ~ x", table).mle().table
    result = {"cox": {"se": cox["se"].item(), "covered": _covers(cox, cell.coefficient).item()}}
    for baseline in BASELINES:
        fit, warned = _fit(cell, table, baseline, number)
        coefficient = fit.summary().loc[["coef[x]"]]
        result[baseline] = {
            "gap": coefficient["mean"].item() - cox["estimate"].item(),
            "covered": _covers(coefficient, cell.coefficient).item(),
            "warned": warned,
            "by_nuts": fit.engine == "nutpie",
        }
        if baseline == "mspline":
            curve = fit.survival(pd.DataFrame({"x": [0.0]}), times=times, given=cell.origin or None).summary()
            covered = _covers(curve, cell.survival(times))
            near = np.abs(curve["mean"].to_numpy() - cell.survival(times)) <= NEAR
            result["survival"] = {"covered": covered, "harmless": covered | near | warned}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bsv.DataWarning)  # few are at risk just after the youngest age of entry
        estimate = bsv.classical.kaplan_meier(f"{cell.outcome} ~ 1", table).at(times)
    result["kaplan_meier"] = {"covered": _covers(estimate, cell.pooled_survival)}
    return result


def summarize(cell: Cell, results: list[dict[str, Any]]) -> dict[str, Any]:
    """The means over the replicates, with each gap from Cox's estimate in units of its standard error."""
    means = {
        part: {name: np.mean([each[part][name] for each in results], axis=0) for name in results[0][part]}
        for part in results[0]
    }
    for baseline in BASELINES:
        means[baseline]["gap"] /= means["cox"]["se"]
    rounded = {part: {name: np.round(x, 3).tolist() for name, x in found.items()} for part, found in means.items()}
    return {"replicates": len(results), "quantiles": list(cell.times), **rounded}


def misses(cell: Cell, run: dict[str, Any]) -> list[str]:
    """The figures that a run does not meet."""
    found = []
    for baseline in BASELINES:
        allowed = 2 * LARGEST_BIAS if baseline == "piecewise" and cell.rows >= 20_000 else LARGEST_BIAS
        if abs(run[baseline]["gap"]) > allowed:
            found.append(f"{baseline} bias")
        if run[baseline]["covered"] < LEAST_COEFFICIENT_COVERAGE:
            found.append(f"{baseline} coverage")
    shares = run["survival"]["covered" if TRUTHS[cell.truth].smooth else "harmless"]
    for p, share in zip(run["quantiles"], shares, strict=True):
        if share < LEAST_SURVIVAL_COVERAGE:
            found.append(f"survival at {p:.0%}")
    return found


def recorded(path: Path = RECORD) -> dict[str, list[dict[str, Any]]]:
    """Each cell's run, and after a miss its rerun."""
    return json.loads(path.read_text()) if path.exists() else {}


def _build_graphs_quickly() -> None:
    gc.set_threshold(50_000)
    pytensor.config.traceback__limit = 0


def _run(cell: Cell, numbers: range, pool: ProcessPoolExecutor) -> dict[str, Any]:
    start = time.perf_counter()
    run = summarize(cell, list(pool.map(partial(replicate, cell), numbers, chunksize=5)))
    print(f"{cell.name}: {run}, in {time.perf_counter() - start:.0f} s; misses: {misses(cell, run)}", flush=True)
    return run


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("truths", nargs="*", metavar="TRUTH")
    parser.add_argument("--replicates", type=int, default=REPLICATES)
    parser.add_argument("--rerun", type=int, default=MORE_REPLICATES, help="fresh replicates after a miss")
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    parser.add_argument("--record", type=Path, default=RECORD)
    arguments = parser.parse_args()
    if unknown := set(arguments.truths) - set(TRUTHS):
        parser.error(f"unknown truth {', '.join(sorted(unknown))}; choose from {'; '.join(TRUTHS)}")
    cells = [cell for truth in arguments.truths or TRUTHS for cell in CELLS.values() if cell.truth == truth]
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(arguments.workers, context, _build_graphs_quickly) as pool:
        for cell in cells:
            cell.pooled_survival  # noqa: B018 (worked out once here, and not again in each worker)
            runs = [_run(cell, range(arguments.replicates), pool)]
            if arguments.rerun and misses(cell, runs[0]):
                runs.append(_run(cell, range(arguments.replicates, arguments.replicates + arguments.rerun), pool))
            record = recorded(arguments.record) | {cell.name: runs}
            lines = (f"  {json.dumps(name)}: {json.dumps(record[name])}" for name in CELLS if name in record)
            arguments.record.write_text("{\n" + ",\n".join(lines) + "\n}\n")
    if failed := [name for name, runs in recorded(arguments.record).items() if misses(CELLS[name], runs[-1])]:
        raise SystemExit(f"Missed: {'; '.join(failed)}")


if __name__ == "__main__":
    main()
