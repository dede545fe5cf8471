"""Streams the top-level elements of an RDF/XML document, in constant memory."""

from __future__ import annotations

from collections.abc import Iterator
from typing import IO, Any

from lxml import etree

from cimems.cim.errors import ModelError
from cimems.cim.provenance import Document
from cimems.cim.rdf.names import RDF
from cimems.cim.rdf.sources import READ_ERRORS, unreadable

PROLOG_CHUNK_BYTES = 256
CHUNK_BYTES = 1 << 16


def top_level_elements(stream: IO[bytes], document: Document) -> Iterator[list[Any]]:
    """Yield the children of rdf:RDF in batches, and note the namespaces on `document`."""
    try:
        yield from _batches(stream, document)
    except etree.XMLSyntaxError as error:
        raise ModelError(
            f"{document.name}, line {error.lineno}: the XML is broken or cut short ({error.msg}). "
            "Export or copy the file again, or mend that line.",
            "broken-xml",
        ) from error
    except READ_ERRORS as error:
        raise unreadable(document.name, error) from error


def _batches(stream: IO[bytes], document: Document) -> Iterator[list[Any]]:
    parser: Any = etree.XMLPullParser(
        events=("start",),
        tag=f"{RDF}RDF",
        resolve_entities=False,
        load_dtd=False,
        no_network=True,
        remove_comments=True,
        remove_pis=True,
        remove_blank_text=True,
        collect_ids=False,
    )
    root = None
    # Small steps up to the root element, so that a DTD is refused before any entity in it is used.
    while root is None and (chunk := stream.read(PROLOG_CHUNK_BYTES)):
        parser.feed(chunk)
        root = next((element for _, element in parser.read_events()), None)
    if root is None:
        raise ModelError(
            f"{document.name}: is empty or has no rdf:RDF element, so it is not CIM XML. Leave it out.", "not-cim"
        )
    if root.getroottree().docinfo.doctype:
        raise ModelError(
            f"{document.name}: has a DOCTYPE. cimems never resolves DTDs or entities. "
            "Export without it, or remove it and write each entity out.",
            "doctype",
        )
    document.namespaces = {prefix or "": uri for prefix, uri in root.nsmap.items()}
    while chunk := stream.read(CHUNK_BYTES):
        parser.feed(chunk)
        # The last child may be incomplete.
        complete = root[:-1]
        yield complete
        count = len(complete)
        complete.clear()  # without Python references to them, lxml frees the elements instead of moving them
        del root[:count]
    parser.close()
    yield root[:]
