"""Spreads NumPy work over the processor's cores."""

from __future__ import annotations

import os
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from threadpoolctl import threadpool_limits

from bayesurv.numerics.process_settings import SharedSetting

T = TypeVar("T")
R = TypeVar("R")
_MOST = 8  # beyond this the threads mostly wait for Python's lock
one_blas_thread = SharedSetting(lambda: threadpool_limits(1, user_api="blas"))


def thread_count() -> int:
    """The cores that this process may use, or fewer if ``OMP_NUM_THREADS`` says so, as it does in Dask's workers."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    stated = os.environ.get("OMP_NUM_THREADS", "")
    return max(1, min(cores, _MOST, int(stated) if stated.isdigit() else _MOST))


def in_threads(function: Callable[[T], R], items: Iterable[T], worthwhile: bool) -> Generator[R, None, None]:
    """``map``, in order, and only a few items ahead of whoever reads it. An interruption cancels what has not begun."""
    if not worthwhile or thread_count() == 1:
        yield from map(function, items)
        return
    with one_blas_thread, ThreadPoolExecutor(count := thread_count()) as pool:
        begun: deque[Future[R]] = deque()
        try:
            for item in items:
                begun.append(pool.submit(function, item))
                if len(begun) > 2 * count:
                    yield begun.popleft().result()
            while begun:
                yield begun.popleft().result()
        finally:
            pool.shutdown(cancel_futures=True)
