import numpy as np
import pytest

import cimems
from cimems.core import PowerFlow, Result, StateEstimation, Study, WhatIf, simulate
from tests.support.shared import SWITCHED_CASES, case_network, case_scan
from tests.support.small_grids import fed_nodes
from tests.support.studies import DEMO_SCAN, assert_balanced, assert_same_voltages, codes, demo_network, ring


class Probe(Study):
    def solve(self, scan, ybus, voltage_pu):
        mismatch = self.bus_injections(ybus, voltage_pu) * ybus.grid.base_mva
        np.add.at(
            mismatch,
            self.point.device_bus[self.point.device_bus >= 0],
            self.point.power_mva[self.point.device_bus >= 0],
        )
        return Result(figures={"mismatch_mva": abs(mismatch).max(), "buses": len(voltage_pu)})


def scan_after(network, what_if, **options):
    return simulate(network, source=PowerFlow(network).execute(what_if=what_if), **options)


def test_the_power_flow_of_an_estimate_is_that_estimate():
    scan = cimems.read_scan(DEMO_SCAN)
    estimate = StateEstimation(demo_network()).execute(scan)
    assert "gross-error" in codes(PowerFlow(demo_network()).execute(scan))
    for result in (
        PowerFlow(demo_network()).execute(scan),
        PowerFlow(demo_network(), initial="flat").execute(start=estimate),
    ):
        assert (result.status, result.start) == ("ok", "estimate")
        assert_same_voltages(result, estimate, 1e-7)


@pytest.mark.parametrize("case", SWITCHED_CASES)
def test_also_after_switching_on_public_cases(case):
    network = case_network(f"cim/{case}")
    estimate = StateEstimation(network).execute(case_scan(f"cim/{case}", "scan-switched.csv"))
    result = PowerFlow(network, initial="linear").execute(start=estimate)
    assert_same_voltages(result, estimate, 1e-6)
    known = estimate.terminals.p_mw.notna()
    np.testing.assert_allclose(result.terminals.q_mvar[known], estimate.terminals.q_mvar[known], atol=1e-3)


def test_a_feeder_whose_infeed_has_no_target_keeps_its_estimated_voltage():
    builder = fed_nodes(a=20, b=20)
    builder.line("ab", "a", "b", r_ohm=1, x_ohm=1)
    builder.load("load", "b", p_mw=2)
    scan = scan_after(builder.network, WhatIf(v_pu={"source": 1.04}), noise=0).scan
    builder.network["source"].control = None
    assert "no-voltage-control" in codes(PowerFlow(builder.network).execute())
    assert PowerFlow(builder.network).execute(scan).buses.v_pu["a"] == pytest.approx(1.04)


def test_devices_that_no_reading_tells_apart_share_the_difference_by_size():
    builder = ring()
    builder.load("small", "b", p_mw=15, q_mvar=5)
    result = PowerFlow(builder.network).execute(scan_after(builder.network, WhatIf(scale_load=1.2), noise=0).scan)
    assert result.devices.p_mw[["load-b", "small"]].tolist() == pytest.approx([72, 18], abs=0.02)
    assert "small" in next(note.ids for note in result.diagnostics if note.code == "shares-assumed")
    assert_balanced(result)


def test_a_metered_bay_keeps_its_own_total():
    builder = ring()
    builder.breaker("bay", "b", builder.node("feeder", 110))
    for name in ("first", "second"):
        builder.load(name, "feeder", p_mw=10)
    scan = scan_after(builder.network, WhatIf(p_mw={"first": 30}), noise=0).scan
    rows = [
        {"at": at, "kind": kind, "end": end or None, "value": value, "sigma": 0.1}
        for at, kind, end, value in zip(scan.at, scan.kinds, scan.layout.ends, scan.values, strict=True)
    ]
    rows += [
        {"at": "bay", "end": 1, "kind": kind, "value": value, "sigma": 0.1} for kind, value in (("p", 40), ("q", 0))
    ]
    devices = PowerFlow(builder.network).execute(cimems.Scan.from_rows(rows)).devices
    assert devices.p_mw[["load-b", "first", "second"]].tolist() == pytest.approx([60, 20, 20], abs=1e-4)


@pytest.mark.parametrize("seed", range(4))
def test_a_partial_estimate_is_completed_without_moving_what_was_seen(seed):
    network = case_network("matpower/case57")
    scan = scan_after(network, WhatIf(scale_load=1.03), noise=0, coverage=0.35, observable=False, seed=seed).scan
    estimate = StateEstimation(network).execute(scan)
    result, seen = PowerFlow(network).execute(start=estimate), estimate.buses.observable
    assert (estimate.status, result.status, "partial-start" in codes(result)) == ("partial", "partial", True)
    assert result.buses.v_pu.notna().all()
    np.testing.assert_allclose(result.buses.v_pu[seen], estimate.buses.v_pu[seen], atol=1e-6)
    known = estimate.terminals.p_mw.notna()
    np.testing.assert_allclose(result.terminals.p_mw[known], estimate.terminals.p_mw[known], atol=1e-3)


def test_a_suspect_estimate_is_refused_unless_accepted_and_then_taints_the_result():
    network = ring().network
    estimate = StateEstimation(network, bad_data="off").execute(simulate(network, gross_errors=2).scan)
    refused, accepted = (Probe(network, accept_suspect=on).execute(start=estimate) for on in (False, True))
    assert (estimate.status, refused.status, accepted.status) == ("suspect", "failed", "suspect")
    assert {"untrusted-start", "chi-square"} <= codes(refused) & codes(accepted)
    assert not refused.table_names


def test_a_failed_start_is_never_used():
    network = ring().network
    failed = PowerFlow(network).execute(what_if=WhatIf(scale_load=100))
    assert PowerFlow(network, accept_suspect=True).execute(start=failed).status == "failed"


def test_a_start_from_elsewhere_is_refused():
    network = ring().network
    start = PowerFlow(network).execute()
    network["load-b"].p_mw = 1
    for study, given in ((Probe(network), start), (Probe(ring().network), start), (Probe(network), "ssh")):
        with pytest.raises(cimems.cim.OptionError, match="start"):
            study.execute(start=given)


def test_a_subclass_gets_a_balanced_state_or_is_not_run():
    builder = ring()
    builder.load("rooftop", builder.node("apart", 110), p_mw=-1)
    result = Probe(builder.network, distributed_slack="output").execute(what_if=WhatIf(open=["ab"]))
    assert (result.status, result.buses, result.mismatch_mva < 1e-5) == ("ok", 4, True)
    collapsed = Probe(builder.network).execute(what_if=WhatIf(scale_load=100))
    assert (collapsed.status, "no-convergence" in codes(collapsed)) == ("failed", True)


def test_a_what_if_equals_the_edited_model_and_leaves_the_network_alone():
    def built():
        builder = ring()
        builder.breaker("tie", "b", "d", open=True)
        builder.ratio_tap_changer(
            "tap", builder.transformer("t", "a", "c", x_ohm=30).ends[0], step_percent=1, steps=(-5, 5)
        )
        return builder.network

    network, edited = built(), built()
    edited["tie"].open, edited["bc"].in_service, edited["tap"].step = False, False, 3
    for name, factor in (("load-b", 1.1), ("load-c", 1.1), ("load-d", 0.55)):
        edited[name].p_mw, edited[name].q_mvar = edited[name].p_mw * factor, edited[name].q_mvar * factor
    edited["gen-c"].p_mw, edited["gen-a-control"].target_value = -50, 1.04 * 110
    what_if = WhatIf(
        open=["bc"],
        close=["tie"],
        tap={"tap": 3},
        scale_load=1.1,
        scale={"load-d": 0.5},
        p_mw={"gen-c": 50},
        v_pu={"gen-a": 1.04},
    )
    study, revision = PowerFlow(network), network.revision
    before, changed, after = study.execute(), study.execute(what_if=what_if), study.execute()
    assert_same_voltages(changed, PowerFlow(edited).execute(), 1e-9)
    assert before.to_dict() == after.to_dict()
    assert (network.revision, changed.what_if["tap"]) == (revision, {"tap": 3})


def test_a_what_if_adds_to_the_positions_of_the_scan():
    network = ring().network
    scan = scan_after(network, WhatIf(open=["ab"]), noise=0).scan
    result = PowerFlow(network).execute(scan, what_if=WhatIf(open=["cd"]))
    assert result.terminals.p_mw[["ab-t1", "cd-t1"]].tolist() == [0, 0]
    assert result.buses.island.nunique() == 2


def test_opening_a_busbar_disconnects_all_on_it():
    builder = ring()
    builder.busbar("bar", "b")
    assert not PowerFlow(builder.network).execute(what_if=WhatIf(open="bar")).buses.energized["b"]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"open": ["load-x"]}, "Did you mean"),
        ({"open": ["a"]}, "Name a switch"),
        ({"open": ["ab"], "close": ["ab"]}, "another change"),
        ({"tap": {"ab": 1}}, "tap changer"),
        ({"p_mw": {"ab": 1}}, "Name a load"),
        ({"v_pu": {"gen-c": 112}}, "per unit"),
        ({"scale_load": float("nan")}, "a number"),
        ({"scale": ["load-b"]}, "ID=VALUE"),
    ],
)
def test_bad_changes_are_refused(changes, words):
    with pytest.raises(cimems.CimemsError, match=words):
        PowerFlow(ring().network).execute(what_if=WhatIf(**changes))


@pytest.mark.parametrize("changes", [{"p_mw": {"gen-a": 5}}, {"open": ["load-b"], "scale": {"load-b": 2}}])
def test_a_change_that_can_have_no_effect_is_named(changes):
    assert "change-without-effect" in codes(PowerFlow(ring().network).execute(what_if=WhatIf(**changes)))
