import csv
from datetime import UTC, datetime, timedelta

import pytest

import cimems
from cimems import cim
from cimems.service.simulated_scada import FAILING_METER, JOB, TRIPPED_BREAKERS
from tests.support.commands import run_command, strict_json
from tests.support.jobs import DEMO, WRONG_METER, Plant, ago

T0 = datetime(2025, 3, 1, 12, tzinfo=UTC)


@pytest.fixture
def plant(sqlite, tmp_path):
    return Plant(sqlite, tmp_path)


def document(*arguments, exit_code=0):
    outcome = run_command(*arguments, "--json")
    assert outcome.exit_code == exit_code, outcome.output
    return strict_json(outcome.stdout)


def test_run_once_prints_the_estimate_and_history_has_it(plant):
    assert document("history", plant.path) == {"runs": []}
    assert document("run", plant.path, "--once", exit_code=1)["status"] == "failed"
    plant.write()
    estimate = document("run", plant.path, "--once")
    direct = document("estimate", DEMO / "grid.zip", "--scan", DEMO / "scan.csv")
    assert [bus["v_kv"] for bus in estimate["buses"]] == pytest.approx([bus["v_kv"] for bus in direct["buses"]])
    runs = document("history", plant.path)["runs"]
    assert [(run["id"], run["status"]) for run in runs] == [(2, "ok"), (1, "failed")]
    assert runs[0]["time"] == estimate["time"]
    assert document("history", plant.path, "--run", "latest") == estimate
    assert document("history", plant.path, "--run", "1", exit_code=1)["status"] == "failed"
    assert document("history", plant.path, "--run", "9" * 30, exit_code=2)["error"]["code"] == "unknown-run"

    bus = estimate["buses"][0]
    assert [row["v_kv"] for row in document("history", plant.path, "--bus", bus["id"])["trend"]] == [None, bus["v_kv"]]
    assert document("history", plant.path, "--meter", WRONG_METER)["trend"][1]["status"] == "rejected"
    for options, text in (
        ([], "failed"),
        (["--run", 2], WRONG_METER),
        (["--bus", bus["id"]], "v_kv"),
        (["--meters"], "10 runs"),
    ):
        assert text in run_command("history", plant.path, *options).stdout
    run_command("history", plant.path, "--out", plant.folder / "out")
    with (plant.folder / "out" / "runs.csv").open() as file:
        assert [row["status"] for row in csv.DictReader(file)] == ["ok", "failed"]


@pytest.mark.parametrize("options", [["--once"], []])
def test_a_wrong_table_ends_the_job_at_once(plant, options):
    plant.configure(scada={"table": "reedings"})
    outcome = run_command("run", plant.path, *options)
    assert (outcome.exit_code, "has no table 'reedings'" in outcome.stderr) == (2, True)


def test_a_run_that_is_not_stored_is_no_success(plant):
    plant.write()
    plant.configure(store={"url": "sqlite:///points.csv/results.db"})
    assert document("run", plant.path, "--once", exit_code=1)["run"] is None


def test_replay_estimates_each_time_and_resumes(plant):
    plant.write(moment=T0)
    plant.write({WRONG_METER: 56.0}, T0 + timedelta(minutes=15))
    span = ("replay", plant.path, "--every", "10m", "--from", "2025-03-01 13:00+01:00", "--to")
    first = document(*span, "2025-03-01 12:10")["runs"]
    runs = document(*span, "2025-03-01T12:30Z")["runs"]
    assert [(run["id"], run["time"][11:16]) for run in runs] == [(1, "12:00"), (2, "12:10"), (3, "12:20"), (4, "12:30")]
    assert runs[:2] == first
    trend = document("history", plant.path, "--meter", WRONG_METER, "--from", "2025-03-01 12:10")["trend"]
    assert [row["value"] == 56 for row in trend] == [False, True, True]
    assert [run["id"] for run in document(*span, "2025-03-01 12:00", "--again")["runs"]] == [5]
    assert plant.site.query_store("SELECT * FROM cimems_latest_buses") == []
    assert document(*span, "2025-02-01", exit_code=2)["error"]["code"] == "bad-span"
    assert document(*span, "01/02/2025", exit_code=2)["error"]["code"] == "bad-time"
    plant.configure(scada={"layout": "current"})
    assert document(*span, "2025-03-02", exit_code=2)["error"]["code"] == "no-history"


def test_points_finds_what_is_wrong_with_a_map(plant):
    plant.write(moment=ago(7200))
    plant.write(plant.scan.select(plant.scan.ids != WRONG_METER))
    plant.write({"spare": 1.0, "Mixed": 1.0, "typo": 1.0})
    check = document("points", plant.path)
    assert (check["status"], [row["tag"] for row in check["silent"]]) == ("partial", [WRONG_METER])
    with (plant.folder / "points.csv").open("a") as file:
        file.write("typo,v,Aldr 132 kV,,,\nmixed,v,Alder 132 kV,,,\nabsent,v,Alder 132 kV,,,\n")
    check = document("points", plant.path, exit_code=1)
    assert "Did you mean 'Alder 132 kV'" in check["unknown_ids"][0]["problem"]
    silent = {row["tag"]: row["problem"] for row in check["silent"]}
    assert (silent["mixed"], silent["absent"]) == ("the source spells it 'Mixed'", "the source has no such tag")
    assert check["unmapped_tags"] == [{"tag": "Mixed"}, {"tag": "spare"}]
    assert "Silent points: 3" in run_command("points", plant.path).stdout


def test_a_drafted_map_runs_as_it_is(plant):
    network = cimems.load(DEMO / "grid.zip")
    tags = {f"SCADA/{analog.name}".upper().replace(" ", "_"): analog for analog in network.of_type(cim.Analog)}
    line = network.of_type(cim.ACLineSegment)[0]
    unmapped = tags.popitem()[1]
    plant.write({tag: analog.values[0].value for tag, analog in tags.items()} | {"=cmd()": 1.0, "%%": 1.0})
    plant.write({"rtu.Alder 132 kV to Birch breaker.state": 1.0, f"{line.id}/2/kW": float("nan")})
    assert document("points", plant.path, "--draft", exit_code=2)["error"]["code"] == "exists"
    (plant.folder / "points.csv").unlink()
    for command in (["points"], ["run", "--once"]):
        assert "--draft` writes one" in document(*command, plant.path, exit_code=2)["error"]["message"]
    assert document("points", plant.path, "--draft")["unmatched"] == 2
    with (plant.folder / "points.csv").open() as file:
        rows = list(csv.DictReader(file))
    by_tag = {row["tag"]: row for row in rows}
    assert {tag: by_tag[tag]["at"] for tag in tags} == {tag: analog.id for tag, analog in tags.items()}
    assert [by_tag[f"{line.id}/2/kW"][name] for name in ("kind", "at", "end", "unit")] == ["p", line.id, "2", "kW"]
    assert by_tag["rtu.Alder 132 kV to Birch breaker.state"]["kind"] == "status"
    assert "'=cmd()" in by_tag
    assert unmapped.id in [row["at"] for row in rows if not row["tag"]]
    readings = document("run", plant.path, "--once")["measurements"]
    assert {row["status"] for row in readings if row["value"] is not None} == {"used"}


def test_models_are_saved_and_listed(plant):
    assert document("models", plant.path, "--save", DEMO / "grid.zip", "--name", "north")["models"][0]["version"] == 1
    assert "north" in run_command("models", plant.path).stdout
    assert run_command("models", plant.path, "--save").exit_code == 2


def test_the_live_demo_shows_the_load_curve_the_trip_and_the_failing_meter(tmp_path, monkeypatch):
    monkeypatch.setattr("cimems.cli.demo_live.JOB", JOB.replace("250ms", "1ms"))
    shown = document("demo", "--live", "--files", tmp_path, "--cycles", 19)
    assert [run["status"] for run in shown["runs"]] == ["ok"] * 19
    assert [(meter["id"], meter["affected_runs"]) for meter in shown["meters"]] == [(FAILING_METER, 4)]
    assert shown["runs"][2]["loss_mw"] > 2 * shown["runs"][-5]["loss_mw"]
    trend = document("history", tmp_path / "job.toml", "--meter", f"{TRIPPED_BREAKERS[0]} status")["trend"]
    assert [row["value"] for row in trend] == [1] * 7 + [0] * 5 + [1] * 7
    assert "cimems history" in run_command("demo", "--live", "--files", tmp_path, "--cycles", 1).stdout


def test_the_live_demo_leaves_a_users_database_alone(tmp_path):
    (tmp_path / "scada.db").write_text("mine")
    assert document("demo", "--live", "--files", tmp_path, exit_code=2)["error"]["code"] == "in-use"
