"""Reads the cells of an Excel workbook, and a Parquet table."""

from __future__ import annotations

import io

import pandas as pd

from bayesurv.data.cells import is_number
from bayesurv.data.delimited import Records
from bayesurv.errors import DataError, listing, unknown_name
from bayesurv.numerics.process_settings import ignoring_warnings


def missing_package(kind: str, package: str) -> DataError:
    """The error for a kind of file whose optional reader is not installed."""
    return DataError(f"Reading {kind} needs the package {package}: pip install {package}. Or save the file as CSV.")


def _only_notes(records: Records) -> bool:
    """Whether a sheet has nothing but words, one cell to a row."""
    rows = [[cell for cell in cells if cell != ""] for _, cells in records]
    return all(len(row) == 1 and isinstance(row[0], str) and not is_number(row[0]) for row in rows)


def workbook_cells(content: bytes, name: str, sheet: str | None) -> Records:
    """The cells of the named sheet, or of the only one with more than notes. A formula gives its last value."""
    try:
        import openpyxl
    except ImportError:
        raise missing_package(".xlsx", "openpyxl") from None
    sheets: dict[str, Records] = {}
    try:
        with ignoring_warnings(module="openpyxl"):  # about styles and extensions that it leaves unread
            for each in openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True).worksheets:
                each.reset_dimensions()  # some programs write wrong ones, which would cut the table short
                rows = each.iter_rows(values_only=True) if sheet in (None, each.title) else ()
                cleaned = ([x.strip() if isinstance(x, str) else "" if x is None else x for x in row] for row in rows)
                sheets[each.title] = [(line, row) for line, row in enumerate(cleaned, 1) if any(x != "" for x in row)]
    except Exception as error:  # a damaged archive can raise nearly anything
        raise DataError(f"{name} is not text, nor an .xlsx workbook that can be read ({error}).") from None
    if sheet is not None and sheet not in sheets:
        raise DataError(unknown_name("sheet", sheet, sheets))
    filled = [title for title, records in sheets.items() if records]
    filled = [title for title in filled if not _only_notes(sheets[title])] or filled
    if len(filled) > 1:
        raise DataError(f"{name} has the sheets {listing(filled, 20)}. Choose one with --sheet (in Python, sheet=).")
    records = sheets[filled[0]] if filled else []
    width = max((len(cells) for _, cells in records), default=0)
    return [(line, cells + [""] * (width - len(cells))) for line, cells in records]


def parquet_table(content: bytes, name: str) -> pd.DataFrame:
    """With the types that the file gives its columns. A stored index that has a name becomes a column."""
    try:
        table = pd.read_parquet(io.BytesIO(content))
    except ImportError:
        raise missing_package("Parquet", "pyarrow") from None
    except Exception as error:
        raise DataError(f"{name} is a damaged Parquet file ({error}).") from None
    named = [level for level in table.index.names if level is not None and level not in table.columns]
    return (table.reset_index(named) if named else table).reset_index(drop=True)
