"""Labels, arrays and saved kinds, to strict JSON and back. What JSON lacks becomes ``{"$type": ...}``."""

from __future__ import annotations

import datetime
import decimal
import math
import uuid
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesurv.errors import DataError
from bayesurv.saved import Saved, Supplied, find_kind

_READERS: dict[str, Callable[[Any], Any]] = {
    "$float": float,
    "$tuple": tuple,
    "$timestamp": lambda parts: pd.Timestamp(parts[0]).tz_convert(parts[1]) if parts[1] else pd.Timestamp(parts[0]),
    "$date": datetime.date.fromisoformat,
    "$timedelta": pd.Timedelta,
    "$period": lambda parts: pd.Period(*parts),
    "$interval": lambda parts: pd.Interval(*parts),
    "$decimal": decimal.Decimal,
    "$uuid": uuid.UUID,
    "$bytes": bytes.fromhex,
    "$dict": dict,
    "$set": frozenset,
    "$index": lambda labels: pd.Index(labels, tupleize_cols=False),
    "$array": lambda parts: np.array(parts[2], {"f": float, "i": np.int64, "b": bool}[parts[0]]).reshape(parts[1]),
}


def encode(value: Any) -> Any:
    """Lists and dicts are encoded item by item. A dict with a key that looks like a tag becomes its items."""
    match value:
        case _ if value is None or value is pd.NA or value is pd.NaT:
            return None
        case Saved():
            return {"$kind": [value.tag, encode(value.state())]}
        case np.ndarray() if value.dtype.kind in "fib":
            return {"$array": [value.dtype.kind, list(value.shape), encode(value.ravel().tolist())]}
        case pd.Index():
            return {"$index": encode(list(value))}
        case set() | frozenset():
            return {"$set": encode(sorted(value))}
        case np.ndarray() | np.bool_() | np.number() if value.dtype.kind != "m":
            return encode(value.tolist())
        case float() if not math.isfinite(value):
            return {"$float": repr(value)}
        case bool() | int() | float() | str():
            return value
        case list():
            return [encode(item) for item in value]
        case tuple():
            return {"$tuple": encode(list(value))}
        case Mapping() if any(not isinstance(key, str) or key.startswith("$") for key in value):
            return {"$dict": encode([list(pair) for pair in value.items()])}
        case Mapping():
            return {key: encode(item) for key, item in value.items()}
        case datetime.datetime() | np.datetime64():
            stamp = pd.Timestamp(value)
            return {"$timestamp": [stamp.isoformat(), getattr(stamp.tz, "key", getattr(stamp.tz, "zone", None))]}
        case datetime.date():
            return {"$date": value.isoformat()}
        case datetime.timedelta() | np.timedelta64():
            return {"$timedelta": pd.Timedelta(value).value}
        case pd.Period():
            return {"$period": [str(value), value.freqstr]}
        case pd.Interval():
            return {"$interval": encode([value.left, value.right, value.closed])}
        case decimal.Decimal() | uuid.UUID():
            return {f"${type(value).__name__.lower()}": str(value)}
        case bytes():
            return {"$bytes": value.hex()}
    raise DataError(
        f"The value {value!r} is a {type(value).__name__}, which cannot be saved. Make it text or a number."
    )


def decode(supplied: Supplied, found: dict[str, Any]) -> Any:
    """The inverse of `encode`, as an ``object_hook``."""
    if (tag := next(iter(found), "")) == "$kind":
        return find_kind(found[tag][0]).from_state(found[tag][1], supplied)
    return _READERS[tag](found[tag]) if tag.startswith("$") else found
