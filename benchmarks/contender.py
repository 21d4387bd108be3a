"""The process in which one contender runs. Its last line of output is its result."""

import json
import resource
import sys
import time
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import tables


def peak_mb() -> float:
    """Linux starts ``ru_maxrss`` from the parent's peak, so its own figure is read where there is one."""
    if (status := Path("/proc/self/status")).exists():
        return int(status.read_text().partition("VmHWM:")[2].split()[0]) / 2**10
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def posterior(outcome: Any, terms: list[str]) -> dict[str, Any]:
    """The coefficients' moments, and the smallest bulk ESS among them and any shape, scale or dependence."""
    from arviz_stats.base import array_stats

    draws = outcome._posterior.draws.variables if hasattr(outcome, "_posterior") else outcome.posterior
    coef = np.asarray(draws["coef"]) if "coef" in draws else np.stack([draws[name] for name in terms], axis=-1)
    others = [np.asarray(draws[name]) for name in ("shape", "scale", "frailty_variance", "theta") if name in draws]
    ess = min(float(array_stats.ess(x, method="bulk")) for x in (*np.moveaxis(coef, -1, 0), *others))
    moments = {"mean": coef.mean(axis=(0, 1)).tolist(), "sd": coef.std(axis=(0, 1)).tolist()}
    return {"ess": ess, "engine": getattr(outcome, "engine", "")} | moments


if __name__ == "__main__":
    name, data, arguments = sys.argv[1], *map(json.loads, sys.argv[2:])
    table, start = tables.load(*data) if data else None, time.perf_counter()
    function = getattr(import_module(f"benchmarks.{name.partition('.')[0]}"), name.partition(".")[2])
    if "bambi" in name:
        import_module("bambi")
    imports, before, start = time.perf_counter() - start, peak_mb(), time.perf_counter()
    outcome = function(*([] if table is None else [table]), *arguments)
    result = {
        "seconds": time.perf_counter() - start,
        "imports": imports,
        "peak_mb": peak_mb(),
        "added_mb": peak_mb() - before,
    }
    print(json.dumps(result | (outcome if isinstance(outcome, dict) else posterior(outcome, tables.terms(table)))))
