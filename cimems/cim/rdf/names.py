"""Maps XML names to classes and fields."""

from __future__ import annotations

from functools import cache

from cimems.cim.classes import IdentifiedObject
from cimems.cim.classes.base import CLASSES, Field

RDF = "{http://www.w3.org/1999/02/22-rdf-syntax-ns#}"
HEADER_CLASSES = ("FullModel", "Dataset")

# Namespaces whose names are the standard's. A vendor's `Terminal.connected` may mean anything.
_STANDARD_HOSTS = ("iec.ch/TC57", "entsoe.eu/CIM", "cim.ucaiug.io", "urn:cimems:extension")
_HELPER_CLASSES = ("Node", "Injection", "RegulatingInjection", "TapChangerTable")


def split_tag(tag: str) -> tuple[str, str]:
    """('namespace', 'local name') of an lxml tag."""
    namespace, _, local = tag.rpartition("}")
    return namespace.removeprefix("{"), local


@cache
def class_for(tag: str) -> type[IdentifiedObject] | None:
    namespace, local = split_tag(tag)
    return CLASSES.get(local) if _is_standard(namespace) and local not in _HELPER_CLASSES else None


def field_for(cls: type[IdentifiedObject], tag: str) -> Field | None:
    namespace, local = split_tag(tag)
    return _fields_by_cim_name(cls).get(local) if _is_standard(namespace) else None  # type: ignore[arg-type]


def _is_standard(namespace: str) -> bool:
    return any(host in namespace for host in _STANDARD_HOSTS)


@cache
def _fields_by_cim_name(cls: type[IdentifiedObject]) -> dict[str, Field]:
    return {cim_name: field for field in cls.fields.values() for cim_name in field.cim_names}
