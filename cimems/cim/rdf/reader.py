"""Builds a Network from CIM RDF/XML documents, which may come in any order."""

from __future__ import annotations

import copy
import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import IO, Any

from lxml import etree

from cimems.cim.classes import IdentifiedObject, UnmodelledEquipment, UnmodelledObject
from cimems.cim.classes.base import Field, Unmodelled, normalize_id
from cimems.cim.diagnostics import Findings
from cimems.cim.errors import ModelError
from cimems.cim.network import Network
from cimems.cim.provenance import Document, Origin, Reference, XmlFragment
from cimems.cim.rdf.header import read_header
from cimems.cim.rdf.linking import Linker
from cimems.cim.rdf.literals import EXPECTED, PARSERS, enum_literal
from cimems.cim.rdf.names import HEADER_CLASSES, RDF, class_for, field_for, split_tag
from cimems.cim.rdf.sources import xml_documents
from cimems.cim.rdf.stream import top_level_elements

_ID, _ABOUT, _RESOURCE = f"{RDF}ID", f"{RDF}about", f"{RDF}resource"

# What to do with one property tag on one class: (the tag, interned; its field; the parser of a plain literal).
_Step = tuple[str, Field | None, Callable[[str], Any] | None]


def read_rdf(paths: Iterable[Path]) -> Network:
    """Problems that leave the files readable are in `network.diagnostics`; the others raise ModelError."""
    reader = _Reader()
    for name, stream in xml_documents(paths):
        reader.read_document(name, stream)
    return reader.finish()


class _Reader:
    def __init__(self) -> None:
        self._network = Network()
        self._objects = self._network._objects
        self._findings = Findings()
        self._linker = Linker(self._network, self._findings)
        self._steps: dict[type, dict[str, _Step]] = {}
        self._origins: dict[tuple[Any, ...], tuple[Origin]] = {}
        # Descriptions (rdf:about) that came before their object's definition: (document, element, id, line).
        self._early: list[tuple[Document, Any, str, int]] = []

    def read_document(self, name: str, stream: IO[bytes]) -> None:
        document = Document(name)
        self._network.documents.append(document)
        for batch in top_level_elements(stream, document):
            for element in batch:
                self._read_element(document, element)

    def finish(self) -> Network:
        # The most specific class first, since CGMES 3.0 also describes objects as plain `Equipment`.
        self._early.sort(key=lambda entry: split_tag(entry[1].tag)[1] == "Equipment")
        for document, element, written_id, line in self._early:
            self._apply(document, element, written_id, False, line)
        self._linker.resolve()
        self._network.diagnostics += self._findings.diagnostics()
        self._network._by_type = None
        return self._network

    def _read_element(self, document: Document, element: Any) -> None:
        if document.header_xml is None and element.tag.rpartition("}")[2] in HEADER_CLASSES:
            read_header(element, document)
        elif written_id := element.get(_ID):
            self._apply(document, element, written_id, True, element.sourceline)
        elif not (written_id := element.get(_ABOUT)):
            raise ModelError(
                f"{document.name}, line {element.sourceline}: {split_tag(element.tag)[1]} has neither rdf:ID nor "
                "rdf:about. Give it an id.",
                "no-id",
            )
        elif normalize_id(written_id) in self._objects:
            self._apply(document, element, written_id, False, element.sourceline)
        else:
            self._early.append((document, copy.copy(element), written_id, element.sourceline))

    def _apply(self, document: Document, element: Any, written_id: str, defines: bool, line: int) -> None:
        object_id = normalize_id(written_id)
        class_tag = element.tag
        item = self._objects.get(object_id)
        is_new = item is None
        if item is None:
            item = self._objects[object_id] = object.__new__(class_for(class_tag) or UnmodelledObject)
            item.__dict__.update(id=object_id, _network=self._network, _line=line)
        else:
            self._reconcile_class(item, class_tag, defines, f"{document.name}, line {line}")
        if type(item) is UnmodelledObject and any("Equipment." in child.tag for child in element):
            object.__setattr__(item, "__class__", UnmodelledEquipment)
        property_tags = self._read_properties(document, element, item, is_new)
        shape = (document, class_tag, defines, written_id.removesuffix(object_id), property_tags)
        origins = self._origins.get(shape) or self._origins.setdefault(shape, (Origin(*shape),))
        item.__dict__["_origins"] = origins if is_new else (*item._origins, *origins)

    def _read_properties(self, document: Document, element: Any, item: IdentifiedObject, is_new: bool) -> tuple:
        values = item.__dict__
        steps = self._steps.setdefault(type(item), {})
        tags = []
        for child in element:
            tag, field, parse = steps.get(child.tag) or self._plan(type(item), child.tag)
            tags.append(tag)
            if field is None:
                _keep(values, tag, child, is_new)
                continue
            if field.role == "link":
                self._linker.add(item, field, tag, child.get(_RESOURCE) or child.text or "")
                continue
            text = child.text if parse else child.get(_RESOURCE) or child.text
            if text is None:
                values.setdefault(tag, "")
                continue
            try:
                value = parse(text) if parse else sys.intern(enum_literal(text))
            except (ValueError, KeyError):
                self._bad_literal(document, child, item, field)
                continue
            if not is_new and values.get(field.name, value) != value:
                self._conflict(item, field, document)
            values[field.name] = value
        return tuple(tags)

    def _plan(self, cls: type[IdentifiedObject], tag: str) -> _Step:
        field = field_for(cls, tag)
        parse = PARSERS[field.type_name] if field and field.role == "attribute" and not field.enum else None
        step = self._steps[cls][tag] = (sys.intern(tag), field, parse)
        return step

    def _reconcile_class(self, item: IdentifiedObject, class_tag: str, defines: bool, place: str) -> None:
        cls = class_for(class_tag)
        related = cls is None or isinstance(item, cls | Unmodelled) or issubclass(cls, type(item))
        if defines and not related:
            self._findings.add(
                "error",
                "duplicate-id",
                "One id is used for objects of different classes",
                "Give each object its own id.",
                item.id,
                f"{item.located_label} and {split_tag(class_tag)[1]} at {place}",
            )
        elif cls is not None and cls is not type(item) and issubclass(cls, type(item)):
            object.__setattr__(item, "__class__", cls)

    def _bad_literal(self, document: Document, child: Any, item: IdentifiedObject, field: Field) -> None:
        text = child.text.strip()
        item.__dict__[child.tag] = child.text
        if not text:
            return
        # Exporters write NaN and INF for "not known" and "no limit".
        is_blank = text.lower().lstrip("+-") in ("nan", "inf", "infinity")
        self._findings.add(
            "warning" if is_blank else "error",
            "bad-value",
            f"{field.cim_names[0]} must be {EXPECTED[field.type_name]}",
            "It counts as not given." if is_blank else "Correct the value.",
            item.id,
            f"'{text[:40]}' of {item.label} at {document.name}, line {child.sourceline}",
        )

    def _conflict(self, item: IdentifiedObject, field: Field, document: Document) -> None:
        if field.type_name != "str":
            self._findings.add(
                "warning",
                "conflicting-values",
                f"{field.cim_names[0]} is given twice, with different values",
                f"The value in {document.name} is used. Load one version of each profile.",
                item.id,
                item.located_label,
            )


def _keep(values: dict[str, Any], tag: str, child: Any, is_new: bool) -> None:
    """Store a property that cimems does not model, as it was read."""
    value: str
    if (resource := child.get(_RESOURCE)) is not None:
        value = Reference(resource)
    elif len(child):
        value = XmlFragment(etree.tostring(child, encoding="unicode", with_tail=False))
    else:
        value = child.text or ""
    held = values.get(tag)
    if held is None:
        values[tag] = value
    elif isinstance(held, list):
        held.append(value)
    elif is_new or held != value:
        values[tag] = [held, value]
