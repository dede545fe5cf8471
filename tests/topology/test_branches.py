"""Lines and transformers against admittances worked out from their circuits."""

import cmath
import math

import numpy as np
import pytest

import cimems
from cimems import cim
from tests.support.small_grids import admittance_siemens, fed_nodes, grid_of, listed_buses, positions


def pi_section(z_ohm, y1_siemens=0j, y2_siemens=0j):
    return np.array([[1 / z_ohm + y1_siemens, -1 / z_ohm], [-1 / z_ohm, 1 / z_ohm + y2_siemens]])


def test_a_line_in_per_unit():
    builder = fed_nodes(a=100, b=100)  # 1 pu is 100 ohm
    builder.line("line", "a", "b", r_ohm=3, x_ohm=4, b_siemens=2e-3, g_siemens=4e-4)
    grid = grid_of(builder)
    assert grid.y_mutual_pu == pytest.approx([-12 + 16j] * 2)
    assert grid.y_self_pu == pytest.approx([12.02 - 15.9j] * 2)
    assert grid.no_load_ratio_pu == pytest.approx([1])


def test_a_line_between_different_nominal_voltages_transforms_nothing():
    builder = fed_nodes(a=380, b=400)
    builder.line("line", "a", "b", r_ohm=3, x_ohm=40, b_siemens=2e-4)
    grid = grid_of(builder)
    assert admittance_siemens(grid, "a", "b") == pytest.approx(pi_section(3 + 40j, 1e-4j, 1e-4j))
    assert grid.no_load_ratio_pu == pytest.approx([400 / 380])


@pytest.mark.parametrize("cls", [cim.SeriesCompensator, cim.EquivalentBranch])
def test_series_equipment(cls):
    builder = fed_nodes(a=110, b=110)
    builder.connect(cls(id="series", r_ohm=0.5, x_ohm=-8), "a", "b")
    assert admittance_siemens(grid_of(builder), "a", "b") == pytest.approx(pi_section(0.5 - 8j))


def test_an_equivalent_branch_may_differ_by_direction():
    builder = fed_nodes(a=110, b=110)
    builder.connect(cim.EquivalentBranch(id="series", r_ohm=1, x_ohm=10, r21_ohm=2, x21_ohm=12), "a", "b")
    expected = np.array([pi_section(1 + 10j)[0], pi_section(2 + 12j)[1]])
    assert admittance_siemens(grid_of(builder), "a", "b") == pytest.approx(expected)


@pytest.mark.parametrize("opened_by", ["terminal", "breaker", "scan", "no node"])
def test_a_line_open_at_one_end_still_charges(opened_by):
    builder = fed_nodes(a=220, inner=220, b=220)
    line = builder.line("line", "a", "inner", r_ohm=5, x_ohm=40, b_siemens=4e-4)
    builder.breaker("breaker", "inner", "b", open=opened_by == "breaker")
    builder.load("load", "b")
    line.terminals[1].connected = opened_by != "terminal"
    if opened_by == "no node":
        line.terminals[1].connectivity_node = None
    grid = grid_of(builder, positions(("line", "status", 0, 2)) if opened_by == "scan" else None)
    assert admittance_siemens(grid, "a")[0, 0] == pytest.approx(2e-4j + 1 / (5 + 40j + 1 / 2e-4j))
    assert grid.bus_of("b") == -1


def test_a_line_without_impedance_joins_its_buses_and_keeps_its_charging():
    builder = fed_nodes(a=110, b=110)
    builder.line("cable", "a", "b", r_ohm=0, x_ohm=0, b_siemens=3e-5)
    grid = grid_of(builder)
    assert (grid.bus_count, grid.topology.branch_count) == (1, 0)
    assert admittance_siemens(grid, "b")[0, 0] == pytest.approx(3e-5j)
    assert listed_buses(grid) == {frozenset("a"), frozenset("b")}


def test_a_clamp_and_a_cut_divide_a_line_by_length():
    builder = fed_nodes(a=110, b=110, tee=110)
    line = builder.line("line", "a", "b", r_ohm=10, x_ohm=40)
    line.length_km = 100
    builder.connect(cim.Clamp(id="clamp", line=line, from_end1_km=25), "tee")
    builder.connect(cim.Cut(id="cut", line=line, from_end1_km=60, open=False))
    expected = np.zeros((3, 3), dtype=complex)
    expected[:2, :2] += pi_section(2.5 + 10j)
    expected[1:, 1:] += pi_section(7.5 + 30j)
    assert admittance_siemens(grid_of(builder), "a", "tee", "b") == pytest.approx(expected)
    opened = grid_of(builder, positions(("cut", "status", 0)))
    assert admittance_siemens(opened, "a", "tee") == pytest.approx(pi_section(2.5 + 10j))
    assert opened.bus_of("b") == -1


def behind_ratio(admittance, *ratios):
    """Each port behind an ideal transformer: V(port) = ratio · V(inside)."""
    ratios = np.array(ratios)
    return admittance / np.outer(ratios.conj(), ratios)


def test_two_windings_add_their_impedances_and_have_both_shunts_at_end_1():
    builder = fed_nodes(high=220, low=110)
    transformer = builder.transformer("t", "high", "low", r_ohm=(1, 0.5), x_ohm=(30, 2), rated_kv=(230, 115))
    transformer.ends[0].g_siemens, transformer.ends[1].b_siemens = 2e-6, -8e-5
    seen_from_end_1 = pi_section(1 + 30j + 4 * (0.5 + 2j), 2e-6 - 8e-5j / 4)
    assert admittance_siemens(grid_of(builder), "high", "low") == pytest.approx(behind_ratio(seen_from_end_1, 1, 0.5))


def test_end_numbers_decide_which_winding_is_end_1():
    builder = fed_nodes(high=220, low=110)
    transformer = builder.transformer("t", "low", "high", x_ohm=(0, 30))
    transformer.ends[0].end_number, transformer.ends[1].end_number, transformer.ends[1].b_siemens = 2, 1, -1e-5
    expected = behind_ratio(pi_section(30j, -1e-5j), 1, 0.5)
    assert admittance_siemens(grid_of(builder), "high", "low") == pytest.approx(expected)


def test_three_windings_are_a_star_with_each_shunt_at_its_own_end():
    builder = fed_nodes(high=400, middle=200, low=20)
    transformer = builder.transformer("t", "high", "middle", "low", r_ohm=(1, 0.25, 0), x_ohm=(40, -1, 0.2))
    transformer.ends[2].b_siemens = -4e-3
    legs = 1 / np.array([1 + 40j, 4 * (0.25 - 1j), 400 * 0.2j])
    star = np.diag(legs) - np.outer(legs, legs) / legs.sum()
    expected = behind_ratio(star, 1, 0.5, 0.05) + np.diag([0, 0, -4e-3j])
    grid = grid_of(builder)
    assert admittance_siemens(grid, "high", "middle", "low") == pytest.approx(expected)
    assert (grid.bus_count, len(listed_buses(grid))) == (4, 3)


def test_three_windings_carry_on_with_one_disconnected():
    builder = fed_nodes(high=400, middle=200, low=20)
    builder.transformer("t", "high", "middle", "low", x_ohm=(40, 1, 0.2)).terminals[2].connected = False
    grid = grid_of(builder)
    assert admittance_siemens(grid, "high", "middle") == pytest.approx(behind_ratio(pi_section(44j), 1, 0.5))
    assert grid.bus_of("low") == -1


def test_a_transformer_without_impedance_keeps_its_ratio_and_is_reported():
    builder = fed_nodes(high=220, low=110)
    builder.transformer("t", "high", "low", x_ohm=0, rated_kv=(231, 110))
    grid = grid_of(builder)
    assert grid.no_load_ratio_pu == pytest.approx([1.05])
    assert "zero-impedance" in [found.code for found in grid.model.diagnostics]


def test_the_vector_group_counts_only_when_asked_for():
    builder = fed_nodes(high=110, low=20)
    builder.transformer("t", "high", "low", x_ohm=30).ends[1].phase_angle_clock = 5
    assert grid_of(builder).no_load_ratio_pu == pytest.approx([1])
    # In a Dyn5 transformer the low side lags by 150 degrees.
    shifted = grid_of(builder, phase_angle_clock=True)
    assert shifted.no_load_ratio_pu == pytest.approx([cmath.rect(1, math.radians(150))])


@pytest.mark.parametrize(
    ("key", "field", "value", "message"),
    [
        ("line", "x_ohm", None, "has no reactance"),
        ("t-end-2", "rated_kv", 0.0, "lacks a rated voltage"),
        ("t-end-2", "terminal", None, "ends and terminals do not match"),
        ("line-t2", "equipment", None, "does not have two terminals"),
    ],
)
def test_a_branch_that_cannot_be_modelled_is_refused(key, field, value, message):
    builder = fed_nodes(a=110, b=110, c=20)
    builder.line("line", "a", "b", r_ohm=1, x_ohm=5)
    builder.transformer("t", "b", "c", x_ohm=30)
    setattr(builder.network[key], field, value)
    with pytest.raises(cimems.CimemsError, match=message):
        grid_of(builder)
