"""Small networks and comparisons for the tests of studies."""

from functools import cache
from pathlib import Path

import numpy as np

import cimems

DEMO_GRID = Path(cimems.__file__).parent / "cli" / "demo_data" / "grid.zip"
DEMO_SCAN = DEMO_GRID.with_name("scan.csv")


@cache
def demo_network():
    """Loaded once for all tests, so never change it."""
    return cimems.load(DEMO_GRID)


def voltages(result):
    buses = result.columns("buses")
    return buses["v_pu"] * np.exp(1j * np.radians(buses["angle_deg"]))


def assert_same_voltages(result, other, tolerance_pu):
    assert result.is_usable
    np.testing.assert_allclose(voltages(result), voltages(other), rtol=0, atol=tolerance_pu)


def ring(*, load_mw=(60, 90, 40), limit_a=None):
    """Four 110 kV buses in a ring: the reference machine at a, another at c, and loads at b, c and d."""
    builder = cimems.NetworkBuilder()
    for name in "abcd":
        builder.node(name, 110, limits_kv=(100, 120))
    for first, second in ("ab", "bc", "cd", "da"):
        builder.line(first + second, first, second, r_ohm=2, x_ohm=10, b_siemens=1e-4, limit_a=limit_a)
    builder.generator("gen-a", "a", output_mw=100, target_kv=113, reference=True)
    builder.generator("gen-c", "c", output_mw=80, target_kv=112)
    for name, p_mw in zip("bcd", load_mw, strict=True):
        builder.load(f"load-{name}", name, p_mw=p_mw, q_mvar=p_mw / 3)
    return builder


def give_unit(builder, machine, **figures):
    builder.network[machine].generating_unit = builder.network.add(cimems.cim.GeneratingUnit(**figures))


def codes(result):
    return {note.code for note in result.diagnostics}


def assert_balanced(result):
    """The powers into all the terminals of each bus add up to zero."""
    sums = result.terminals.groupby("bus")[["p_mw", "q_mvar"]].sum()
    assert abs(sums.to_numpy()).max() < 1e-4


def pypower_case(path):
    from cimems.cim.matpower.parser import parse_case

    case = parse_case(path)
    tables = {name: case.tables[name].copy() for name in ("bus", "gen", "branch")}
    tables["gen"] = np.pad(tables["gen"], ((0, 0), (0, max(0, 21 - tables["gen"].shape[1]))))
    return {"version": "2", "baseMVA": case.base_mva, **tables}
