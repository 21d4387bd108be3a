"""Turns the columns of a user's table, of any pandas dtype, into numbers, truth values or categories."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from bayesurv.errors import DataError, listing, unknown_name
from bayesurv.numerics.arrays import Array

Values: TypeAlias = Any
"""A float array, a boolean array or a ``pandas.Categorical``."""

TRUTH_PAIRS = [("true", "false"), ("t", "f"), ("yes", "no"), ("y", "n"), ("wahr", "falsch"), ("vrai", "faux")]
TRUTH_PAIRS += [("verdadero", "falso"), ("vero", "falso"), ("waar", "onwaar")]
TRUTH = {word: word == pair[0] for pair in TRUTH_PAIRS for word in pair}
"""How people and spreadsheets spell truth values, in lower case."""

_NUMBERS = {"integer", "floating", "mixed-integer-float", "decimal", "empty"}
_DATES = {"datetime64", "datetime", "date", "period", "time"}

TableLike: TypeAlias = pd.DataFrame | pd.Series | Mapping[str, Any]
"""A table, a dict of columns, or one row. A Polars or an Arrow table serves too."""


def _from_other_library(value: Any) -> Any:
    """A Polars or Arrow table or column in a form that pandas takes. Their nulls and orders of levels are kept."""
    library = type(value).__module__.partition(".")[0]
    if library == "pyarrow" and hasattr(value, "to_pandas"):
        return value.to_pandas() if hasattr(value, "column_names") else value.to_pandas().array
    if library != "polars" or not hasattr(value, "to_numpy"):
        return value
    if hasattr(value, "columns"):
        return value.to_dict()
    if type(value.dtype).__name__ == "Enum":  # Polars's own conversion would need Arrow
        return pd.Categorical(value.to_list(), value.dtype.categories.to_list())
    return value.to_numpy() if value.dtype.is_numeric() else value.to_list()


def as_table(data: object) -> pd.DataFrame:
    """``data`` as a DataFrame with at least one row. A mapping or a Series of single values is one row."""
    if isinstance(data, pd.Series):
        data = pd.DataFrame([data.to_dict()], index=[0 if data.name is None else data.name])
    elif isinstance(data, Mapping):
        try:
            own = {name: _from_other_library(value) for name, value in data.items()}
            data = pd.DataFrame([own] if all(np.ndim(value) == 0 for value in own.values()) else own)
        except (TypeError, ValueError) as error:
            raise DataError(f"The columns do not make a table: {error}.") from None
    elif isinstance(data, np.ndarray) and data.dtype.names and data.ndim == 1:
        data = pd.DataFrame(data)
    elif not isinstance(converted := _from_other_library(data), list):
        data = as_table(converted) if isinstance(converted, dict) else converted
    if not isinstance(data, pd.DataFrame):
        hint = {"str": " Read a file with read_table().", "LazyFrame": " Call its collect()."}.get(
            type(data).__name__, ""
        )
        raise DataError(
            "The data must be a pandas DataFrame, a Polars or Arrow table, or a dict of columns; not "
            f"{type(data).__name__}.{hint}"
        )
    if len(data) == 0:
        raise DataError("The table has no rows.")
    return data


def select(table: pd.DataFrame, names: Iterable[Hashable]) -> pd.DataFrame:
    """A copy of the named columns, each of which must occur exactly once."""
    names = list(names)
    for name in names:
        count = sum(column == name for column in table.columns) if isinstance(name, Hashable) else 0
        if count == 0:
            raise DataError(unknown_name("column", name, table.columns))
        if count > 1:
            raise DataError(f"The table has {count} columns named {name!r}. Rename or drop all but one.")
    return table[list(dict.fromkeys(names))].copy()


def rows(labels: pd.Index, mask: Array | np.bool_) -> str:
    """The first few rows where ``mask`` holds, by their index labels."""
    chosen = labels[np.flatnonzero(np.broadcast_to(mask, len(labels)))]
    return f"{'row' if len(chosen) == 1 else 'rows'} {listing(chosen)}"


def refuse(labels: pd.Index, mask: Array | np.bool_, problem: str, mend: str) -> None:
    """Raise a DataError that names the rows where ``mask`` holds, if there are any."""
    if np.any(mask):
        raise DataError(f"{problem} in {rows(labels, mask)}. {mend}")


def is_missing(column: pd.Series) -> Array:
    """Where a column is missing. Arrow and nullable floats can hold NaN beside their own null."""
    missing = column.isna().to_numpy(dtype=bool)
    if column.dtype.kind == "f":
        return missing | np.isnan(column.to_numpy(dtype=float, na_value=np.nan))
    return missing


def read_column(table: pd.DataFrame, name: Hashable) -> Values:
    """One column as `Values`. A missing number is NaN."""
    column = table[name]
    if isinstance(column.dtype, pd.CategoricalDtype):
        return pd.Categorical(column).remove_unused_categories()
    kind = infer_dtype(column, skipna=True)
    if kind not in _NUMBERS | {"boolean", "string"}:
        column = column.astype(object)
        kind = "empty" if column.isna().all() else infer_dtype(column, skipna=True)
    if kind == "boolean" and not column.isna().any():
        return column.to_numpy(dtype=bool)
    if kind in _NUMBERS:
        numbers = column.to_numpy(dtype=float, na_value=np.nan)
        if kind == "integer" and (np.abs(numbers) >= 2**53).any() and pd.Series(numbers).nunique() < column.nunique():
            raise DataError(
                f"Column {name!r} has whole numbers too long to tell apart. If they are labels, make them text."
            )
        return numbers
    if kind == "string":
        return pd.Categorical(column.astype(object))
    if kind.startswith("timedelta"):
        raise DataError(
            f"Column {name!r} holds durations, which need a unit. "
            f"For days, use table[{name!r}] / pandas.Timedelta(days=1)."
        )
    if kind in _DATES:
        raise DataError(
            f"Column {name!r} holds dates. Turn them into elapsed time in a unit of your choice, with "
            "time_to_event() or as in (end - start) / pandas.Timedelta(days=1)."
        )
    types = column.map(lambda value: "number" if type(value) in (int, float) else type(value).__name__)
    odd = (types != types.mode().iloc[0]).to_numpy()
    where = f": {listing(column[odd])} in {rows(table.index, odd)}" if odd.any() else ""
    raise DataError(
        f"Column {name!r} must hold numbers, truth values or text, and only one of these; "
        f"it holds {listing(types.unique())}{where}."
    )


def is_categorical(values: Values) -> bool:
    """Whether these are categories, not numbers or truth values."""
    return isinstance(values, pd.Categorical)


def is_text(values: Values) -> bool:
    """Whether these are categories, or one constant, with no numeric reading."""
    if is_categorical(values):
        return infer_dtype(values.categories) not in _NUMBERS | {"boolean"}
    return isinstance(values, str)


def unreadable_numbers(values: pd.Categorical) -> Array:
    """Where text cannot be read as a number."""
    parsed = pd.to_numeric(pd.Series(values.categories.astype(object)), errors="coerce")
    return np.asarray(parsed.isna().to_numpy()[values.codes] & (values.codes >= 0))


def as_numbers(values: Values, what: str, labels: pd.Index) -> Array:
    """`Values` as floats. Text is an error, even text that looks like numbers."""
    if isinstance(values, str):
        raise DataError(f"{what} needs a number, not the text {values!r}.")
    if is_text(values):
        odd = unreadable_numbers(values)
        found = f": {listing(values[odd].unique())} in {rows(labels, odd)}" if odd.any() else ""
        raise DataError(
            f"{what} needs numbers, but holds text{found}. "
            "Correct the values and convert the column with pandas.to_numeric."
        )
    return np.asarray(values.astype(float) if is_categorical(values) else values, dtype=float)


def distinct(values: Values) -> list[Any]:
    """The values that occur: in a Categorical's own order, otherwise sorted."""
    if is_categorical(values):
        return list(values.remove_unused_categories().categories.tolist())
    return list(np.unique(values).tolist())


def level_name(level: object) -> str:
    """A level as it appears in the name of a term."""
    return f"{level:.15g}" if isinstance(level, float) else str(level)


def matching_level(stated: Any, levels: list[Any]) -> Any:
    """The level that is written like ``stated``, as 1 is like ``"1"``; failing that, ``stated`` itself."""
    if stated in levels:
        return stated
    if isinstance(stated, str) and isinstance(levels[0], bool):
        return TRUTH.get(stated.casefold(), stated)
    return {level_name(level): level for level in levels}.get(level_name(stated), stated)


def level_codes(values: Values, levels: list[Any], what: str, labels: pd.Index) -> Array:
    """The position of each value among ``levels``. Any other value is an error."""
    categories = values if is_categorical(values) else pd.Categorical(np.broadcast_to(values, len(labels)))
    position = {level: code for code, level in enumerate(levels)}
    codes = np.array([position.get(level, -1) for level in categories.categories.tolist()] + [-1])[categories.codes]
    if (unseen := codes < 0).any():
        raise DataError(
            f"{what} has the level {listing(categories[unseen].unique())} in {rows(labels, unseen)}, which "
            f"the model does not know. Its levels are {listing(levels, most=20)}."
        )
    return codes
