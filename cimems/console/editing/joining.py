"""Connects terminals to nodes, in a node-breaker model or a bus-branch one, and refuses what cannot be built."""

from __future__ import annotations

from typing import TypeVar

from cimems import cim
from cimems.console.drawing.atlas import name_of

Found = TypeVar("Found", bound=cim.IdentifiedObject)
# Neighbours may call one level 380 and 400 kV, or 220 and 225.
_SAME_LEVEL = 1.1


def refusal(problem: str) -> cim.ModelError:
    return cim.ModelError(f"{problem}.", "bad-edit")


class Joiner:
    def __init__(self, network: cim.Network, is_node_breaker: bool) -> None:
        self._network, self._is_node_breaker = network, is_node_breaker

    def find(self, key: str, cls: type[Found]) -> Found:
        """Equipment with one terminal stands for that terminal."""
        item = self._network[key]
        if cls is cim.Terminal and isinstance(item, cim.ConductingEquipment) and len(item.terminals) == 1:
            item = item.terminals[0]
        if not isinstance(item, cls):
            raise refusal(f"{item.cim_class} '{name_of(item)}' is no {cls.__name__}. Choose one")
        return item

    def node(self, key: str) -> cim.Node:
        item = self._network[key]
        if isinstance(item, cim.BusbarSection) and item.terminals:
            return self._node_of(item.terminals[0])
        if not isinstance(item, cim.ConnectivityNode if self._is_node_breaker else cim.Node):
            raise refusal(f"Nothing can be connected to {item.cim_class} '{name_of(item)}'. Choose a busbar")
        return item

    def nominal_kv(self, node: cim.Node) -> float:
        base = _base_voltage(node)
        if base is None or not base.nominal_kv or base.is_placeholder:
            raise refusal(
                f"'{name_of(node)}' has no nominal voltage, so ohms mean nothing there. Choose another busbar"
            )
        return base.nominal_kv

    def new_node(
        self, new_id: str, name: str, container: cim.ConnectivityNodeContainer | None, base: cim.BaseVoltage | None
    ) -> cim.Node:
        if self._is_node_breaker:
            return self._network.add(cim.ConnectivityNode(id=new_id, name=name, container=container))
        return self._network.add(cim.TopologicalNode(id=new_id, name=name, container=container, base_voltage=base))

    def attach(self, item: cim.ConductingEquipment, nodes: list[cim.Node]) -> None:
        self._check(item, nodes)
        self._network.add(item)
        if isinstance(item, cim.ACLineSegment):
            item.base_voltage = _base_voltage(nodes[0])
        else:
            item.container = _substation(nodes[0]) if isinstance(item, cim.PowerTransformer) else nodes[0].container
        for end, node in enumerate(nodes, start=1):
            _put(self._network.add(cim.Terminal(id=f"{item.id}-t{end}", equipment=item, sequence_number=end)), node)

    def insert(self, switch: cim.Switch, terminal: cim.Terminal) -> None:
        if isinstance(terminal.equipment, cim.Connector):
            raise refusal("A switch cannot lie in series with a busbar. Put it between two busbars")
        old = self._node_of(terminal)
        between = self.new_node(f"{switch.id}-node", f"{switch.name} node", old.container, _base_voltage(old))
        self.attach(switch, [old, between])
        _put(terminal, between)

    def move(self, terminal: cim.Terminal, node: cim.Node) -> None:
        """A feeder takes along the switches that are in series with it alone."""
        item, old = terminal.equipment, terminal.node and self._node_of(terminal)
        if item is None or isinstance(item, cim.Connector):
            raise refusal("A busbar stays on its node. Move the feeders instead")
        if old is not None:
            _check_same_level(f"'{name_of(item)}' cannot move", old, node)
        ends = [end for end in item.terminals if end is terminal or end.node]
        self._check(item, [node if end is terminal else self._node_of(end) for end in ends])
        while old is not None and not isinstance(item, cim.Switch) and (beyond := _beyond_switch(terminal, old)):
            if old is node:
                raise refusal(f"That wire is part of the bay of '{name_of(item)}'. Choose a busbar")
            old.container = beyond.equipment.container = node.container  # type: ignore[union-attr]
            terminal, old = beyond, beyond.node and self._node_of(beyond)
        _put(terminal, node)
        if len(item.terminals) == 1:
            item.container = node.container

    def _node_of(self, terminal: cim.Terminal) -> cim.Node:
        node = terminal.node if self._is_node_breaker else terminal.topological_node or terminal.node
        if node is None:
            raise refusal(f"The terminal '{name_of(terminal)}' is on no node. Connect it first")
        return node

    def _check(self, item: cim.ConductingEquipment, nodes: list[cim.Node]) -> None:
        name = f"'{name_of(item)}'"
        if len(set(nodes)) < len(nodes):
            raise refusal(f"{name} would have both ends on one busbar. Choose two")
        if len(nodes) == 2 and not isinstance(item, cim.PowerTransformer):
            _check_same_level(f"{name} cannot lead", *nodes)
        if isinstance(item, cim.Switch | cim.PowerTransformer) and len(set(map(_substation, nodes))) > 1:
            raise refusal(f"{name} must lie within one substation. Join two substations by a line")


def _check_same_level(what: str, first: cim.Node, second: cim.Node) -> None:
    a, b = ((base and base.nominal_kv) or 0.0 for base in map(_base_voltage, (first, second)))
    if a and b and max(a, b) > _SAME_LEVEL * min(a, b):
        raise refusal(f"{what} from {a:g} kV to {b:g} kV. Only a transformer joins two voltages")


def _beyond_switch(terminal: cim.Terminal, node: cim.Node) -> cim.Terminal | None:
    """If a switch is all else that is on the node, its other terminal."""
    others = [end for end in node.terminals if end is not terminal]
    if len(others) != 1 or not isinstance(switch := others[0].equipment, cim.Switch):
        return None
    return next((end for end in switch.terminals if end is not others[0]), None)


def _put(terminal: cim.Terminal, node: cim.Node) -> None:
    if isinstance(node, cim.ConnectivityNode):
        terminal.connectivity_node = node
        if terminal.topological_node is not None:
            terminal.topological_node = node.topological_node
    elif isinstance(node, cim.TopologicalNode):
        terminal.topological_node = node
        if terminal.connectivity_node is not None:
            terminal.connectivity_node = None


def _base_voltage(node: cim.Node) -> cim.BaseVoltage | None:
    level, outer = node.voltage_level, getattr(node, "topological_node", None)
    return getattr(node, "base_voltage", None) or (level and level.base_voltage) or (outer and outer.base_voltage)


def _substation(node: cim.Node) -> cim.Substation | None:
    return node.voltage_level.substation if node.voltage_level else None
