import cmath
import math

import numpy as np
import pytest

import cimems
from cimems import cim
from cimems.topology import TopologicalProcessor
from tests.support.old_grid import CIM10, OLD_GRID, TAP
from tests.support.rdf import CIM100, GRID, changed, codes, document, element, equipment, level, loaded, winding

CIM14 = "http://iec.ch/TC57/2009/CIM-schema-cim14#"


def admittances(network):
    grid = TopologicalProcessor(network).process()
    topology, matrix = grid.topology, np.zeros((grid.bus_count, grid.bus_count), dtype=complex)
    np.add.at(matrix, (topology.end_bus, topology.end_bus), grid.y_self_pu)
    np.add.at(matrix, (topology.end_bus, topology.end_far_bus), grid.y_mutual_pu)
    buses = [grid.bus_of(node) for node in "acd"]
    return matrix[np.ix_(buses, buses)]


@pytest.fixture(scope="module")
def expected():
    """GRID, worked out by hand on 100 MVA."""
    line, charging = 121 / (2 + 10j), 121 * 0.5e-4j
    winding, high, low = 121 / (1 + 30j), 1 / 1.025, 20 / 21
    return [
        [line + charging, -line, 0],
        [-line, line + charging + winding * high**2, -winding * high * low],
        [0, -winding * high * low, winding * low**2 + 0.02j],
    ]


def test_cgmes_gives_the_admittances_worked_out_by_hand(tmp_path, expected):
    np.testing.assert_allclose(admittances(loaded(tmp_path, document(GRID))), expected)


def test_cim10_gives_the_same_network_and_exports_as_cgmes(tmp_path, expected):
    network = loaded(tmp_path, document(OLD_GRID, namespace=CIM10))
    np.testing.assert_allclose(admittances(network), expected)
    assert [(terminal.id, terminal.end) for terminal in network["transformer"].terminals] == [
        ("high-t1", 1),
        ("low-t1", 2),
    ]
    assert (network["Málaga"].id, type(network["load"]), network.diagnostics) == ("line", cim.ConformLoad, [])
    cim.write_cgmes(network, tmp_path / "export.zip")
    np.testing.assert_allclose(admittances(cimems.load(tmp_path / "export.zip")), expected)


def test_measurements_of_cim10_take_their_meaning_from_other_objects(tmp_path):
    def meter(id, kind, at, value, more=""):
        return (
            element("MeasurementType", f"{id}-type", f"Naming.name={kind}")
            + element(
                "Measurement", id, f"Measurement.MeasurementType=#{id}-type Measurement.MemberOf_PSR=#{at} {more}"
            )
            + element("MeasurementValue", f"{id}-value", f"MeasurementValue.value={value}")
            + element("Measurement", f"#{id}", f"Measurement.Contain_MeasurementValues=#{id}-value")
        )

    meters = (
        element("Unit", "kw", "Naming.name=kW")
        + meter("power", "ThreePhaseActivePower", "low", 1500, "Measurement.Unit=#kw Measurement.positiveFlowIn=false")
        + meter("step", "TapPosition", "tap", 5)
    )
    network = loaded(tmp_path, document(OLD_GRID, meters, namespace=CIM10))
    assert (type(network["power"]), type(network["step"])) == (cim.Analog, cim.Discrete)
    assert network["power"].terminal is network["low-t1"]
    scan = cim.scan_from_model(network)
    bound = TopologicalProcessor(network).bind(scan)
    assert (scan.values * bound.binding.unit_factor).tolist() == [-1.5, 5]
    assert bound.positions.tap_steps.tolist() == [5]


@pytest.mark.parametrize(
    ("properties", "ratio"),
    [
        ("phaseTapChangerType=@symmetrical stepPhaseShiftIncrement=0.5", cmath.rect(1, math.radians(2))),
        ("phaseTapChangerType=@symmetrical voltageStepIncrementOutOfPhase=1.1", cmath.rect(1, 2 * math.atan(0.02))),
        ("phaseTapChangerType=@asymmetrical voltageStepIncrementOutOfPhase=1.1", 1 + 0.04j),
        (
            "phaseTapChangerType=@asymmetrical voltageStepIncrementOutOfPhase=1.1 windingConnectionAngle=60",
            1 + cmath.rect(0.04, math.radians(60)),
        ),
    ],
)
def test_phase_shifters_of_cim14_stand_at_the_step_in_sv(tmp_path, properties, ratio):
    own = " ".join(f"PhaseTapChanger.{pair}" for pair in f"TransformerWinding=#high {properties}".split())
    shifter = element("PhaseTapChanger", "tap", f"{own} TapChanger.neutralStep=9")
    state = element("SvTapStep", "sv", "SvTapStep.TapChanger=#tap SvTapStep.continuousPosition=13")
    network = loaded(tmp_path, document(changed(OLD_GRID, TAP, shifter), state, namespace=CIM14))
    taps = TopologicalProcessor(network).model.taps
    assert taps.effects(taps.steps).ratio[0] == pytest.approx(ratio)


def test_without_ssh_loads_and_switches_are_as_sv_has_them(tmp_path):
    flow = element("SvPowerFlow", "flow", "SvPowerFlow.Terminal=#load-t1 SvPowerFlow.p=7 SvPowerFlow.q=1")
    switch = element("SvSwitch", "position", "SvSwitch.Switch=#breaker SvSwitch.open=true")
    network = loaded(tmp_path, document(GRID, flow, switch))
    injections = TopologicalProcessor(network).model.injections
    assert (injections.p_mw[injections.objects.index(network["load"])], network["breaker"].is_open) == (7, True)


def test_plain_cim_in_volts_with_impedances_in_objects_of_their_own(tmp_path, expected):
    grid = GRID
    for old, new in [
        ("nominalVoltage>110<", "nominalVoltage>110000<"),
        ("nominalVoltage>20<", "nominalVoltage>20000<"),
        ("ratedU>110<", "ratedU>110000<"),
        ("ratedU>21<", "ratedU>21000<"),
        ("<cim:PowerTransformerEnd.x>30</cim:PowerTransformerEnd.x>", ""),
        *((f"<cim:ACLineSegment.{n}>{v}</cim:ACLineSegment.{n}>", "") for n, v in [("r", 2), ("x", 10), ("bch", 1e-4)]),
    ]:
        grid = changed(grid, old, new)
    per_metre, mesh = "PerLengthSequenceImpedance", "TransformerMeshImpedance"
    more = (
        element("ACLineSegment", "#line", "Conductor.length=20000 ACLineSegment.PerLengthImpedance=#wire")
        + element(per_metre, "wire", f"{per_metre}.r=1e-4 {per_metre}.x=5e-4 {per_metre}.bch=5e-9")
        + element(
            mesh,
            "mesh",
            f"{mesh}.FromTransformerEnd=#transformer-2 {mesh}.ToTransformerEnd=#transformer-1 "
            f"{mesh}.r={(21 / 110) ** 2} {mesh}.x={30 * (21 / 110) ** 2}",
        )
        + element("EnergyConsumer", "#load", "EnergyConsumer.p=12e6")
    )
    network = loaded(tmp_path, document(grid, more, namespace=CIM100))
    np.testing.assert_allclose(admittances(network), expected)
    assert (network["load"].p_mw, network["line"].length_km, codes(network)) == (12, 20, ["si-units"])


def test_three_mesh_impedances_become_a_star(tmp_path):
    mesh = "TransformerMeshImpedance"
    parts = [level("hv", 100, "a b c"), equipment("PowerTransformer", "t", "a b c")]
    parts += [winding("t", end, "PowerTransformerEnd.ratedU=100") for end in (1, 2, 3)]
    parts += [
        element(mesh, f"m{x}", f"{mesh}.FromTransformerEnd=#t-{i} {mesh}.ToTransformerEnd=#t-{j} {mesh}.x={x}")
        for i, j, x in [(1, 2, 30), (1, 3, 40), (2, 3, 50)]
    ]
    assert [end.x_ohm for end in loaded(tmp_path, document(*parts))["t"].ends] == pytest.approx([10, 20, 30])


def test_two_ends_of_an_association_that_disagree_are_named(tmp_path):
    network = loaded(tmp_path, document(GRID, element("", "#a", "ConnectivityNode.Terminals=#line-t1")))
    assert (network["line-t1"].node.id, codes(network)) == ("b", ["conflicting-references"])


def test_beyond_a_boundary_set_without_a_header_the_power_is_unknown(tmp_path):
    tie = equipment("ACLineSegment", "tie", "c x", "ACLineSegment.r=1 ACLineSegment.x=5")
    network = loaded(tmp_path, document(GRID, tie), document(element("ConnectivityNode", "x")))
    grid = TopologicalProcessor(network).process()
    assert grid.bus_of("x") in grid.topology.injection_bus
    assert grid.bus_of("c") not in grid.topology.injection_bus
