"""The solved SSH, TP and SV."""

import re
import zipfile

import pytest

import cimems
from cimems import cim
from cimems.cli.demo import DEMO_GRID, DEMO_SCAN
from cimems.core import StateEstimation, write_solution
from tests.support.cgmes import (
    header,
    objects_of,
    powsybl_voltage_errors,
    schema_faults,
    with_solution,
    xml_files,
)
from tests.support.commands import run_command
from tests.support.shared import case_network, case_path, case_scan
from tests.support.small_grids import grid_of

CASES = [
    ("microgrid-assembled", "scan.csv"),
    ("microgrid-cgmes3", "scan.csv"),
    ("microgrid-t4-node-breaker", "scan-switched.csv"),
    ("nordic44-cgmes3", "scan-switched.csv"),
    ("pst-tabular", "scan.csv"),
]


@pytest.fixture(scope="module", params=CASES, ids=[case for case, _ in CASES])
def solved(request, tmp_path_factory):
    """The result, its zip, and a zip of the model with that solution."""
    case, scan = request.param
    folder, network = tmp_path_factory.mktemp("solved"), case_network(f"cim/{case}")
    result = StateEstimation(network).execute(case_scan(f"cim/{case}", scan))
    write_solution(result, folder / "solved.zip")
    assert network.revision == result.grid.model.revision
    both = with_solution(case_path(f"cim/{case}/model.zip"), folder / "solved.zip", folder / "both.zip")
    return result, folder / "solved.zip", both


def assert_holds(network, result):
    """The network's positions, buses and state variables are the result's."""
    assert sorted(grid_of(network).topology.listed_members) == sorted(result.buses.nodes)
    assert grid_of(network).y_mutual_pu.sum() == pytest.approx(result.grid.y_mutual_pu.sum())
    buses = {bus["id"]: bus for bus in result.records("buses")}
    for row in result.records("terminals"):
        terminal = network[row["id"]]
        if row["bus"] and buses[row["bus"]]["observable"]:
            (voltage,), bus = (
                (terminal.topological_node or terminal.node.topological_node).sv_voltages,
                buses[row["bus"]],
            )
            assert (voltage.v_kv, voltage.angle_deg) == (bus["v_kv"], bus["angle_deg"])
            if isinstance(terminal.equipment, cim.EnergyConsumer) and row["p_mw"] is not None:
                assert terminal.equipment.p_mw == terminal.sv_power_flows[0].p_mw == row["p_mw"]


def test_the_model_with_its_solution_holds_the_estimate(solved):
    result, _, both = solved
    assert_holds(cimems.load(both), result)


def test_the_headers_name_the_profiles_and_depend_on_files_that_exist(solved):
    result, solution, both = solved
    kind_of = {header(root)["id"][0]: header(root)["profile"][0] for root in xml_files(both).values()}
    earlier = {f"urn:uuid:{document.model_id}" for document in result.grid.model.network.documents}
    lost = {f"urn:uuid:{key}" for d in result.grid.model.network.documents for key in d.depends_on} - earlier
    for found in map(header, xml_files(solution).values()):
        assert any(word in found["profile"][0] for word in ("SteadyState", "Topology/", "Topology-", "StateVariables"))
        assert found["id"][0] not in earlier
        assert set() < set(found["DependentOn"]) <= kind_of.keys() | lost
        if "StateVariables" in found["profile"][0]:
            assert {key for key, kind in kind_of.items() if "Topology" in kind or "Steady" in kind} <= {
                *found["DependentOn"]
            }
    assert schema_faults(both, only="_SV") == {}


def test_powsybl_reads_the_estimated_voltages(solved):
    powsybl = pytest.importorskip("pypowsybl")
    result, _, both = solved
    kv, degrees, compared = powsybl_voltage_errors(powsybl.network.load(both), result)
    assert compared
    assert max(kv, degrees) < 1e-9


def demo_scan(folder, keep=lambda line: True, **statuses):
    lines = [line for line in DEMO_SCAN.read_text().splitlines() if line.startswith("id,") or keep(line)]
    for switch, status in statuses.items():
        lines = [line.replace("closed", status) if line.startswith(f"{switch} status") else line for line in lines]
    (folder / "scan.csv").write_text("\n".join(lines))
    return folder / "scan.csv"


def test_the_command_dates_the_solution_by_the_scan(tmp_path):
    scan = demo_scan(tmp_path)
    scan.write_text(scan.read_text().replace("2026-01-15T17:30", "2026-03-01T08:15"))
    assert run_command("estimate", DEMO_GRID, "--scan", scan, "--cgmes", tmp_path / "out.zip").exit_code == 0
    headers = [header(root) for root in xml_files(tmp_path / "out.zip").values()]
    assert [found["scenarioTime"] for found in headers] == [["2026-03-01T08:15:00Z"]] * 3
    assert all(len(found["Supersedes"]) == 1 for found in headers)
    assert schema_faults(with_solution(DEMO_GRID, tmp_path / "out.zip", tmp_path / "both.zip")) == {}


def test_a_load_flow_on_the_solved_hypothesis_finds_the_estimate(tmp_path):
    powsybl = pytest.importorskip("pypowsybl")
    result = StateEstimation(cimems.load(DEMO_GRID)).execute(cimems.read_scan(DEMO_SCAN))
    write_solution(result, tmp_path / "out.zip")
    peer = powsybl.network.load(with_solution(DEMO_GRID, tmp_path / "out.zip", tmp_path / "both.zip"))
    powsybl.loadflow.run_ac(peer, powsybl.loadflow.Parameters(distributed_slack=False, use_reactive_limits=False))
    assert powsybl_voltage_errors(peer, result)[0] < 1e-3


def test_a_dead_bus_has_zero_voltage_and_an_unobservable_one_has_none(tmp_path):
    opened = {"Willow 33 kV load breaker": "open"}
    scan = demo_scan(
        tmp_path,
        lambda line: ",status," in line or not re.search("Larch|Willow|Hazel.* load|Fir 33 kV load", line),
        **opened,
    )
    # The flows are still those with the load on, which would otherwise overrule the breaker.
    result = StateEstimation(cimems.load(DEMO_GRID), positions="trust").execute(cimems.read_scan(scan))
    write_solution(result, tmp_path / "out.zip")
    both = with_solution(DEMO_GRID, tmp_path / "out.zip", tmp_path / "both.zip")
    network = cimems.load(both)
    assert (result.status, schema_faults(both)) == ("partial", {})
    assert_holds(network, result)
    assert network["willow-33-load"].terminals[0].topological_node.sv_voltages[0].v_kv == 0
    assert network["willow-33"].topological_node.id == "willow-33-tn"
    assert not network["larch-33"].topological_node.sv_voltages
    assert (network["larch-33-load"].p_mw, network["willow-33-load"].p_mw) == (3.5, 14.9)


def test_a_matpower_solution_comes_with_the_equipment_that_export_writes(tmp_path):
    network = case_network("matpower/case118")
    result = StateEstimation(network).execute(case_scan("matpower/case118"))
    write_solution(result, tmp_path / "solved.zip")
    cimems.write_cgmes(network, tmp_path / "model.zip")
    assert schema_faults(tmp_path / "solved.zip") == {}
    assert_holds(cimems.load(tmp_path / "solved.zip"), result)
    solved, model = (xml_files(tmp_path / name)["model_EQ.xml"] for name in ("solved.zip", "model.zip"))
    assert header(solved)["id"] == header(model)["id"]
    again = StateEstimation(cimems.load(tmp_path / "solved.zip")).execute(case_scan("matpower/case118"))
    assert again.objective == pytest.approx(result.objective, rel=1e-9)


def test_edited_equipment_is_written_too(tmp_path):
    network = cimems.load(DEMO_GRID)
    network["alder-fir"].length_km = 99.0
    before = objects_of(network)
    write_solution(StateEstimation(network).execute(), tmp_path / "out.zip")
    assert cimems.load(tmp_path / "out.zip")["alder-fir"].length_km == 99.0
    assert objects_of(network) == before


def test_an_equipment_model_alone_gets_whole_new_profiles(tmp_path):
    with zipfile.ZipFile(DEMO_GRID) as whole, zipfile.ZipFile(tmp_path / "eq.zip", "w") as part:
        part.writestr("demo_EQ.xml", whole.read("demo_EQ.xml"))
    result = StateEstimation(cimems.load(tmp_path / "eq.zip")).execute(cimems.read_scan(DEMO_SCAN))
    write_solution(result, tmp_path / "out.zip")
    assert sorted(xml_files(tmp_path / "out.zip")) == ["eq_SSH.xml", "eq_SV.xml", "eq_TP.xml"]
    assert schema_faults(tmp_path / "eq.zip", tmp_path / "out.zip") == {}
    assert_holds(cimems.load(tmp_path / "eq.zip", tmp_path / "out.zip"), result)


def test_an_untrustworthy_or_stale_result_is_not_written(tmp_path):
    run = run_command("estimate", DEMO_GRID, "--scan", DEMO_SCAN, "--bad-data", "off", "--cgmes", tmp_path / "out.zip")
    assert (run.exit_code, "is not written" in run.stderr) == (1, True)
    network = cimems.load(DEMO_GRID)
    result = StateEstimation(network).execute()
    network["alder-fir"].x_ohm = 1.0
    with pytest.raises(cimems.CimemsError, match="Solve it again"):
        write_solution(result, tmp_path / "out.zip")
    assert not list(tmp_path.iterdir())
