"""Runs one contender in a fresh process, and describes the machine."""

import json
import os
import platform
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path
from typing import Any


def run(module: str, function: str, *arguments: object) -> dict[str, Any]:
    """The dict that ``module.function(*arguments)`` returns in a new interpreter, with its peak memory."""
    command = [sys.executable, "-m", "benchmarks.contender", module, function, json.dumps(arguments)]
    finished = subprocess.run(command, capture_output=True, text=True, check=False)
    if finished.returncode:
        raise SystemExit(f"{module}.{function} failed:\n{finished.stderr}")
    return json.loads(finished.stdout.splitlines()[-1])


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
