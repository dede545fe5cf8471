"""Values as the text of RDF/XML. Strings are joined directly, which is several times faster than building a tree."""

from __future__ import annotations

import math
import re
from numbers import Real
from typing import Any

from cimems.cim.classes import IdentifiedObject
from cimems.cim.classes.base import xml_id
from cimems.cim.provenance import Reference, XmlFragment
from cimems.cim.rdf.literals import EXPECTED

_TEXT_ESCAPES = {"&": "&amp;", "<": "&lt;", ">": "&gt;", "\r": "&#13;"}
_IN_TEXT = str.maketrans(_TEXT_ESCAPES)
_IN_ATTRIBUTE = str.maketrans(_TEXT_ESCAPES | {'"': "&quot;", "\n": "&#10;", "\t": "&#9;"})
_NEVER_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def quoted(text: str) -> str:
    return f'"{_checked(text).translate(_IN_ATTRIBUTE)}"'


def new_id(item: IdentifiedObject) -> str:
    return "_" + xml_id(item.id)


def reference_to(item: IdentifiedObject) -> str:
    if not item._origins:
        return "#" + new_id(item)
    origin = item._origins[0]
    return f"{'#' if origin.defines else ''}{origin.id_prefix}{item.id}"


def property_line(name: str, value: Any) -> str:
    """Raises ValueError for what XML or CIM cannot hold."""
    if isinstance(value, IdentifiedObject):
        return f"    <{name} rdf:resource={quoted(reference_to(value))}/>\n"
    if isinstance(value, Reference):
        return f"    <{name} rdf:resource={quoted(value)}/>\n"
    if isinstance(value, XmlFragment):
        return f"    {value}\n"
    return f"    <{name}>{_literal(value)}</{name}>\n"


def typed(value: Any, type_name: str) -> Any:
    """A field's value as its declared type. Python lets a user set 1 for a flag, or a NumPy number."""
    if type(value).__name__ == type_name or isinstance(value, IdentifiedObject):
        return value
    if type_name == "str":
        return str(value)
    if type_name == "bool" and value in (0, 1):
        return bool(value)
    if type_name in ("float", "int") and isinstance(value, Real) and (type_name == "float" or value % 1 == 0):
        return float(value)
    raise ValueError(f"{value!r} is not {EXPECTED[type_name]}")


def _literal(value: Any) -> str:
    if isinstance(value, str):
        return _checked(value).translate(_IN_TEXT)
    if isinstance(value, bool):
        return "true" if value else "false"
    if not math.isfinite(value):
        raise ValueError(f"{value} is not a finite number")
    return repr(float(value)).removesuffix(".0")


def _checked(text: str) -> str:
    if found := _NEVER_IN_XML.search(text):
        raise ValueError(f"XML cannot hold the character {found[0]!r}")
    return text
