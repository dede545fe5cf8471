"""Turns a MATPOWER case into CIM objects."""

from __future__ import annotations

import math
from pathlib import Path

import numpy as np

from cimems.cim import classes as cim
from cimems.cim.diagnostics import Diagnostic, name_a_few
from cimems.cim.matpower.optimization import add_optimization_data
from cimems.cim.matpower.parser import Case, parse_case
from cimems.cim.network import Network
from cimems.cim.provenance import Document

_REFERENCE_BUS, _ISOLATED_BUS, _LOAD_BUS = 3, 4, 1
_PLACEHOLDER_KV = 1.0
# Columns that enter the equations. Limits may be infinite.
_FINITE_COLUMNS = {
    "bus": [0, 1, 2, 3, 4, 5, 7, 8, 9],
    "gen": [0, 1, 2, 5, 7],
    "branch": [0, 1, 2, 3, 4, 8, 9, 10],
    "dcline": [0, 1, 2, 3, 4, 5, 6],
}
_LEAST_KV = 1e-6
# Fields that change nothing in the network.
_DESCRIPTIVE_FIELDS = ("areas", "gentype", "genfuel", "dclinecost", "reserves", "if", "softlims", "order")


def read_matpower(path: Path) -> Network:
    return _Converter(parse_case(path)).network


class _Converter:
    def __init__(self, case: Case) -> None:
        self._case = case
        self.network = Network()
        self.network.documents.append(Document(str(path_name := case.path), profiles=("MATPOWER",)))
        self._add = self.network.add
        self._add(cim.BasePower(id="base-power", base_mva=case.base_mva))
        self._permanent = self._add(cim.OperationalLimitType(id="limit-type-patl", name="PATL", kind="patl"))
        self._bases: dict[float, cim.BaseVoltage] = {}
        self._buses: dict[float, tuple[cim.TopologicalNode, float, int]] = {}
        self._check_finite()
        converters = {"bus": self._bus, "gen": self._generator, "branch": self._branch, "dcline": self._dc_line}
        for table, convert in converters.items():
            for row, cells in enumerate(case.tables[table].tolist() if table in case.tables else ()):
                convert(row + 1, cells, case.row_lines[table][row])
        add_optimization_data(case, self.network)
        if 0.0 in self._bases:
            message = f"{path_name}: baseKV is 0, so results there are in per unit only. Set baseKV to get kV and A."
            self.network.diagnostics.append(Diagnostic("info", "no-base-voltage", message))
        if unused := [name for name in case.other_fields if name.partition(".")[0] not in _DESCRIPTIVE_FIELDS]:
            message = f"{path_name}: cimems does not use {name_a_few(unused)}. Check that they hold no equipment."
            self.network.diagnostics.append(Diagnostic("warning", "unmodelled-data", message))

    def _check_finite(self) -> None:
        for table, columns in _FINITE_COLUMNS.items():
            cells = self._case.tables.get(table, np.zeros((0, 13)))[:, columns]
            for row in np.flatnonzero(~(abs(cells) < 1e30).all(axis=1)):
                raise self._case.error(self._case.row_lines[table][row], f"mpc.{table} holds NaN or Inf. Correct it.")

    def _bus(self, row: int, cells: list[float], line: int) -> None:
        number, bus_type, pd_mw, qd_mvar, gs_mw, bs_mvar, _, vm_pu, va_deg, base_kv, _, vmax_pu, vmin_pu = cells[:13]
        if number in self._buses or not number.is_integer() or (base_kv and base_kv < _LEAST_KV):
            raise self._case.error(line, f"bus {number:g} needs a whole number of its own, and a baseKV of 0 or more.")
        kv = base_kv or _PLACEHOLDER_KV
        if base_kv not in self._bases:
            base = cim.BaseVoltage(id=f"base-voltage-{base_kv}", nominal_kv=kv, is_placeholder=not base_kv)
            self._bases[base_kv] = self._add(base)
        label = str(int(number))
        level = cim.VoltageLevel(
            id=f"level-{label}",
            base_voltage=self._bases[base_kv],
            high_limit_kv=_finite(vmax_pu * kv),
            low_limit_kv=_finite(vmin_pu * kv),
        )
        names = self._case.bus_names
        node = cim.TopologicalNode(
            id=f"bus-{label}",
            name=names[row - 1].strip() if row <= len(names) else None,
            base_voltage=self._bases[base_kv],
            container=self._add(level),
        )
        self._buses[number] = (self._add(node), kv, int(bus_type))
        self._add(cim.SvVoltage(id=f"sv-{label}", node=node, v_kv=vm_pu * kv, angle_deg=va_deg))
        if bus_type == _REFERENCE_BUS:
            self._add(cim.TopologicalIsland(id=f"island-{label}", angle_reference=node))
        if pd_mw or qd_mvar:
            self._connect(cim.EnergyConsumer(id=f"load-{label}", p_mw=pd_mw, q_mvar=qd_mvar), [number], True, line)
        if gs_mw or bs_mvar:
            shunt = cim.LinearShuntCompensator(
                id=f"shunt-{label}",
                g_per_section_siemens=gs_mw / kv**2,
                b_per_section_siemens=bs_mvar / kv**2,
                sections=1,
                normal_sections=1,
                maximum_sections=1,
                nominal_kv=kv,
            )
            self._connect(shunt, [number], True, line)

    def _generator(self, row: int, cells: list[float], line: int) -> None:
        number, pg_mw, qg_mvar, qmax_mvar, qmin_mvar, vg_pu, machine_mva, status, pmax_mw, pmin_mw = cells[:10]
        _, kv, bus_type = self._bus_of(number, line)
        unit = cim.GeneratingUnit(id=f"gen-{row}-unit", min_p_mw=_finite(pmin_mw), max_p_mw=_finite(pmax_mw))
        machine = cim.SynchronousMachine(
            id=f"gen-{row}",
            generating_unit=self._add(unit),
            p_mw=-pg_mw,
            q_mvar=-qg_mvar,
            min_q_mvar=_finite(qmin_mvar),
            max_q_mvar=_finite(qmax_mvar),
            rated_mva=machine_mva or None,
            reference_priority=int(bus_type == _REFERENCE_BUS),
            control_enabled=bus_type != _LOAD_BUS,
        )
        (terminal,) = self._connect(machine, [number], status > 0, line)
        control = cim.RegulatingControl(
            id=f"gen-{row}-control", terminal=terminal, mode="voltage", enabled=True, target_value=vg_pu * kv
        )
        control.target_multiplier = "k"
        machine.control = self._add(control)

    def _branch(self, row: int, cells: list[float], line: int) -> None:
        from_bus, to_bus, r_pu, x_pu, b_pu, rate_mva, _, _, ratio, shift_deg, status = cells[:11]
        from_kv, to_kv = self._bus_of(from_bus, line)[1], self._bus_of(to_bus, line)[1]
        branch_id, base_mva = f"branch-{row}", self._case.base_mva
        if ratio and ratio < 1e-6:
            raise self._case.error(line, "a tap ratio must be positive, or 0 for a line. Correct it.")
        if ratio in (0, 1) and not shift_deg and from_kv == to_kv:
            ohm = from_kv**2 / base_mva
            segment = cim.ACLineSegment(id=branch_id, r_ohm=r_pu * ohm, x_ohm=x_pu * ohm, bch_siemens=b_pu / ohm)
            terminals = self._connect(segment, [from_bus, to_bus], status > 0, line)
        else:
            transformer = cim.PowerTransformer(id=branch_id, shunts_at_own_ends=bool(b_pu))
            terminals = self._connect(transformer, [from_bus, to_bus], status > 0, line)
            for number, rated_kv in enumerate((from_kv * (ratio or 1.0), to_kv), start=1):
                ohm = rated_kv**2 / base_mva
                end = cim.PowerTransformerEnd(
                    id=f"{branch_id}-end-{number}",
                    transformer=transformer,
                    terminal=terminals[number - 1],
                    end_number=number,
                    rated_kv=rated_kv,
                    r_ohm=r_pu * ohm if number == 1 else 0.0,
                    x_ohm=x_pu * ohm if number == 1 else 0.0,
                    b_siemens=b_pu / 2 / ohm,
                )
                self._add(end)
            if shift_deg:
                self._shifter(transformer, shift_deg)
        if 0 < rate_mva < math.inf:
            limits = self._add(cim.OperationalLimitSet(id=f"{branch_id}-limits", equipment=terminals[0].equipment))
            rating = cim.ApparentPowerLimit(id=f"{branch_id}-rate-a", limit_set=limits, limit_type=self._permanent)
            rating.value = rate_mva
            self._add(rating)

    def _shifter(self, transformer: cim.PowerTransformer, shift_deg: float) -> None:
        changer = cim.PhaseTapChangerLinear(
            id=f"{transformer.id}-shifter",
            end=transformer.ends[0],
            low_step=0,
            neutral_step=0,
            high_step=1,
            normal_step=1,
            step=1,
            step_deg=shift_deg,
        )
        self._add(changer)

    def _dc_line(self, row: int, cells: list[float], line: int) -> None:
        from_bus, to_bus, status, sent_mw, received_mw, from_mvar, to_mvar = cells[:7]
        for end, (number, p_mw, q_mvar) in enumerate([(from_bus, sent_mw, from_mvar), (to_bus, -received_mw, to_mvar)]):
            converter = cim.VsConverter(id=f"dcline-{row}-end-{end + 1}", p_mw=p_mw, q_mvar=-q_mvar)
            self._connect(converter, [number], status > 0, line)

    def _connect(
        self, equipment: cim.ConductingEquipment, numbers: list[float], in_service: bool, line: int
    ) -> list[cim.Terminal]:
        buses = [self._bus_of(number, line) for number in numbers]
        equipment.in_service = in_service and all(bus_type != _ISOLATED_BUS for _, _, bus_type in buses)
        self._add(equipment)
        return [
            self._add(
                cim.Terminal(
                    id=f"{equipment.id}-t{end}", equipment=equipment, topological_node=node, sequence_number=end
                )
            )
            for end, (node, _, _) in enumerate(buses, start=1)
        ]

    def _bus_of(self, number: float, line: int) -> tuple[cim.TopologicalNode, float, int]:
        if number not in self._buses:
            raise self._case.error(line, f"bus {number:g} is not in mpc.bus. Add it.", "dangling-reference")
        return self._buses[number]


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None
