"""Reads a delimited text file as people and spreadsheets save it, or says what is ambiguous."""

from __future__ import annotations

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Collection
from pathlib import Path

import pandas as pd

from bayesurv.errors import DataError, listing

_DELIMITERS = ",;\t|"
_MISSING = frozenset({"", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null", "."})
_TRUTH = {"true": True, "false": False}
_WIDE_ENCODINGS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_NUMBER = r"[+-]?(?:(?:\d+{0}?\d*|{0}\d+)(?:[eE][+-]?\d+)?|[iI]nf(?:inity)?)"
_THOUSANDS = r"[+-]?[1-9]\d{{0,2}}{0}\d{{3}}"

Records = list[tuple[int, list[str]]]


def _decode(path: Path) -> str:
    try:
        content = path.read_bytes()
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror}.") from None
    wide = [encoding for mark, encoding in _WIDE_ENCODINGS.items() if content.startswith(mark)]
    for encoding in wide[:1] or ("utf-8-sig", "cp1252"):
        try:
            text = content.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return text
    raise DataError(f"{path} is not text in UTF-8, UTF-16 or Windows-1252. Save it as CSV in UTF-8.")


def _records(text: str, delimiter: str) -> Records:
    """The rows that are not blank, each with its line number."""
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
    except csv.Error as error:
        raise DataError(f"Line {reader.line_num} cannot be read ({error}). Is a quotation mark left open?") from None
    return [(line, cells) for line, cells in rows if any(cells)]


def _delimiter(text: str) -> str:
    """The one that splits the most of the first lines alike. Commas come last, since they may be decimal marks."""

    def agreement(delimiter: str) -> tuple[int, bool]:
        widths = Counter(len(cells) for _, cells in _records(text[:20_000], delimiter) if len(cells) > 1)
        return max(widths.values(), default=0), delimiter != ","

    best = max(_DELIMITERS, key=agreement)
    return best if agreement(best)[0] > 1 else ","


def _table(records: Records, path: Path, delimiter: str) -> pd.DataFrame:
    """Text cells under their header, indexed by line number. Lines of one cell above the header are a title."""
    filled = [sum(map(bool, cells)) for _, cells in records]
    several = sum(count > 1 for count in filled) > len(filled) / 2
    start = next((i for i, count in enumerate(filled) if count > 1), 0) if several else 0
    if len(records) < start + 2:
        raise DataError(f"{path} needs a line of column names and at least one line of data.")
    (first, header), rows = records[start], records[start + 1 :]
    width = max(i + 1 for i, name in enumerate(header) if name)
    for line, cells in rows:
        swallowed = [part for cell in cells for part in cell.split("\n")[1:] if part.count(delimiter) >= width - 1]
        if swallowed:
            raise DataError(
                f"A quoted cell that ends on line {line} of {path} holds {swallowed[0]!r}, which looks like a row of "
                "its own. Is a quotation mark left open above it?"
            )
        if len(cells) < width or any(cells[len(header) :]):
            raise DataError(
                f"Line {line} of {path} has {len(cells)} cells, but the column names on line {first} have "
                f"{len(header)}. A cell that holds the separator needs quotation marks."
            )
    table = pd.DataFrame([cells[:width] for _, cells in rows], [line for line, _ in rows], header[:width], dtype=object)
    return table.mask(table.isin(_MISSING))


def _convert(column: pd.Series, decimal: str | None, delimiter: str) -> pd.Series:
    """Truth values or numbers if every cell is one, and otherwise text."""
    cells = column.dropna().astype(str)
    if len(cells) and cells.str.lower().isin(_TRUTH).all():
        return cells.str.lower().map(_TRUTH).reindex(column.index)
    cells = cells.str.replace("\N{MINUS SIGN}", "-")
    for mark in decimal or (".," if delimiter != "," else "."):
        if not cells.str.fullmatch(_NUMBER.format(re.escape(mark))).all():
            continue
        marked = cells[cells.str.contains(mark, regex=False)]
        doubtful = decimal is None and (mark == "," or delimiter == ";") and len(marked) > 0
        if doubtful and marked.str.fullmatch(_THOUSANDS.format(re.escape(mark))).all():
            raise DataError(
                f"In column {column.name!r}, {listing(marked, 2)} (line {marked.index[0]}) could hold a decimal mark "
                f"or a thousands separator. Pass --decimal {mark!r} if it is a decimal mark, or save without them."
            )
        return cells.str.replace(mark, ".").astype(float).reindex(column.index)
    return column


def read_delimited(
    path: str | Path, decimal: str | None = None, labels: Callable[[pd.Index], Collection[str]] = lambda names: ()
) -> pd.DataFrame:
    """A table whose index is each row's line number, so that messages point into the file.

    ``labels`` picks, from the column names, those whose values are labels. Such a column stays text if reading it as
    numbers would merge two of them, like 1.1 and 1.10.
    """
    path = Path(path)
    text = _decode(path)
    if stated := re.match(r"sep=(.)(?=[\r\n])", text):
        delimiter, text = stated[1], text[stated.end() :]
    else:
        delimiter = _delimiter(text)
    table = _table(_records(text, delimiter), path, delimiter)
    named, result = labels(table.columns), []
    for name, text_column in table.items():
        column = _convert(text_column, decimal, delimiter)
        result.append(text_column if name in named and column.nunique() < text_column.nunique() else column)
    return pd.concat(result, axis=1)
