"""The errors and warnings that bayesurv raises, and the wording that they share."""

from __future__ import annotations

import difflib
import inspect
import os
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import islice


class BayesurvError(Exception):
    """Base class of every error that a user can cause."""


class DataError(BayesurvError, ValueError):
    """The table holds values that cannot be analysed as they stand."""


class FormulaError(BayesurvError, ValueError):
    """The formula cannot be read, or reaches for something that it may not."""


class ModelError(BayesurvError, ValueError):
    """The model, its priors or the question put to it has no meaning."""


class NotOffered(ModelError, AttributeError):
    """This kind of fit lacks a method that others have. It is an AttributeError too, so that ``hasattr`` can ask."""


class EngineError(BayesurvError):
    """A sampler or reference engine is unknown, or could not run."""


class BayesurvWarning(UserWarning):
    """Base class of bayesurv's warnings."""


class ConvergenceWarning(BayesurvWarning):
    """The draws should not be trusted as a sample from the posterior."""


class DataWarning(BayesurvWarning):
    """Rows were dropped on request, or the data say nothing about part of the model."""


_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """A list that takes the messages of this thread's `warn`, which then issues none. Other threads are unaffected."""
    messages: list[str] = []
    token = _collected.set(messages)
    try:
        yield messages
    finally:
        _collected.reset(token)


def warn(message: str, category: type[BayesurvWarning]) -> None:
    """Issue a warning that points at the caller's own line, however deep it arose."""
    if (messages := _collected.get()) is not None:
        messages.append(message)
        return
    package = os.path.dirname(__file__) + os.sep
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def show(value: object) -> str:
    """A value as a user would type it: text quoted, whole numbers without a decimal point."""
    if isinstance(value, str):
        return repr(str(value))
    if isinstance(value, float):
        return f"{value:.15g}"
    return str(value)


def listing(values: Iterable[object], most: int = 5) -> str:
    """The first few values, separated by commas, and how many more there are."""
    rest = iter(values)
    head = ", ".join(show(value) for value in islice(rest, most))
    more = sum(1 for _ in rest)
    return f"{head} and {more} more" if more else head


def unknown_name(what: str, name: object, valid: Iterable[object]) -> str:
    """The message for a failed look-up by name: the nearest match and the valid names."""
    names = [str(item) for item in valid]
    folded = {item.casefold(): item for item in names}
    close = difflib.get_close_matches(str(name).casefold(), folded, n=1)
    hint = f" Did you mean {folded[close[0]]!r}?" if close else ""
    choices = f"Choose from {listing(names, most=40)}." if names else "There is none to choose from."
    return f"Unknown {what} {show(name)}.{hint} {choices}"
