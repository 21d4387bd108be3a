"""Splits a text file into cells, however it is separated."""

from __future__ import annotations

import csv
import io
import re
from collections import Counter

import charset_normalizer

from bayesurv.data.cells import is_number
from bayesurv.errors import DataError

_ENCODINGS = ["utf_8", "utf_16", "utf_32", "utf_16_le", "utf_16_be", "cp1252"]
"""In order of preference. Left to choose among all encodings, the library garbles small tables."""
_DELIMITERS = ",;\t|"
_SAMPLE = 20_000

SPACES = "spaces"
"""The delimiter of columns that runs of spaces set apart."""
_GAPS = (r"[ \t\xa0]{2,}|[ \t]", r"[ \t\xa0]{2,}|\t")
"""Any run of spaces, and a run of two or more. A lone no-break space belongs to its cell."""

Records = list[tuple[int, list[object]]]
"""The rows that are not blank, each with its line number."""


def _decode(content: bytes, name: str, stated: str | None) -> str:
    mend = (
        "Save it as CSV in UTF-8, or name its encoding with --encoding (in Python, encoding=), such as cp1252 for "
        "Western European text or cp1251 for Cyrillic."
    )
    try:
        if stated is not None:
            return content.decode(stated)
        matches = charset_normalizer.from_bytes(
            content, cp_isolation=_ENCODINGS, steps=1, chunk_size=_SAMPLE, preemptive_behaviour=False
        )
    except UnicodeError:
        raise DataError(f"{name} is not text in {stated}. {mend}") from None
    except (LookupError, TypeError, ValueError):
        raise DataError(f"{stated!r} is not the name of an encoding, as 'utf-8' and 'cp1251' are.") from None
    if not matches:
        raise DataError(f"{name} is not text in UTF-8 or UTF-16, nor plainly in Windows-1252. {mend}")
    return str(min(matches, key=lambda match: _ENCODINGS.index(match.encoding)))


def _records(text: str, delimiter: str) -> Records:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=delimiter != " ")
    try:
        rows: Records = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
    except csv.Error as error:
        raise DataError(f"Line {reader.line_num} cannot be read ({error}). Is a quotation mark left open?") from None
    return [(line, cells) for line, cells in rows if any(cells)]


def _alike(records: Records) -> list[list[object]]:
    """The rows that have the commonest number of cells, if that is more than one."""
    widths = Counter(len(cells) for _, cells in records if len(cells) > 1)
    usual = max(widths, key=widths.__getitem__, default=0)
    return [cells for _, cells in records if len(cells) == usual]


def _sample(text: str) -> str:
    """The first lines, without the comments above them."""
    return (re.sub(r"\A(?:#.*\n+)+", "", text) or text)[:_SAMPLE]


def _split_at_gaps(text: str, gap: str) -> Records:
    trimmed = "\n".join(line.strip(" \t\xa0") for line in text.split("\n"))
    return _records(re.sub(rf'("[^"\n]*")|{gap}', lambda match: match[1] or "\t", trimmed), "\t")


def _spaced_records(text: str) -> Records:
    """Split at every run of spaces, or only at two or more if that splits more lines alike, as with ``drug A``."""
    gap = max(_GAPS, key=lambda gap: len(_alike(_split_at_gaps(_sample(text), gap))))
    return _split_at_gaps(text, gap)


def _split(text: str, delimiter: str) -> Records:
    return _spaced_records(text) if delimiter == SPACES else _records(text, delimiter)


def _uncomment_names(text: str) -> str:
    """NumPy's ``savetxt`` writes the names as the last comment, above lines of nothing but numbers."""
    return re.sub(r"\A((?:#.*\n)*?)# +(?=.*\n[-+\d.eE,; \t]+\n)", r"\1", text)


def _name_row_labels(text: str, delimiter: str) -> str:
    """R and pandas start each line with a row number, but may leave no cell for it among the names.

    R's ``write.table`` quotes the number, and a printed table has blank space above it.
    """
    names, *lines = text[:_SAMPLE].splitlines()[:10] or [""]
    separator = " " if delimiter == SPACES else delimiter

    def is_numbered(line: str) -> bool:
        printed = re.match(r" *\d+(?= )", line) if delimiter == SPACES else None
        return names[: printed.end()].isspace() if printed else bool(re.match(rf'"\d+"{re.escape(separator)}', line))

    if not lines or not all(map(is_numbered, filter(None, lines))):
        return text
    header, *rows = [cells for _, cells in _split("\n".join([names, *lines]), delimiter)] or [[]]
    one_more = rows and all(len(cells) == len(header) + 1 for cells in rows) and any(cells[-1] for cells in rows)
    return f'""{separator}{text}' if one_more else text


def _delimiter(text: str) -> str:
    """The one that splits the most of the first lines alike. Commas come last, since they may be decimal marks.

    Spaces occur within cells too, so they must do far better than the others, and give names that are aligned or
    stand above numbers.
    """
    sample = _sample(text)
    first, *below = sample.strip().split("\n")
    agreement = {delimiter: len(_alike(_records(sample, delimiter))) for delimiter in _DELIMITERS}
    best = max(_DELIMITERS, key=lambda delimiter: (agreement[delimiter], delimiter != ","))
    rival = agreement[best] if agreement[best] > 1 else 0
    spaced = _alike(_spaced_records(_name_row_labels(sample, SPACES)))
    decimal_commas = best == "," and not re.search(r"(?<!\d),|,(?!\d)", sample)
    if len(spaced) > (rival if decimal_commas else 2 * rival):
        numeric = [any(map(is_number, cells)) for cells in spaced]
        if "  " in first or (any(numeric) and not all(numeric)):
            return SPACES
    if decimal_commas and "," not in first and all(map(is_number, below)) and "," in sample:
        return ";"  # a single column, in which commas belong to the numbers
    return best if rival else ","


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
    text = re.sub(r"\r\n?", "\n", _decode(content, name, encoding).lstrip("\ufeff"))
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise DataError(
            f"{name} is not text: line {line} holds a NUL character. Save it as CSV in UTF-8, or name its encoding, "
            "as in --encoding utf-16-le (in Python, encoding=)."
        )
    if hint := re.match(r'"?sep=(.)"?(?=\n)', text):
        delimiter, text = delimiter or hint[1], text[hint.end() :]
    text = _uncomment_names(text)
    delimiter = _delimiter(text) if delimiter is None else "\t" if delimiter in ("tab", r"\t") else delimiter
    if delimiter != SPACES and (not isinstance(delimiter, str) or len(delimiter) != 1 or delimiter in '"\r\n'):
        raise DataError(f"The delimiter must be one character, such as ';', or 'tab' or 'spaces'; not {delimiter!r}.")
    records = _split(_name_row_labels(text, delimiter), delimiter)
    _refuse_open_quote(records, "\t" if delimiter == SPACES else delimiter)
    return records, delimiter
