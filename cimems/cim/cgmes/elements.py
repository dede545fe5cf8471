"""Writes each object into the files of an export: what was read goes back where it stood, the rest by profile."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache
from typing import Any

from cimems.cim.cgmes import schema
from cimems.cim.cgmes.parts import Part, Parts
from cimems.cim.cgmes.versions import EXTENSION_NAMESPACE, Profile
from cimems.cim.cgmes.xml_text import new_id, property_line, quoted, reference_to, typed
from cimems.cim.classes import IdentifiedObject
from cimems.cim.classes.base import Field
from cimems.cim.errors import ModelError
from cimems.cim.network import Network
from cimems.cim.provenance import Reference
from cimems.cim.rdf.names import field_for, id_in, links_opposite, split_tag

_field_for, _links_opposite = cache(field_for), cache(links_opposite)


def write_elements(network: Network, parts: Parts) -> None:
    writer = _ElementWriter(network, parts)
    for item in network:
        writer.write(item)


class _Element:
    def __init__(self, part: Part, class_tag: str, defines: bool, written_id: str) -> None:
        self.part = part
        self.lines: list[str] = []
        self._name = part.name_of(class_tag)
        self._identity = f"rdf:{'ID' if defines else 'about'}={quoted(written_id)}"

    def close(self) -> None:
        self.part.elements.append(f"  <{self._name} {self._identity}>\n{''.join(self.lines)}  </{self._name}>\n")


class _ElementWriter:
    def __init__(self, network: Network, parts: Parts) -> None:
        self._parts, self._version = parts, parts.version
        self._gone = {item.id for item in network._removed} - network._objects.keys()
        self._relinked = {
            (item.id, link)
            for item in network
            for name in item._edited
            for link in getattr(item.fields.get(name), "cim_names", ())
        }
        # What the reader worked out from other statements, it will again, unless an edit gets in the way.
        self._is_as_read = not network.revision

    def write(self, item: IdentifiedObject) -> None:
        try:
            written = {"id"}
            elements = self._as_read(item, written)
            for key, value in item.__dict__.items():
                if key not in written and value is not None and key[0] != "_" and not self._is_as_read:
                    self._add_unwritten(item, key, value, elements)
        except ValueError as error:
            message = f"{item.label} cannot be written: {error}. Correct the value, or set it to None."
            raise ModelError(message, "bad-value", [item.id]) from None
        for element in elements:
            element.close()

    def _as_read(self, item: IdentifiedObject, written: set[str]) -> list[_Element]:
        if not item._origins:
            name = schema.class_name(item)
            part = self._parts.for_value(item, schema.defining_profile(name))
            part.is_changed = True
            return [_Element(part, self._version.tag(name), True, new_id(item))]
        values, edited, elements = item.__dict__, item._edited, []
        repeated: dict[str, Iterator[Any]] = {}
        for origin in item._origins:
            part = self._parts.of_document[origin.document]
            element = _Element(part, origin.class_tag, origin.defines, origin.id_prefix + item.id)
            for tag in origin.property_tags:
                written.add(tag)
                value = values.get(tag)
                if (field := _field_for(type(item), tag)) is not None:  # type: ignore[arg-type]
                    written.add(field.name)
                    part.is_changed |= field.name in edited
                    if values.get(field.name) is not None or field.name in edited:
                        value = _field_value(field, tag, values.get(field.name))
                if isinstance(value, list):
                    value = next(repeated.setdefault(tag, _occurrences(item, tag, value)), None)
                if isinstance(value, Reference) and self._is_outdated(tag, value):
                    part.is_changed = True
                elif value is not None:
                    element.lines.append(property_line(part.name_of(tag), value))
            elements.append(element)
        return elements

    def _is_outdated(self, tag: str, reference: Reference) -> bool:
        """It names a removed object, or is the other direction of a link that has been set anew."""
        if self._is_as_read:
            return False
        target = id_in(reference)
        return target in self._gone or any((target, link) in self._relinked for link in _links_opposite(tag))

    def _add_unwritten(self, item: IdentifiedObject, key: str, value: Any, elements: list[_Element]) -> None:
        name_of_class, field = schema.class_name(item), item.fields.get(key)
        if field is None:
            tag, property_name = key, split_tag(key)[1]
        elif field.cim_names:
            tag, property_name = schema.tag_of(self._version, name_of_class, field), field.cim_names[0]
        elif key == "table":
            raise ValueError("in CGMES only a PhaseTapChangerTabular or a RatioTapChanger has a table")
        else:
            return
        profile = schema.profile_of(self._version, name_of_class, property_name)
        if profile is Profile.SC and not self._parts.with_profile(profile):
            # That profile requires much that cimems does not hold, and a fault level must not rest on made-up values.
            profile, tag = Profile.EXT, f"{{{EXTENSION_NAMESPACE}}}{property_name}"
        if field is not None:
            says_nothing = value == field.default or (key == "in_service" and value and not item._origins)
            if says_nothing and profile in (Profile.EXT, Profile.SC):
                return
            value = _field_value(field, tag, value)
        is_own = profile is schema.defining_profile(name_of_class)
        part = elements[0].part if is_own else self._parts.for_value(item, profile)
        part.is_changed |= field is None or key in item._edited or not item._origins
        element = next((element for element in elements if element.part is part), None)
        if element is None:
            element = _Element(part, schema.describing_class(item, profile, self._version), False, reference_to(item))
            elements.append(element)
        name = part.name_of(tag)
        element.lines += [property_line(name, one) for one in (value if isinstance(value, list) else [value])]


def _field_value(field: Field, tag: str, value: Any) -> Any:
    if value is None:
        return None
    return Reference(f"{schema.enumeration_uri(tag, field)}{value}") if field.enum else typed(value, field.type_name)


def _occurrences(item: IdentifiedObject, tag: str, values: list[Any]) -> Iterator[Any]:
    """A value for each place where the property stood. The reader keeps one of those that repeat the first."""
    places = sum(origin.property_tags.count(tag) for origin in item._origins)
    yield from values[:1] * (places - len(values))
    yield from values
