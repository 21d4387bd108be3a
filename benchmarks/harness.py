"""Runs one contender in a fresh process, and describes the machine."""

import json
import os
import platform
import shutil
import subprocess
import sys
import tempfile
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pandas as pd

Result = dict[str, Any]


def _result(name: str, command: list[str], **environment: str) -> Result:
    finished = subprocess.run(command, capture_output=True, text=True, check=False, env=os.environ | environment)
    if finished.returncode:
        return {"failed": f"{name}: {finished.stderr.strip().splitlines()[-4:]}"}
    return json.loads(finished.stdout.splitlines()[-1])


def run(name: str, data: tuple[object, ...], *arguments: object, **environment: str) -> Result:
    """What ``module.function`` achieves on a table of `benchmarks.tables`, in a new interpreter."""
    command = [sys.executable, "-m", "benchmarks.contender", name, json.dumps(data), json.dumps(arguments)]
    return _result(name, command, **environment)


def cold_and_warm(name: str, data: tuple[object, ...], *arguments: object) -> Result:
    """The second of two runs that share an empty compile cache, with the time of the first."""
    with tempfile.TemporaryDirectory() as cache:
        caches = {"PYTENSOR_FLAGS": f"base_compiledir={cache}", "NUMBA_CACHE_DIR": cache}
        cold, warm = (run(name, data, *arguments, **caches) for _ in range(2))
    return warm | {"cold": cold.get("seconds")}


def median(results: list[Result]) -> Result:
    """Of several runs, the one whose time is the median."""
    return sorted(results, key=lambda r: r.get("seconds", 0))[len(results) // 2]


def median_run(repeats: int, name: str, data: tuple[object, ...], *arguments: object) -> Result:
    """`run`, several times."""
    return median([run(name, data, *arguments) for _ in range(repeats)])


def run_r(name: str, table: pd.DataFrame) -> Result:
    """What an entry of ``peers.R`` achieves on a table, in a new process."""
    if not (rscript := shutil.which(os.environ.get("BAYESURV_RSCRIPT", "Rscript"))):
        return {"failed": f"{name} needs R. See the Makefile."}
    with tempfile.TemporaryDirectory() as folder:
        table.to_csv(path := Path(folder) / "table.csv", index=False)
        return _result(name, [rscript, str(Path(__file__).with_name("peers.R")), name, str(path)])


def machine() -> str:
    """The processor and the versions that matter."""
    info = Path("/proc/cpuinfo")
    names = [line for line in info.read_text().splitlines() if line.startswith("model name")] if info.exists() else []
    processor = names[0].partition(":")[2].strip() if names else platform.processor()
    packages = ", ".join(f"{name} {version(name)}" for name in ("pymc", "pytensor", "nutpie", "numpy"))
    return f"{processor}, {os.cpu_count()} cores; Python {platform.python_version()}, {packages}"
