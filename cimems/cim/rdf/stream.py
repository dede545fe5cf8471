"""Streams the top-level elements of an RDF/XML document, in constant memory."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from itertools import chain
from typing import Any

from lxml import etree

from cimems.cim.errors import ModelError
from cimems.cim.rdf import limits
from cimems.cim.rdf.characters import utf8_chunks
from cimems.cim.rdf.names import RDF
from cimems.cim.rdf.sources import Source

CHUNK_BYTES = 1 << 16
_PROLOG = re.compile(rb"(?:\s+|<\?.*?\?>|<!--.*?-->)*+", re.DOTALL)
_LONGEST_PROLOG_BYTES = 1 << 20
_LIBXML_DEPTH = 256
# A tag is one node in memory and an attribute is two. However short, a node counts as this long.
_BYTES_PER_NODE = 50


def top_level_elements(source: Source, on_guess: Callable[[], None] = lambda: None) -> Iterator[tuple[Any, list[Any]]]:
    """Yield rdf:RDF and a batch of its children, which last until the next batch is asked for."""
    try:
        yield from _batches(source.name, utf8_chunks(source.name, source.chunks(CHUNK_BYTES), on_guess))
    except etree.XMLSyntaxError as error:
        raise _broken(f"{source.name}, line {error.lineno}", error.msg) from error


def _broken(place: str, cause: str) -> ModelError:
    if "Excessive depth" in cause:  # libxml2's own limit, which has no error code of its own
        return too_deep(place)
    cure = "Export or copy the file again, or mend that line."
    return ModelError(f"{place}: the XML is broken or cut short ({cause.strip()}). {cure}", "broken-xml")


def too_deep(place: str) -> ModelError:
    return limits.XML_DEPTH.passed(place, "the XML is nested more than {} deep", "too-deep")


def _batches(name: str, chunks: Iterator[bytes]) -> Iterator[tuple[Any, list[Any]]]:
    head = _checked_head(name, chunks)
    parser, marker = _started_parser()
    root, has_instructions, held_bytes, allowed_bytes = None, False, 0, limits.ELEMENT_MB.value * limits.MEGABYTE
    for chunk in chain([head], chunks):
        parser.feed(chunk)
        _raise_logged_error(name, parser)
        for _, instruction in parser.read_events():
            has_instructions |= instruction.getparent() is not None
        root = _root_after(marker) if root is None else root
        if root is None:
            break
        # The last child may be incomplete.
        if complete := root[:-1]:
            count, held_bytes = len(complete), 0
            if complete := _without_instructions(complete) if has_instructions else complete:
                yield root, complete
            complete.clear()  # without Python references to them, lxml frees the elements instead of moving them
            del root[:count]
            continue
        held_bytes += max(len(chunk), (chunk.count(b"<") + 2 * chunk.count(b"=")) * _BYTES_PER_NODE)
        if held_bytes > allowed_bytes:
            place = f"{name}, line {(root[0] if len(root) else root).sourceline}"
            raise limits.ELEMENT_MB.passed(place, "one element is larger than {} MB", "too-large")
    if root is None:
        if next(chunks, None) is None:
            parser.close()
        raise ModelError(f"{name}: has no rdf:RDF element, so it is not CIM XML. Leave it out.", "not-rdf")
    parser.close()
    _raise_logged_error(name, parser)
    yield root, _without_instructions(root[:])


def _started_parser() -> tuple[Any, Any]:
    """A parser, and a node in its document.

    Only an event gives a hold on the growing tree, and events for elements would slow the parser by a sixth.
    So it is fed a processing instruction of our own, and reports only those.
    """
    parser: Any = etree.XMLPullParser(
        events=("pi",),
        encoding="utf-8",
        resolve_entities=False,
        load_dtd=False,
        no_network=True,
        huge_tree=limits.XML_DEPTH.value > _LIBXML_DEPTH,
        remove_comments=True,
        remove_blank_text=True,
        collect_ids=False,
    )
    parser.feed(b"<?marker ?>")
    return parser, next(parser.read_events())[1]


def _root_after(marker: Any) -> Any:
    return next((root for top in marker.itersiblings() for root in top.iter(f"{RDF}RDF")), None)


def _without_instructions(nodes: list[Any]) -> list[Any]:
    elements = [node for node in nodes if node.tag is not etree.PI]
    for element in elements:
        etree.strip_tags(element, etree.PI)
    return elements


def _checked_head(name: str, chunks: Iterator[bytes]) -> bytes:
    """The file up to a little past the start of its root. No parser ever sees a DTD."""
    head = rest = b""
    for chunk in chunks:
        head += chunk
        prolog = _PROLOG.match(head)
        rest = head[prolog.end() if prolog else 0 :]
        if len(head) > _LONGEST_PROLOG_BYTES or (len(rest) > CHUNK_BYTES // 8 and not rest.startswith((b"<!-", b"<?"))):
            break
    if rest.startswith(b"<!D"):
        raise ModelError(
            f"{name}: has a DOCTYPE. cimems never resolves DTDs or entities. "
            "Export without it, or remove it and write each entity out.",
            "doctype",
        )
    if not rest.startswith(b"<"):
        problem = "is not XML" if rest else "is empty"
        raise ModelError(f"{name}: {problem}. Give CIM XML files, zips, folders or a MATPOWER .m file.", "not-cim")
    if rest.startswith((b"<!-", b"<?")):
        raise _broken(name, "a comment at its start does not end")
    return head


def _raise_logged_error(name: str, parser: Any) -> None:
    """lxml raises nothing for an entity that it does not resolve, though the parser stops there."""
    for entry in parser.feed_error_log.filter_from_fatals():
        raise _broken(f"{name}, line {entry.line}", entry.message)
