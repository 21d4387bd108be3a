"""A progress bar on standard error that stays out of sight while a run is short."""

from __future__ import annotations

import sys
import time
from typing import Self

from rich.console import Console
from rich.progress import Progress as RichProgress
from rich.progress import TaskID

_PATIENCE = 2.0  # seconds


def is_watched() -> bool:
    """Whether output goes to a terminal or a notebook, and not to a file."""
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


class Progress:
    """Shown at once if ``wanted``, never if not, and after two seconds in front of a person if ``None``."""

    def __init__(self, wanted: bool | None) -> None:
        delay = 0 if wanted else _PATIENCE if wanted is None and is_watched() else float("inf")
        self._due = time.monotonic() + delay
        self._bar: RichProgress | None = None
        self._task = TaskID(0)

    def update(self, stage: str, done: int, total: int) -> None:
        """Report how far a stage has come."""
        if self._bar is None:
            if time.monotonic() < self._due:
                return
            self._bar = RichProgress(console=Console(stderr=True), redirect_stdout=False, redirect_stderr=False)
            self._task = self._bar.add_task(stage)
            self._bar.start()
        self._bar.update(self._task, description=stage, completed=done, total=total)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.stop()
