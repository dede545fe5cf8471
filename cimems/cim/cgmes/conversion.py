"""Turns a network from another format into objects that a version of CGMES has classes for."""

from __future__ import annotations

from collections import Counter

from cimems.cim import classes as cim
from cimems.cim.cgmes.draft import Choice, add_new, draft_of, new_objects
from cimems.cim.cgmes.schema import class_name
from cimems.cim.cgmes.versions import CGMES_2, CGMES_3, Version
from cimems.cim.classes.base import Unmodelled
from cimems.cim.diagnostics import Diagnostic, Findings, name_a_few
from cimems.cim.errors import ModelError
from cimems.cim.network import DEFAULT_BASE_MVA, Network
from cimems.cim.rdf.names import class_for, field_for, split_tag

# A converter needs its DC side and a conforming load its group, and cimems models neither.
_IN_BOTH: dict[str, type[cim.IdentifiedObject]] = {
    "ACDCConverter": cim.EquivalentInjection,
    "CsConverter": cim.EquivalentInjection,
    "VsConverter": cim.EquivalentInjection,
    "ConformLoad": cim.EnergyConsumer,
    "NonConformLoad": cim.EnergyConsumer,
    "ProtectedSwitch": cim.Switch,
    "Recloser": cim.Breaker,
    "Sectionaliser": cim.Switch,
}
_STAND_INS = {
    CGMES_3: _IN_BOTH,
    CGMES_2: _IN_BOTH
    | {
        "DisconnectingCircuitBreaker": cim.Breaker,
        "Fuse": cim.Switch,
        "Jumper": cim.Switch,
        "PowerElectronicsConnection": cim.EquivalentInjection,
    },
}
_LIMIT_KINDS_OF_3 = ("alarmVoltage", "operationalVoltageLimit", "stability", "warningVoltage")


def converted(network: Network, notes: list[Diagnostic], keep: Choice) -> Network:
    """A draft that no longer belongs to the files that it was read from."""
    draft = draft_of(network, lambda item: keep(item) and _is_converted(item))
    lost = Counter(item.cim_class for item in network if isinstance(item, Unmodelled) and not _is_converted(item))
    for item in draft:
        if isinstance(item, cim.ConnectivityNode | cim.TopologicalNode) and _is_boundary(network._objects.get(item.id)):
            item.boundary_point = True
        if isinstance(item, Unmodelled):
            item.__dict__["_class_name"] = item.cim_class
        for tag in item.extra:
            if field_for(type(item), tag) is None and not tag.endswith(".TopologicalNodes"):
                lost[split_tag(tag)[1]] += 1
            del item.__dict__[tag]
        item.__dict__.pop("_origins", None)
    draft.documents, draft._removed = [], []
    if lost:
        listed = name_a_few([f"{name} ({count:,})" for name, count in lost.most_common()], 8)
        message = f"A conversion carries over only what cimems models. Left out: {listed}. Keep the original files."
        notes.append(Diagnostic("warning", "left-out", message))
    return draft


def replace_foreign_classes(draft: Network, version: Version, findings: Findings) -> None:
    for item in new_objects(draft, cim.IdentifiedObject):
        name = class_name(item)
        stand_in = _STAND_INS[version].get(name)
        if isinstance(item, cim.UnmodelledEquipment) and len(item.terminals) == 1:
            stand_in = cim.EquivalentInjection
        if stand_in is not None:
            problem = f"A {name} is written as {stand_in.__name__}"
            findings.add("info", "class-replaced", problem, "Its place and state are kept.", item.id, item.id)
            _recast(item, stand_in)
        elif isinstance(item, cim.Cut | cim.Clamp) and version is CGMES_2:
            raise ModelError(f"{item.label}: CGMES 2.4.15 has no {name}. Write version 3.0.", "not-in-cgmes", [item.id])
        elif isinstance(item, cim.UnmodelledEquipment) or class_for(version.tag(name)) is None:
            message = f"{item.label} cannot be written: it has no class that CGMES and cimems share. Replace it."
            raise ModelError(message, "not-in-cgmes", [item.id])
    draft._by_type = None
    _replace_foreign_literals(draft, version)
    for transformer in new_objects(draft, cim.PowerTransformer):
        if transformer.shunts_at_own_ends:
            _set_far_shunt_apart(draft, transformer)
        if len(transformer.ends) == 2:
            _gather_reactance(*transformer.ends)


def _replace_foreign_literals(draft: Network, version: Version) -> None:
    for control in new_objects(draft, cim.RegulatingControl):
        if control.mode == "fixed":  # older CIM's word for a control that is off
            control.mode, control.enabled = "voltage", False
    for limit_type in new_objects(draft, cim.OperationalLimitType):
        if version is CGMES_2 and limit_type.kind in _LIMIT_KINDS_OF_3:
            limit_type.kind = {"high": "highVoltage", "low": "lowVoltage"}.get(limit_type.direction or "", "patl")


def _is_converted(item: cim.IdentifiedObject) -> bool:
    if isinstance(item, cim.Node) and _is_boundary(item):
        related = [item, *getattr(item, "connectivity_nodes", ()), getattr(item, "topological_node", None)]
        return any(node.terminals for node in related if node)
    if isinstance(item, cim.SvVoltage):
        return item.node is not None and _is_converted(item.node)
    if isinstance(item, cim.BasePower):
        return item.base_mva != DEFAULT_BASE_MVA
    if isinstance(item, Unmodelled):
        return bool(getattr(item, "terminals", ()))
    if isinstance(item, cim.Measurement):
        return item.terminal is not None or (item.resource is not None and _is_converted(item.resource))
    if isinstance(item, cim.MeasurementValue):
        return item.measurement is not None and _is_converted(item.measurement)
    if isinstance(item, cim.OperationalLimitSet):
        return item.terminal is not None or (item.equipment is not None and _is_converted(item.equipment))
    if isinstance(item, cim.OperationalLimit):
        return item.limit_set is not None and _is_converted(item.limit_set)
    return not isinstance(item, cim.BoundaryPoint | cim.DCConverterUnit)


def _is_boundary(node: cim.IdentifiedObject | None) -> bool:
    if node is None:
        return False
    marked = getattr(node, "boundary_point", False) or getattr(node, "boundary_points", ())
    return bool(marked or (node._origins and node._origins[0].document.is_boundary))


def _recast(item: cim.IdentifiedObject, cls: type[cim.IdentifiedObject]) -> None:
    values = item.__dict__
    control = values.get("control")
    if control and control.mode == "voltage" and control.enabled and values.get("control_enabled"):
        values.update(regulation_status=True, regulation_target_kv=control.target_value)
    for name in item.fields.keys() - cls.fields.keys():
        values.pop(name, None)
    values.pop("_class_name", None)
    object.__setattr__(item, "__class__", cls)


def _set_far_shunt_apart(draft: Network, transformer: cim.PowerTransformer) -> None:
    """Readers of CGMES move the shunt of end 2 to end 1, so it becomes equipment of its own, tied to its winding."""
    del transformer.__dict__["shunts_at_own_ends"]
    for end in transformer.ends if len(transformer.ends) == 2 else ():
        if end.terminal is None or end.terminal.end != 2 or not (end.g_siemens or end.b_siemens):
            continue
        shunt = cim.EquivalentShunt(id=f"{end.id}-shunt", g_siemens=end.g_siemens, b_siemens=end.b_siemens, winding=end)
        shunt.in_service = transformer.is_in_service
        terminal = cim.Terminal(id=f"{shunt.id}-t1", equipment=add_new(draft, shunt), connected=end.terminal.connected)
        terminal.connectivity_node = end.terminal.connectivity_node
        terminal.topological_node = end.terminal.topological_node
        add_new(draft, terminal)
        end.g_siemens = end.b_siemens = 0.0


def _gather_reactance(first: cim.PowerTransformerEnd, second: cim.PowerTransformerEnd) -> None:
    """A phase changer will be given xMin and xMax, which some readers take for the whole transformer's reactance."""
    changers = [c for end in (first, second) for c in end.tap_changers if "x_max_ohm" in c.fields]
    is_fixed = bool(changers) and all(changer.__dict__.get("x_max_ohm") is None for changer in changers)
    if is_fixed and first.x_ohm and second.x_ohm and first.rated_kv and second.rated_kv:
        first.x_ohm, second.x_ohm = first.x_ohm + second.x_ohm * (first.rated_kv / second.rated_kv) ** 2, 0.0
