"""Reads a file's cells as numbers, truth values, missing values or text, or says what is ambiguous."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection

import numpy as np
import pandas as pd

from bayesurv.data.columns import TRUTH, TRUTH_PAIRS
from bayesurv.errors import DataError, listing

_MISSING = frozenset({"", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "null", "."})
# These could be a level, as "None" is of a treatment, so they are missing only among numbers or truth values.
_PERHAPS_MISSING = frozenset(
    {"na", "n/a", "n.a.", "n.a", "nan", "null", "none", "missing", "-", "--", "–", "—", "?", "\\n"}
)
_SPACES = " \u00a0\u202f\u2009'\u2019"
# The true minus sign, and the full-width digits and marks that East Asian keyboards type.
_PLAIN_SIGNS = {ord("\N{MINUS SIGN}"): "-"} | {ord(sign) + 0xFEE0: sign for sign in "0123456789+-.,"}


def _numbers(cells: pd.Series, mark: str) -> pd.Series | None:
    """The text as numbers, if all of it is such with this decimal mark. Thousands may be set apart, in threes."""
    point, group = re.escape(mark), f"[{_SPACES}{',' if mark == '.' else '.'}]"
    plain = rf"(?:[0-9]+{point}?[0-9]*|{point}[0-9]+)(?:[eE][+-]?[0-9]+)?|(?i:inf(?:inity)?)"
    grouped = rf"[1-9][0-9]{{0,2}}(?:{group}[0-9]{{3}})+(?:{point}[0-9]*)?"
    pattern, separators = re.compile(rf"[+-]?(?:{plain}|{grouped})"), re.compile(group)
    if not all(map(pattern.fullmatch, distinct := cells.unique())):
        return None
    return cells.map({text: float(separators.sub("", text).replace(mark, ".")) for text in distinct}).astype(float)


def is_number(cell: object) -> bool:
    """Whether a cell is a number, or text that is one with either decimal mark."""
    if isinstance(cell, str):
        return bool(re.fullmatch(rf"[+\-\N{{MINUS SIGN}}]?[.,]?[0-9][0-9.,{_SPACES}]*([eE][+-]?[0-9]+)?", cell))
    return isinstance(cell, int | float)


def is_blank(cell: object) -> bool:
    """Whether a cell could stand for a missing number."""
    return isinstance(cell, str) and (cell in _MISSING or cell.casefold() in _PERHAPS_MISSING)


def _as_typed(cells: pd.Series) -> pd.Series:
    """Text as a formula would spell it: with each accent joined to its letter, and no no-break spaces."""
    usual = {
        cell: unicodedata.normalize("NFC", cell).replace("\N{NO-BREAK SPACE}", " ")
        for cell in cells.unique()
        if isinstance(cell, str) and not cell.isascii()
    }
    return cells.map(lambda cell: usual.get(cell, cell)).astype(object) if usual else cells


class Column:
    """One column's cells, which are text or, from a workbook, values of any type, and the ways to read them."""

    def __init__(self, cells: pd.Series) -> None:
        self.cells = _as_typed(cells).mask(cells.isin(_MISSING))
        written = np.array([isinstance(x, str) for x in self.cells], dtype=bool)
        self._typed, text = self.cells[~written].dropna(), self.cells[written]
        folded = text.map(str.casefold).astype(object)
        doubtful = folded.isin(_PERHAPS_MISSING)
        self._text, self._words = text[~doubtful].map(lambda x: x.translate(_PLAIN_SIGNS)), folded[~doubtful]
        numeric = all(isinstance(x, int | float) and not isinstance(x, bool) for x in self._typed)
        usable = numeric and (len(self._typed) or len(self._text) or not len(text))
        self.readings = {mark: x for mark in ".," if usable and (x := _numbers(self._text, mark)) is not None}

    def _truth_values(self, numeric: bool) -> pd.Series | None:
        words = set(self._words)
        # A lone F, T or N is more likely a sex, a stage or a direction.
        spelt = any(words <= set(pair) and (numeric or len(pair[0]) > 1 or len(words) == 2) for pair in TRUTH_PAIRS)
        if not spelt or not all(isinstance(x, bool) for x in self._typed) or not (words or len(self._typed)):
            return None
        values = pd.Series({**self._words.map(TRUTH), **self._typed}, dtype=object, name=self.cells.name)
        values = values.reindex(self.cells.index)
        return values.astype(bool) if values.notna().all() else values

    def as_text(self) -> pd.Series:
        """As it stands."""
        return self.cells.map(lambda x: x if isinstance(x, str) else str(x), na_action="ignore").astype(object)

    def read(self, decimal: str | None, likely: str | None, label: bool, numeric: bool) -> pd.Series:
        """With the stated ``decimal`` mark, the only one that fits, or the ``likely`` one.

        A ``label`` stays text if reading it as numbers would merge two values, like 1.1 and 1.10. So does any whole
        number that is too long to keep its digits, or that differs from another by leading zeros.
        """
        if (truth := self._truth_values(numeric)) is not None:
            return truth
        readings = {mark: x for mark, x in self.readings.items() if decimal in (None, mark)}
        if not readings:
            return self.cells.infer_objects() if len(self._typed) and not len(self._text) else self.cells
        if len(readings) == 2 and (differ := readings["."] != readings[","]).any() and likely is None:
            odd = self._text[differ]
            raise DataError(
                f"In column {self.cells.name!r}, {listing(odd, 2)} (line {odd.index[0]}) could hold a decimal mark or "
                "a thousands separator. Name the decimal mark with --decimal '.' or ',' (in Python, decimal=)."
            )
        numbers = readings.get(likely or ".", next(iter(readings.values())))
        if numbers.nunique() < self._text.nunique() and (label or all(map(str.isdigit, self._text))):
            return self.as_text()
        if len(self._typed):
            numbers = pd.concat([numbers, self._typed.astype(float)])
        numbers = numbers.reindex(self.cells.index)
        whole = ((numbers == numbers.round()) & (numbers.abs() < 2**53)).all()
        return numbers.astype("int64") if whole else numbers


def read_cells(
    cells: pd.DataFrame,
    decimal: str | None,
    delimiter: str,
    labels: Collection[str] = (),
    text: Collection[str] = (),
    numeric: bool = False,
) -> pd.DataFrame:
    """Each column as its own type. Those named in ``text`` stay as they are; the others may be known to be ``numeric``.

    Where a number could be read both ways, the other columns decide if they all agree. Failing that a point is a
    decimal mark, unless semicolons separate the cells, as they do where it is not.
    """
    if decimal not in (None, ".", ","):
        raise DataError(f"The decimal mark must be '.' or ',', not {decimal!r}.")
    columns = [Column(own) for _, own in cells.items()]
    shown = {mark for column in columns if len(column.readings) == 1 for mark in column.readings}
    result = []
    for column in columns:
        commas = any("," in str(cell) for cell in column.cells) if len(column.readings) == 2 else False
        likely = next(iter(shown)) if len(shown) == 1 else None if shown or commas or delimiter == ";" else "."
        name = column.cells.name
        result.append(column.as_text() if name in text else column.read(decimal, likely, name in labels, numeric))
    return pd.concat(result, axis=1) if result else cells
