"""A network as JSON, with all that it holds: fields, unmodelled properties, link order and provenance.

Objects of one class that have the same keys form a group, which is stored by column. A link is the position of its
target. Loading runs no stored code and imports nothing.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from cimems.cim import Diagnostic, IdentifiedObject, ModelError, Network, provenance
from cimems.cim.classes.base import CLASSES
from cimems.cim.loading import collector_paused
from cimems.persistence.compression import as_json, versioned

FORMAT = 1
_PLAIN = {str, float, int, bool, type(None)}
_COLLECTIONS = {kind.__name__: kind for kind in (list, tuple, set, frozenset)}
_HELPERS: dict[str, Any] = {"Diagnostic": Diagnostic} | {
    name: kind for name, kind in vars(provenance).items() if getattr(kind, "__module__", "") == provenance.__name__
}


def encode_network(network: Network) -> bytes:
    with collector_paused():
        encoder = _Encoder(network)
        groups: dict[tuple, list[int]] = {}
        for position, item in enumerate(encoder.objects):
            groups.setdefault((type(item), *vars(item)), []).append(position)
        own = {name: value for name, value in vars(network).items() if name[0] != "_" and name != "revision"}
        own["_removed"] = network._removed
        document = {
            "format": FORMAT,
            "members": len(network),
            "network": {name: encoder.value(value) for name, value in own.items()},
            "groups": [encoder.group(positions) for positions in groups.values()],
            "records": encoder.records,
        }
        return as_json(document)


def decode_network(compressed: bytes) -> Network:
    with collector_paused():
        document = versioned(compressed, FORMAT)
        network, groups = Network(), document["groups"]
        objects: list[Any] = [None] * sum(len(group["positions"]) for group in groups)
        for group in groups:
            kind = _class_named(group["class"])
            for position in group["positions"]:
                objects[position] = object.__new__(kind)
        decoder = _Decoder(objects, document["records"])
        for group in groups:
            names = list(group["columns"])
            columns = [decoder.column(*column) for column in group["columns"].values()]
            for position, *cells in zip(group["positions"], *columns, strict=True):
                vars(objects[position]).update(zip(names, cells, strict=True))
        for group in groups:
            _add_new_backlinks(group, [objects[position] for position in group["positions"]])
        for item in objects[: document["members"]]:
            network._objects[item.id], vars(item)["_network"] = item, network
        vars(network).update({name: decoder.value(value) for name, value in document["network"].items()})
        network.mark_changed()
        return network


class _Encoder:
    def __init__(self, network: Network) -> None:
        self.objects = list(dict.fromkeys([*network, *network._removed]))  # a writer must know what was removed
        self.records: list[Any] = []  # documents, origins and the like, each once; one refers only to earlier ones
        self._positions = {id(item): position for position, item in enumerate(self.objects)}
        self._record_numbers: dict[int, int] = {}

    def group(self, positions: list[int]) -> dict[str, Any]:
        first = self.objects[positions[0]]
        kind, rows = type(first), [vars(self.objects[position]) for position in positions]
        return {
            "class": kind.__name__ if CLASSES.get(kind.__name__) is kind else _full_name(kind),
            "positions": positions,
            "columns": {name: self._column([row[name] for row in rows]) for name in vars(first) if name != "_network"},
            "inverses": [name for name in vars(first) if name in kind.fields and kind.fields[name].inverse],
        }

    def value(self, value: Any) -> Any:
        """Plain values stand for themselves, and all others are [kind, content]."""
        kind = type(value)
        if kind in _PLAIN:
            return value
        if isinstance(value, IdentifiedObject):
            if id(value) not in self._positions:
                message = f"{value.label} is linked to, but is not in the network. Add it, or clear the link."
                raise ModelError(message, "dangling-reference", [value.id])
            return ["link", self._positions[id(value)]]
        if kind in _COLLECTIONS.values():
            members = [self.value(inner) for inner in value]
            return [kind.__name__, members if kind in (list, tuple) else sorted(members, key=repr)]
        if kind is dict:
            return ["dict", [[self.value(key), self.value(inner)] for key, inner in value.items()]]
        if _HELPERS.get(kind.__name__) is kind:
            return [kind.__name__, str(value)] if isinstance(value, str) else ["record", self._record(value)]
        if isinstance(value, np.generic):
            return self.value(value.item())
        raise ModelError(f"A {kind.__name__} in the model cannot be stored. Use a number or text.", "unstorable")

    def _column(self, cells: list[Any]) -> list[Any]:
        if set(map(type, cells)) <= _PLAIN:
            return ["plain", cells]
        links = [self._positions.get(id(cell)) for cell in cells]
        return ["links", links] if None not in links else ["values", [self.value(cell) for cell in cells]]

    def _record(self, record: Any) -> int:
        if id(record) not in self._record_numbers:
            fields = {field.name: self.value(getattr(record, field.name)) for field in dataclasses.fields(record)}
            self._record_numbers[id(record)] = len(self.records)
            self.records.append([type(record).__name__, fields])
        return self._record_numbers[id(record)]


class _Decoder:
    def __init__(self, objects: list[Any], records: list[Any]) -> None:
        self._objects, self._records = objects, list[Any]()
        for kind, fields in records:
            self._records.append(_HELPERS[kind](**{name: self.value(value) for name, value in fields.items()}))

    def column(self, form: str, cells: list[Any]) -> Sequence[Any]:
        return (
            cells if form == "plain" else list(map(self._objects.__getitem__ if form == "links" else self.value, cells))
        )

    def value(self, value: Any) -> Any:
        if type(value) is not list:
            return value
        kind, content = value
        if kind in ("link", "record"):
            return (self._objects if kind == "link" else self._records)[content]
        if kind == "dict":
            return {self.value(key): self.value(inner) for key, inner in content}
        return _COLLECTIONS[kind](map(self.value, content)) if kind in _COLLECTIONS else _HELPERS[kind](content)


def _add_new_backlinks(group: dict[str, Any], members: list[IdentifiedObject]) -> None:
    """A link may have gained its way back since the model was stored."""
    for name, field in members[0].fields.items():
        if field.inverse and name in group["columns"] and name not in group["inverses"]:
            for item in members:
                if (target := vars(item)[name]) is not None:
                    vars(target).setdefault(field.inverse, []).append(item)


def _full_name(kind: type) -> str:
    return f"{kind.__module__}.{kind.__qualname__}"


def _class_named(name: str) -> type:
    if name in CLASSES:
        return CLASSES[name]
    pending: list[type] = [IdentifiedObject]
    while pending:
        kind = pending.pop()
        if _full_name(kind) == name:
            return kind
        pending += kind.__subclasses__()
    raise ModelError(f"The stored model uses the class {name}. Import it first, or upgrade cimems.", "unknown-class")
