"""Runs one contender in a fresh process, and describes the machine."""

import json
import os
import platform
import shutil
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path
from typing import Any


def _result(name: str, command: list[str]) -> dict[str, Any]:
    finished = subprocess.run(command, capture_output=True, text=True, check=False)
    if finished.returncode:
        raise SystemExit(f"{name} failed:\n{finished.stderr}")
    return json.loads(finished.stdout.splitlines()[-1])


def run(module: str, function: str, *arguments: object) -> dict[str, Any]:
    """The dict that ``module.function(*arguments)`` returns in a new interpreter, with its peak memory."""
    command = [sys.executable, "-m", "benchmarks.contender", module, function, json.dumps(arguments)]
    return _result(f"{module}.{function}", command)


def run_r(name: str, table: Path) -> dict[str, Any]:
    """What an entry of ``peers.R`` reports on a table, in a new process."""
    if not (rscript := shutil.which(os.environ.get("BAYESURV_RSCRIPT", "Rscript"))):
        raise SystemExit("This benchmark needs R with survival and jsonlite. See the Makefile.")
    return _result(name, [rscript, str(Path(__file__).with_name("peers.R")), name, str(table)])


def median_run(repeats: int, module: str, function: str, *arguments: object) -> dict[str, Any]:
    """Of several runs, the one whose time is the median."""
    runs = sorted((run(module, function, *arguments) for _ in range(repeats)), key=lambda result: result["seconds"])
    return runs[len(runs) // 2]


def machine() -> str:
    """The processor and the versions that matter."""
    info = Path("/proc/cpuinfo")
    names = [line for line in info.read_text().splitlines() if line.startswith("model name")] if info.exists() else []
    processor = names[0].partition(":")[2].strip() if names else platform.processor()
    packages = ", ".join(f"{name} {version(name)}" for name in ("pymc", "pytensor", "nutpie", "numpy"))
    return f"{processor}, {os.cpu_count()} cores; Python {platform.python_version()}, {packages}"
