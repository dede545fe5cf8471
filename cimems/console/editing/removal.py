"""Deletes an object with all that is part of it."""

from __future__ import annotations

from typing import Any

from cimems import cim
from cimems.cim.cgmes.orphans import orphans
from cimems.cim.provenance import Reference
from cimems.cim.rdf.names import id_in

_DELETABLE = (
    cim.Substation | cim.VoltageLevel | cim.ConductingEquipment | cim.Node | cim.Measurement | cim.OperationalLimit
)


def delete(network: cim.Network, item: cim.IdentifiedObject) -> None:
    if not isinstance(item, _DELETABLE):
        raise cim.ModelError(f"{item.label} cannot be deleted alone. Delete what it is part of.", "bad-edit", [item.id])
    if isinstance(item, cim.BusbarSection | cim.Node):
        on = [item] if isinstance(item, cim.Node) else [end.node for end in item.terminals if end.node]
        others = [end.equipment for node in on for end in node.terminals if end.equipment not in (item, None)]
        if others := [other for other in others if not isinstance(other, cim.Connector)]:
            message = f"{others[0].name or others[0].id} is still on {item.name or item.id}. Delete or move it first."
            raise cim.ModelError(message, "bad-edit", [item.id])
    leaving = _contents(item)
    _clear_empty_bays(leaving, follow_switches=not isinstance(item, cim.Switch))
    for unit in {getattr(one, "generating_unit", None) for one in leaving} - {None}:
        leaving |= {unit} if leaving.issuperset(unit.machines) else set()  # type: ignore[union-attr]
    earlier = orphans(network)
    _remove(network, leaving)
    drawn = {one for one in network.of_type(cim.DiagramObject) if one.__dict__.get("subject", one) is None}
    gone = (orphans(network) - earlier) | drawn | {point for one in drawn for point in one.points}
    _remove(network, gone | _locations(network, {one.id for one in leaving}))


def _contents(item: Any) -> set[Any]:
    found, pending = set(), [item]
    while pending:
        if (one := pending.pop()) is None or one in found:
            continue
        found.add(one)
        if isinstance(one, cim.ConnectivityNodeContainer):
            names = ("voltage_levels", "bays", "connectivity_nodes", "topological_nodes", "equipment")
            pending += [inner for name in names for inner in getattr(one, name, ())]
        elif isinstance(one, cim.Node):
            pending += [end.equipment for end in one.terminals]
        elif isinstance(one, cim.ConductingEquipment):
            found.update(one.terminals)
    return found


def _clear_empty_bays(leaving: set[Any], follow_switches: bool) -> None:
    """Nodes that are left bare go too, and so do the switches that now lead nowhere."""
    pending = [one.node for one in leaving if isinstance(one, cim.Terminal)]
    while pending:
        if (node := pending.pop()) is None or node in leaving:
            continue
        left = [end.equipment for end in node.terminals if end not in leaving]
        is_bay_node = isinstance(node, cim.ConnectivityNode) or not node._origins
        if follow_switches and is_bay_node and len(left) == 1 and isinstance(switch := left.pop(), cim.Switch):
            leaving.update([switch, *switch.terminals])
            pending += [end.node for end in switch.terminals]
        if leaving.issuperset(node.terminals) and not any(origin.document.is_boundary for origin in node._origins):
            leaving.add(node)


def _locations(network: cim.Network, ids: set[str]) -> set[cim.IdentifiedObject]:
    """The GL profile's objects, which refer to others by text."""
    found: set[cim.IdentifiedObject] = set()
    for class_name in ("Location", "PositionPoint"):
        for item in network.of_type(cim.UnmodelledObject):
            references = (id_in(value) for value in item.extra.values() if isinstance(value, Reference))
            if item.cim_class == class_name and not ids.isdisjoint(references):
                found.add(item)
        ids = {item.id for item in found}
    return found


def _remove(network: cim.Network, leaving: set[Any]) -> None:
    network._remove_all({item for item in leaving if item in network})
