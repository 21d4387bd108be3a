"""Refuses work that the machine's memory cannot hold, before the system ends the process for it."""

from __future__ import annotations

import math
import os
import sys
from pathlib import Path

from bayesurv.errors import BayesurvError, ModelError
from bayesurv.numerics.arrays import MOST_VALUES

_CONTAINER_LIMITS = (Path("/sys/fs/cgroup/memory.max"), Path("/sys/fs/cgroup/memory/memory.limit_in_bytes"))
_USABLE_SHARE = 0.75
_SMALL = 2**28  # bytes that are taken without asking


def memory_size() -> float:
    """The bytes that this process may have: the least of the machine's, its container's and its own limit."""
    if sys.platform == "win32":
        return math.inf  # it raises MemoryError, and ends no process
    import resource

    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    stated = [path.read_text().strip() for path in _CONTAINER_LIMITS if os.access(path, os.R_OK)]
    limits += [int(text) for text in stated if text.isdigit()]
    if (address_space := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
        limits.append(address_space - _address_space_in_use())
    return max(min(limits), 0)


def _address_space_in_use() -> int:
    """The libraries alone reserve a gigabyte or two. Only Linux enforces this limit."""
    pages = Path("/proc/self/statm")
    return int(pages.read_text().split()[0]) * os.sysconf("SC_PAGE_SIZE") if pages.exists() else 0


def refuse_beyond_memory(needed: float, what: str, mend: str, error: type[BayesurvError] = ModelError) -> None:
    """Raise if ``what`` would take more bytes at its peak than can be spared."""
    if needed > _SMALL and needed > (usable := _USABLE_SHARE * memory_size()):
        sizes = f"about {needed / 1e9:,.1f} GB of memory, and {usable / 1e9:,.1f} GB can be spared"
        raise error(f"{what} would take {sizes}. {mend}")


def refuse_too_many_values(count: int, what: str, mend: str, copies: int = 1) -> None:
    """Raise if an array of so many numbers is past the package's limit, or its ``copies`` are past the machine's."""
    if count > MOST_VALUES:
        raise ModelError(f"{what} would take {count * 8e-9:.0f} GB. {mend}")
    refuse_beyond_memory(8 * count * copies, what, mend)
