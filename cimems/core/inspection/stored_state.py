"""How well the solution stored with a model (its SV profile) balances in cimems's equations."""

from __future__ import annotations

from dataclasses import replace
from decimal import Decimal
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from cimems import cim
from cimems.cim.diagnostics import name_a_few
from cimems.topology.arrays import any_in_group, best_in_group, components, numbers
from cimems.topology.bus_branch import BusBranchModel
from cimems.topology.buses import Topology
from cimems.topology.positions import Positions

# A mismatch is large if it is over both shares, and more than the rounding of the voltages explains.
_SHARE_OF_OWN_FLOW = 0.01
_SHARE_OF_LARGEST_FLOW = 0.001
_SAME_VOLTAGE_PU = 1e-3


class StoredState:
    """At each bus: the power that the stored voltages send into the network, less the stored injections."""

    COLUMNS = ("id", "name", "p_mw", "q_mvar", "s_mva", "rounding_mva", "large")

    def __init__(self, topology: Topology) -> None:
        self._topology = topology
        self._torn_buses: list[cim.Diagnostic] = []
        grid = BusBranchModel(topology, _stored_positions(topology))
        count, near, far = topology.bus_count, topology.end_bus, topology.end_far_bus
        injected_mva, has_injection = self._injections()
        stored_pu, step_pu = self._voltages()
        self._has_state = bool(np.nan_to_num(np.angle(stored_pu)).any())
        v_pu = _with_passive_buses(grid, stored_pu, np.isnan(stored_pu) & ~has_injection)
        flow_mva = v_pu[near] * np.conj(grid.y_self_pu * v_pu[near] + grid.y_mutual_pu * v_pu[far]) * grid.base_mva
        self._mismatch_mva = -injected_mva
        np.add.at(self._mismatch_mva, near, flow_mva)
        self._mismatch_mva[np.isnan(stored_pu) | (not self._has_state)] = np.nan
        rounding_pu = np.bincount(near, abs(grid.y_mutual_pu) * (step_pu[near] + step_pu[far]), count)
        self._rounding_mva = rounding_pu * grid.base_mva
        through_mva = np.bincount(near, np.nan_to_num(abs(flow_mva)), count)
        allowed_mva = np.maximum(_SHARE_OF_OWN_FLOW * through_mva, _SHARE_OF_LARGEST_FLOW * through_mva.max(initial=0))
        self._is_large = abs(self._mismatch_mva) > np.maximum(allowed_mva, self._rounding_mva)

    def table(self) -> dict[str, Any]:
        """The buses at which the file gives all that the balance needs, worst first."""
        topology, nodes = self._topology, self._topology.model.wiring.nodes
        listed = best_in_group(topology.listed_bus, topology.bus_count, nodes.rank[topology.listed_node])
        buses = np.flatnonzero((listed >= 0) & ~np.isnan(self._mismatch_mva))
        buses = buses[np.argsort(-abs(self._mismatch_mva[buses]), kind="stable")]
        node, mismatch = topology.listed_node[listed[buses]], self._mismatch_mva[buses]
        cells = (nodes.ids[node], nodes.names[node], mismatch.real, mismatch.imag, abs(mismatch))
        return dict(zip(self.COLUMNS, (*cells, self._rounding_mva[buses], self._is_large[buses]), strict=True))

    @property
    def large_count(self) -> int:
        return int(self._is_large.sum())

    def diagnostics(self) -> list[cim.Diagnostic]:
        return self._torn_buses + self._imbalance()

    def _imbalance(self) -> list[cim.Diagnostic]:
        table = self.table()
        rows = np.flatnonzero(table["large"])
        if not len(rows):
            return []
        labels = [f"'{table['name'][row]}' ({table['id'][row]}) by {table['s_mva'][row]:,.3f} MVA" for row in rows]
        problem = (
            f"The stored voltages do not balance {len(rows):,} of {len(table['id']):,} buses: {name_a_few(labels)}."
        )
        ids = tuple(table["id"][rows])
        if any("MATPOWER" in document.profiles for document in self._topology.model.network.documents):
            return [cim.Diagnostic("info", "sv-mismatch", f"{problem} A case often holds starting values only.", ids)]
        cure = "Either SV is of another state than EQ, TP and SSH, or the exporter models equipment there differently."
        return [cim.Diagnostic("warning", "sv-mismatch", f"{problem} {cure}", ids)]

    def _voltages(self) -> tuple[np.ndarray, np.ndarray]:
        """Each bus's voltage, or NaN; and by how much rounding may have moved it."""
        topology = self._topology
        v_pu, step_pu = np.full(topology.bus_count, np.nan, dtype=complex), np.zeros(topology.bus_count)
        stored = [
            (bus, sv.v_kv, sv.angle_deg)
            for sv in sorted(
                topology.model.network.of_type(cim.SvVoltage), key=lambda sv: sv.node.id if sv.node else ""
            )
            if sv.v_kv and sv.angle_deg is not None and (bus := self._bus_at(sv.node)) >= 0
        ]
        if stored:
            buses, v_kv, angle_deg = (np.array(column) for column in zip(*stored, strict=True))
            v_pu[buses] = given_pu = v_kv / topology.base_kv[buses] * np.exp(1j * np.radians(angle_deg))
            self._note_torn_buses(buses[abs(v_pu[buses] - given_pu) > _SAME_VOLTAGE_PU])
            step_pu[buses] = _last_digit(v_kv) / topology.base_kv[buses] + np.radians(_last_digit(angle_deg))
        return v_pu, step_pu / 2

    def _note_torn_buses(self, buses: np.ndarray) -> None:
        topology = self._topology
        if len(listed := np.flatnonzero(np.isin(topology.listed_bus, buses))):
            names = name_a_few(topology.model.wiring.nodes.names[topology.listed_node[listed]].tolist())
            message = (
                f"SV gives different voltages to nodes that closed switches join: {names}. "
                "It was solved for other switch positions."
            )
            self._torn_buses = [cim.Diagnostic("warning", "sv-mismatch", message, tuple(topology.listed_ids[listed]))]

    def _injections(self) -> tuple[np.ndarray, np.ndarray]:
        """From SvPowerFlow, else the set point, and SvInjection. NaN where one is not given."""
        topology, model = self._topology, self._topology.model
        rows, buses = topology.injection_rows, topology.injection_bus
        drawn_mva = model.injections.p_mw[rows] + 1j * model.injections.q_mvar[rows]
        is_far_side = topology.injection_terminal >= len(model.wiring.terminals)
        for index in np.flatnonzero(~is_far_side).tolist():
            terminal = model.wiring.terminals[topology.injection_terminal[index]]
            if isinstance(terminal.equipment, cim.ACDCConverter) and terminal.equipment._origins:
                drawn_mva[index] = np.nan  # its set point holds at another terminal, or for one of P and Q only
            for flow in terminal.sv_power_flows:
                drawn_mva[index] = complex(*numbers([flow.p_mw, flow.q_mvar]))
        injected_mva = np.zeros(topology.bus_count, dtype=complex)
        for extra in model.network.of_type(cim.SvInjection):
            if (bus := self._bus_at(extra.node)) >= 0:
                injected_mva[bus] += complex(extra.p_mw or 0.0, extra.q_mvar or 0.0)
        drawn_mva[is_far_side & (injected_mva[buses] != 0)] = 0.0
        has_injection = any_in_group(buses, topology.bus_count) | (injected_mva != 0)
        np.subtract.at(injected_mva, buses, drawn_mva)
        return injected_mva, has_injection

    def _bus_at(self, node: cim.Node | None) -> int:
        row = self._topology.model.wiring.nodes.index.get(node)
        return -1 if row is None else int(self._topology.point_bus[row])


def _stored_positions(topology: Topology) -> Positions:
    """The steps that the exporter's power flow ended at, which need not be those that it started from."""
    model = topology.model
    steps, sections = model.taps.steps.copy(), model.shunts.sections.copy()
    for changer, row in model.taps.index.items():
        for step in changer.sv_steps:
            if step.position is not None and model.taps.low[row] <= step.position <= model.taps.high[row]:
                steps[row] = step.position
    for shunt, row in model.shunts.index.items():
        for state in shunt.sv_sections:
            if state.sections is not None and 0 <= state.sections <= model.shunts.maximum_sections[row]:
                sections[row] = state.sections
    return replace(Positions.of_model(model), tap_steps=steps, shunt_sections=sections)


def _with_passive_buses(grid: BusBranchModel, v_pu: np.ndarray, is_passive: np.ndarray) -> np.ndarray:
    """Star points and open line ends have no stored voltage. No current leaves them, which gives it."""
    topology, count = grid.topology, grid.bus_count
    near, far = topology.end_bus, topology.end_far_bus
    inner = is_passive[near] & is_passive[far]
    group_count, group = components(count, near[inner], far[inner])
    beside_unknown = any_in_group(group[near[np.isnan(v_pu[far]) & ~is_passive[far]]], group_count)
    solved = np.flatnonzero(is_passive & ~beside_unknown[group])
    if not len(solved):
        return v_pu
    entries = np.concatenate([grid.y_self_pu, grid.y_mutual_pu])
    y_bus = sparse.csr_array((entries, (np.tile(near, 2), np.concatenate([near, far]))), shape=(count, count))[solved]
    filled = v_pu.copy()
    try:
        filled[solved] = splu(sparse.csc_array(y_bus[:, solved])).solve(-(y_bus @ np.nan_to_num(v_pu)))
    except RuntimeError:  # singular: the neighbours of these buses stay unjudged
        return v_pu
    return filled


def _last_digit(values: np.ndarray) -> np.ndarray:
    """The worth of the last digit written, whether the exporter fixes the decimals or the significant digits."""
    written = [Decimal(repr(value)).normalize().as_tuple() for value in values[:2000].tolist()]
    decimals = max(-int(number.exponent) for number in written)
    digits = max(len(number.digits) for number in written)
    magnitude = np.floor(np.log10(np.maximum(abs(values), 1e-30)))
    return np.maximum(10.0 ** -max(decimals, 3), 10.0 ** (magnitude + 1 - max(digits, 5)))
