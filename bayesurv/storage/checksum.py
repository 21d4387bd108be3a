"""The checksum that trails a saved fit. HDF5 can loop for ever on a damaged file, so this is verified first."""

from __future__ import annotations

import hashlib
import mmap
from typing import BinaryIO

MARK = "bayesurv_trailing_sha256"
"""The name of an attribute inside the file, and the text between the end of the HDF5 content and the checksum."""

_TRAILER_SIZE = len(MARK) + hashlib.sha256().digest_size


def trailer(content: bytes | memoryview) -> bytes:
    """What follows the HDF5 content. HDF5 itself reads nothing past the length that its header states."""
    return MARK.encode() + hashlib.sha256(content).digest()


def _stated_length(content: mmap.mmap) -> int:
    """The end-of-file address in HDF5's superblock, whose place depends on the superblock's version."""
    offset = {0: 40, 1: 44}.get(content[8], 28)
    return int.from_bytes(content[offset : offset + 8], "little")


def verify(file: BinaryIO) -> None:
    """Raise ``ValueError`` unless an HDF5 file matches its checksum, or never had one, as in format 1.

    A file whose checksum is lost still shows that it had one, by the mark inside it or by its length.
    """
    with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        if len(content) == _stated_length(content) and content.find(MARK.encode()) < 0:
            return
        with memoryview(content) as view, view[:-_TRAILER_SIZE] as body:
            expected = trailer(body)
        if content[-_TRAILER_SIZE:] != expected:
            raise ValueError("it does not match its checksum")
