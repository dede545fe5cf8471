"""Reads the md:FullModel, dm:DifferenceModel or dcat:Dataset header of a document."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from lxml import etree

from cimems.cim.classes.base import normalize_id
from cimems.cim.provenance import Document
from cimems.cim.rdf.names import DIFFERENCE_CLASS, RDF, split_tag


@dataclass(frozen=True)
class Lineage:
    """What a header says of its place among other versions of the model."""

    is_difference: bool = False
    supersedes: tuple[str, ...] = ()
    authority: str = ""
    version: str = ""
    created: str = ""


def read_header(element: Any, document: Document) -> Lineage:
    values: dict[str, list[str]] = {}
    for child in element:
        text = (child.get(f"{RDF}resource") or child.text or "").strip()
        values.setdefault(split_tag(child.tag)[1], []).append(text)

    def all_of(*names: str) -> tuple[str, ...]:
        return tuple(text for name in names for text in values.get(name, ()) if text)

    def first_of(*names: str) -> str:
        return next(iter(all_of(*names)), "")

    is_difference = split_tag(element.tag)[1] == DIFFERENCE_CLASS
    document.header_xml = None if is_difference else etree.tostring(element, encoding="unicode", with_tail=False)
    document.model_id = normalize_id(element.get(f"{RDF}about") or element.get(f"{RDF}ID") or "") or None
    document.profiles = all_of("Model.profile", "conformsTo")
    document.depends_on = tuple(map(normalize_id, all_of("Model.DependentOn", "requires")))
    document.scenario_time = first_of("Model.scenarioTime", "startDate") or None
    return Lineage(
        is_difference,
        tuple(map(normalize_id, all_of("Model.Supersedes", "replaces"))),
        first_of("Model.modelingAuthoritySet"),
        first_of("Model.version", "version"),
        first_of("Model.created", "issued"),
    )


def lineage_of(document: Document) -> Lineage:
    """Of a document that was read earlier."""
    if document.header_xml is None:
        return Lineage()
    parser = etree.XMLParser(resolve_entities=False, remove_comments=True, remove_pis=True)
    return read_header(etree.fromstring(document.header_xml, parser), Document(document.name))
