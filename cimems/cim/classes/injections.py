"""Loads, machines, converters and shunts. Every P and Q is positive into the equipment, as in CIM."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from cimems.cim.classes.base import IdentifiedObject, attribute, backlink, link
from cimems.cim.classes.core import ConductingEquipment, Equipment, RegulatingControl

if TYPE_CHECKING:
    from cimems.cim.classes.state import SvShuntCompensatorSections
    from cimems.cim.classes.transformers import PowerTransformerEnd


class Injection(ConductingEquipment):
    """Equipment whose power is not a function of voltage alone. It is not a CIM class."""

    p_mw: float | None = attribute(default=None)
    q_mvar: float | None = attribute(default=None)


class RegulatingInjection(Injection):
    """An injection that is a RegulatingCondEq in CIM."""

    control: RegulatingControl | None = link("RegulatingCondEq.RegulatingControl", default=None)
    control_enabled: bool | None = attribute("RegulatingCondEq.controlEnabled", default=None)


class EnergyConsumer(Injection):
    p_mw: float | None = attribute("EnergyConsumer.p", default=None)
    q_mvar: float | None = attribute("EnergyConsumer.q", default=None)
    fixed_p_mw: float | None = attribute("EnergyConsumer.pfixed", default=None)
    fixed_q_mvar: float | None = attribute("EnergyConsumer.qfixed", default=None)


class ConformLoad(EnergyConsumer):
    pass


class NonConformLoad(EnergyConsumer):
    pass


class StationSupply(EnergyConsumer):
    pass


class EnergySource(Injection):
    p_mw: float | None = attribute("EnergySource.activePower", default=None)
    q_mvar: float | None = attribute("EnergySource.reactivePower", default=None)


class GeneratingUnit(Equipment):
    min_p_mw: float | None = attribute("GeneratingUnit.minOperatingP", default=None)
    max_p_mw: float | None = attribute("GeneratingUnit.maxOperatingP", default=None)
    participation_factor: float | None = attribute("GeneratingUnit.normalPF", default=None)
    machines: Sequence[RotatingMachine] = backlink()


class HydroGeneratingUnit(GeneratingUnit):
    pass


class NuclearGeneratingUnit(GeneratingUnit):
    pass


class SolarGeneratingUnit(GeneratingUnit):
    pass


class ThermalGeneratingUnit(GeneratingUnit):
    pass


class WindGeneratingUnit(GeneratingUnit):
    pass


class RotatingMachine(RegulatingInjection):
    p_mw: float | None = attribute("RotatingMachine.p", default=None)
    q_mvar: float | None = attribute("RotatingMachine.q", default=None)
    rated_mva: float | None = attribute("RotatingMachine.ratedS", default=None)
    rated_kv: float | None = attribute("RotatingMachine.ratedU", default=None)
    rated_power_factor: float | None = attribute("RotatingMachine.ratedPowerFactor", default=None)
    generating_unit: GeneratingUnit | None = link("RotatingMachine.GeneratingUnit", default=None, inverse="machines")


class SynchronousMachine(RotatingMachine):
    min_q_mvar: float | None = attribute("SynchronousMachine.minQ", default=None)
    max_q_mvar: float | None = attribute("SynchronousMachine.maxQ", default=None)
    reference_priority: int = attribute("SynchronousMachine.referencePriority", default=0)
    subtransient_x_pu: float | None = attribute("SynchronousMachine.satDirectSubtransX", default=None)


class AsynchronousMachine(RotatingMachine):
    pass


class PowerElectronicsConnection(RegulatingInjection):
    p_mw: float | None = attribute("PowerElectronicsConnection.p", default=None)
    q_mvar: float | None = attribute("PowerElectronicsConnection.q", default=None)
    rated_mva: float | None = attribute("PowerElectronicsConnection.ratedS", default=None)
    min_q_mvar: float | None = attribute("PowerElectronicsConnection.minQ", default=None)
    max_q_mvar: float | None = attribute("PowerElectronicsConnection.maxQ", default=None)


class StaticVarCompensator(RegulatingInjection):
    q_mvar: float | None = attribute("StaticVarCompensator.q", default=None)
    capacitive_rating_ohm: float | None = attribute("StaticVarCompensator.capacitiveRating", default=None)
    inductive_rating_ohm: float | None = attribute("StaticVarCompensator.inductiveRating", default=None)


class ExternalNetworkInjection(RegulatingInjection):
    p_mw: float | None = attribute("ExternalNetworkInjection.p", default=None)
    q_mvar: float | None = attribute("ExternalNetworkInjection.q", default=None)
    min_p_mw: float | None = attribute("ExternalNetworkInjection.minP", default=None)
    max_p_mw: float | None = attribute("ExternalNetworkInjection.maxP", default=None)
    min_q_mvar: float | None = attribute("ExternalNetworkInjection.minQ", default=None)
    max_q_mvar: float | None = attribute("ExternalNetworkInjection.maxQ", default=None)
    reference_priority: int = attribute("ExternalNetworkInjection.referencePriority", default=0)


class EquivalentInjection(Injection):
    p_mw: float | None = attribute("EquivalentInjection.p", default=None)
    q_mvar: float | None = attribute("EquivalentInjection.q", default=None)
    regulation_status: bool = attribute("EquivalentInjection.regulationStatus", default=False)
    regulation_target_kv: float | None = attribute("EquivalentInjection.regulationTarget", default=None)


class ACDCConverter(Injection):
    p_mw: float | None = attribute("ACDCConverter.p", default=None)
    q_mvar: float | None = attribute("ACDCConverter.q", default=None)


class CsConverter(ACDCConverter):
    pass


class VsConverter(ACDCConverter):
    pass


class ShuntCompensator(ConductingEquipment):
    sections: float | None = attribute("ShuntCompensator.sections", default=None)
    normal_sections: int | None = attribute("ShuntCompensator.normalSections", default=None)
    maximum_sections: int | None = attribute("ShuntCompensator.maximumSections", default=None)
    nominal_kv: float | None = attribute("ShuntCompensator.nomU", default=None)
    control: RegulatingControl | None = link("RegulatingCondEq.RegulatingControl", default=None)
    control_enabled: bool | None = attribute("RegulatingCondEq.controlEnabled", default=None)
    sv_sections: Sequence[SvShuntCompensatorSections] = backlink()


class LinearShuntCompensator(ShuntCompensator):
    g_per_section_siemens: float = attribute("LinearShuntCompensator.gPerSection", default=0.0)
    b_per_section_siemens: float | None = attribute("LinearShuntCompensator.bPerSection", default=None)


class NonlinearShuntCompensator(ShuntCompensator):
    points: Sequence[NonlinearShuntCompensatorPoint] = backlink()


class NonlinearShuntCompensatorPoint(IdentifiedObject):
    """The admittance that one section adds."""

    shunt: NonlinearShuntCompensator | None = link(
        "NonlinearShuntCompensatorPoint.NonlinearShuntCompensator", default=None, inverse="points"
    )
    section_number: int | None = attribute("NonlinearShuntCompensatorPoint.sectionNumber", default=None)
    g_siemens: float = attribute("NonlinearShuntCompensatorPoint.g", default=0.0)
    b_siemens: float = attribute("NonlinearShuntCompensatorPoint.b", default=0.0)


class EquivalentShunt(ConductingEquipment):
    g_siemens: float = attribute("EquivalentShunt.g", default=0.0)
    b_siemens: float = attribute("EquivalentShunt.b", default=0.0)
    # Set where it is a winding's own shunt, written apart for readers of CGMES. Its power is then the winding's.
    winding: PowerTransformerEnd | None = link("EquivalentShunt.TransformerEnd", default=None)
