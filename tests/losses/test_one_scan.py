import numpy as np
import pytest

import cimems
from cimems import cim
from cimems.core import Algorithm, NonTechnicalLosses, StateEstimation
from tests.support.feeders import NOMINAL_KV, Tampering, Tap, changed, row_of
from tests.support.losses import FEEDER, candidates, codes, holds, places, search


def exact(*thefts, **options):
    truth = FEEDER.simulate(thefts, noise=0, **options)
    return truth.scans[0], truth


def rows_of(scan):
    layout = scan.layout
    columns = layout.at, layout.kinds, layout.ends, layout.units, scan.values, scan.sigmas
    return [
        {"at": at, "kind": kind, "end": end or None, "unit": unit, "value": value, "sigma": sigma}
        for at, kind, end, unit, value, sigma in zip(*columns, strict=True)
    ]


def test_without_a_theft_the_misfit_is_the_estimators():
    """This ties the study to the estimator's equations, weights and count of states."""
    [scan] = FEEDER.simulate(seed=3).scans
    study = NonTechnicalLosses(FEEDER.network)
    result, estimate = study.execute(scan), StateEstimation(FEEDER.network, bad_data="off").execute(scan)
    assert isinstance(study, Algorithm)
    assert result.findings.empty
    assert result.objective == pytest.approx(estimate.objective, rel=1e-4)
    assert result.degrees_of_freedom == estimate.degrees_of_freedom
    assert result.technical_kw == pytest.approx(1e3 * estimate.loss_mw, rel=1e-5)


@pytest.mark.parametrize("share", [0.2, 0.9, 1.0])
def test_exact_readings_give_back_a_tampered_meter(share):
    scan, truth = exact(Tampering(8, share))
    [finding] = search(scan)["findings"]
    assert (finding["kind"], finding["at"], finding["equipment"]) == ("meter", "bus-8", "load-8")
    assert finding["hidden_kw"] == pytest.approx(truth.hidden_kw[0, 0], rel=0.01)
    assert (finding["position"], finding["missing_kwh"]) == (None, None)


@pytest.mark.parametrize(("branch", "position"), [(1, 0.5), (3, 0.3), (6, 0.8), (12, 0.4)])
def test_exact_readings_give_back_a_tap_and_the_balance(branch, position):
    scan, truth = exact(Tap(branch, position, 150.0, tan_phi=0.45))
    found = search(scan)
    [finding] = found["findings"]
    assert (finding["kind"], finding["at"]) == ("tap", f"branch-{branch}")
    assert (finding["position"], finding["hidden_kw"]) == pytest.approx((position, 150), rel=0.01)
    assert found["supplied_kw"] == pytest.approx(truth.supplied_kw[0])
    assert found["metered_kw"] == pytest.approx(FEEDER.load_kva.real.sum())
    assert found["technical_kw"] == pytest.approx(truth.technical_kw[0], abs=0.1)
    assert found["unaccounted_kw"] == pytest.approx(0, abs=1)


def test_several_of_both_kinds_are_found_together():
    truth = FEEDER.simulate([Tampering(3, 0.5), Tap(6, 0.5, 90.0), Tampering(15, 0.6), Tap(11, 0.5, 120.0)], seed=1)
    found = search(truth.scans)
    assert places(found) == [("meter", "bus-15"), ("meter", "bus-3"), ("tap", "branch-11"), ("tap", "branch-6")]
    assert found["non_technical_kw"] == pytest.approx(truth.hidden_kw.sum(), rel=0.05)
    assert [finding["rank"] for finding in found["findings"]] == [1, 2, 3, 4]


def test_meters_at_both_ends_of_a_line_are_listed_beside_the_tap_that_they_resemble():
    scan, truth = exact(Tampering(8, 0.3), Tampering(9, 0.3))
    [finding] = search(scan)["findings"]
    assert (finding["kind"], finding["at"]) == ("tap", "branch-8")
    [pair] = [other["findings"] for other in finding["alternatives"] if len(other["findings"]) == 2]
    assert [part["at"] for part in pair] == ["bus-8", "bus-9"]
    assert [part["hidden_kw"] for part in pair] == pytest.approx(truth.hidden_kw[0], rel=0.01)


def test_poor_voltages_show_the_loss_but_accuse_nobody():
    [finding] = search(FEEDER.simulate([Tap(5, 0.5, 150.0)], v_error=0.005).scans)["findings"]
    assert (finding["strength"], finding["evidence_sigma"] > 8) == ("weak", True)
    assert "branch-5" in finding["area"]
    assert len(finding["area"]) > 5


def test_honest_scans_seldom_give_a_finding_and_intervals_mostly_hold():
    assert sum(bool(search(FEEDER.simulate(seed=seed).scans)["findings"]) for seed in range(30)) <= 1
    held = 0
    for seed in range(30):
        found = search(FEEDER.simulate([Tap(6, 0.4, 60.0)], seed=seed).scans)
        tap = next(row for row in candidates(found) if row["at"] == "branch-6")
        held += holds(tap["position_interval"], 0.4) + holds(tap["hidden_kw_interval"], 60)
    assert held >= 54


def test_the_smallest_theft_is_found_nine_times_in_ten_and_a_third_of_it_seldom():
    least_kw = next(row for row in search(exact()[0])["meters"] if row["at"] == "bus-9")["detectable_kw"]

    def found(kw):
        thefts = [Tampering(9, kw / FEEDER.load_kva[8].real)]
        return sum(bool(search(FEEDER.simulate(thefts, seed=seed).scans)["findings"]) for seed in range(20))

    assert found(least_kw) >= 15
    assert found(least_kw / 3) <= 4


@pytest.mark.parametrize(
    ("at", "kind", "factor"),
    [("bus-7", "v", 0.998), ("branch-1", "p", 1.2), ("bus-9", "p_inj", 1.6), ("bus-9", "q_inj", -1)],
)
def test_a_faulty_reading_is_no_theft(at, kind, factor):
    [scan] = FEEDER.simulate().scans
    found = search(changed(scan, at, kind, lambda value: value * factor))
    assert (found["status"], found["findings"]) == ("ok", [])
    assert [fault["reading"] for fault in found["faults"]] == [scan.ids[row_of(scan, at, kind)]]
    assert abs(found["unaccounted_kw"]) < 50 or kind == "p_inj"


def test_a_theft_is_found_beside_a_faulty_reading():
    [scan] = FEEDER.simulate([Tampering(12, 0.5)]).scans
    found = search(changed(scan, "bus-6", "v", lambda value: value - 0.001))
    assert (places(found), [fault["at"] for fault in found["faults"]]) == ([("meter", "bus-12")], ["bus-6"])


def test_readings_far_noisier_than_their_sigmas_are_suspect():
    found = search(FEEDER.simulate([Tampering(12, 0.9)], noise=6).scans)
    assert (found["status"], "unexplained-misfit" in codes(found)) == ("suspect", True)
    assert {finding["strength"] for finding in found["findings"]} == {"weak"}


@pytest.mark.parametrize(("kind", "factor"), [("v", 1e3), ("v", 0.5), ("p_inj", 1e3)])
def test_a_wild_reading_is_set_aside(kind, factor):
    [scan] = FEEDER.simulate([Tampering(12, 0.5)]).scans
    found = search(changed(scan, "bus-7", kind, lambda value: factor * value))
    assert (found["status"], places(found)) == ("ok", [("meter", "bus-12")])
    [note] = [note for note in found["diagnostics"] if note["code"] == "wild-readings"]
    assert note["ids"] == [scan.ids[row_of(scan, "bus-7", kind)]]


def test_a_meter_that_runs_backwards_hides_twice_its_load():
    scan, _ = exact()
    for kind in ("p_inj", "q_inj"):
        scan = changed(scan, "bus-8", kind, lambda value: -value)
    [finding] = search(scan)["findings"]
    assert (finding["at"], finding["hidden_kw"]) == ("bus-8", pytest.approx(2 * FEEDER.load_kva[7].real, rel=0.01))


def test_readings_that_no_state_fits_fail():
    scan, _ = exact()
    found = search(scan.with_values(scan.values * np.where(scan.kinds == "v", 1, 1e4)))
    assert (found["status"], found["findings"], codes(found)) == ("failed", [], {"not-converged"})


def test_node_breaker_metering_names_the_customer_behind_a_switch_and_among_neighbours():
    """Bus 8 has two customers with their own meters, one of them read at its breaker."""
    scan, truth = exact(Tampering(8, 0.3))
    builder = FEEDER.builder()
    builder.node("bay", NOMINAL_KV)
    builder.breaker("fuse", "bus-8", "bay")
    builder.load("bakery", "bay")
    rows = [row for row in rows_of(scan) if row["at"] != "bus-8" or row["kind"] == "v"]
    load = FEEDER.load_kva[7]
    for at, end, power in (
        ("load-8", None, 0.4 * load.real + 0.1j * load.imag),
        ("fuse", 1, (0.6 * load.real + 0.9j * load.imag) / 2),
    ):
        for kind, unit, value in (("p", "kW", power.real), ("q", "kvar", power.imag)):
            rows.append({"at": at, "end": end, "kind": kind, "unit": unit, "value": value, "sigma": 0.01 * value})
    found = search(cimems.Scan.from_rows(rows), builder.network)
    assert {"bakery", "load-8"} <= {meter["equipment"] for meter in found["meters"]}
    bakery = next(row for row in candidates(found) if row["equipment"] == "bakery")
    assert (bakery["at"], bakery["hidden_kw"]) == ("bay", pytest.approx(truth.hidden_kw[0, 0], rel=0.02))


def test_a_position_counts_from_end_1_of_the_whole_line():
    """The line is turned round, and a clamp divides it."""
    builder = cimems.NetworkBuilder()
    for bus, load in enumerate(FEEDER.load_kva, start=1):
        builder.node(f"bus-{bus}", NOMINAL_KV)
        if load:
            builder.load(f"load-{bus}", f"bus-{bus}")
    builder.generator("source", "bus-1", reference=True)
    for branch, (parent, z) in enumerate(zip(FEEDER.parent, FEEDER.z_ohm, strict=True), start=1):
        ends = [f"bus-{parent}", f"bus-{branch + 1}"][:: -1 if branch == 6 else 1]
        builder.line(f"branch-{branch}", *ends, r_ohm=z.real, x_ohm=z.imag).length_km = 2.0
    builder.connect(
        cim.Clamp(id="clamp", line=builder.network["branch-6"], from_end1_km=0.8), builder.node("stub", NOMINAL_KV)
    )
    [finding] = search(exact(Tap(6, 0.3, 200.0, tan_phi=0.45))[0], builder.network)["findings"]
    assert (finding["at"], finding["position"]) == ("branch-6", pytest.approx(0.7, abs=0.01))


def test_a_current_at_the_head_of_the_tapped_line_is_used():
    scan, truth = exact(Tap(1, 0.5, 200.0, tan_phi=0.45))
    rows = rows_of(scan)
    amperes = np.hypot(*(scan.values[row_of(scan, "branch-1", kind)] for kind in "pq")) / (np.sqrt(3) * NOMINAL_KV)
    rows.append({"at": "branch-1", "end": 1, "kind": "i", "value": amperes, "sigma": 0.001 * amperes})
    [plain], [sharper] = (search(readings)["findings"] for readings in (scan, cimems.Scan.from_rows(rows)))
    assert sharper["hidden_kw"] == pytest.approx(truth.hidden_kw[0, 0], rel=0.01)
    assert np.ptp(sharper["hidden_kw_interval"]) < np.ptp(plain["hidden_kw_interval"]) / 2


def test_a_meter_that_nothing_checks_is_named():
    scan, _ = exact()
    kept = ~np.isin(scan.at, ["bus-1", "branch-1"]) & ((scan.kinds != "v") | np.isin(scan.at, ["bus-9", "bus-10"]))
    found = search(scan.select(kept | ((scan.at == "bus-8") & (scan.kinds == "v"))))
    least_kw = {meter["at"]: meter["detectable_kw"] for meter in found["meters"]}
    assert least_kw["bus-10"] < 20
    assert least_kw["bus-2"] is None
    assert "unchecked-meter" in codes(found)


def test_pseudo_measurements_accuse_nobody():
    scan, _ = exact(Tampering(8, 0.5))
    quality = np.where((scan.at == "bus-8") & (scan.kinds != "v"), "pseudo", "good")
    assert ("meter", "bus-8") not in places(search(scan.with_values(scan.values, quality=quality)))


def test_an_unobservable_part_makes_the_result_partial():
    scan, _ = exact(Tampering(8, 0.5))
    found = search(scan.select(~np.isin(scan.at, ["bus-12", "bus-13", "bus-1", "branch-1"])))
    assert (found["status"], places(found)) == ("partial", [("meter", "bus-8")])
    assert "bus-13" in next(note for note in found["diagnostics"] if note["code"] == "unobservable")["ids"]


def test_too_few_readings_and_bad_options_are_refused():
    scan, _ = exact()
    with pytest.raises(cim.ScanError, match="too few readings"):
        search(scan.select(scan.kinds == "v"))
    for readings in ([], "scan.csv", 3):
        with pytest.raises(cim.ScanError):
            search(readings)
    for option in ({"false_alarm": 0}, {"lasting_share": 2}, {"timezone": "Mars/Olympus"}, {"window_hours": -1}):
        with pytest.raises(cim.OptionError, match=next(iter(option))):
            search(scan, **option)
