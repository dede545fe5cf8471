"""Places where power enters or leaves the network by an amount that voltage alone does not fix."""

from __future__ import annotations

import numpy as np

from cimems import cim
from cimems.topology.arrays import indices, numbers
from cimems.topology.wiring import Wiring

_NEVER_FEEDS = (cim.StaticVarCompensator, cim.AsynchronousMachine, cim.EnergyConsumer)
_MODELLED = (
    cim.Switch,
    cim.Clamp,
    cim.Connector,
    cim.Ground,
    cim.EarthFaultCompensator,
    cim.ACLineSegment,
    cim.SeriesCompensator,
    cim.EquivalentBranch,
    cim.PowerTransformer,
    cim.ShuntCompensator,
    cim.EquivalentShunt,
)


class Injections:
    """Loads, machines and converters; equipment that cimems cannot model; and the far side of a boundary."""

    def __init__(self, wiring: Wiring) -> None:
        owners: list[cim.ConductingEquipment | None] = []
        terminals: list[int] = []
        for item in wiring.equipment:
            if isinstance(item, cim.Injection) and not item.terminals:
                wiring.report("warning", "terminal-count", "A load or source has no terminal", "It is left out.", item)
            if isinstance(item, _MODELLED) or not item.terminals:
                continue
            if not isinstance(item, cim.Injection):
                problem = f"cimems has no model of a {item.cim_class}"
                wiring.report("warning", "unmodelled-equipment", problem, "Its power counts as unknown.", item)
            own = item.terminals[:1] if isinstance(item, cim.Injection) else item.terminals
            terminals += [wiring.terminal_index[terminal] for terminal in own]
            owners += [item] * len(own)
        for node in _open_boundaries(wiring):
            terminals.append(wiring.inner_terminal(None, node))
            owners.append(None)
        self.objects = owners
        self.terminal = indices(terminals)
        self.is_source = np.array([_can_feed(owner) for owner in owners], dtype=bool)
        if not self.is_source.any():
            # A model with no source at all is fed through what it calls loads.
            self.is_source[:] = True
        self.is_reactive_only = np.array([isinstance(owner, cim.StaticVarCompensator) for owner in owners], dtype=bool)
        self.p_mw = numbers(_planned(owner, "p_mw") for owner in owners)
        self.p_mw[self.is_reactive_only] = 0.0
        self.q_mvar = numbers(_planned(owner, "q_mvar") for owner in owners)
        self.reference_priority = numbers(getattr(owner, "reference_priority", 0) or np.inf for owner in owners)
        self.size_mva = numbers(_size_mva(owner) for owner in owners)


def _open_boundaries(wiring: Wiring) -> list[int]:
    """Boundary nodes with equipment on one side only, and no injection that stands for the other side."""
    nodes = wiring.nodes
    attached: dict[int, list[cim.ConductingEquipment | None]] = {}
    for row in np.flatnonzero((nodes.of_terminal >= 0) & np.append(nodes.is_boundary, False)[nodes.of_terminal]):
        if not isinstance(equipment := wiring.terminals[row].equipment, cim.Connector):
            attached.setdefault(int(nodes.of_terminal[row]), []).append(equipment)
    return [node for node, items in attached.items() if len(items) == 1 and not isinstance(items[0], cim.Injection)]


def _can_feed(owner: cim.ConductingEquipment | None) -> bool:
    return not isinstance(owner, _NEVER_FEEDS) or (_planned(owner, "p_mw") or 0.0) < 0


def _planned(owner: cim.ConductingEquipment | None, name: str) -> float | None:
    """From SSH; else from SV, where older CIM keeps it; else the load's fixed part."""
    if (value := getattr(owner, name, None)) is not None or not isinstance(owner, cim.Injection):
        return value
    stored = (getattr(flow, name) for flow in owner.terminals[0].sv_power_flows)
    return next((value for value in stored if value is not None), getattr(owner, f"fixed_{name}", None))


def _size_mva(owner: cim.ConductingEquipment | None) -> float:
    if isinstance(owner, cim.ExternalNetworkInjection):
        return np.inf
    if isinstance(owner, cim.SynchronousMachine):
        return owner.rated_mva or abs(owner.p_mw or 0.0)
    return 0.0
