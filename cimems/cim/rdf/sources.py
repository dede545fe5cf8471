"""Finds the XML documents in files, folders and zips, however they are nested."""

from __future__ import annotations

import io
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path, PurePosixPath
from typing import IO

from cimems.cim.errors import ModelError

MAX_ZIP_DEPTH = 8
XML_SUFFIXES = (".xml", ".rdf")
# What a damaged, encrypted or unreadable file raises while it is opened or read.
READ_ERRORS = (OSError, EOFError, zipfile.BadZipFile, zlib.error, NotImplementedError, RuntimeError)


def xml_documents(paths: Iterable[Path]) -> Iterator[tuple[str, IO[bytes]]]:
    """Yield (name, open stream). Each stream is closed when the next is asked for."""
    seen: set[Path] = set()
    for path in paths:
        found = False
        for file in _files_under(path):
            if file.resolve() in seen:
                found = True
                continue
            seen.add(file.resolve())
            try:
                with file.open("rb") as stream:
                    for document in _documents_in(str(file), stream, depth=0):
                        found = True
                        yield document
            except READ_ERRORS as error:
                raise unreadable(str(file), error) from error
        if not found:
            raise ModelError(f"{path}: holds no CIM XML file. Give the export's .xml or .zip files.", "no-model")


def unreadable(name: str, error: BaseException) -> ModelError:
    if isinstance(error, OSError) and error.strerror:
        return ModelError(f"{name}: cannot be read ({error.strerror}). Check the path and its rights.", "unreadable")
    return ModelError(
        f"{name}: the zip is damaged, cut short or encrypted ({error}). Copy or export it again.", "broken-zip"
    )


def _files_under(path: Path) -> list[Path]:
    if path.is_dir():
        return sorted(file for file in path.rglob("*") if file.is_file() and _is_wanted(file.relative_to(path).parts))
    if not path.exists():
        raise ModelError(f"{path}: no such file or folder. Check the path.", "no-such-file")
    return [path]


def _is_wanted(parts: tuple[str, ...]) -> bool:
    hidden = any(part.startswith((".", "__MACOSX")) for part in parts)
    return bool(parts) and not hidden and parts[-1].lower().endswith((*XML_SUFFIXES, ".zip"))


def _documents_in(name: str, stream: IO[bytes], depth: int) -> Iterator[tuple[str, IO[bytes]]]:
    is_zip = stream.read(2) == b"PK"
    stream.seek(0)
    if not is_zip:
        yield name, stream
        return
    if depth >= MAX_ZIP_DEPTH:
        raise ModelError(f"{name}: zips are nested more than {MAX_ZIP_DEPTH} deep. Unpack it first.", "too-deep")
    with zipfile.ZipFile(stream) as archive:
        for member in sorted(archive.infolist(), key=lambda info: info.filename):
            if member.is_dir() or not _is_wanted(PurePosixPath(member.filename).parts):
                continue
            with archive.open(member) as inner:
                # Seeking in a compressed stream inflates it again from the start, and a zip is read from its end.
                nested = member.filename.lower().endswith(".zip")
                seekable = io.BytesIO(inner.read()) if nested else inner
                yield from _documents_in(f"{name}/{member.filename}", seekable, depth + 1)
