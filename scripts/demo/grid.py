"""Builds the demo grid: substations, bays and equipment, with the true state as its SV."""

import math
from dataclasses import dataclass

from pypower.idx_brch import BR_B, BR_R, BR_X, PF, PT, QF, QT
from pypower.idx_bus import BS, PD, QD, VA, VM
from pypower.idx_gen import PG, PMAX, QG, VG

from cimems import NetworkBuilder, cim
from scripts.demo import figures

DIGITS = 6  # fewer than differ from one machine's linear algebra to another's


@dataclass
class Feeder:
    """A bay, and the true power that leaves the busbar through it."""

    name: str
    bus: int
    breaker: cim.Breaker
    terminal: cim.Terminal
    power_mva: complex


def id_of(name: str) -> str:
    return name.replace(" kV", "").replace(" ", "-").lower()


class DemoGrid:
    def __init__(self) -> None:
        self._case = case = figures.solved_case()
        self._builder = NetworkBuilder("demo")
        self.network = self._builder.network
        self._add = self.network.add
        self.feeders: list[Feeder] = []
        self.busbars: dict[int, list[cim.BusbarSection]] = {}
        self.v_kv: dict[int, float] = {}
        self._buses: dict[int, cim.TopologicalNode] = {}
        for number, row in enumerate(case["bus"].tolist(), start=1):
            if number != figures.STAR:
                self._bus(number, row)
        for row in case["gen"].tolist():
            self._generator(int(row[0]), row)
        for (start, stop), row in case["by_ends"].items():
            if row[BR_R]:
                self._line(start, stop, row)
        for name, (rated_mva, step, windings) in figures.TRANSFORMERS.items():
            self._transformer(name, rated_mva, step, windings)
        self._coupler(figures.DOUBLE_BUSBAR)
        self._add(cim.TopologicalIsland(id="island", name="Main island", angle_reference=self._buses[1]))

    def _bus(self, number: int, row: list[float]) -> None:
        station, kv = figures.BUSES[number]
        place = f"{station} {kv} kV"
        self.v_kv[number] = row[VM] * kv
        bus = self._buses[number] = self._add(cim.TopologicalNode(id=f"{id_of(place)}-tn", name=f"{place} bus"))
        self._add(cim.SvVoltage(id=f"{bus.id}-sv", node=bus, **_rounded(v_kv=row[VM] * kv, angle_deg=row[VA])))
        self.busbars[number] = []
        for name in [f"{place} A", f"{place} B"] if number == figures.DOUBLE_BUSBAR else [place]:
            node = self._builder.node(id_of(name), kv, substation=station, limits_kv=figures.VOLTAGE_LIMITS_KV[kv])
            node.name, node.topological_node = f"{name} node", bus
            busbar = cim.BusbarSection(id=f"{id_of(name)}-busbar", name=name)
            self.busbars[number].append(self._builder.connect(busbar, node))
        node.container.name = f"{place} level"
        if row[PD]:
            load = cim.EnergyConsumer(id=id_of(f"{place} load"), name=f"{place} load", p_mw=row[PD], q_mvar=row[QD])
            self._connect(load, (number, "load", complex(row[PD], row[QD])))
        if row[BS]:
            self._capacitor(number, row[BS], row[VM])

    def _capacitor(self, number: int, rated_mvar: float, v_pu: float) -> None:
        station, kv = figures.BUSES[number]
        bank = cim.LinearShuntCompensator(id=id_of(f"{station} capacitor"), name=f"{station} capacitor", nominal_kv=kv)
        bank.b_per_section_siemens, bank.sections, bank.maximum_sections = rated_mvar / 2 / kv**2, 2, 3
        self._connect(bank, (number, "capacitor", -1j * rated_mvar * v_pu**2))
        self._add(cim.SvShuntCompensatorSections(id=f"{bank.id}-sv", shunt=bank, sections=bank.sections))

    def _generator(self, number: int, row: list[float]) -> None:
        station, kv = figures.BUSES[number]
        role = "generator" if row[PG] else "condenser"
        name = f"{station} {role}"
        machine = cim.SynchronousMachine(id=id_of(name), name=name, **_rounded(p_mw=-row[PG], q_mvar=-row[QG]))
        machine.rated_mva = 10.0 * math.ceil(row[PMAX] / 9) if row[PG] else 50.0
        machine.min_q_mvar, machine.max_q_mvar = -0.4 * machine.rated_mva, 0.6 * machine.rated_mva
        machine.rated_kv, machine.reference_priority = kv, int(number == 1)
        machine.subtransient_x_pu, machine.rated_power_factor = figures.SUBTRANSIENT_X_PU, figures.POWER_FACTOR
        unit = cim.GeneratingUnit(id=f"{machine.id}-unit", name=f"{name} unit", min_p_mw=0.0)
        unit.max_p_mw = row[PMAX] if row[PG] else 0.0
        unit.cost_per_mwh = figures.COST_PER_MWH.get(number)
        machine.generating_unit = self._add(unit)
        self._connect(machine, (number, role, -complex(row[PG], row[QG])))
        control = cim.RegulatingControl(id=f"{machine.id}-control", name=f"{name} control", mode="voltage")
        control.terminal, control.target_value = machine.terminals[0], round(row[VG] * kv, DIGITS)
        control.enabled, control.target_multiplier = True, "k"
        machine.control, machine.control_enabled = self._add(control), True

    def _line(self, start: int, stop: int, row: list[float]) -> None:
        (near, kv), (far, _) = figures.BUSES[start], figures.BUSES[stop]
        ohm = kv**2 / self.network.base_mva
        line = cim.ACLineSegment(id=id_of(f"{near}-{far}"), name=f"{near}-{far}", bch_siemens=row[BR_B] / ohm)
        line.r_ohm, line.x_ohm = round(row[BR_R] * ohm, 9), round(row[BR_X] * ohm, 9)
        line.length_km = round(line.x_ohm / 0.4, 1)
        self._connect(line, (start, far, complex(row[PF], row[QF])), (stop, near, complex(row[PT], row[QT])))
        self._builder.limit(line, cim.CurrentLimit(id=f"{line.id}-limit", value=figures.LINE_LIMIT_A[kv]))

    def _transformer(self, name: str, rated_mva: float, step: int, windings: list) -> None:
        transformer = cim.PowerTransformer(id=id_of(name), name=name)
        rows = [self._case["by_ends"][ends] for _, ends in windings]
        flows = [
            complex(row[PF], row[QF]) if ends[0] == number else complex(row[PT], row[QT])
            for (number, ends), row in zip(windings, rows, strict=True)
        ]
        bays = [(number, name.split()[1], flow) for (number, _), flow in zip(windings, flows, strict=True)]
        self._connect(transformer, *bays)
        for terminal, (number, _), row in zip(transformer.terminals, windings, rows, strict=True):
            kv, count = figures.BUSES[number][1], len(transformer.ends) + 1
            end = cim.PowerTransformerEnd(id=f"{transformer.id}-end-{count}", name=f"{name} {kv} kV winding")
            end.transformer, end.terminal, end.end_number = transformer, terminal, count
            x_pu = row[BR_X] if len(windings) == 3 or count == 1 else 0.0
            end.rated_kv, end.rated_mva, end.x_ohm = kv, rated_mva, round(x_pu * kv**2 / self.network.base_mva, 9)
            self._add(end)
        changer = self._builder.ratio_tap_changer(
            f"{transformer.id}-tap", transformer.ends[0], step_percent=figures.STEP_PERCENT, steps=(-9, 9), step=step
        )
        changer.name, changer.ltc_flag = f"{name} tap changer", True
        self._add(cim.SvTapStep(id=f"{changer.id}-sv", tap_changer=changer, position=step))
        self._builder.limit(transformer, cim.ApparentPowerLimit(id=f"{transformer.id}-limit", value=rated_mva))

    def _connect(self, equipment: cim.ConductingEquipment, *bays: tuple[int, str, complex]) -> None:
        """Each terminal gets a bay: busbar disconnectors, a breaker and, for a line, a line disconnector."""
        nodes, breakers = [], []
        for number, label, _ in bays:
            bay = self._bay(number, label)
            inner, outer = self._node(number, bay, "inner"), self._node(number, bay, "outer")
            for side, busbar in enumerate(self.busbars[number]):
                switch = self._switch(cim.Disconnector, bay, f"Q{side + 1}", busbar.terminals[0].node, inner)
                chosen = int(number == figures.DOUBLE_BUSBAR and label in figures.ON_SECOND_BUSBAR)
                switch.open = switch.normal_open = side != chosen
            breakers.append(self._switch(cim.Breaker, bay, "breaker", inner, outer))
            nodes.append(self._node(number, bay, "line") if isinstance(equipment, cim.ACLineSegment) else outer)
            if nodes[-1] is not outer:
                self._switch(cim.Disconnector, bay, "Q9", outer, nodes[-1])
        if len(bays) == 1:
            equipment.container = nodes[0].voltage_level
        self._builder.connect(equipment, *nodes)
        for (number, _, power), breaker, terminal in zip(bays, breakers, equipment.terminals, strict=True):
            self.feeders.append(Feeder(breaker.container.name.removesuffix(" bay"), number, breaker, terminal, power))
            flow = _rounded(p_mw=power.real, q_mvar=power.imag)
            self._add(cim.SvPowerFlow(id=f"{terminal.id}-sv", terminal=terminal, **flow))

    def _coupler(self, number: int) -> None:
        bay = self._bay(number, "coupler")
        nodes = [self._node(number, bay, side) for side in "ab"]
        for side, (busbar, node) in enumerate(zip(self.busbars[number], nodes, strict=True), start=1):
            self._switch(cim.Disconnector, bay, f"Q{side}", busbar.terminals[0].node, node)
        breaker = self._switch(cim.Breaker, bay, "breaker", *nodes)
        beyond = [f for f in self.feeders if f.bus == number and f.name.endswith(figures.ON_SECOND_BUSBAR)]
        power = sum(feeder.power_mva for feeder in beyond)
        self.feeders.append(Feeder(bay.name.removesuffix(" bay"), number, breaker, breaker.terminals[0], power))

    def _bay(self, number: int, label: str) -> cim.Bay:
        station, kv = figures.BUSES[number]
        name = f"{station} {kv} kV {'to ' * any(label == other for other, _ in figures.BUSES.values())}{label} bay"
        return self._add(cim.Bay(id=id_of(name), name=name, voltage_level=self.busbars[number][0].container))

    def _node(self, number: int, bay: cim.Bay, label: str) -> cim.ConnectivityNode:
        name = f"{bay.name} {label} node"
        node = cim.ConnectivityNode(id=id_of(name), name=name, container=bay, topological_node=self._buses[number])
        return self._add(node)

    def _switch(self, cls: type[cim.Switch], bay: cim.Bay, label: str, *nodes: cim.ConnectivityNode) -> cim.Switch:
        name = f"{bay.name.removesuffix(' bay')} {label}"
        return self._builder.connect(cls(id=id_of(name), name=name, container=bay, open=False), *nodes)


def _rounded(**values: float) -> dict[str, float]:
    return {name: round(value, DIGITS) + 0.0 for name, value in values.items()}
