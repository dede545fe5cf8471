import json
import signal
import sqlite3
import threading
import time
import urllib.error
import urllib.request
from contextlib import closing, contextmanager
from itertools import pairwise

import pytest
import sqlalchemy as sa

from cimems.cim import CimemsError
from cimems.persistence import recorder
from cimems.scada_adapter import DatabaseUnavailableError, SqlSource, database
from cimems.service import Service
from tests.support.commands import run_command
from tests.support.jobs import Plant, ago, wait_for
from tests.support.proxy import Proxy


@contextmanager
def running(job, **options):
    cycles = []
    with Service(job, **options) as service:
        thread = threading.Thread(target=service.run, args=(cycles.append,))
        thread.start()
        try:
            yield service, cycles
        finally:
            service.stop()
            thread.join()


def plant_of(site, folder, **tables):
    plant = Plant(site, folder, **tables)
    plant.write()
    return plant


def assert_all_stored_once(plant, cycles):
    runs = plant.store.runs()[::-1]
    assert [(run.time, run.status) for run in runs] == [(cycle.time, cycle.status) for cycle in cycles]
    for run, cycle in zip(runs, cycles, strict=True):
        assert run.error or plant.store.result(run.id).to_dict() == cycle.estimate.to_dict()


def test_the_source_is_cut_off_and_restored(server, tmp_path):
    with Proxy(server.url) as proxy:
        plant = plant_of(server, tmp_path, scada={"url": proxy.url})
        with running(plant.job) as (service, cycles):
            wait_for(lambda: cycles)
            proxy.state = "cut"
            wait_for(lambda: [cycle.status for cycle in cycles[-2:]] == ["failed"] * 2)
            assert not service.health()["healthy"]
            proxy.state = "open"
            wait_for(lambda: cycles[-1].status == "ok")
            assert service.health()["healthy"]
    assert_all_stored_once(plant, cycles)


def test_a_server_that_stops_answering_is_given_up_on(server, tmp_path, monkeypatch):
    monkeypatch.setattr(database, "_SERVER_GRACE_S", 0.1)
    plant = plant_of(server, tmp_path)
    with Proxy(server.url) as proxy:
        source = SqlSource(
            proxy.url, query=f"SELECT tag, val AS value FROM {plant.table.name}", columns={"tag": "tag"}, timeout_s=0.5
        )
        proxy.freeze_on = plant.table.name.encode()
        with pytest.raises(DatabaseUnavailableError, match=r"no answer within 0\.5 s"):
            source.tags()


def test_a_slow_query_is_ended(site, monkeypatch):
    monkeypatch.setattr(database, "_SERVER_GRACE_S", 0.1)
    site.table("t", x=sa.Integer)
    count = "(WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 900) SELECT i FROM n)"
    query = f"SELECT 'a' AS tag, SUM(a.i + b.i + c.i + d.i) AS value FROM {count} a, {count} b, {count} c, {count} d"
    with pytest.raises(DatabaseUnavailableError):
        SqlSource(site.url, query=query, columns={"tag": "tag"}, timeout_s=0.2).snapshot(["a"], ago(0))


def test_runs_wait_while_the_store_is_cut_off(server, tmp_path):
    with Proxy(server.url) as proxy:
        plant = plant_of(server, tmp_path, store={"url": proxy.url})
        proxy.state = "cut"
        with running(plant.job) as (service, cycles):
            wait_for(lambda: len(cycles) > 2)
            assert (cycles[-1].status, service.health()["healthy"]) == ("ok", False)
            proxy.state = "open"
            wait_for(lambda: cycles[-1].run_id)
    assert_all_stored_once(plant, cycles)


def test_a_commit_whose_answer_is_lost_is_not_stored_twice(server, tmp_path):
    seen = []

    def is_the_runs_commit(data):
        seen.extend([True] * (b"latest_buses" in data))
        return bool(seen) and b"COMMIT" in data and b"COMMITTED" not in data

    with Proxy(server.url) as proxy:
        plant = plant_of(server, tmp_path, store={"url": proxy.url})
        with Service(plant.job) as service:
            cycles = [service.run_once()]
            proxy.cut_answer_to = is_the_runs_commit
            cycles.append(service.run_once())
            assert (cycles[1].run_id, len(plant.store.runs())) == (None, 2)
            proxy.cut_answer_to = None
            wait_for(lambda: cycles.append(service.run_once()) or cycles[-1].run_id)
    assert_all_stored_once(plant, cycles)


def test_a_locked_store(sqlite, tmp_path):
    plant = plant_of(sqlite, tmp_path, store={"timeout": "50ms"})
    with running(plant.job) as (service, cycles), closing(sqlite3.connect(tmp_path / "results.db", 30)) as other:
        wait_for(lambda: cycles and cycles[-1].run_id)
        other.execute("BEGIN EXCLUSIVE")
        wait_for(lambda: [cycle.run_id for cycle in cycles[-2:]] == [None] * 2)
        assert "locked" in service.store_error
        other.rollback()
        wait_for(lambda: cycles[-1].run_id)
    assert_all_stored_once(plant, cycles)


def test_a_locked_table_of_a_server(server, tmp_path):
    plant = plant_of(server, tmp_path)
    plant.store.save_run("other", ago(0), error="which creates the tables")
    server.query_store("DELETE FROM cimems_runs")
    plant.configure(store={"timeout": "500ms"})
    lock = f"LOCK TABLE {server.prefix}blocks" + " WRITE" * (server.kind == "mariadb")
    with Service(plant.job) as service:
        with server.store_engine.connect() as other:
            other.exec_driver_sql(lock)
            cycles = [service.run_once()]
            assert (cycles[0].status, cycles[0].run_id, plant.store.runs()) == ("ok", None, [])
        wait_for(lambda: cycles.append(service.run_once()) or cycles[-1].run_id)
    assert_all_stored_once(plant, cycles)


def test_a_full_store(sqlite, tmp_path, monkeypatch):
    plant, settings, cap = plant_of(sqlite, tmp_path), database.Database._session_settings, []
    monkeypatch.setattr(database.Database, "_session_settings", lambda *given: settings(*given) + cap)
    with running(plant.job) as (service, cycles):
        wait_for(lambda: cycles)
        cap.append("PRAGMA max_page_count = 1")  # SQLite then answers as it does on a full disk
        wait_for(lambda: [cycle.run_id for cycle in cycles[-2:]] == [None] * 2)
        assert "full" in service.store_error
        cap.clear()
        wait_for(lambda: cycles[-1].run_id)
    assert_all_stored_once(plant, cycles)


def test_the_backlog_is_bounded(sqlite, tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(recorder, "_BACKLOG_BYTES", 1)
    (tmp_path / "file").touch()
    with Service(plant_of(sqlite, tmp_path, store={"url": "sqlite:///file/results.db"}).job) as service:
        assert [service.run_once().status for _ in range(3)] == ["ok"] * 3
    assert caplog.text.count("is dropped") == 2


def test_a_second_service_on_one_job_is_refused(site, tmp_path):
    plant = plant_of(site, tmp_path)
    with Service(plant.job):
        with pytest.raises(CimemsError, match="already running"):
            Service(plant.job)
        Service(plant.job.model_copy(update={"name": "other"})).__exit__()
    Service(plant.job).__exit__()


def test_slow_cycles_do_not_overlap_or_pile_up(sqlite, tmp_path, caplog):
    spans = []

    def slow(cycle):
        time.sleep(0.12)
        spans.append((cycle.time, ago(0)))
        return cycle.estimate

    with running(plant_of(sqlite, tmp_path).job, studies={"slow": slow}) as (_, cycles):
        wait_for(lambda: len(cycles) > 2)
    assert all(earlier[1] < later[0] for earlier, later in pairwise(spans))
    assert "is skipped" in caplog.text


def fetch(port, path):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        with opener.open(f"http://127.0.0.1:{port}{path}", timeout=30) as answer:
            return answer.status, answer.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()


def test_the_process_survives_sigkill_serves_metrics_and_stops_on_sigterm(sqlite, tmp_path):
    plant = plant_of(sqlite, tmp_path, monitor={"port": 0})

    def logged_runs():
        return [line["run"] for line in plant.log() if line["event"] == "cycle"]

    with plant.start() as process:
        try:
            wait_for(lambda: len(logged_runs()) > 1)
            assert "already running" in run_command("run", plant.path, "--once").stderr
        finally:
            process.kill()
    committed = logged_runs()
    with plant.start() as process:
        try:
            wait_for(logged_runs)
            port = next(line["port"] for line in plant.log() if line["event"] == "started")
            assert json.loads(fetch(port, "/health")[1])["healthy"]
            assert 'cimems_readings{status="rejected"} 1.0' in fetch(port, "/metrics")[1]
            assert run_command("health", plant.path).exit_code == 0
            (tmp_path / "scada.db").rename(tmp_path / "away.db")
            wait_for(lambda: fetch(port, "/health")[0] == 503)
            process.send_signal(signal.SIGTERM)
            assert process.wait(30) == 0
        finally:
            process.kill()
    assert plant.log()[-1]["event"] == "stopped"
    runs = plant.store.runs()
    assert {run.id for run in runs} >= {*committed, *logged_runs()}
    assert all(run.error or len(plant.store.result(run.id).records("measurements")) == len(plant.scan) for run in runs)
    assert run_command("health", plant.path).exit_code == 1


@pytest.mark.parametrize(
    "url",
    [
        "postgresql://user:${DB_KEY}@127.0.0.1:PORT/test",
        "mariadb://user:${DB_KEY}@127.0.0.1:PORT/test",
        "postgresql://user@127.0.0.1:PORT/test?password=Hunter2x",
        "postgresql://user:Hunter@2x@127.0.0.1:PORT/test",
        "postgresql//user:Hunter2x@127.0.0.1:PORT/test",
        "nosuchsql://user:Hunter2x@127.0.0.1:PORT/test",
    ],
)
def test_passwords_reach_no_output_and_no_store(sqlite, tmp_path, monkeypatch, url):
    monkeypatch.setenv("DB_KEY", "Hunter/2x@%:")
    with Proxy("postgresql://127.0.0.1/test") as proxy:
        proxy.state = "cut"
        plant = Plant(sqlite, tmp_path, scada={"url": url.replace("PORT", str(sa.make_url(proxy.url).port))})
        outcome = run_command("run", plant.path, "--once", "--json", "--log-format", "json")
    said = outcome.stdout + outcome.stderr + str(plant.store.runs()) + repr(plant.job)
    assert (outcome.exit_code > 0, "Hunter" in said, "2x" in said.replace(str(tmp_path), "")) == (True, False, False)


def test_a_password_in_a_crash_is_struck_out(sqlite, tmp_path, monkeypatch):
    monkeypatch.setenv("API_TOKEN", "Hunter2x")
    (tmp_path / "own.py").write_text(
        "from cimems.scada_adapter import ScadaSource\n"
        "class Own(ScadaSource):\n"
        "    def __init__(self, key): self.key = key\n"
        "    def snapshot(self, tags, time): raise RuntimeError(f'refused {self.key}')\n"
    )
    own = {"url": None, "table": None, "columns": None, "source": "own.py:Own", "options": {"key": "${API_TOKEN}"}}
    plant = Plant(sqlite, tmp_path, scada=own)
    outcome = run_command("run", plant.path, "--once")
    assert (outcome.exit_code, "Hunter" in outcome.output) == (1, False)
    assert "refused ***" in plant.store.runs()[0].error
