import numpy as np
import pytest

from cimems import NetworkBuilder, cim
from tests.support.small_grids import admittance_siemens, fed_nodes, grid_of, positions


def shunt_siemens(builder, scan=None):
    return admittance_siemens(grid_of(builder, scan), "a")[0, 0]


def test_a_linear_shunt_has_a_conductance_and_counts_its_sections():
    builder = fed_nodes(a=100)
    bank = builder.shunt("bank", "a", section_mvar=10, sections=2, maximum_sections=4)
    bank.g_per_section_siemens, bank.nominal_kv = 1e-5, 120  # an admittance does not depend on the rated voltage
    assert shunt_siemens(builder) == pytest.approx(2e-5 + 2e-3j)
    assert shunt_siemens(builder, positions(("bank", "tap", 4))) == pytest.approx(4e-5 + 4e-3j)
    assert shunt_siemens(builder, positions(("bank", "tap", 0))) == 0
    assert shunt_siemens(builder, positions(("bank", "status", 0))) == 0


@pytest.mark.parametrize(("sections", "expected"), [(0, 0), (1, 1e-6 + 1e-3j), (2, 3e-6 + 5e-3j), (3, 6e-6 + 3e-3j)])
def test_a_nonlinear_shunt_adds_up_its_sections(sections, expected):
    builder = fed_nodes(a=100)
    bank = builder.connect(cim.NonlinearShuntCompensator(id="bank", sections=sections), "a")
    for number, b_siemens in [(3, -2e-3), (1, 1e-3), (2, 4e-3)]:
        values = {"section_number": number, "b_siemens": b_siemens, "g_siemens": number * 1e-6}
        builder.network.add(cim.NonlinearShuntCompensatorPoint(shunt=bank, **values))
    assert shunt_siemens(builder) == pytest.approx(expected)


def test_an_equivalent_shunt():
    builder = fed_nodes(a=100)
    builder.connect(cim.EquivalentShunt(id="shunt", g_siemens=1e-4, b_siemens=-2e-3), "a")
    assert grid_of(builder).y_self_pu == pytest.approx([0.01 - 0.2j])


def test_sections_come_from_ssh_then_sv_then_the_normal_number():
    builder = fed_nodes(a=100)
    bank = builder.shunt("bank", "a", section_mvar=10, sections=1, maximum_sections=4)
    bank.sections = None
    assert shunt_siemens(builder) == pytest.approx(1e-3j)
    builder.network.add(cim.SvShuntCompensatorSections(shunt=bank, sections=2))
    assert shunt_siemens(builder) == pytest.approx(2e-3j)
    bank.sections = 3
    assert shunt_siemens(builder) == pytest.approx(3e-3j)


def test_more_sections_than_a_shunt_has_are_reported():
    builder = fed_nodes(a=100)
    builder.shunt("bank", "a", section_mvar=10, sections=7, maximum_sections=4)
    assert shunt_siemens(builder) == pytest.approx(7e-3j)
    assert "sections-out-of-range" in [found.code for found in grid_of(builder).model.diagnostics]


SOURCES = [
    cim.SynchronousMachine,
    cim.ExternalNetworkInjection,
    cim.EquivalentInjection,
    cim.EnergySource,
    cim.PowerElectronicsConnection,
    cim.VsConverter,
    cim.CsConverter,
]
LOADS = [cim.EnergyConsumer, cim.ConformLoad, cim.NonConformLoad, cim.StationSupply, cim.AsynchronousMachine]


def injections_at(grid, node):
    rows = grid.topology.injection_rows[grid.topology.injection_bus == grid.bus_of(node)]
    injections = grid.model.injections
    return (injections.p_mw + 1j * injections.q_mvar)[rows].tolist()


@pytest.mark.parametrize("cls", SOURCES + LOADS)
def test_each_class_injects_and_only_a_source_energises_an_island(cls):
    builder = fed_nodes(a=110, b=110, apart=110)
    builder.line("line", "a", "b", r_ohm=1, x_ohm=5)
    for node in ("b", "apart"):
        builder.connect(cls(id=f"at-{node}", p_mw=7, q_mvar=2), node)
    grid = grid_of(builder)
    assert injections_at(grid, "b") == [7 + 2j]
    assert (grid.bus_of("apart") >= 0) == (cls in SOURCES)
    assert injections_at(grid_of(builder, positions(("at-b", "status", 0))), "b") == []


def test_a_static_var_compensator_gives_reactive_power_only():
    builder = fed_nodes(a=110, b=110)
    builder.line("line", "a", "b", r_ohm=1, x_ohm=5)
    builder.connect(cim.StaticVarCompensator(id="svc", q_mvar=-20), "b")
    grid = grid_of(builder)
    assert injections_at(grid, "b") == [-20j]
    assert grid.model.injections.is_reactive_only.tolist() == [False, True]


@pytest.mark.parametrize("cls", [cim.BusbarSection, cim.Junction, cim.Ground, cim.GroundingImpedance, cim.PetersenCoil])
def test_busbars_and_earthing_take_no_power(cls):
    builder = fed_nodes(a=110)
    builder.connect(cls(id="passive"), "a")
    grid = grid_of(builder)
    assert (len(grid.topology.injection_rows), len(grid.y_self_pu)) == (1, 0)


def test_equipment_of_an_unknown_class_has_an_unknown_power():
    builder = fed_nodes(a=110, b=110)
    builder.line("line", "a", "b", r_ohm=1, x_ohm=5)
    builder.connect(cim.UnmodelledEquipment(id="strange"), "b")
    grid = grid_of(builder)
    assert np.isnan(injections_at(grid, "b")).tolist() == [True]
    assert "unmodelled-equipment" in [found.code for found in grid.model.diagnostics]


def test_a_boundary_node_with_one_line_has_an_unknown_injection_and_with_two_has_none():
    builder = fed_nodes(a=400, border=400, abroad=400)
    builder.network["border"].boundary_point = True
    builder.line("ours", "a", "border", r_ohm=1, x_ohm=5)
    assert np.isnan(injections_at(grid_of(builder), "border")).tolist() == [True]
    builder.line("theirs", "border", "abroad", r_ohm=1, x_ohm=5)
    assert injections_at(grid_of(builder), "border") == []


def test_a_model_without_any_source_is_fed_through_its_loads():
    builder = NetworkBuilder()
    builder.node("a", 20)
    builder.load("load", "a", p_mw=1)
    assert grid_of(builder).bus_count == 1
