"""Data that a study can work with, but that is probably not what its author meant."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from cimems import cim
from cimems.cim.diagnostics import name_a_few
from cimems.topology.buses import Topology

# A winding this far from its node's nominal voltage, or a line between two such nodes, is on the wrong level.
_VOLTAGE_RATIO = 1.35
# Several times what the longest rural feeder has.
_LARGEST_OHM_PER_LINE = 20_000.0


def implausible_data(topology: Topology) -> list[cim.Diagnostic]:
    found: dict[tuple[str, str], dict[str, str]] = {}
    for code, text, item in (*_branches(topology), *_switches(topology), *_against_tp(topology)):
        found.setdefault((code, text), {})[item.id] = item.located_label
    warnings = [
        cim.Diagnostic("warning", code, text.format(name_a_few(list(labels.values()))), tuple(labels))
        for (code, text), labels in found.items()
    ]
    return warnings + _dead_buses(topology)


_Finding = tuple[str, str, cim.IdentifiedObject]  # the code; the message, with {} for the objects; one object


def _differ(first_kv: float, second_kv: float) -> bool:
    return max(first_kv, second_kv) > _VOLTAGE_RATIO * min(first_kv, second_kv)


def _branches(topology: Topology) -> Iterator[_Finding]:
    wiring, branches = topology.model.wiring, topology.model.branches
    nodes, kv = wiring.terminal_node[branches.terminals].T.tolist(), wiring.terminal_kv[branches.terminals].T.tolist()
    for row, owner in enumerate(branches.equipment.tolist()):
        item, (kv1, kv2), z_ohm = wiring.equipment[owner], kv[row], complex(branches.z_ohm[0, row])
        if nodes[row][0] == nodes[row][1] >= 0 and not (getattr(item, "clamps", ()) or getattr(item, "cuts", ())):
            yield "loop", "A branch has both ends on one node: {}. Check its terminals.", item
        if isinstance(item, cim.PowerTransformer):
            if _differ(branches.rated_kv[0, row], kv1) or _differ(branches.rated_kv[1, row], kv2):
                text = "A winding's rated voltage is far from its node's nominal voltage: {}. Are the ends swapped?"
                yield "implausible-ratio", text, item
        elif _differ(kv1, kv2) and not isinstance(item, cim.EquivalentBranch):
            yield "voltage-levels-joined", "A line joins two voltage levels: {}. Check its nodes' BaseVoltage.", item
        if isinstance(item, cim.ACLineSegment):
            if z_ohm.real < 0:
                text = "A line has a negative resistance: {}. Only an equivalent can. Check r."
                yield "implausible-impedance", text, item
            if abs(z_ohm) > _LARGEST_OHM_PER_LINE and wiring.nodes.kv_is_known.all():
                yield "implausible-impedance", "A line has over 20,000 ohm: {}. Check the unit of r and x.", item
            if abs(z_ohm * complex(item.gch_siemens, item.bch_siemens)) > 4:
                text = "A line's charging is too large for its impedance: {}. Give bch in siemens, not microsiemens."
                yield "implausible-impedance", text, item


def _switches(topology: Topology) -> Iterator[_Finding]:
    wiring, links = topology.model.wiring, topology.model.links
    ends = zip(wiring.terminal_kv[links.terminal1].tolist(), wiring.terminal_kv[links.terminal2].tolist(), strict=True)
    for owner, (kv1, kv2) in zip(links.equipment.tolist(), ends, strict=True):
        if _differ(kv1, kv2):
            text = "A switch joins two voltage levels: {}. Check its nodes' BaseVoltage."
            yield "voltage-levels-joined", text, wiring.equipment[owner]


def _against_tp(topology: Topology) -> Iterator[_Finding]:
    """TopologicalNodes whose ConnectivityNodes the switches do not join."""
    nodes = topology.model.wiring.nodes
    for outer in topology.model.network.of_type(cim.TopologicalNode) if nodes.is_node_breaker else ():
        rows = [nodes.index[inner] for inner in outer.connectivity_nodes if inner in nodes.index]
        if len({bus for bus in topology.point_bus[rows].tolist() if bus >= 0}) > 1:
            text = "TP joins nodes that open switches part: {}. The switches count. Is the SSH of the same moment?"
            yield "topology-differs", text, outer


def _dead_buses(topology: Topology) -> list[cim.Diagnostic]:
    dead = np.flatnonzero(topology.listed_bus < 0)
    if not len(dead):
        return []
    names = name_a_few(topology.model.wiring.nodes.names[topology.listed_node[dead]].tolist())
    message = f"No source reaches these buses at the model's switch positions: {names}. They count as dead."
    return [
        cim.Diagnostic(
            "info" if topology.bus_count else "warning", "dead-buses", message, tuple(topology.listed_ids[dead])
        )
    ]
