"""Each class of tap changer, at step 15 of 1 to 21 with 11 neutral, on a 220/110 kV transformer of 2 + j40 ohm."""

import cmath
import math

import pytest

import cimems
from cimems import cim
from tests.support.small_grids import add_changer, add_table, admittance_siemens, fed_nodes, grid_of, positions


@pytest.fixture
def builder():
    builder = fed_nodes(high=220, low=110)
    builder.transformer("t", "high", "low", r_ohm=2, x_ohm=40)
    return builder


def changer_on(builder, cls, end=1, step=15, **values):
    return add_changer(builder, cls, builder.network[f"t-end-{end}"], step, **values)


def assert_circuit(grid, t1=1, t2=1, z_ohm=2 + 40j):
    """The impedance lies between V1/t1 and 2·V2/t2."""
    (y11, y12), (y21, y22) = admittance_siemens(grid, "high", "low")
    t1, t2 = complex(t1), complex(t2) / 2
    assert (y11, y22) == pytest.approx((1 / z_ohm / abs(t1) ** 2, 1 / z_ohm / abs(t2) ** 2))
    assert (y12, y21) == pytest.approx((-1 / z_ohm / t1.conjugate() / t2, -1 / z_ohm / t2.conjugate() / t1))


def turn(degrees):
    return cmath.rect(1, math.radians(degrees))


@pytest.mark.parametrize("end", [1, 2])
@pytest.mark.parametrize(
    ("cls", "values", "ratio"),
    [
        (cim.RatioTapChanger, {"step_percent": 1.25}, 1.05),
        (cim.RatioTapChanger, {"step_percent": -1.25}, 0.95),
        (cim.PhaseTapChangerLinear, {"step_deg": 2}, turn(8)),
        (cim.PhaseTapChangerSymmetrical, {"step_percent": 5}, (1 + 0.1j) / (1 - 0.1j)),
        (cim.PhaseTapChangerAsymmetrical, {"step_percent": 5, "connection_angle_deg": 90}, 1 + 0.2j),
        (cim.PhaseTapChangerAsymmetrical, {"step_percent": 5, "connection_angle_deg": 60}, 1.1 + 0.1j * 3**0.5),
    ],
)
def test_the_ratio_by_formula(builder, cls, values, ratio, end):
    changer_on(builder, cls, end, **values)
    assert_circuit(grid_of(builder), **{f"t{end}": ratio})


def test_changers_on_one_winding_multiply(builder):
    changer_on(builder, cim.RatioTapChanger, step_percent=1.25)
    changer_on(builder, cim.PhaseTapChangerLinear, step_deg=2)
    assert_circuit(grid_of(builder), 1.05 * turn(8))


@pytest.mark.parametrize("end", [1, 2])
def test_a_table_wins_over_the_formula_and_scales_the_whole_impedance(builder, end):
    changer = changer_on(builder, cim.RatioTapChanger, end, step_percent=1.25)
    add_table(builder, changer, {14: {"ratio": 1.01}, 15: {"ratio": 1.02, "r_percent": 50, "x_percent": -10}})
    assert_circuit(grid_of(builder), **{f"t{end}": 1.02}, z_ohm=3 + 36j)


def test_a_phase_table_is_interpolated_between_steps(builder):
    changer = changer_on(builder, cim.PhaseTapChangerTabular, step=14.5)
    add_table(builder, changer, {14: {"ratio": 1.0, "angle_deg": 2}, 15: {"ratio": 1.02, "angle_deg": 4}})
    assert_circuit(grid_of(builder), 1.01 * turn(3))


def test_a_table_scales_the_magnetising_branch(builder):
    builder.network["t-end-1"].g_siemens, builder.network["t-end-1"].b_siemens = 1e-6, -1e-5
    changer = changer_on(builder, cim.RatioTapChanger, step_percent=0)
    add_table(builder, changer, {15: {"ratio": 1.0, "g_percent": 100, "b_percent": 20}})
    assert admittance_siemens(grid_of(builder), "high")[0, 0] == pytest.approx(2e-6 - 1.2e-5j)


@pytest.mark.parametrize(
    ("cls", "values", "ratio", "share"),
    [
        (cim.PhaseTapChangerLinear, {"step_deg": 6}, turn(24), (math.sin(math.radians(12)) / 0.5) ** 2),
        # sin² of half the shift is s²/(4 + s²), with s = 0.2 here and 0.5 at the last step.
        (cim.PhaseTapChangerSymmetrical, {"step_percent": 5}, (1 + 0.1j) / (1 - 0.1j), 0.04 / 4.04 / (0.25 / 4.25)),
        # The reactance of a booster grows with the square of its turns: (4/10)².
        (cim.PhaseTapChangerAsymmetrical, {"step_percent": 5, "connection_angle_deg": 60}, 1 + 0.2 * turn(60), 0.16),
    ],
)
@pytest.mark.parametrize("x_min_ohm", [30, 0, None])
def test_a_phase_changers_reactance_runs_from_x_min_to_x_max(builder, cls, values, ratio, share, x_min_ohm):
    changer_on(builder, cls, x_min_ohm=x_min_ohm, x_max_ohm=60, **values)
    least = x_min_ohm or 40
    assert_circuit(grid_of(builder), ratio, z_ohm=complex(2, least + (60 - least) * share))


@pytest.mark.parametrize(("x_min_ohm", "x_max_ohm"), [(10, 15), (None, 15), (40, 60), (None, 60)])
def test_x_min_and_x_max_on_the_winding_without_impedance_may_be_at_either_voltage(builder, x_min_ohm, x_max_ohm):
    changer_on(builder, cim.PhaseTapChangerLinear, 2, 21, step_deg=1, x_min_ohm=x_min_ohm, x_max_ohm=x_max_ohm)
    assert_circuit(grid_of(builder), t2=turn(10), z_ohm=2 + 60j)


def test_the_step_comes_from_the_scan_then_ssh_then_sv_then_the_normal_step(builder):
    changer = changer_on(builder, cim.RatioTapChanger, step=None, step_percent=1, normal_step=12)
    assert_circuit(grid_of(builder), 1.01)
    builder.network.add(cim.SvTapStep(tap_changer=changer, position=13))
    assert_circuit(grid_of(builder), 1.02)
    changer.step = 14
    assert_circuit(grid_of(builder), 1.03)
    for at in (changer.id, "t", "t-end-1"):
        assert_circuit(grid_of(builder, positions((at, "tap", 15))), 1.04)


def test_a_step_out_of_range_falls_back_to_neutral_and_says_so(builder):
    changer_on(builder, cim.RatioTapChanger, step=0, step_percent=1)
    grid = grid_of(builder)
    assert_circuit(grid, 1)
    assert "step-out-of-range" in [found.code for found in grid.model.diagnostics]


def test_a_changer_with_neither_formula_nor_table_is_refused(builder):
    changer_on(builder, cim.PhaseTapChangerTabular)
    with pytest.raises(cimems.CimemsError, match="cannot be worked out"):
        grid_of(builder)
