"""Which symbol stands for which equipment."""

from cimems import cim

# The first class that fits decides.
_SYMBOLS: list[tuple[type | tuple[type, ...], str]] = [
    (cim.GroundDisconnector, "earthing_switch"),
    (cim.LoadBreakSwitch, "load_switch"),
    (cim.ProtectedSwitch, "breaker"),
    (cim.Fuse, "fuse"),
    (cim.Switch, "disconnector"),
    (cim.PowerTransformer, "transformer"),
    ((cim.ACLineSegment, cim.EquivalentBranch), "line"),
    (cim.EnergyConsumer, "load"),
    (cim.AsynchronousMachine, "motor"),
    (cim.RotatingMachine, "generator"),
    ((cim.ExternalNetworkInjection, cim.EquivalentInjection), "grid"),
    ((cim.ACDCConverter, cim.PowerElectronicsConnection), "converter"),
    (cim.EnergySource, "generator"),
    (cim.StaticVarCompensator, "compensator"),
    (cim.Ground, "earth"),
    (cim.EarthFaultCompensator, "reactor"),
]


def symbol_of(item: cim.ConductingEquipment) -> str:
    if isinstance(item, cim.SeriesCompensator):
        return "series_capacitor" if (item.x_ohm or 0) < 0 else "series_reactor"
    if isinstance(item, cim.ShuntCompensator | cim.EquivalentShunt):
        part = next(iter(getattr(item, "points", ())), item)
        susceptance = getattr(part, "b_per_section_siemens", None) or getattr(part, "b_siemens", 0)
        return "reactor" if susceptance < 0 else "capacitor"
    return next((name for classes, name in _SYMBOLS if isinstance(item, classes)), "other")
