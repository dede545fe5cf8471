"""Turns the bytes of an XML file into UTF-8, whatever it was saved in and whatever it declares."""

from __future__ import annotations

import codecs
import re
from collections.abc import Callable, Iterator
from itertools import chain

from cimems.cim.errors import ModelError
from cimems.cim.text import mend_stray_bytes, wide_encoding

_DECLARED = re.compile(rb"\s*<\?xml[^>]*?encoding\s*=\s*[\"']([\w.:-]+)")
_DECLARATION = re.compile(rb"\A(?:\xef\xbb\xbf)*\s*(?:<\?xml\s[^>]*>)?")
# Programs that declare the first write the second, which has more letters.
_SUPERSETS = {"iso8859-1": "cp1252", "gb2312": "gb18030", "gbk": "gb18030", "shift_jis": "cp932", "euc_kr": "cp949"}


def utf8_chunks(name: str, chunks: Iterator[bytes], on_guess: Callable[[], None]) -> Iterator[bytes]:
    """Without the XML declaration. `on_guess` is called if a byte does not fit the encoding."""
    first = next(chunks, b"")
    recoded = _recoded(name, chain([first], chunks), _encoding(name, first), on_guess)
    yield _DECLARATION.sub(lambda found: b"\n" * found[0].count(b"\n"), next(recoded))
    yield from recoded


def _encoding(name: str, head: bytes) -> str:
    """The bytes know better than the declaration, which an editor leaves as it was."""
    if wide := wide_encoding(head):
        return wide
    if not (declared := _DECLARED.match(head)):
        return "utf-8"
    try:
        encoding = codecs.lookup(declared[1].decode()).name
        keeps_ascii = b"<a b='c'/>+\\u0041".decode(encoding) == "<a b='c'/>+\\u0041"
    except UnicodeError:
        keeps_ascii = False
    except LookupError:
        message = f"{name}, line 1: the encoding '{declared[1].decode()}' is not known. Save the file as UTF-8."
        raise ModelError(message, "bad-encoding") from None
    if not keeps_ascii or encoding == "ascii" or (not head.isascii() and _is_utf8(head)):
        return "utf-8"
    return _SUPERSETS.get(encoding, encoding)


def _is_utf8(head: bytes) -> bool:
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return False
    return True


def _recoded(name: str, chunks: Iterator[bytes], encoding: str, on_guess: Callable[[], None]) -> Iterator[bytes]:
    decoder = codecs.getincrementaldecoder(encoding)("surrogateescape")
    for chunk in chunks:
        if encoding == "utf-8" and chunk.isascii() and not decoder.getstate()[0]:
            yield chunk
            continue
        try:
            text = decoder.decode(chunk)
            if (mended := mend_stray_bytes(text)) != text:
                on_guess()
            yield mended.encode()
        except UnicodeError as error:
            message = f"{name}: is not valid {encoding} ({error}). Export or copy the file again."
            raise ModelError(message, "bad-encoding") from None
