"""What becomes of each kind of reading, on networks small enough to work out by hand."""

import numpy as np
import pytest

import cimems
from cimems import NetworkBuilder, Scan, cim
from cimems.core import StateEstimation
from tests.support.results import notes

# A load of 40 + 10j MVA at 110 kV, behind a lossless line of 20 ohm.
LOAD_MVA, X_OHM = 40 + 10j, 20.0
SENDING_KV = 110 + 1j * X_OHM * np.conj(LOAD_MVA / 110)
SENT_MVA = SENDING_KV * LOAD_MVA / 110
BASIC = [
    ("v", "west", None, abs(SENDING_KV)),
    ("v", "east", None, 110.0),
    ("p", "line", 1, SENT_MVA.real),
    ("q", "line", 1, SENT_MVA.imag),
]


def two_buses():
    builder = NetworkBuilder()
    for node in ("west", "east", "bay"):
        builder.node(node, 110, limits_kv=(100, 111.5))
    builder.busbar("east-bar", "east")
    builder.generator("machine", "west", reference=True)
    builder.line("line", "west", "east", r_ohm=0, x_ohm=X_OHM, limit_a=200)
    builder.breaker("breaker", "east", "bay")
    builder.load("load", "bay", p_mw=38, q_mvar=9)
    return builder


def scan_of(rows, **columns):
    kind, at, end, value = zip(*rows, strict=True)
    return Scan(kind=kind, at=at, end=end, value=value, **columns)


def estimate(builder, *more, rows=BASIC, **columns):
    return StateEstimation(builder.network).execute(scan_of([*rows, *more], **columns))


def test_limits_are_compared_with_the_estimate():
    violations = estimate(two_buses()).violations.set_index(["kind", "at"])
    current_a = 1e3 * abs(LOAD_MVA) / (np.sqrt(3) * 110)
    assert violations.value.to_dict() == pytest.approx(
        {
            ("current", "line-t1"): current_a,
            ("current", "line-t2"): current_a,
            ("high_voltage", "west"): abs(SENDING_KV),
        }
    )
    assert violations.percent["current", "line-t1"] == pytest.approx(current_a / 2)


def test_two_readings_of_one_quantity_stay_apart_and_are_weighed_by_variance():
    rows = [BASIC[1], ("p", "load", None, 40.0), ("p", "breaker", 2, -43.0), ("q", "load", None, 10.0)]
    result = estimate(two_buses(), rows=rows, sigma=[1, 1, 2, 1])
    assert result.terminals.p_mw["load-t1"] == pytest.approx((40 / 1 + 43 / 4) / (1 + 1 / 4))
    assert result.objective == pytest.approx(9 / 5)
    assert result.measurements.critical.tolist() == [True, False, False, True]


def test_each_device_gets_its_share_of_the_correction():
    builder = two_buses()
    builder.load("second", "east")
    rows = [*BASIC, ("p", "load", None, 30.0), ("p", "second", None, 7.0)]
    result = estimate(builder, rows=rows, sigma=[1e-4, 1e-4, 1e-4, 1e-4, 1.0, np.sqrt(2)])
    assert result.terminals.p_mw[["load-t1", "second-t1", "breaker-t1"]].tolist() == pytest.approx(
        [31, 9, 31], abs=1e-5
    )
    assert result.terminals.q_mvar[["load-t1", "second-t1", "breaker-t1"]].isna().all()
    assert result.buses.q_mvar["east"] == pytest.approx(-10)


def test_one_metered_device_of_two_is_no_bus_injection():
    builder = two_buses()
    builder.load("second", "east")
    result = estimate(builder, ("p", "load", None, 30.0))
    assert result.objective == pytest.approx(0, abs=1e-12)
    assert result.terminals.p_mw["second-t1"] == pytest.approx(10)
    assert result.measurements.critical["row-5"]


def test_a_static_compensator_takes_no_active_power():
    builder = two_buses()
    builder.connect(cim.StaticVarCompensator(id="svc"), "east")
    for solver in ("hachtel-scipy", "hachtel-compiled"):
        result = StateEstimation(builder.network, solver=solver).execute(scan_of([*BASIC, ("q", "svc", None, -5.0)]))
        assert result.terminals.loc[["load-t1", "svc-t1"], ["p_mw", "q_mvar"]].to_numpy().ravel() == pytest.approx(
            [40, 15, 0, -5]
        )


def test_readings_keep_their_own_units():
    rows = [
        ("v", "west", None, abs(SENDING_KV) / 110),
        ("v", "east", None, 110e3),
        ("p", "load", None, 40e3),
        ("q", "load", None, 0.1),
    ]
    readings = estimate(two_buses(), rows=rows, unit=["pu", "V", "kW", "pu"]).measurements
    assert readings.estimate.tolist() == pytest.approx([row[3] for row in rows])
    assert readings.unit.tolist() == ["pu", "V", "kW", "pu"]


def test_default_sigmas_follow_the_documented_rule():
    readings = estimate(two_buses(), quality=["good", "suspect", "good", "pseudo"]).measurements
    full_scale_mva = np.sqrt(3) * 110
    expected = [
        0.55,
        1.65,
        0.0067 * abs(SENT_MVA) + 0.0016 * full_scale_mva,
        0.3 * abs(SENT_MVA) + 0.01 * full_scale_mva,
    ]
    assert readings.sigma.tolist() == pytest.approx(expected)


def test_the_models_own_analogs_serve_as_the_scan():
    builder = two_buses()

    def analog(name, measurement_type, terminal, value, accuracy=None, **attributes):
        measurement = cim.Analog(
            id=name, measurement_type=measurement_type, terminal=builder.network[terminal], **attributes
        )
        builder.network.add(measurement)
        builder.network.add(
            cim.AnalogValue(id=f"{name}-value", measurement=measurement, value=value, sensor_accuracy_percent=accuracy)
        )

    analog("u", "PhaseVoltage", "load-t1", 110 / np.sqrt(3), positive_flow_in=False, unit_multiplier="k")
    analog(
        "p", "ThreePhaseActivePower", "load-t1", -40e3, 1.5, positive_flow_in=False, unit_multiplier="k", max_value=1e5
    )
    analog("q", "ThreePhaseReactivePower", "load-t1", 10.0, unit_multiplier="M")
    result = StateEstimation(builder.network).execute()
    assert result.buses.v_kv["west"] == pytest.approx(abs(SENDING_KV))
    assert result.measurements.loc["p-value", ["estimate", "sigma", "unit"]].tolist() == [
        pytest.approx(-40e3),
        pytest.approx(500),
        "kW",
    ]
    assert notes(result, "phase-voltage")[0].ids == ("u-value",)


@pytest.mark.parametrize(
    ("row", "reason"),
    [
        (("p", "load", None, np.nan), "no value"),
        (("p", "load", None, np.inf), "no value"),
        (("p", "east-bar", None, 3.0), "busbar"),
        (("i", "line", 1, 0.1), "within 3 sigma of zero"),
        (("p", "spare", 1, 0.0), "switch is open"),
        (("p", "twin-a", 1, 0.0), "loop"),
        (("v", "dead", None, 0.0), "de-energised"),
        (("status", "breaker", None, 2.0), "0 (open) or 1"),
    ],
)
def test_a_reading_that_cannot_be_used_says_why(row, reason):
    builder = two_buses()
    builder.breaker("spare", "east", builder.node("dead", 110), open=True)
    builder.breaker("twin-a", "east", builder.node("twin", 110))
    builder.breaker("twin-b", "east", "twin")
    result = estimate(builder, row)
    assert result.status == "ok"
    assert result.measurements.status.tolist() == ["used"] * 4 + ["ignored"]
    assert reason in result.measurements.reason["row-5"]


def test_flow_through_an_open_switch_is_reported():
    builder = two_buses()
    builder.breaker("spare", "east", builder.node("dead", 110), open=True)
    result = estimate(builder, ("p", "spare", 1, 25.0), ("v", "dead", None, 109.0))
    assert notes(result, "position-contradicted")[0].ids == ("row-5", "row-6")
    assert not result.buses.energized["dead"]
    assert np.isnan(result.buses.v_kv["dead"])


def test_every_energised_island_is_solved_and_one_that_reads_zero_is_off():
    builder = two_buses()
    for name in ("alone", "off"):
        builder.generator(f"{name}-machine", builder.node(name, 20))
        builder.load(f"{name}-load", name)
    result = estimate(builder, ("v", "alone", None, 20.4), ("p", "alone-load", None, 3.0), ("v", "off", None, 0.0))
    assert result.status == "ok"
    assert result.buses.loc["alone", ["v_kv", "angle_deg"]].tolist() == pytest.approx([20.4, 0])
    assert result.terminals.p_mw["alone-machine-t1"] == pytest.approx(-3)
    assert notes(result, "de-energized")[0].ids == ("off",)


def test_a_line_without_impedance_joins_buses_that_are_still_listed_apart():
    builder = two_buses()
    builder.line("stub", "east", builder.node("far", 110), r_ohm=0, x_ohm=0)
    builder.load("far-load", "far")
    result = estimate(builder, ("p", "stub", 1, 15.0))
    assert result.buses.v_kv["far"] == pytest.approx(110)
    assert result.buses.p_mw[["east", "far"]].tolist() == pytest.approx([-25, -15])


def test_vector_groups_that_cancel_round_a_loop_converge():
    builder = NetworkBuilder()
    for node, kv in {"high": 220, "middle": 110, "low": 20}.items():
        builder.node(node, kv)
    builder.generator("machine", "high", reference=True)
    builder.load("load", "low")
    for name, nodes, clock in [("a", ("high", "middle"), 5), ("b", ("middle", "low"), 5), ("c", ("high", "low"), 10)]:
        builder.transformer(name, *nodes, x_ohm=20.0).ends[1].phase_angle_clock = clock
    scan = scan_of([("v", "high", None, 220.0), ("p", "load", None, 0.0), ("q", "load", None, 0.0)])
    buses = StateEstimation(builder.network, phase_angle_clock=True).execute(scan).buses
    assert buses.v_pu.tolist() == pytest.approx([1, 1, 1])
    assert (buses.angle_deg % 360).tolist() == pytest.approx([0, 210, 60])


@pytest.mark.parametrize("rows", [BASIC[:2], BASIC[2:], [("status", "breaker", None, 1)]])
def test_too_few_readings_is_an_error_that_names_the_cure(rows):
    with pytest.raises(cimems.CimemsError, match=r"scan: too few readings(.|\n)*cimems observability") as caught:
        estimate(two_buses(), rows=rows)
    assert caught.value.code == "too-few-readings"


def test_readings_that_no_state_fits_fail_without_numbers():
    scan = scan_of([BASIC[0], ("p", "load", None, 900.0), ("q", "load", None, 400.0)], sigma=[0.1, 1, 1])
    result = StateEstimation(two_buses().network).execute(scan)
    assert result.status == "failed"
    assert result.buses.v_kv.isna().all()
    assert result.measurements.estimate.isna().all()
    assert result.to_dict()["objective"] is None
    assert notes(result, "no-convergence")
