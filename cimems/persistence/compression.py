"""Zstandard frames with a checksum, so that damage shows instead of giving other numbers."""

import json
from typing import Any

import zstandard

from cimems.scada_adapter import DatabaseError


def compress(data: bytes, level: int = 1) -> bytes:
    return zstandard.ZstdCompressor(level, write_checksum=True).compress(data)


def decompress(data: bytes) -> bytes:
    try:
        return zstandard.ZstdDecompressor().decompress(data)
    except zstandard.ZstdError:
        raise damaged() from None


def damaged() -> DatabaseError:
    return DatabaseError("A part of the store is missing or damaged. Restore it from a backup.", "damaged-store")


def as_json(document: Any) -> bytes:
    return json.dumps(document, separators=(",", ":")).encode()


def versioned(data: bytes, newest_format: int) -> Any:
    """A JSON document with a `format` that this release knows."""
    document = json.loads(decompress(data))
    if document["format"] > newest_format:
        raise DatabaseError("This part of the store was written by a later cimems. Upgrade cimems.", "newer-store")
    return document
