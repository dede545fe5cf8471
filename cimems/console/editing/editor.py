"""Makes one edit."""

from __future__ import annotations

from typing import Any

from cimems import cim
from cimems.cim.cgmes.draft import add_new, shared
from cimems.console.drawing.atlas import name_of
from cimems.console.drawing.stated_positions import OWN_BAY_ORDER, OWN_OVERVIEW
from cimems.console.editing import edits
from cimems.console.editing.attributes import set_attributes
from cimems.console.editing.joining import Joiner, refusal
from cimems.console.editing.layout import place
from cimems.console.editing.removal import delete

# measurementType, unitSymbol and unitMultiplier.
_ANALOGS = {
    "v": ("Voltage", "V", "k"),
    "p": ("ThreePhaseActivePower", "W", "M"),
    "q": ("ThreePhaseReactivePower", "VAr", "M"),
    "i": ("LineCurrent", "A", "none"),
}
_TAP_STEPS = 9


class Editor:
    """Each action has a method of its name. All new ids follow from `new_id`, so an edit can be made again."""

    def __init__(self, network: cim.Network, new_id: str, is_node_breaker: bool) -> None:
        self._network, self._id = network, new_id
        self._joiner = Joiner(network, is_node_breaker)

    def apply(self, edit: edits.Edit) -> str:
        """Returns the id of what was added or changed."""
        return (getattr(self, f"_{edit.action}")(edit) or self._network[self._id]).id

    def _add_substation(self, edit: edits.AddSubstation) -> None:
        substation = self._network.add(cim.Substation(id=self._id, name=edit.name))
        place(self._network, OWN_OVERVIEW, {substation: [edit.x, edit.y]})
        self._busbar(f"{self._id}-busbar", f"{edit.name} {edit.nominal_kv:g} kV", substation, edit.nominal_kv)

    def _add_busbar(self, edit: edits.AddBusbar) -> None:
        self._busbar(self._id, edit.name, self._joiner.find(edit.substation, cim.Substation), edit.nominal_kv)

    def _add_switch(self, edit: edits.AddSwitch) -> None:
        cls = cim.Breaker if edit.type == "breaker" else cim.Disconnector
        switch = cls(id=self._id, name=edit.name, open=edit.open, normal_open=edit.open)
        if len(edit.at) == 1:
            self._joiner.insert(switch, self._joiner.find(edit.at[0], cim.Terminal))
        else:
            self._joiner.attach(switch, [self._joiner.node(key) for key in edit.at])

    def _add_line(self, edit: edits.AddLine) -> None:
        line = cim.ACLineSegment(r_ohm=edit.r_ohm, x_ohm=edit.x_ohm, bch_siemens=edit.b_microsiemens * 1e-6)
        self._attach(line, edit)
        if edit.limit_a:
            self._limit(line, cim.CurrentLimit(id=f"{self._id}-limit", name="Rated current", value=edit.limit_a))

    def _add_transformer(self, edit: edits.AddTransformer) -> None:
        transformer = cim.PowerTransformer()
        for number, (terminal, kv) in enumerate(zip(*self._attach(transformer, edit), strict=True), start=1):
            ohm_per_percent = kv**2 / edit.rated_mva / 100 * (number == 1)
            end = cim.PowerTransformerEnd(id=f"{self._id}-end-{number}", name=f"{kv:g} kV winding", end_number=number)
            end.transformer, end.terminal, end.rated_kv, end.rated_mva = transformer, terminal, kv, edit.rated_mva
            end.r_ohm, end.x_ohm = edit.r_percent * ohm_per_percent, edit.x_percent * ohm_per_percent
            self._network.add(end)
        if edit.step_percent:
            changer = cim.RatioTapChanger(id=f"{self._id}-tap", name=f"{edit.name} tap changer", ltc_flag=True)
            changer.end, changer.step_percent = transformer.ends[0], edit.step_percent
            changer.low_step, changer.high_step = -_TAP_STEPS, _TAP_STEPS
            changer.neutral_step = changer.normal_step = changer.step = 0
            self._network.add(changer)
        self._limit(transformer, cim.ApparentPowerLimit(id=f"{self._id}-limit", name="Rating", value=edit.rated_mva))

    def _add_load(self, edit: edits.AddLoad) -> None:
        self._attach(cim.EnergyConsumer(p_mw=edit.p_mw, q_mvar=edit.q_mvar), edit)

    def _add_generator(self, edit: edits.AddGenerator) -> None:
        if abs(edit.output_mw) > edit.rated_mva:
            raise refusal(f"{edit.name}: an output of {edit.output_mw:g} MW is beyond its {edit.rated_mva:g} MVA")
        machine = cim.SynchronousMachine(p_mw=-edit.output_mw, q_mvar=0.0, rated_mva=edit.rated_mva)
        (terminal,), (kv,) = self._attach(machine, edit)
        unit = cim.GeneratingUnit(id=f"{self._id}-unit", name=f"{edit.name} unit", max_p_mw=edit.rated_mva)
        unit.min_p_mw, unit.container = min(edit.output_mw, 0.0), getattr(machine.container, "substation", None)
        control = cim.RegulatingControl(id=f"{self._id}-control", name=f"{edit.name} control", mode="voltage")
        control.terminal, control.enabled = terminal, True
        control.target_value, control.target_multiplier = edit.target_pu * kv, "k"
        machine.generating_unit, machine.control = self._network.add(unit), self._network.add(control)
        machine.rated_kv, machine.control_enabled = kv, True

    def _add_shunt(self, edit: edits.AddShunt) -> None:
        count = edit.sections
        shunt = cim.LinearShuntCompensator(sections=count, normal_sections=count, maximum_sections=count)
        _, (kv,) = self._attach(shunt, edit)
        shunt.nominal_kv, shunt.b_per_section_siemens = kv, edit.section_mvar / kv**2

    def _add_measurement(self, edit: edits.AddMeasurement) -> None:
        terminal = self._joiner.find(edit.at, cim.Terminal)
        if edit.kind != "v" and isinstance(terminal.equipment, cim.Connector):
            raise refusal("A busbar has no flow of its own. Measure its voltage, or a feeder's flow")
        if edit.kind in ("v", "i") and edit.value < 0:
            raise refusal(f"{edit.name}: a magnitude cannot be negative")
        analog = cim.Analog(id=self._id, name=edit.name, terminal=terminal, resource=terminal.equipment)
        analog.measurement_type, analog.unit_symbol, analog.unit_multiplier = _ANALOGS[edit.kind]
        analog.positive_flow_in = True
        self._network.add(analog)
        self._network.add(cim.AnalogValue(id=f"{self._id}-value", name=edit.name, measurement=analog, value=edit.value))

    def _connect(self, edit: edits.Connect) -> Any:
        terminal = self._joiner.find(edit.terminal, cim.Terminal)
        self._joiner.move(terminal, self._joiner.node(edit.to))
        return terminal.equipment or terminal

    def _move(self, edit: edits.Move) -> Any:
        if not isinstance(item := self._network[edit.id], cim.Substation | cim.Node):
            raise refusal(f"{name_of(item)} has no place of its own in the overview. Move its substation")
        place(self._network, OWN_OVERVIEW, {item: [edit.x, edit.y]})
        return item

    def _arrange(self, edit: edits.Arrange) -> Any:
        items = [self._network[key] for key in edit.ids]
        place(self._network, OWN_BAY_ORDER, {item: [float(rank), 0.0] for rank, item in enumerate(items)})
        return items[0]

    def _set(self, edit: edits.SetAttributes) -> Any:
        set_attributes(item := self._network[edit.id], edit.values)
        return item

    def _delete(self, edit: edits.Delete) -> Any:
        delete(self._network, item := self._network[edit.id])
        return item

    def _busbar(self, new_id: str, name: str, substation: cim.Substation, kv: float) -> None:
        network = self._network
        level = next(
            (one for one in substation.voltage_levels if one.base_voltage and one.base_voltage.nominal_kv == kv), None
        )
        if level is None:
            base = next(
                (one for one in network.of_type(cim.BaseVoltage) if one.nominal_kv == kv and not one.is_placeholder),
                None,
            )
            base = base or add_new(
                network, cim.BaseVoltage(id=f"base-voltage-{kv:g}", name=f"{kv:g} kV", nominal_kv=kv)
            )
            level = cim.VoltageLevel(id=f"{new_id}-level", name=f"{kv:g} kV", substation=substation, base_voltage=base)
            network.add(level)
        node = self._joiner.new_node(f"{new_id}-node", f"{name} node", level, level.base_voltage)
        self._joiner.attach(cim.BusbarSection(id=new_id, name=name), [node])

    def _attach(
        self, item: cim.ConductingEquipment, edit: edits.AddEquipment
    ) -> tuple[list[cim.Terminal], list[float]]:
        """Returns its terminals, and the nominal voltage at each."""
        item.__dict__["id"], item.name = self._id, edit.name
        nodes = [self._joiner.node(key) for key in edit.at]
        voltages = [self._joiner.nominal_kv(node) for node in nodes]
        self._joiner.attach(item, nodes)
        for end, terminal in enumerate(item.terminals if edit.breakers else (), start=1):
            name = f"{edit.name} breaker" + f" {end}" * (len(nodes) > 1)
            self._joiner.insert(cim.Breaker(id=f"{self._id}-breaker-{end}", name=name, open=False), terminal)
        return list(item.terminals), voltages

    def _limit(self, item: cim.ConductingEquipment, limit: cim.OperationalLimit) -> None:
        limit.limit_type = shared(
            self._network, cim.OperationalLimitType(id="limit-type-patl", name="PATL", kind="patl")
        )
        limit.limit_set = self._network.add(cim.OperationalLimitSet(id=f"{limit.id}-set", equipment=item))
        self._network.add(limit)
