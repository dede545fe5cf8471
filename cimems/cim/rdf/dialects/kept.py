"""Reads the classes and properties that cimems keeps without modelling them."""

from __future__ import annotations

from typing import Any

from cimems.cim import classes as cim
from cimems.cim.rdf.literals import PARSERS, enum_literal
from cimems.cim.rdf.names import standard_name
from cimems.cim.rdf.store import Store


def written_as(store: Store, *class_names: str) -> list[Any]:
    """The objects that a file gives one of these classes of the standard."""
    tags = {origin.class_tag for origin in store.all_origins() if standard_name(origin.class_tag) in class_names}
    return (
        [item for item in store.objects.values() if item._origins and item._origins[0].class_tag in tags]
        if tags
        else []
    )


def kept_all(item: cim.IdentifiedObject | None, *names: str) -> list[str]:
    """Every value of the first of these properties that the item has."""
    held = {standard_name(tag): value for tag, value in item.extra.items()} if item else {}
    value: Any = next((held[name] for name in names if held.get(name)), [])
    return value if isinstance(value, list) else [value]


def kept(item: cim.IdentifiedObject | None, *names: str) -> str | None:
    return next(reversed(kept_all(item, *names)), None)


def kept_word(item: cim.IdentifiedObject | None, *names: str) -> str:
    """An enumeration's literal or a flag, in lower case."""
    return enum_literal(kept(item, *names) or "").lower()


def kept_number(store: Store, item: cim.IdentifiedObject | None, *names: str) -> float | None:
    if item is None or (text := kept(item, *names)) is None:
        return None
    try:
        return float(PARSERS["float"](text))
    except ValueError:
        store.report("error", "bad-value", f"{names[0]} must be a number", "Correct the value.", item)
        return None


def fill(item: cim.IdentifiedObject, **values: Any) -> None:
    """Set the fields that are not given."""
    for name, value in values.items():
        if value is not None and item.__dict__.get(name) is None:
            item.__dict__[name] = value


def reference_to(item: cim.IdentifiedObject) -> str:
    return f"#_{item.id}"
