"""Bounds the work of multiplying out a formula, before any of it is done."""

from __future__ import annotations

import re
from collections.abc import Iterator

from bayesurv.errors import FormulaError

MOST_TERMS = 50_000
_HIGHEST_POWER = 20
_PIECE = re.compile(r""""(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'|[\w.]+\s*\(?|\*\*|\S""")


def _pieces(right: str) -> Iterator[str]:
    """Operators, brackets and operands. A call is one operand."""
    depth = 0
    for piece in _PIECE.findall(right):
        if not depth:
            yield piece.strip()
        if depth or piece == "{" or (piece.endswith("(") and piece != "("):
            depth += (piece[-1] in "([{") - (piece in ")]}")


def _size(pieces: Iterator[str]) -> float:
    """At least as many products as are formed up to the bracket that closes this level."""
    total, product, last, operator = 0.0, 0.0, 1.0, "+"
    for piece in pieces:
        if piece in (")", "]"):
            break
        if piece in ("+", "-", "*", "/", ":", "**", "%", "in"):
            operator = "**" if operator == "**" else piece
            continue
        size = _size(pieces) if piece in ("(", "[") else 1.0
        if operator == "**":
            if not piece.isdecimal() or len(piece) > 2 or int(piece) > _HIGHEST_POWER:
                raise FormulaError(
                    f"The power of a sum of terms must be a whole number up to {_HIGHEST_POWER}. Or use I()."
                )
            size = last ** max(int(piece) - 1, 0)
        if operator in ("+", "-"):
            total, product = total + product, size
        else:
            product = product * size + (product + size) * (operator in ("*", "/"))
        last, operator = size * last if operator == "**" else size, "+"
        if total + product > MOST_TERMS:
            raise FormulaError(
                f"Multiplying out the formula takes more than {MOST_TERMS:,} terms. For interactions of two, write "
                "(a + b + c)^2, or list those that are wanted."
            )
    return max(total + product, 1.0)


def refuse_runaway(right: str) -> None:
    """Raise if a right side would multiply out to too many terms."""
    _size(_pieces(right))
