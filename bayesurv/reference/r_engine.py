"""Runs a counterpart in a real R. The script is fixed, and only numbers travel to it."""

from __future__ import annotations

import os
import shutil
import signal
import subprocess
import tempfile
from importlib.resources import as_file, files
from pathlib import Path

import numpy as np

from bayesurv.errors import EngineError
from bayesurv.reference.counterpart import Answer, Job


def _rscript() -> str:
    if (found := shutil.which(stated := os.environ.get("BAYESURV_RSCRIPT", "Rscript"))) is None:
        raise EngineError(
            f"engine='r' needs R, but {stated!r} was not found. Install R with its survival package, and put Rscript "
            "on the PATH or name it in the environment variable BAYESURV_RSCRIPT."
        )
    return found


def _wait(command: list[str], timeout: float) -> str:
    """What the command printed. Rscript starts R as a child, so a time-out or Ctrl-C ends its whole group."""
    streams = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    try:
        process = subprocess.Popen(command, **streams, start_new_session=True)  # type: ignore[call-overload]
    except OSError as error:
        raise EngineError(f"R could not be started: {error}") from None
    with process:
        try:
            return str(process.communicate(timeout=timeout)[0].decode(errors="replace"))
        except subprocess.TimeoutExpired:
            raise EngineError(f"R had not finished after {timeout:g} seconds. Allow more with timeout=.") from None
        finally:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL) if hasattr(os, "killpg") else process.kill()


def _check(said: dict[str, str], output: str) -> None:
    call = said.get("call", "its script")
    if "missing" in said:
        raise EngineError(
            f"This model needs R's {said['missing']} package. In R: install.packages({said['missing']!r})."
        )
    if "unsupported" in said:
        raise EngineError(f"The r engine has no counterpart of {said['unsupported']}. Use engine='builtin'.")
    if "warning" in said:
        raise EngineError(
            f"R warned, so its fit is no reference: {said['warning'].strip()} The call was {call}. The maximum may not "
            "exist, as when a group has no failures: mle() says so if it does not."
        )
    if "error" in said or "versions" not in said:
        raise EngineError(f"R failed in {call}: {said.get('error') or output.strip()[-1000:] or 'it gave no answer'}")


def run(job: Job, timeout: float) -> Answer:
    """R's answer, or an error that says why there is none."""
    rscript, counterpart = _rscript(), job.counterpart
    with tempfile.TemporaryDirectory() as name, as_file(files(__package__) / "engine.R") as script:
        folder = Path(name)
        for stem, table in (("rows", counterpart.rows()), ("wanted", job.wanted())):
            table.to_csv(folder / f"{stem}.csv", index=False, float_format="%.17g")
        np.savetxt(folder / "start.txt", job.start)
        np.savetxt(folder / "cuts.txt", job.cuts)
        arguments = [name, counterpart.kind, counterpart.variant or "none"]
        output = _wait([rscript, "--no-init-file", str(script), *arguments], timeout)
        text = (folder / "answer.txt").read_text(errors="replace") if (folder / "answer.txt").exists() else ""
    said = dict(line.partition("\t")[::2] for line in text.splitlines())
    _check(said, output)
    theta, covariance, curves, log_likelihood, variance = (
        np.array(said.get(key, default).replace("NA", "nan").split(), dtype=float)
        for key, default in (
            ("theta", ""),
            ("covariance", ""),
            ("curves", ""),
            ("log_likelihood", ""),
            ("variance", "NA"),
        )
    )
    covariance = covariance if counterpart.kind == "product_limit" else covariance.reshape(len(theta), -1)
    return Answer(
        theta, covariance, log_likelihood.item(), said["call"], said["versions"], curves.reshape(2, -1), variance.item()
    )
