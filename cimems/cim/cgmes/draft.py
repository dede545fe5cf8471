"""A copy of a network for the writer to change, so that the user's own stays as it is."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

from cimems.cim.classes import IdentifiedObject
from cimems.cim.network import Network

Object = TypeVar("Object", bound=IdentifiedObject)
Choice = Callable[[IdentifiedObject], bool]


def every(_: IdentifiedObject) -> bool:
    return True


def draft_of(network: Network, keep: Choice = every) -> Network:
    """Objects that are linked to the network but were never added to it come along, since studies use them too."""
    draft = Network(name=network.name)
    draft.documents = list(network.documents)
    draft._removed = [*network._removed, *(item for item in network if not keep(item))]
    originals = [item for item in network if keep(item)]
    twins = {item: object.__new__(type(item)) for item in originals}

    def twin_of(value: Any) -> Any:
        if not isinstance(value, IdentifiedObject):
            return value
        if value not in twins and value._network is not network:
            twins[value] = object.__new__(type(value))
            originals.append(value)
        return twins.get(value)

    for item in originals:
        values, edited = twins[item].__dict__, set()
        for name, value in item.__dict__.items():
            if isinstance(value, list):
                values[name] = [twin for twin in map(twin_of, value) if twin is not None]
            elif name != "_network":
                values[name] = twin_of(value)
                if values[name] is None and value is not None:
                    edited.add(name)
        if edited and item._origins:
            values["_edited"] = item._edited | edited
        draft.add(twins[item])
    return draft


def add_new(draft: Network, item: Object) -> Object:
    """Add an object that the writer made, under another id if the model has taken its own."""
    wanted, number = item.id, 1
    while item.id in draft._objects:
        number += 1
        item.__dict__["id"] = f"{wanted}-{number}"
    return draft.add(item)


def shared(draft: Network, item: Object) -> Object:
    """The object that the writer made earlier under this id, else this one."""
    held = draft._objects.get(item.id)
    return held if isinstance(held, type(item)) else add_new(draft, item)


def new_objects(draft: Network, cls: type[Object]) -> list[Object]:
    """Those that no file defines yet."""
    return [item for item in draft.of_type(cls) if not item._origins]


def change(item: IdentifiedObject, **values: Any) -> None:
    """Set only what differs, so that a file which nothing changes in keeps its identity."""
    for name, value in values.items():
        if getattr(item, name) != value:
            setattr(item, name, value)
