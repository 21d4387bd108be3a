"""A table as numeric arrays, with its names and labels in a description beside them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesurv.data.columns import is_missing
from bayesurv.numerics.arrays import Array


def _pack(values: pd.Series) -> tuple[dict[str, Any], Array]:
    if isinstance(values.dtype, pd.CategoricalDtype):
        levels = {"levels": list(values.cat.categories), "ordered": bool(values.cat.ordered)}
        return {"kind": "category"} | levels, values.cat.codes.to_numpy()
    gaps = is_missing(values)
    if values.dtype.kind == "f":
        return {"kind": "number"}, values.to_numpy(dtype=float, na_value=np.nan)
    if values.dtype.kind in "biu" and not gaps.any():
        return {"kind": "number"}, values.to_numpy(dtype={"b": "bool", "i": "int64", "u": "uint64"}[values.dtype.kind])
    codes, levels = pd.factorize(values.astype(object).to_numpy())
    return {"kind": "label", "levels": list(levels)}, codes


def _unpack(about: Mapping[str, Any], values: Array) -> Any:
    if about["kind"] == "number":
        return values
    levels = pd.Index(about["levels"], tupleize_cols=False)
    if about["kind"] == "category":
        return pd.Categorical.from_codes(values, levels, about["ordered"])
    return pd.Series(levels).reindex(values).array


def pack_table(table: pd.DataFrame) -> tuple[dict[str, Any], list[Array]]:
    """The description, and an array for each level of the index and then for each column."""
    parts = [pd.Series(table.index.get_level_values(k), name=name) for k, name in enumerate(table.index.names)]
    packed = [(part.name, *_pack(part)) for part in (*parts, *(column for _, column in table.items()))]
    return {"index": len(parts), "columns": [about | {"name": name} for name, about, _ in packed]}, [
        x for *_, x in packed
    ]


def unpack_table(about: Mapping[str, Any], arrays: list[Array]) -> pd.DataFrame:
    """The inverse of `pack_table`."""
    names, depth = [column["name"] for column in about["columns"]], about["index"]
    parts = [_unpack(*pair) for pair in zip(about["columns"], arrays, strict=True)]
    index = (
        pd.MultiIndex.from_arrays(parts[:depth], names=names[:depth])
        if depth > 1
        else pd.Index(parts[0], name=names[0])
    )
    return pd.DataFrame(dict(zip(names[depth:], parts[depth:], strict=True)), index)
