"""Small networks, and their admittances in physical units."""

import numpy as np

from cimems import NetworkBuilder, Scan, cim
from cimems.topology import TopologicalProcessor


def fed_nodes(**nominal_kv):
    """A builder with these nodes, and a generator on the first."""
    builder = NetworkBuilder()
    for name, kv in nominal_kv.items():
        builder.node(name, kv)
    first = next(iter(nominal_kv))
    builder.generator("source", first, target_kv=nominal_kv[first], reference=True)
    return builder


def positions(*rows):
    """A scan of (at, kind, value) or (at, kind, value, end)."""
    at, kind, value, end = zip(*((*row, None)[:4] for row in rows), strict=True)
    return Scan(at=at, kind=kind, value=value, end=end)


def grid_of(network, scan=None, **options):
    return TopologicalProcessor(getattr(network, "network", network), **options).process(scan)


def admittance_siemens(grid, *nodes):
    """The admittance matrix as seen from these nodes, with every other bus eliminated."""
    topology = grid.topology
    full = np.zeros((grid.bus_count, grid.bus_count), dtype=complex)
    np.add.at(full, (topology.end_bus, topology.end_bus), grid.y_self_pu)
    np.add.at(full, (topology.end_bus, topology.end_far_bus), grid.y_mutual_pu)
    full *= grid.base_mva / np.outer(topology.base_kv, topology.base_kv)
    kept = [grid.bus_of(node) for node in nodes]
    assert min(kept) >= 0
    inner = [bus for bus in range(grid.bus_count) if bus not in kept]
    through_inner = np.linalg.solve(full[np.ix_(inner, inner)], full[np.ix_(inner, kept)])
    return full[np.ix_(kept, kept)] - full[np.ix_(kept, inner)] @ through_inner


def listed_buses(grid):
    return {frozenset(members) for members in grid.topology.listed_members}


def add_changer(builder, cls, end, step, **values):
    """A tap changer with the steps 1 to 21, and 11 neutral."""
    steps = {"low_step": 1, "high_step": 21, "neutral_step": 11, "step": step}
    return builder.network.add(cls(id=f"{end.id}-{cls.__name__}", end=end, **steps | values))


def add_table(builder, changer, rows):
    """`rows` holds the fields of each point by its step."""
    is_ratio = isinstance(changer, cim.RatioTapChanger)
    table_class = cim.RatioTapChangerTable if is_ratio else cim.PhaseTapChangerTable
    point_class = cim.RatioTapChangerTablePoint if is_ratio else cim.PhaseTapChangerTablePoint
    changer.table = builder.network.add(table_class(id=f"{changer.id}-table"))
    for step, values in rows.items():
        builder.network.add(point_class(id=f"{changer.id}-{step}", table=changer.table, step=step, **values))


def grid_of_every_class(changer_end=1):
    """A meshed 220 and 110 kV grid with each kind of branch, tap changer, shunt, injection and switch."""
    builder = NetworkBuilder("every class")
    for name, kv in {"a": 220, "a2": 220, "b": 110, "b2": 110, "b3": 110, "t": 20}.items():
        builder.node(name, kv, substation="main")
        builder.busbar(f"{name}-busbar", name)
    for name in "cd":
        builder.node(name, 110)
    builder.generator("source", "a", output_mw=150, target_kv=226, reference=True)
    builder.breaker("coupler", "a", "a2")
    builder.connect(cim.Fuse(id="fuse"), "b", "b2")
    builder.disconnector("spare", "b", "b3", open=True)
    builder.line("bc", "b2", "c", r_ohm=2, x_ohm=9, b_siemens=8e-5, g_siemens=2e-6, limit_a=600)
    builder.line("unused", "b", "d", r_ohm=2, x_ohm=9).in_service = False
    builder.line("half open", "b", "d", r_ohm=2, x_ohm=9, b_siemens=2e-4).terminals[1].connected = False
    builder.connect(cim.SeriesCompensator(id="cd", r_ohm=0.1, x_ohm=-3), "c", "d")
    builder.connect(cim.EquivalentBranch(id="db", r_ohm=3, x_ohm=20), "d", "b3")
    x_ohm = 120 * (1, (112 / 225) ** 2)[changer_end - 1]
    changers = {
        cim.RatioTapChanger: {"step_percent": 1.25},
        cim.PhaseTapChangerLinear: {"step_deg": 0.5},
        cim.PhaseTapChangerSymmetrical: {"step_percent": 1, "x_min_ohm": x_ohm, "x_max_ohm": 1.25 * x_ohm},
        cim.PhaseTapChangerAsymmetrical: {"step_percent": 1, "connection_angle_deg": 60, "x_max_ohm": 1.25 * x_ohm},
        cim.PhaseTapChangerTabular: {"low_step": 13, "neutral_step": 13, "high_step": 15},
    }
    for number, (cls, values) in enumerate(changers.items()):
        transformer = builder.transformer(
            f"t{number}", "a2", "b", r_ohm=1, x_ohm=120, rated_kv=(225, 112), limit_mva=80
        )
        changer = add_changer(builder, cls, transformer.ends[changer_end - 1], 14, **values)
    add_table(builder, changer, {s: {"ratio": s / 500 + 1, "angle_deg": s - 13, "x_percent": s} for s in (13, 14, 15)})
    builder.network["t1-end-2"].x_ohm = 2
    builder.network["t0-end-1"].b_siemens = -1e-5
    star = builder.transformer("star", "a", "b3", "t", r_ohm=(1, 0.2, 0.01), x_ohm=(60, 5, 0.5))
    add_changer(builder, cim.RatioTapChanger, star.ends[1], 9, step_percent=1)
    builder.shunt("bank", "c", section_mvar=4, sections=2, maximum_sections=3).g_per_section_siemens = 1e-6
    steps = builder.connect(cim.NonlinearShuntCompensator(id="steps", sections=2), "d")
    for number, b_siemens in enumerate((1e-4, 3e-4, 2e-4), start=1):
        point = cim.NonlinearShuntCompensatorPoint(id=f"steps-{number}", section_number=number, b_siemens=b_siemens)
        builder.network.add(point).shunt = steps
    builder.connect(cim.EquivalentShunt(id="reactor", b_siemens=-5e-3), "t")
    builder.load("town", "c", p_mw=90, q_mvar=30)
    for cls in (cim.ConformLoad, cim.StationSupply, cim.EnergySource, cim.AsynchronousMachine, cim.VsConverter):
        builder.connect(cls(id=cls.__name__, p_mw=12, q_mvar=3), "d")
    for cls in (cim.ExternalNetworkInjection, cim.EquivalentInjection, cim.PowerElectronicsConnection):
        builder.connect(cls(id=cls.__name__, p_mw=-4, q_mvar=1), "t")
    return builder
