"""The fast way to read an element. An export has few shapes of element, so each is planned once."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from cimems.cim.classes import IdentifiedObject
from cimems.cim.provenance import Reference
from cimems.cim.rdf.literals import PARSERS, enum_literal
from cimems.cim.rdf.names import RDF, RESOURCE, field_for

# For one property: where its value goes, whether it is text rather than an rdf:resource, and its parser.
Step = tuple[str, bool, Callable[[Any], Any]]
# What a step raises for anything out of the ordinary, which the careful way then reads.
NOT_ORDINARY = (ValueError, KeyError, TypeError, AttributeError)

_REMEMBERED = 50_000


class _Remembered(dict[str, Any]):
    """Values repeat. Looking one up is faster than parsing it, and its objects then share it."""

    def __init__(self, parse: Callable[[str], Any]) -> None:
        self._parse = parse

    def __missing__(self, text: str) -> Any:
        if not text.strip():
            raise ValueError(text)
        if len(self) >= _REMEMBERED:
            self.clear()
        value = self[text] = self._parse(text)
        return value


class Planner:
    def __init__(self) -> None:
        parsers: dict[str, Any] = PARSERS | {"enum": enum_literal, "reference": Reference}
        self._parsers = {kind: _Remembered(parse).__getitem__ for kind, parse in parsers.items()}

    def steps(self, cls: type[IdentifiedObject], tags: tuple[str, ...], children: list[Any]) -> list[Step] | None:
        """None if a property repeats, or is RDF's own."""
        steps = [self._step(cls, tag, child.get(RESOURCE) is None) for tag, child in zip(tags, children, strict=True)]
        is_plain = len({name for name, _, _ in steps}) == len(steps) and not any(tag.startswith(RDF) for tag in tags)
        return steps if is_plain else None

    def _step(self, cls: type[IdentifiedObject], tag: str, is_text: bool) -> Step:
        field = field_for(cls, tag)
        if field is None:
            return tag, is_text, self._parsers["str" if is_text else "reference"]
        if field.role == "link":
            return field.name, False, str.strip
        if field.enum:
            return field.name, is_text, self._parsers["enum"]
        return field.name, True, str.__str__ if field.type_name == "str" else self._parsers[field.type_name]
