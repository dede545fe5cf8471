"""Resolves references once every document has been read."""

from __future__ import annotations

from cimems.cim import classes as cim
from cimems.cim.classes.base import CLASSES, Field, normalize_id
from cimems.cim.diagnostics import Findings, name_a_few
from cimems.cim.network import Network
from cimems.cim.provenance import Reference

# Links without which the electrical model would be wrong, by the class that holds them.
_ESSENTIAL: dict[type, tuple[str, ...]] = {
    cim.Terminal: ("equipment",),
    cim.PowerTransformerEnd: ("transformer", "terminal"),
    cim.TapChanger: ("end", "table"),
    cim.TapChangerTablePoint: ("table",),
    cim.NonlinearShuntCompensatorPoint: ("shunt",),
    cim.VoltageLevel: ("base_voltage",),
    cim.Cut: ("line",),
    cim.Clamp: ("line",),
}


class Linker:
    def __init__(self, network: Network, findings: Findings) -> None:
        self._network = network
        self._findings = findings
        self._pending: list[tuple[cim.IdentifiedObject, Field, str, str]] = []

    def add(self, item: cim.IdentifiedObject, field: Field, tag: str, resource: str) -> None:
        self._pending.append((item, field, tag, resource))

    def resolve(self) -> None:
        objects = self._network._objects
        dangling = []
        for item, field, tag, resource in self._pending:
            target = objects.get(normalize_id(resource.rpartition("#")[2]))
            if type(target) is cim.UnmodelledObject and field.type_name == "ConductingEquipment":
                object.__setattr__(target, "__class__", cim.UnmodelledEquipment)
            if not isinstance(target, CLASSES[field.type_name]):
                item.__dict__[tag] = Reference(resource)
                if not isinstance(target, cim.UnmodelledObject) or _is_essential(item, field):
                    dangling.append((item, field, resource, target))
            elif (previous := item.__dict__.get(field.name)) is None:
                item.__dict__[field.name] = target
                if field.inverse:
                    target.__dict__.setdefault(field.inverse, []).append(item)
            elif previous is not target:
                self._report_conflict(item, field)
                setattr(item, field.name, target)
        self._pending.clear()
        for equipment in self._network.of_type(cim.ConductingEquipment):
            if len(equipment.terminals) > 1:
                equipment.__dict__["terminals"] = sorted(equipment.terminals, key=lambda terminal: terminal.end)
        missing_boundary = self._boundary_cure()
        for item, field, resource, target in dangling:
            if isinstance(item, cim.DiagramObject):  # exporters draw what other files define, and no study needs it
                continue
            self._report_dangling(item, field, resource, target, missing_boundary)

    def _boundary_cure(self) -> str | None:
        """What to say about lost nodes and base voltages, which a boundary set defines, if none was given."""
        documents = self._network.documents
        loaded = {document.model_id for document in documents}
        absent = sorted({needed for document in documents for needed in document.depends_on} - loaded)
        if not absent and any(document.is_boundary for document in documents):
            return None
        named = f" The headers depend on models that were not given: {name_a_few(absent)}." if absent else ""
        return f"The boundary set seems to be missing. Add its files (EQ_BD and TP_BD) to the model.{named}"

    def _report_dangling(
        self,
        item: cim.IdentifiedObject,
        field: Field,
        resource: str,
        target: cim.IdentifiedObject | None,
        missing_boundary: str | None,
    ) -> None:
        essential = _is_essential(item, field)
        code, cure = "dangling-reference", "Add the file that defines it, or correct the reference."
        boundary_type = field.type_name in ("ConnectivityNode", "TopologicalNode", "BaseVoltage")
        if essential and boundary_type and target is None and resource and missing_boundary:
            code, cure = "missing-boundary", missing_boundary
        wanted = f"a {target.cim_class}, not a {field.type_name}" if target else "an object that no file defines"
        self._findings.add(
            "error" if essential else "warning",
            code,
            f"{field.cim_names[0]} points to {wanted}",
            cure if essential else "The reference is kept but not used.",
            item.id,
            f"{item.located_label} → '{normalize_id(resource)}'",
        )

    def _report_conflict(self, item: cim.IdentifiedObject, field: Field) -> None:
        self._findings.add(
            "error" if isinstance(item, cim.Terminal) or _is_essential(item, field) else "warning",
            "conflicting-references",
            f"{field.cim_names[0]} is given twice, with different targets",
            "Load one version of each profile, and give each object its own id.",
            item.id,
            item.located_label,
        )


def _is_essential(item: cim.IdentifiedObject, field: Field) -> bool:
    if isinstance(item, cim.Terminal) and field.name in ("connectivity_node", "topological_node"):
        # A lost ConnectivityNode cannot be made up for by TP, but TP is not needed beside ConnectivityNodes.
        return field.name == "connectivity_node" or item.connectivity_node is None
    return any(isinstance(item, cls) and field.name in names for cls, names in _ESSENTIAL.items())
