"""``python -m validation.references`` runs every R script. ``--check`` runs them in a copy, and fails on drift."""

import json
import math
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parent.parent


def differences(old: Any, new: Any, where: str) -> Iterator[str]:
    """Optimisers and numerical derivatives stop at different last digits from one build of R to the next."""
    if isinstance(old, dict) and isinstance(new, dict) and old.keys() == new.keys():
        for key in old.keys() - {"versions"}:
            yield from differences(old[key], new[key], f"{where}/{key}")
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for position, pair in enumerate(zip(old, new, strict=True)):
            yield from differences(*pair, f"{where}/{position}")
    elif isinstance(old, int | float) and isinstance(new, int | float):
        relative, absolute = (0, 1e-4) if "log_likelihood" in where else (1e-3 if "/se" in where else 1e-4, 1e-7)
        if not math.isclose(old, new, rel_tol=relative, abs_tol=absolute):
            yield f"{where}: {old} has become {new}"
    elif old != new:
        yield f"{where} has changed"


def regenerate(root: Path) -> None:
    scripts = [*root.glob("tests/recorded/*.R"), *root.glob("models/*/reference.R")]
    rscript = os.environ.get("BAYESURV_RSCRIPT", "Rscript")
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        codes = pool.map(lambda script: subprocess.run([rscript, script], cwd=root, check=False).returncode, scripts)
        if failed := [str(script.relative_to(root)) for script, code in zip(scripts, codes, strict=True) if code]:
            raise SystemExit(f"R failed in {', '.join(failed)}")


def check() -> None:
    with tempfile.TemporaryDirectory() as name:
        for folder in ("models", "tests/recorded", "bayesurv/datasets/tables"):
            shutil.copytree(ROOT / folder, Path(name, folder), ignore=shutil.ignore_patterns("*.json"))
        regenerate(copy := Path(name))
        paths = [path.relative_to(copy) for path in copy.rglob("*.json")]
        pairs = {str(path): [json.loads((root / path).read_text()) for root in (ROOT, copy)] for path in paths}
    if drift := [line for where, pair in pairs.items() for line in differences(*pair, where)]:
        raise SystemExit("\n".join(["R's answers have drifted:", *drift]))
    print(f"{len(pairs)} recorded answers are as R gives them.")


if __name__ == "__main__":
    check() if "--check" in sys.argv else regenerate(ROOT)
