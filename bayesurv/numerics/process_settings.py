"""Changes, for a while, settings that all threads of a process share.

Saving a setting and putting it back goes wrong when two threads overlap: the second saves what the first has changed,
and puts that back for good.
"""

from __future__ import annotations

import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import Any


class SharedSetting:
    """A context that the first thread to arrive enters, and the last to go leaves."""

    def __init__(self, context: Callable[[], AbstractContextManager[Any]]) -> None:
        self._context = context
        self._lock = threading.Lock()
        self._entered = ExitStack()
        self._users = 0

    def __enter__(self) -> None:
        with self._lock:
            if self._users == 0:
                self._entered.enter_context(self._context())
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if self._users == 0:
                self._entered.close()


restoring_filters = SharedSetting(warnings.catch_warnings)
"""The warning filters are put back when no thread is inside it any more.

ArviZ, PyTensor and pandas save and restore them too, so work that may run in several threads belongs inside it.
"""


@contextmanager
def ignoring_warnings(*, message: str = "", module: str = "") -> Iterator[None]:
    """Ignore the warnings that match these patterns. Other threads do so too, so the patterns must be narrow."""
    with restoring_filters:
        warnings.filterwarnings("ignore", message=message, module=module)
        yield
