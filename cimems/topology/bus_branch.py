"""The per-unit bus-branch model that studies work on."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from cimems import cim
from cimems.topology.arrays import take
from cimems.topology.buses import Topology
from cimems.topology.positions import Positions

if TYPE_CHECKING:
    import networkx


class BusBranchModel:
    """The energised network at one set of positions.

    The current into end e is `y_self_pu[e]·V[end_bus[e]] + y_mutual_pu[e]·V[end_far_bus[e]]`, with the ends
    numbered as in `topology`.
    """

    def __init__(self, topology: Topology, positions: Positions) -> None:
        self.topology, self.positions = topology, positions
        self.model = model = topology.model
        ports = model.branches.two_ports(model.taps.branch, model.taps.side, model.taps.effects(positions.tap_steps))
        shunts = model.shunts.admittance_siemens(positions.shunt_sections)[topology.shunt_rows]
        rows = topology.branch_rows
        near_kv, far_kv = topology.base_kv[topology.end_bus], topology.base_kv[topology.end_far_bus]
        y_self = np.concatenate([*ports.y_self_siemens[:, rows], shunts])
        y_mutual = np.concatenate([*ports.y_mutual_siemens[:, rows], np.zeros(len(shunts))])
        self.y_self_pu = y_self * near_kv**2 / model.base_mva
        self.y_mutual_pu = y_mutual * near_kv * far_kv / model.base_mva
        self.no_load_ratio_pu = ports.no_load_ratio[rows] * (far_kv / near_kv)[: len(rows)]
        """V(from)/V(to) of each branch when no current flows: its off-nominal ratio and phase shift."""
        broken = ~(np.isfinite(self.y_self_pu) & np.isfinite(self.y_mutual_pu))
        for terminal in topology.end_terminal[broken]:
            item = model.wiring.equipment[model.wiring.terminal_equipment[terminal]]
            message = f"{item.located_label} has no finite admittance. Check its impedance, ratio and tap step."
            raise cim.ModelError(message, "impossible-value", [item.id])

    @property
    def base_mva(self) -> float:
        return self.model.base_mva

    @property
    def bus_count(self) -> int:
        """The size of the admittance matrix: energised buses, star points and open line ends."""
        return self.topology.bus_count

    def bus_of(self, key: str) -> int:
        """The index of the bus at a node, a terminal or one-terminal equipment; -1 if it is dead."""
        item, wiring = self.model.network[key], self.model.wiring
        if isinstance(item, cim.ConductingEquipment) and len(item.terminals) == 1:
            item = item.terminals[0]
        if isinstance(item, cim.Terminal):
            return int(take(self.topology.terminal_bus, np.array(wiring.terminal_index.get(item, -1)), -1))
        if isinstance(item, cim.Node):
            return int(take(self.topology.point_bus, np.array(wiring.nodes.index.get(item, -1)), -1))
        raise cim.UnknownIdError(f"{item.label} is not at one bus. Name a node or a terminal.", ids=[item.id])

    def by_bus(self, **columns: np.ndarray) -> dict[str, np.ndarray]:
        """Arrays with an entry for each bus of the matrix, as a table of the buses that results list. Dead is NaN."""
        topology = self.topology
        table = {"id": topology.listed_ids, "name": self.model.wiring.nodes.names[topology.listed_node]}
        is_live, rows = topology.listed_bus >= 0, topology.listed_bus
        return table | {name: np.where(is_live, np.asarray(cells)[rows], np.nan) for name, cells in columns.items()}

    def graph(self) -> networkx.MultiGraph:
        """The buses that results list, dead ones included, joined by the equipment that conducts between them."""
        from cimems.topology.graph import bus_graph

        return bus_graph(self.topology)
