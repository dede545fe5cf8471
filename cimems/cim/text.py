"""Decodes text files as people save them."""

import codecs
from pathlib import Path

from cimems.cim.errors import CimemsError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, error_type: type[CimemsError]) -> bytes:
    try:
        return path.read_bytes()
    except FileNotFoundError as error:
        raise error_type(f"{path}: no such file. Check the path.", "no-such-file") from error
    except OSError as error:
        raise error_type(f"{path}: cannot be read ({error.strerror}). Check the path.", "unreadable") from error


def decode(data: bytes) -> str:
    """By the byte-order mark; else UTF-16 if every other byte is zero; else UTF-8; else Windows-1252."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and data[:200].count(0) > len(data[:200]) // 4:
        encoding = "utf-16-le" if data[1:200:2].count(0) > data[0:200:2].count(0) else "utf-16-be"
    if encoding is not None:
        return data.decode(encoding, errors="replace")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")
