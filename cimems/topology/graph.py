"""The topology as a networkx graph."""

import networkx as nx

from cimems import cim
from cimems.topology.buses import Topology

_BRANCHES = (cim.ACLineSegment, cim.SeriesCompensator, cim.EquivalentBranch, cim.PowerTransformer)


def bus_graph(topology: Topology) -> nx.MultiGraph:
    """Vertices are bus ids. An edge's key is its equipment's id; three windings join their buses pairwise."""
    wiring, ids = topology.model.wiring, topology.listed_ids
    graph = nx.MultiGraph()
    for row, node in enumerate(topology.listed_node):
        graph.add_node(
            ids[row],
            name=wiring.nodes.names[node],
            nodes=topology.listed_members[row],
            nominal_kv=float(wiring.node_kv[node]),
            island=int(topology.listed_island[row]),
            energized=bool(topology.listed_bus[row] >= 0),
        )
    for equipment in wiring.equipment:
        if not isinstance(equipment, _BRANCHES):
            continue
        along = [*getattr(equipment, "clamps", ()), *getattr(equipment, "cuts", ())]
        terminals = [wiring.terminal_index[terminal] for part in (equipment, *along) for terminal in part.terminals]
        rows = [topology.point_listed[topology.terminal_point[t]] for t in terminals if topology.attached[t]]
        for index, first in enumerate(rows):
            for second in rows[index + 1 :]:
                if topology.listed_island[first] == topology.listed_island[second]:
                    graph.add_edge(ids[first], ids[second], key=equipment.id, equipment=equipment)
    return graph
