"""State variables: the solution that the exporter stored with the model."""

from __future__ import annotations

from cimems.cim.classes.base import IdentifiedObject, attribute, link
from cimems.cim.classes.core import Terminal, TopologicalNode
from cimems.cim.classes.injections import ShuntCompensator
from cimems.cim.classes.transformers import TapChanger


class SvVoltage(IdentifiedObject):
    node: TopologicalNode | None = link("SvVoltage.TopologicalNode", default=None, inverse="sv_voltages")
    v_kv: float | None = attribute("SvVoltage.v", default=None)
    angle_deg: float | None = attribute("SvVoltage.angle", default=None)


class SvPowerFlow(IdentifiedObject):
    terminal: Terminal | None = link("SvPowerFlow.Terminal", default=None, inverse="sv_power_flows")
    p_mw: float | None = attribute("SvPowerFlow.p", default=None)
    q_mvar: float | None = attribute("SvPowerFlow.q", default=None)


class SvInjection(IdentifiedObject):
    node: TopologicalNode | None = link("SvInjection.TopologicalNode", default=None)
    p_mw: float | None = attribute("SvInjection.pInjection", default=None)
    q_mvar: float | None = attribute("SvInjection.qInjection", default=None)


class SvTapStep(IdentifiedObject):
    tap_changer: TapChanger | None = link("SvTapStep.TapChanger", default=None, inverse="sv_steps")
    position: float | None = attribute("SvTapStep.position", default=None)


class SvShuntCompensatorSections(IdentifiedObject):
    shunt: ShuntCompensator | None = link(
        "SvShuntCompensatorSections.ShuntCompensator", default=None, inverse="sv_sections"
    )
    sections: float | None = attribute("SvShuntCompensatorSections.sections", default=None)


class TopologicalIsland(IdentifiedObject):
    angle_reference: TopologicalNode | None = link("TopologicalIsland.AngleRefTopologicalNode", default=None)
