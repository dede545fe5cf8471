"""Finds the XML documents in files, folders and zips, however they are nested."""

from __future__ import annotations

import hashlib
import lzma
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path, PurePosixPath
from typing import IO, Any

from cimems.cim.errors import CimemsError, ModelError
from cimems.cim.rdf import limits
from cimems.cim.rdf.limits import MEGABYTE

_SUFFIXES = (".xml", ".rdf", ".cim", ".zip")
_OTHER_ARCHIVES = {b"\x1f\x8b": "gzip", b"7z\xbc\xaf": "7-Zip", b"Rar!": "RAR"}
# Up to this size, no ratio of packing is a danger.
_SMALL_BYTES = 20 * MEGABYTE
# What a damaged, encrypted or unreadable file raises while it is opened or read.
_READ_ERRORS = (OSError, EOFError, ValueError, RuntimeError, zipfile.BadZipFile, zlib.error, lzma.LZMAError)


@dataclass(eq=False)
class Source:
    """One XML document, which can be read more than once."""

    name: str
    size_bytes: int
    opener: Callable[[], Any]
    was_named: bool  # by the user, rather than found in a folder or a zip

    def chunks(self, size_bytes: int) -> Iterator[bytes]:
        with _reading(self.name), self.opener() as stream:
            while chunk := stream.read(size_bytes):
                yield chunk

    @cached_property
    def digest(self) -> bytes:
        digest = hashlib.sha256()
        for chunk in self.chunks(MEGABYTE):
            digest.update(chunk)
        return digest.digest()


@contextmanager
def xml_sources(paths: list[Path]) -> Iterator[list[Source]]:
    """Each document once, though several zips hold it. Sizes are checked before anything is unpacked."""
    with ExitStack() as stack:
        finder = _Finder(stack)
        for path in paths:
            before = len(finder.found)
            with _reading(str(path)):
                for file in _files_under(path):
                    finder.add_file(file, was_named=file is path)
            if len(finder.found) == before:
                raise ModelError(f"{path}: holds no CIM XML file. Give the export's .xml or .zip files.", "no-model")
        distinct: list[Source] = []
        by_size: dict[int, list[Source]] = {}
        for source in finder.found:
            alike = by_size.setdefault(source.size_bytes, [])
            if not any(other.digest == source.digest for other in alike):
                alike.append(source)
                distinct.append(source)
        yield distinct


class _Finder:
    def __init__(self, stack: ExitStack) -> None:
        self.found: list[Source] = []
        self._stack = stack
        self._total_bytes = self._count = self._allowed_bytes = 0

    def add_file(self, file: Path, was_named: bool) -> None:
        with _reading(str(file)):
            size_bytes = file.stat().st_size
        self._allowed_bytes = max(_SMALL_BYTES, limits.ZIP_RATIO.value * size_bytes)
        self._add(Source(str(file), size_bytes, partial(file.open, "rb"), was_named), depth=0)

    def _add(self, source: Source, depth: int) -> None:
        self._account(source)
        with _reading(source.name):
            with source.opener() as stream:
                start = stream.read(4)
            for mark, kind in _OTHER_ARCHIVES.items():
                if start.startswith(mark):
                    raise ModelError(f"{source.name}: is a {kind} archive. Unpack it, or use zip.", "not-cim")
            if not start.startswith(b"PK"):
                self.found.append(source)
                return
            if depth >= limits.ZIP_DEPTH.value:
                raise limits.ZIP_DEPTH.passed(source.name, "zips are nested more than {} deep", "too-deep")
            archive = self._stack.enter_context(zipfile.ZipFile(self._seekable(source, depth)))
            for member in sorted(archive.infolist(), key=lambda info: info.filename):
                if _is_wanted(PurePosixPath(member.filename.replace("\\", "/")).parts) and not member.is_dir():
                    name = f"{source.name}/{member.filename}"
                    self._add(Source(name, member.file_size, partial(archive.open, member), False), depth + 1)

    def _account(self, source: Source) -> None:
        # zipfile never yields more than the size that a member states.
        self._count += 1
        self._total_bytes += source.size_bytes
        self._allowed_bytes -= source.size_bytes
        if self._total_bytes > limits.UNPACKED_MB.value * MEGABYTE:
            raise limits.UNPACKED_MB.passed(source.name, "the model unpacks to more than {} MB", "too-large")
        if self._allowed_bytes < 0:
            raise limits.ZIP_RATIO.passed(source.name, "the zip unpacks to more than {} times its size", "too-large")
        if self._count > limits.FILE_COUNT.value:
            raise limits.FILE_COUNT.passed(source.name, "the model has more than {} files", "too-large")

    def _seekable(self, source: Source, depth: int) -> IO[bytes]:
        if not depth:
            return self._stack.enter_context(source.opener())
        # Seeking in a packed stream unpacks it again from the start, and a zip is read from its end.
        in_memory_bytes = max(1, 100 * MEGABYTE - self._total_bytes)
        copy = self._stack.enter_context(tempfile.SpooledTemporaryFile(in_memory_bytes))  # noqa: SIM115
        with source.opener() as stream:
            shutil.copyfileobj(stream, copy)
        return copy


@contextmanager
def _reading(name: str) -> Iterator[None]:
    try:
        yield
    except CimemsError:
        raise
    except _READ_ERRORS as error:
        if isinstance(error, OSError) and error.strerror:
            message = f"{name}: cannot be read ({error.strerror}). Check the path and its rights."
            raise ModelError(message, "unreadable") from error
        message = f"{name}: the zip is damaged, cut short or encrypted ({error}). Copy or export it again."
        raise ModelError(message, "broken-zip") from error


def _files_under(path: Path) -> list[Path]:
    if path.is_dir():
        return sorted(file for file in path.rglob("*") if _is_wanted(file.relative_to(path).parts) and file.is_file())
    if not path.exists():
        raise ModelError(f"{path}: no such file or folder. Check the path.", "no-such-file")
    return [path]


def _is_wanted(parts: tuple[str, ...]) -> bool:
    hidden = any(part.startswith((".", "__MACOSX")) and part != ".." for part in parts)
    return bool(parts) and not hidden and parts[-1].lower().endswith(_SUFFIXES)
