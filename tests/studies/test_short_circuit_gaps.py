"""What the short-circuit study does without data, and its command."""

import numpy as np
import pytest

import cimems
from cimems import cim
from cimems.core import ShortCircuit, WhatIf
from tests.support.commands import run_command, strict_json
from tests.support.faults import add_line, add_machine, add_transformer, change, faults, fed
from tests.support.shared import case_network
from tests.support.studies import DEMO_GRID, DEMO_SCAN


@pytest.fixture
def builder():
    builder = fed(far=110, low=20)
    add_line(builder, "line", "grid", "far", 3 + 8j, 7 + 25j)
    add_transformer(builder, "low", ("D", "Yn"))
    add_machine(builder, "low")
    return builder


def named(result, code):
    return {id for note in result.diagnostics if note.code == code for id in note.ids}


@pytest.mark.parametrize("absent", [None, 0.0])
@pytest.mark.parametrize(
    ("id", "field", "said"),
    [
        ("G", "subtransient_x_pu", "satDirectSubtransX"),
        ("G", "rated_mva", "ratedS"),
        ("G", "rated_power_factor", "ratedPowerFactor"),
        ("feeder", "max_fault_a", "maxInitialSymShCCurrent"),
    ],
)
def test_missing_data_is_named_and_no_current_is_given(builder, id, field, said, absent):
    setattr(builder.network[id], field, absent)
    result = faults(builder)
    assert (result.status, named(result, "missing-data")) == ("failed", {id})
    assert said in result.diagnostics[0].message
    assert result.buses.ik3_ka.isna().all()
    skipped = faults(builder, skip_missing=True)
    assert (skipped.status, named(skipped, "missing-data-skipped")) == ("partial", {id})
    assert skipped.buses.ik3_ka.notna().all()


@pytest.mark.parametrize(
    "cls",
    [
        cim.EquivalentInjection,
        cim.EnergySource,
        cim.AsynchronousMachine,
        cim.VsConverter,
        cim.PowerElectronicsConnection,
    ],
)
def test_no_source_is_left_out_in_silence(builder, cls):
    before = faults(builder).buses.ik3_ka
    builder.connect(cls(id="new", p_mw=0, q_mvar=0), "far")
    assert named(faults(builder), "missing-data") == {"new"}
    assert faults(builder, source_ka={"new": 0}).buses.ik3_ka.equals(before)
    assert faults(builder, source_ka={"new": 1}).buses.ik3_ka["far"] == pytest.approx(before["far"] + 1, rel=3e-3)


def test_the_users_values_fill_only_the_gaps(builder):
    whole = faults(builder).buses.ip3_ka
    assert faults(builder, subtransient_x_pu=0.5, power_factor=0.5).buses.ip3_ka.equals(whole)
    change(builder.network["G"], subtransient_x_pu=None, rated_power_factor=None)
    result = faults(builder, subtransient_x_pu=0.2, power_factor=0.8)
    assert (result.status, named(result, "assumed-value")) == ("ok", {"G"})
    assert result.buses.ip3_ka.equals(whole)


def test_a_gap_spoils_only_its_own_island(builder):
    builder.network["G"].rated_mva = None
    result = ShortCircuit(builder.network).execute(what_if=WhatIf(open=["T"]))
    assert result.status == "partial"
    assert result.buses.ik3_ka.isna().to_dict() == {"grid": False, "far": False, "low": True}


@pytest.mark.parametrize(
    ("id", "field", "culprit", "spoiled"),
    [
        ("line", "x0_ohm", "line", {"grid", "far"}),
        ("feeder", "max_z0_to_z1", "feeder", {"grid", "far"}),
        ("G", "earthed", "G", {"low"}),
        ("T-end-1", "x0_ohm", "T", {"low"}),
        ("T-end-1", "connection_kind", "T", {"grid", "far", "low"}),
    ],
)
def test_a_gap_in_the_zero_sequence_ends_at_a_delta_winding(builder, id, field, culprit, spoiled):
    whole = faults(builder).buses
    setattr(builder.network[id], field, None)
    result = faults(builder)
    assert (result.status, named(result, "missing-zero-sequence")) == ("ok", {culprit})
    np.testing.assert_allclose(result.buses.ik1_ka, whole.ik1_ka.mask(whole.index.isin(spoiled)))
    assert result.buses.ik3_ka.equals(whole.ik3_ka)


def test_converters_alone_and_dead_buses_have_no_current(builder):
    builder.connect(cim.PowerElectronicsConnection(id="PV", p_mw=0, q_mvar=0, rated_mva=5), "far")
    study = ShortCircuit(builder.network, converter_current_pu=1.1)
    result = study.execute(what_if=WhatIf(open=["line"]))
    assert (result.status, named(result, "no-fault-source")) == ("partial", {"far"})
    result = study.execute(what_if=WhatIf(open=["line", "PV"]))
    assert (result.status, result.buses.ik3_ka.isna().sum()) == ("ok", 1)
    assert study.execute(what_if=WhatIf(open=["feeder", "G", "PV"])).status == "failed"


def test_the_loads_need_no_powers(builder):
    builder.connect(cim.EnergyConsumer(id="town"), "far")
    result = ShortCircuit(builder.network).execute(what_if=WhatIf(open=["G"]))
    assert (result.status, result.what_if) == ("ok", {"open": ("G",)})
    assert result.buses.ik3_ka["grid"] == pytest.approx(20)


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"case": "most"}, "max, min"),
        ({"power_factor": 85}, "0.01 to 1"),
        ({"source_ka": {"line": 1}}, "Name a machine"),
        ({"source_ka": {"feeder": -1}}, "0 to 1000"),
        ({"source_ka": {"feedr": 1}}, "Did you mean 'feeder'"),
    ],
)
def test_bad_options_are_refused(builder, options, said):
    with pytest.raises(cimems.CimemsError, match=said):
        faults(builder, **options)


def test_realgrid_needs_its_machines_data_and_then_has_every_current():
    network = case_network("cim/realgrid")
    assert len(named(ShortCircuit(network).execute(), "missing-data")) > 500
    result = ShortCircuit(network, subtransient_x_pu=0.2, power_factor=0.85).execute()
    live = result.buses[result.buses.energized]
    assert (result.status, len(live) > 6000) == ("ok", True)
    assert (live.ik3_ka > 0).all()
    assert live.ik1_ka.isna().all()  # its x0 are all placeholders


def test_the_command_reports_a_busbar_beyond_its_rating(builder, tmp_path):
    builder.busbar("Main bar", "grid").peak_limit_a = 40_000
    cimems.write_cgmes(builder.network, tmp_path / "grid.zip")
    report = run_command("study", "short-circuit", tmp_path / "grid.zip", "--out", tmp_path / "out")
    assert (report.exit_code, "Busbars beyond their peak rating: 1" in report.stdout) == (0, True)
    assert "ik1_ka" in (tmp_path / "out" / "buses.csv").read_text(encoding="utf-8-sig")
    document = strict_json(run_command("study", "short-circuit", tmp_path / "grid.zip", "--json").stdout)
    assert {row["id"]: row["ik1_ka"] for row in document["buses"]} == pytest.approx(
        faults(builder).buses.ik1_ka.to_dict()
    )


def test_the_command_starts_from_a_scan_and_says_what_it_lacks(tmp_path):
    network = cimems.load(DEMO_GRID)
    for machine in network.of_type(cimems.cim.SynchronousMachine):
        machine.subtransient_x_pu = machine.rated_power_factor = None
    cimems.write_cgmes(network, tmp_path / "grid.zip")
    assert run_command("study", "short-circuit", DEMO_GRID).exit_code == 0
    command = "study", "short-circuit", tmp_path / "grid.zip", "--scan", DEMO_SCAN
    refused = run_command(*command)
    assert (refused.exit_code, "subtransient_x_pu" in refused.stdout) == (1, True)
    done = run_command(*command, "--subtransient-x-pu", 0.2, "--power-factor", 0.85, "--skip-missing", "--json")
    assert (done.exit_code, strict_json(done.stdout)["start"]) == (0, "estimate")
