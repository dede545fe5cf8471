"""Reads the md:FullModel or dcat:Dataset header of a document."""

from typing import Any

from lxml import etree

from cimems.cim.classes.base import normalize_id
from cimems.cim.provenance import Document
from cimems.cim.rdf.names import RDF, split_tag


def read_header(element: Any, document: Document) -> None:
    values: dict[str, list[str]] = {}
    for child in element:
        text = (child.get(f"{RDF}resource") or child.text or "").strip()
        values.setdefault(split_tag(child.tag)[1], []).append(text)

    def all_of(*names: str) -> tuple[str, ...]:
        return tuple(text for name in names for text in values.get(name, ()))

    document.header_xml = etree.tostring(element, encoding="unicode", with_tail=False)
    document.model_id = normalize_id(element.get(f"{RDF}about") or element.get(f"{RDF}ID") or "") or None
    document.profiles = all_of("Model.profile", "conformsTo")
    document.depends_on = tuple(normalize_id(text) for text in all_of("Model.DependentOn", "requires"))
    document.scenario_time = next(iter(all_of("Model.scenarioTime")), None)
