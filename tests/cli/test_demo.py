import shlex

import pytest

import cimems
from cimems.cli.demo import DEMO_GRID
from tests.support.commands import run_command, strict_json


def assert_true_state(document):
    network = cimems.load(DEMO_GRID)
    assert (document["status"], len(document["buses"])) == ("ok", 13)
    for bus in document["buses"]:
        (truth,) = network[bus["id"]].topological_node.sv_voltages
        assert bus["v_kv"] == pytest.approx(truth.v_kv, rel=3e-3)
        assert bus["angle_deg"] == pytest.approx(truth.angle_deg, abs=0.1)
    assert {violation["name"] for violation in document["violations"]} == {"Alder-Birch", "Fir 33 kV"}


def unused(document):
    return {reading["id"]: reading["status"] for reading in document["measurements"] if reading["status"] != "used"}


def test_the_estimate_finds_the_true_state_and_the_one_wrong_reading(tmp_path):
    run = run_command("demo", "--json", "--out", tmp_path)
    document = strict_json(run.stdout)
    assert_true_state(document)
    assert unused(document) == {"Birch 132 kV to Elm P": "rejected"}
    assert (run.exit_code, (tmp_path / "buses.csv").exists()) == (0, True)


def test_the_grids_own_values_are_a_clean_scan():
    document = strict_json(run_command("estimate", DEMO_GRID, "--json").stdout)
    assert_true_state(document)
    assert unused(document) == {}


def test_the_commands_that_the_report_suggests_work(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    report = run_command("demo").stdout
    assert all(name in report for name in ("Birch 132 kV to Elm P", "Alder-Birch", "Fir 33 kV"))
    commands = [shlex.split(line)[1:] for line in report.splitlines() if line.startswith("  cimems ")]
    assert {command[0] for command in commands} >= {"demo", "estimate"}
    assert {run_command(*command).exit_code for command in commands} == {0}


def test_files_of_the_users_own_are_never_replaced(tmp_path):
    assert [run_command("demo", "--files", tmp_path).exit_code for _ in range(2)] == [0, 0]
    (tmp_path / "scan.csv").write_text("mine")
    run = run_command("demo", "--files", tmp_path)
    assert (run.exit_code, (tmp_path / "scan.csv").read_text()) == (2, "mine")
    assert "is not the demo's" in run.stderr
