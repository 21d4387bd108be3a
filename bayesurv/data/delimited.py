"""Splits a text file into cells, however it is encoded and separated."""

from __future__ import annotations

import codecs
import csv
import io
import re
from collections import Counter

from bayesurv.errors import DataError

_DELIMITERS = ",;\t|"
_WIDE_ENCODINGS = {codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}

Records = list[tuple[int, list[object]]]
"""The rows that are not blank, each with its line number."""


def _decode(content: bytes, name: str, stated: str | None) -> str:
    likely = [encoding for mark, encoding in _WIDE_ENCODINGS.items() if content.startswith(mark)][:1]
    zeros = [content[k:400:2].count(0) for k in (0, 1)]
    if not likely and max(zeros) > len(content[:400]) / 4 > 2 * min(zeros):
        likely = ["utf-16-le" if zeros[1] > zeros[0] else "utf-16-be"]
    for encoding in [stated] if stated is not None else likely or ["utf-8", "cp1252"]:
        try:
            if "\0" not in (text := content.decode(encoding)):
                return text.lstrip("\ufeff")
        except UnicodeError:
            continue
        except (LookupError, TypeError, ValueError):
            raise DataError(f"{encoding!r} is not the name of an encoding, as 'utf-8' and 'cp1251' are.") from None
    tried = stated or "UTF-8, UTF-16 or Windows-1252"
    raise DataError(
        f"{name} is not text in {tried}. Save it as CSV in UTF-8, or pass --encoding (in Python, encoding=)."
    )


def _records(text: str, delimiter: str) -> Records:
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=delimiter != " ")
    try:
        rows: Records = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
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


def _refuse_open_quote(records: Records, delimiter: str) -> None:
    width = Counter(len(cells) for _, cells in records[:100]).most_common(1)[0][0] if records else 0
    for line, cells in records:
        parts = (part for cell in map(str, cells) if "\n" in cell for part in cell.split("\n")[1:])
        if swallowed := [part for part in parts if part.count(delimiter) >= width - 1]:
            raise DataError(
                f"A quoted cell that ends on line {line} holds {swallowed[0]!r}, which looks like a row of its own. Is "
                "a quotation mark left open above it?"
            )


def split_text(content: bytes, name: str, encoding: str | None, delimiter: str | None) -> tuple[Records, str]:
    """The cells, and what separates them."""
    text = _decode(content, name, encoding)
    if hint := re.match(r'"?sep=(.)"?(?=[\r\n])', text):
        delimiter, text = delimiter or hint[1], text[hint.end() :]
    delimiter = _delimiter(text) if delimiter is None else "\t" if delimiter in ("tab", r"\t") else delimiter
    if not isinstance(delimiter, str) or len(delimiter) != 1 or delimiter in '"\r\n':
        raise DataError(f"The delimiter must be one character, such as ';', or 'tab'; not {delimiter!r}.")
    _refuse_open_quote(records := _records(text, delimiter), delimiter)
    return records, delimiter
