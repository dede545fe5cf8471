import csv
import shutil
from datetime import timedelta

import numpy as np
import pytest

import cimems
from cimems import cim
from cimems.core import Result, StateEstimation
from cimems.service import Service, attach_readings, load_job
from tests.support.jobs import DEMO, WRONG_METER, Plant, ago, tags_of, write_job, write_points
from tests.support.shared import case_path, case_scan

SMALLGRID = "cim/smallgrid-node-breaker"
BREAKER = "Birch 132 kV coupler Q1 status"


def codes(cycle):
    return {note.code for note in cycle.estimate.diagnostics}


def assert_state(result, path):
    buses = {bus["id"]: bus for bus in result.records("buses")}
    bus_of = {terminal["id"]: terminal["bus"] for terminal in result.records("terminals")}
    with path.open() as file:
        expected = [row for row in csv.DictReader(file) if row["v_kv"]]
    assert (result.status, len(expected) > 400) == ("ok", True)
    found = [buses[bus_of[row["terminal"]]] for row in expected]
    v_kv, angle, island, nominal = (
        np.array([float(row[n]) for row in expected]) for n in ("v_kv", "angle_deg", "island", "nominal_kv")
    )
    assert np.abs(([bus["v_kv"] for bus in found] - v_kv) / nominal).max() < 1e-5
    shift = [bus["angle_deg"] for bus in found] - angle
    assert max(np.ptp(shift[island == number]) for number in set(island)) < 1e-3


def test_smallgrid_before_and_after_switching(site, tmp_path):
    before, after = case_scan(SMALLGRID), case_scan(SMALLGRID, "scan-switched.csv")
    plant = Plant(site, tmp_path, case_path(SMALLGRID) / "model.zip", [before, after])
    plant.write(before)
    with Service(plant.job) as service:
        first, second = service.run_once(), service.run_once()
        plant.write(dict.fromkeys(set(tags_of(before)) - set(tags_of(after)), np.nan))
        plant.write(after)
        third = service.run_once()
    assert_state(plant.store.result(first.run_id), case_path(SMALLGRID) / "expected.csv")
    assert_state(plant.store.result(third.run_id), case_path(SMALLGRID) / "expected-switched.csv")
    assert second.estimate.iterations < first.estimate.iterations
    assert first.estimate.grid.topology is second.estimate.grid.topology is not third.estimate.grid.topology
    assert plant.store.result(third.run_id).to_dict() == third.estimate.to_dict()
    again = StateEstimation(plant.store.load_model(plant.store.run(third.run_id).model_id))
    assert again.execute(plant.store.scan(third.run_id)).objective == pytest.approx(third.estimate.objective, rel=1e-3)


@pytest.fixture
def plant(sqlite, tmp_path):
    shutil.copy(DEMO / "grid.zip", tmp_path)
    made = Plant(sqlite, tmp_path, "grid.zip")
    made.write(moment=ago(5))
    return made


def test_a_changed_point_map_is_picked_up_and_a_broken_one_is_not(plant):
    points = plant.folder / "points.csv"
    with Service(plant.job) as service:
        assert WRONG_METER in service.run_once().scan.ids
        write_points(points, plant.scan.select(plant.scan.ids != WRONG_METER))
        good = points.read_text()
        assert WRONG_METER not in service.run_once().scan.ids
        points.write_text(good + "x,p,nowhere,,,\n")
        for _ in range(2):
            cycle = service.run_once()
            assert (cycle.status, "reload-failed" in codes(cycle), "x" in cycle.scan.ids) == ("ok", True, False)
        points.write_text(good)
        assert "reload-failed" not in codes(service.run_once())


def test_a_changed_model_is_picked_up_and_stored_as_a_new_version(plant):
    network, path = cimems.load(DEMO / "grid.zip"), plant.folder / "grid.zip"
    line = network.of_type(cim.ACLineSegment)[0]
    line.description = "rebuilt"
    with Service(plant.job) as service:
        service.run_once()
        path.write_bytes(path.read_bytes()[:5000])  # still being copied
        assert "reload-failed" in codes(service.run_once())
        cim.write_cgmes(network, path)
        assert service.run_once().network[line.id].description == "rebuilt"
    with Service(plant.job) as service:
        service.run_once()
    assert [run.model_id for run in plant.store.runs()] == [2, 2, 1, 1]


def test_a_job_can_follow_a_stored_model(plant):
    plant.configure(model={"files": None, "stored": "grid"})
    with pytest.raises(cim.UnknownIdError, match="--save"):
        Service(plant.job)
    network = cimems.load(DEMO / "grid.zip")
    plant.store.save_model(network, "grid")
    with Service(plant.job) as service:
        service.run_once()
        network.of_type(cim.ACLineSegment)[0].description = "rebuilt"
        plant.store.save_model(network, "grid")
        service.run_once()
    assert ([run.model_id for run in plant.store.runs()], len(plant.store.models())) == ([2, 1], 2)


def test_the_last_known_position_outlasts_a_restart_and_a_failed_cycle(plant):
    with Service(plant.job) as service:
        service.run_once()
    plant.store.save_run("job", ago(0), error="the source was down")
    plant.site.execute(plant.table.update().where(plant.table.c.tag == BREAKER).values(val=7))
    with Service(plant.job) as service:
        cycle = service.run_once()
    assert "position-held" in codes(cycle)
    assert cycle.scan.values[cycle.scan.ids == BREAKER] == 1


def test_studies_are_stored_and_cannot_cost_the_estimate(plant):
    studies = {
        "lowest": lambda cycle: Result(figures={"v_pu": np.nanmin(cycle.estimate.columns("buses")["v_pu"])}),
        "broken": lambda cycle: 1 / 0,
    }
    with Service(plant.job, studies=studies) as service:
        cycle = service.run_once()
    assert plant.store.run(cycle.run_id).results == {"estimate": "ok", "lowest": "ok", "broken": "failed"}
    assert plant.store.result(cycle.run_id, "lowest").v_pu == cycle.estimate.buses.v_pu.min()
    with Service(plant.job, studies={"odd": lambda cycle: Result(tables={"t": {"x": [object()]}})}) as service:
        assert plant.store.run(service.run_once().run_id).results == {"estimate": "ok", "odd": "failed"}


def test_stale_readings_fail_the_cycle_with_the_reason(plant):
    plant.configure(scada={"max_age": "1s"})
    with Service(plant.job) as service:
        run = plant.store.run(service.run_once().run_id)
        assert (run.status, "older than `max_age`" in run.error) == ("failed", True)
        plant.write()
        assert service.run_once().status == "ok"


@pytest.mark.parametrize(("hours", "code"), [(2, "source-ahead"), (None, "source-idle")])
def test_a_wrong_time_zone_or_a_stopped_source_shows(sqlite, tmp_path, hours, code):
    plant = Plant(sqlite, tmp_path)
    plant.write(moment=ago(3600))
    if hours:
        plant.write(moment=ago(0) + timedelta(hours=hours))
    with Service(plant.job) as service:
        assert code in codes(service.run_once())


def test_old_runs_are_removed(plant):
    plant.configure(store={"keep": "1d"}, estimator={"bad_data": "off"})
    with Service(plant.job) as service:
        assert service.run_once().status == "suspect"
        plant.site.query_store("UPDATE cimems_runs SET stored_at = '2020-01-01 00:00:00'")
        kept = [service.run_once().run_id for _ in range(2)]
    assert [run.id for run in plant.store.runs()] == kept[::-1]


OWN_SOURCE = """
from cimems import read_scan
from cimems.scada_adapter import ScadaSource, Snapshot

class Own(ScadaSource):
    def __init__(self, path):
        scan = read_scan(path)
        self.values = dict(zip(scan.ids, scan.values))

    def snapshot(self, tags, time):
        return Snapshot(time, [self.values.get(tag) for tag in tags])
"""


def test_a_scan_file_or_a_users_class_as_the_source(plant):
    (plant.folder / "own.py").write_text(OWN_SOURCE)
    expected = StateEstimation(cimems.load(DEMO / "grid.zip")).execute(plant.scan).objective
    own = {"source": "own.py:Own", "options": {"path": str(DEMO / "scan.csv")}, "points": "points.csv"}
    for scada in ({"file": str(DEMO / "scan.csv")}, own):
        with Service(load_job(write_job(plant.path, model={"files": "grid.zip"}, scada=scada))) as service:
            assert service.run_once().estimate.objective == pytest.approx(expected)


def test_readings_become_values_on_the_cim_objects():
    network, scan = cimems.load(DEMO / "grid.zip"), cimems.read_scan(DEMO / "scan.csv")
    for value in network.of_type(cim.MeasurementValue):
        value.value = None
    scan = scan.with_values(scan.values, quality=np.where(scan.ids == WRONG_METER, "bad", "good"))
    scan = scan.with_values(scan.values, sigmas=np.full(len(scan), np.nan))
    expected = StateEstimation(network).execute(scan)
    attach_readings(network, scan.with_values(scan.values * 0))
    size, values = len(network), attach_readings(network, scan, ago(0))
    assert (len(network), len(values)) == (size, len(scan))
    assert {type(value) for value in values} == {cim.AnalogValue, cim.DiscreteValue}
    assert [value.quality for value in values].count("bad") == 1
    found = StateEstimation(network).execute()
    np.testing.assert_allclose(found.columns("buses")["v_pu"], expected.columns("buses")["v_pu"], atol=1e-9)


def test_a_models_own_analog_keeps_its_unit_and_sign():
    network = cimems.load(DEMO / "grid.zip")
    analog = next(item for item in network.of_type(cim.Analog) if item.unit_symbol == "W")
    analog.unit_multiplier, analog.positive_flow_in = "k", False
    attach_readings(network, cim.Scan(at=[analog.id], value=[2.0], unit=["MW"]))
    assert analog.values[0].value == 2000
