"""Older CIM has one class, and an attribute for its kind, where CGMES has several classes."""

from __future__ import annotations

from cimems.cim import classes as cim
from cimems.cim.rdf.dialects.kept import fill, kept, kept_all, kept_number, kept_word, written_as
from cimems.cim.rdf.names import standard_name
from cimems.cim.rdf.store import Store

_POSITION_TYPES = ("switchposition", "tapposition")


def sort_compensators(store: Store) -> None:
    for item in written_as(store, "Compensator"):
        if isinstance(item, cim.UnmodelledObject | cim.UnmodelledEquipment):
            kind = kept_word(item, "Compensator.compensatorType")
            is_series = kind == "series" or (
                not kind and kept(item, "Compensator.x") and not kept(item, "Compensator.nominalkV")
            )
            store.reclass(item, cim.SeriesCompensator if is_series else cim.LinearShuntCompensator)


def sort_tap_changers(store: Store) -> None:
    for item in [*store.of_class(cim.TapChanger), *store.of_class(cim.PhaseTapChanger)]:
        kind = kept_word(item, "PhaseTapChanger.phaseTapChangerType")
        step_deg = kept_number(
            store, item, "PhaseTapChanger.stepPhaseShiftIncrement", "TapChanger.stepPhaseShiftIncrement"
        )
        step_percent = kept_number(store, item, "TapChanger.stepVoltageIncrement")
        in_quadrature = step_percent or kept_number(store, item, "PhaseTapChanger.voltageStepIncrementOutOfPhase")
        if type(item) is cim.TapChanger:
            if step_deg and step_percent:
                cure = "Give the winding a RatioTapChanger and a PhaseTapChanger."
                store.report("error", "unmodelled-data", "A tap changer steps both ratio and angle", cure, item)
            store.reclass(item, cim.PhaseTapChangerLinear if step_deg else cim.RatioTapChanger)
        elif kind == "asymmetrical" and in_quadrature:
            store.reclass(item, cim.PhaseTapChangerAsymmetrical)
            fill(item, connection_angle_deg=90.0)
        elif in_quadrature and not step_deg:
            store.reclass(item, cim.PhaseTapChangerSymmetrical)
        else:
            store.reclass(item, cim.PhaseTapChangerLinear)


def sort_measurements(store: Store) -> None:
    owners: dict[object, cim.Measurement] = {}
    for item in store.of_class(cim.Measurement):
        is_position = (item.measurement_type or "").replace(" ", "").lower() in _POSITION_TYPES
        store.reclass(item, cim.Discrete if is_position else cim.Analog)
        listed = kept_all(item, "Measurement.Contain_MeasurementValues", "Measurement.MeasurementValues")
        owners |= {store.target(reference): item for reference in listed}
    for value in store.of_class(cim.MeasurementValue):
        owner = store.target(kept(value, "MeasurementValue.MemberOf_Measurement")) or owners.get(value)
        store.reclass(value, cim.DiscreteValue if isinstance(owner, cim.Discrete) else cim.AnalogValue)


def mark_unmodelled_equipment(store: Store) -> None:
    """What has a property of Equipment is equipment, even if its class is not known."""
    signs = ("Equipment.", "ConductingEquipment.")
    origins = {
        origin
        for origin in store.all_origins()
        if any((standard_name(tag) or "").startswith(signs) for tag in origin.property_tags)
    }
    for item in store.of_class(cim.UnmodelledObject):
        if not origins.isdisjoint(item._origins):
            store.reclass(item, cim.UnmodelledEquipment)
