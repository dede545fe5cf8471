"""Kills `cimems run` fifty times, and checks the store each time: python -m benchmarks.service_kills [DATABASE]...

The first kills fall while a new store is being created, and the others at random moments among the cycles.
Each process is forked (so not on Windows), which spares it the imports.
"""

import importlib
import multiprocessing
import random
import sys
import tempfile
import time
from pathlib import Path

import sqlalchemy as sa

from cimems.cli.app import app
from tests.support.databases import KINDS, site_of
from tests.support.jobs import Plant, wait_for

KILLS, EARLY_KILLS = 50, 5


def run_job(plant: Plant) -> None:
    with (plant.folder / "log").open("a") as sys.stderr:
        app(["run", str(plant.path)])


def logged(plant: Plant) -> set[int]:
    return {line["run"] for line in plant.log() if line["event"] == "cycle"}


def check_whole(plant: Plant, checked: set[int]) -> None:
    runs = plant.store.runs()
    assert checked <= {run.id for run in runs}, "a committed run is lost"
    for run in runs:
        if run.id not in checked:
            assert run.status == "ok"
            assert len(plant.store.result(run.id).records("measurements")) == len(plant.store.scan(run.id))
            checked.add(run.id)
    if runs:
        query = plant.site.query_store
        assert {run_id for (run_id,) in query("SELECT DISTINCT run_id FROM cimems_blocks")} == checked
        buses = len(plant.store.result(max(checked)).records("buses"))
        assert query("SELECT run_id, COUNT(*) FROM cimems_latest_buses GROUP BY run_id") == [(max(checked), buses)]


def has_tables(plant: Plant) -> bool:
    if plant.site.kind == "sqlite":
        return (plant.folder / "results.db").exists()
    return sa.inspect(plant.site.store_engine).has_table(f"{plant.site.prefix}version")


def campaign(kind: str, folder: Path) -> None:
    chance, checked, unlogged = random.Random(1), set(), 0
    with site_of(kind, folder) as site:
        plant = Plant(site, folder, schedule={"every": "1ms"})  # always at work, so that kills find it so
        plant.write()
        for kill in range(KILLS):
            (folder / "log").write_text("")
            process = multiprocessing.get_context("fork").Process(target=run_job, args=(plant,))
            process.start()
            try:
                wait_for(lambda early=kill < EARLY_KILLS: has_tables(plant) if early else logged(plant))
                time.sleep(chance.uniform(0, 0.02 if kill < EARLY_KILLS else 0.5))
                assert process.is_alive(), plant.log()
            finally:
                process.kill()
                process.join()
            time.sleep(0.2)  # a server may still be finishing the last commit
            before = set(checked)
            check_whole(plant, checked)
            assert logged(plant) <= checked, "a run that was logged as stored is lost"
            unlogged += len(checked - before - logged(plant))
        print(
            f"{kind}: {KILLS} kills; {len(checked)} runs, all whole, none lost; {unlogged} committed but not yet logged"
        )


if __name__ == "__main__":
    importlib.import_module("alembic.command")
    for name in sys.argv[1:] or KINDS:
        with tempfile.TemporaryDirectory() as scratch:
            campaign(name, Path(scratch))
