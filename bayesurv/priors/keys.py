"""Which terms a key under ``"coef"`` or ``"effect"`` names, and which key wins where several name one term."""

from __future__ import annotations

import fnmatch
import re
from collections.abc import Collection, Mapping, Sequence
from enum import IntEnum

from bayesurv.errors import ModelError, unknown_name


class Reach(IntEnum):
    """How a key names a term. The narrowest wins."""

    TERM = 0
    VARIABLE = 1
    PATTERN = 2
    ALL = 3


def named_terms(
    key: object, terms: Collection[str], variables: Mapping[str, Sequence[str]], what: str
) -> dict[str, Reach]:
    """The terms of an exact name, a variable, a pattern in which ``*`` is any text, or a tuple of those."""
    if isinstance(key, tuple) and key:
        found: dict[str, Reach] = {}
        for part in key:
            for term, reach in named_terms(part, terms, variables, what).items():
                found[term] = min(reach, found.get(term, reach))
        return found
    if key in terms:
        return {str(key): Reach.TERM}
    if key in variables:
        return dict.fromkeys(variables[str(key)], Reach.VARIABLE)
    if not (isinstance(key, str) and "*" in key):
        raise ModelError(unknown_name(what, key, [*terms, *(name for name in variables if name not in terms)]))
    if not (matching := [term for term in terms if _matches(key, term)]):
        raise ModelError(f"No term matches the pattern {key!r}. " + unknown_name(what, key, terms))
    return dict.fromkeys(matching, Reach.PATTERN)


def _matches(pattern: str, term: str) -> bool:
    """Square brackets are part of a level's name, and no set of letters as they are to `fnmatch`."""
    return fnmatch.fnmatchcase(term, re.sub(r"[\[?]", r"[\g<0>]", pattern))
