"""``python -m validation.calibrate [KIND ...]`` calibrates the named kinds of model, or all, and records the result."""

import argparse
import gc
import json
import multiprocessing
import os
import time
import zlib
from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import bayesurv as bsv
from validation.designs import DESIGNS

RECORD = Path(__file__).with_name("calibration.json")
FALSE_ALARM = 0.01


def measure(kind: str, replicates: int, executor: Any) -> dict[str, Any]:
    model = DESIGNS[kind]()
    result = bsv.calibrate(model, replicates, random_seed=zlib.crc32(kind.encode()), executor=executor)
    table = result.table
    p_values = table[["coverage_p", "uniformity_p"]]
    return {
        "rows": len(next(iter(model._parts.values())).specification.observations),
        "replicates": len(result.fits),
        "by_hmc": int(result.fits.engine.str.contains("hmc").sum()),
        "by_nuts": int(result.fits.engine.str.contains("nutpie").sum()),
        "failed": len(result.failures),
        "not_converged": int((~result.fits.converged).sum()),
        "coverage": table.coverage.agg(["min", "max"]).round(3).tolist(),
        "tests": int(p_values.count().sum()),
        "least_p": float(f"{p_values.min(axis=None):.3g}"),
    }


def recorded() -> dict[str, dict[str, Any]]:
    return json.loads(RECORD.read_text()) if RECORD.exists() else {}


def failing(record: dict[str, dict[str, Any]]) -> list[str]:
    """The kinds that fail, with Bonferroni's correction over the whole table."""
    tests = sum(entry["tests"] for entry in record.values())
    return [kind for kind, entry in record.items() if entry["failed"] or entry["least_p"] * tests < FALSE_ALARM]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", metavar="KIND")
    parser.add_argument("--replicates", type=int, default=500)
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    arguments = parser.parse_args()
    if unknown := set(arguments.kinds) - set(DESIGNS):
        parser.error(f"unknown kind {', '.join(sorted(unknown))}; choose from {', '.join(DESIGNS)}")
    context = multiprocessing.get_context("spawn")
    pool = ProcessPoolExecutor(arguments.workers, context, gc.set_threshold, (50_000,))  # graphs are many small objects
    with pool if arguments.workers > 1 else nullcontext() as executor:
        for kind in arguments.kinds or DESIGNS:
            start = time.perf_counter()
            entry = measure(kind, arguments.replicates, executor)
            print(f"{kind}: {entry}, in {time.perf_counter() - start:.0f} s", flush=True)
            record = recorded() | {kind: entry}
            lines = (f"  {json.dumps(name)}: {json.dumps(record[name])}" for name in DESIGNS if name in record)
            RECORD.write_text("{\n" + ",\n".join(lines) + "\n}\n")
    if failed := failing(recorded()):
        raise SystemExit(f"Not calibrated: {', '.join(failed)}")


if __name__ == "__main__":
    main()
