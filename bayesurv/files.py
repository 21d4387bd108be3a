"""Writes a file so that an interruption leaves the old one whole."""

from __future__ import annotations

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bayesurv.errors import DataError


@contextmanager
def replacing(path: object) -> Iterator[Path]:
    """A new file beside ``path``, which takes its place once it is complete."""
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"The path must be text or a Path, not {type(path).__name__}.")
    target = Path(path).expanduser().resolve()
    if os.path.exists(target) and not os.path.isfile(target):
        raise DataError(f"Cannot write {os.fspath(path)!r}: it is a folder or a device, not a file.")
    draft = target.with_name(f".{secrets.token_hex(8)}.part")
    try:
        draft.touch(exist_ok=False)
        if target.exists():
            shutil.copymode(target, draft)
        yield draft
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        draft.replace(target)
    except OSError as error:
        raise DataError(f"Cannot write {os.fspath(path)!r}: {error.strerror or error}.") from None
    finally:
        if os.path.exists(draft):
            draft.unlink()
