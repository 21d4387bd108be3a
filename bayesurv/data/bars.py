"""Finds the random effects among a formula's tokens, as in ``(1 + x | site)``, and writes each as a call."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from bayesurv.errors import FormulaError

BAR = "_bar_"
"""The keyword by which such a call points to what stood left of its bar."""


class LeftOfBar(NamedTuple):
    """The tokens there, and whether the bar was single."""

    tokens: Sequence[str]
    correlated: bool


def _opens(token: str) -> bool:
    return token[-1] in "([{"


def _closes(token: str) -> bool:
    return token in (")", "]", "}")


def _outermost(tokens: Sequence[str], *wanted: str) -> list[int]:
    """The positions of the wanted tokens that are in no bracket."""
    depth, found = 0, []
    for position, token in enumerate(tokens):
        if depth == 0 and token in wanted:
            found.append(position)
        depth += _opens(token) - _closes(token)
    return found


def _groupings(tokens: Sequence[str]) -> Iterator[list[str]]:
    """The arguments of each grouping's call: ``a:b`` is one grouping, and ``a/b`` is ``a`` and ``a:b``."""
    separators = _outermost(tokens, ":", "/")
    arguments = ["," if position in separators else token for position, token in enumerate(tokens)]
    for end in [*_outermost(tokens, "/"), len(tokens)]:
        yield arguments[:end]


@dataclass
class Bars:
    """Rewrites a formula's tokens, and keeps the ``left`` side of each bar that has more than an intercept."""

    left: list[LeftOfBar] = field(default_factory=list)

    def as_calls(self, tokens: Iterable[str]) -> list[str]:
        """The tokens with a log-normal ``frailty()`` for each grouping. In a function's arguments a bar means 'or'."""
        result: list[str] = []
        opened: list[int] = []
        for token in tokens:
            start = opened.pop() if _closes(token) and opened else None
            if _opens(token):
                opened.append(len(result))
            if start is not None and token == ")" and all(result[k] == "(" for k in (*opened, start)):
                result[start + 1 :] = self._rewritten(result[start + 1 :]) if "~" in result else result[start + 1 :]
            result.append(token)
        return result

    def _rewritten(self, inside: list[str]) -> list[str]:
        """What stands in one bracket."""
        if not (bars := _outermost(inside, "|", "||")):
            return inside
        left, right = inside[: bars[0]], inside[bars[0] + 1 :]
        if len(bars) > 1 or not "".join(left).strip() or not "".join(right).strip():
            raise FormulaError(
                "A random effect has one bar, with terms on its left and clusters on its right, as in (1 + x | site). "
                "A logical 'or' goes inside I()."
            )
        options = [",", "distribution=", repr("lognormal")]
        if "".join(left).strip() != "1":
            options += [",", f"{BAR}=", str(len(self.left))]
            self.left.append(LeftOfBar(left, correlated=inside[bars[0]] == "|"))
        calls = [token for arguments in _groupings(right) for token in ("+", "frailty(", *arguments, *options, ")")]
        return calls[1:]
