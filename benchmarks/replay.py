"""One worker against two, on RealGrid: python -m benchmarks.replay [TIMES]

The history is an SQLite table in which all points get a new noisy row every minute, and five of them a gross error.
Each way replays it into a new SQLite store. The steady rate leaves out the first times, in which workers start.
Contingency analysis of the first lines is timed on the same cluster, whose processes are all on this machine.
"""

import hashlib
import logging
import statistics
import sys
import tempfile
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np

import cimems
from cimems.core import ContingencyAnalysis
from cimems.service import replay
from tests.support.cluster import cluster_in
from tests.support.databases import site_of
from tests.support.jobs import Plant
from tests.support.shared import CASES

CASE = CASES / "cim" / "realgrid"
OUTAGES, WORKERS = 1600, (1, 2) * 3  # in turns, as a machine's speed drifts
START, STEP, GROSS_ERRORS, STARTING_TIMES = datetime(2025, 3, 1, tzinfo=UTC), timedelta(minutes=1), 5, 10


def write_history(plant: Plant, count: int) -> None:
    scan, chance = plant.scan, np.random.default_rng(1)
    for number in range(count):
        errors = chance.standard_normal(len(scan))
        errors[chance.choice(len(scan), GROSS_ERRORS, replace=False)] = 30
        plant.write(scan.with_values(scan.values + scan.sigmas * errors), START + number * STEP)


def replayed(plant: Plant, count: int, label: str, **where) -> tuple[float, str]:
    """The steady rate, and a digest of every estimated voltage."""
    file = plant.folder / "replayed.db"
    plant.configure(store={"url": f"sqlite:///{file}"})
    started, marks, seconds = time.perf_counter(), [], []
    for cycle in replay(plant.job, START, START + (count - 1) * STEP, every=STEP, **where):
        assert cycle.status != "failed", cycle.estimate.diagnostics
        marks.append((time.perf_counter(), time.process_time(), file.stat().st_size))
        seconds.append(cycle.seconds)
    whole_s = time.perf_counter() - started
    each_s, own_s, each_bytes = np.subtract(marks[-1], marks[STARTING_TIMES - 1]) / (count - STARTING_TIMES)
    stages = ", ".join(f"{name} {statistics.median(row[name] for row in seconds):.3f}" for name in seconds[0])
    print(
        f"{label}: {1 / each_s:.2f} times a second; {whole_s:.1f} s in all; seconds for each: {each_s:.3f}, "
        f"CPU of this process {own_s:.3f}, {stages}; {each_bytes / 1e6:.2f} MB stored for each",
        flush=True,
    )
    store, digest = plant.job.open_store(), hashlib.sha256()
    for _, buses in store.tables(store.runs(), "buses"):
        digest.update(buses["v_pu"].tobytes() + buses["angle_deg"].tobytes())
    for path in plant.folder.glob("replayed.db*"):
        path.unlink()
    return 1 / each_s, digest.hexdigest()


def analysed(network: cimems.Network, label: str, **where) -> tuple[float, str]:
    lines = [line.id for line in network.of_type(cimems.cim.ACLineSegment)[:OUTAGES]]
    analysis, marks = ContingencyAnalysis(network, outage=lines, **where), []
    analysis.progress = lambda done, total: marks.append((time.perf_counter(), done))
    started = time.perf_counter()
    result = analysis.execute()
    span_s, outages = np.subtract(marks[-1], marks[STARTING_TIMES - 1])
    print(f"{label}: {outages / span_s:.0f} outages a second; {time.perf_counter() - started:.1f} s in all", flush=True)
    return outages / span_s, repr(result.records("contingencies"))


def compare(label: str, runs: list[tuple[float, str]], serial: str) -> None:
    """`runs` are by one worker and by two, in turns."""
    one, two = (np.array([rate for rate, _ in runs[first::2]]) for first in (0, 1))
    rates, is_equal = f"{np.median(one):.2f} and {np.median(two):.2f} a second", {key for _, key in runs} == {serial}
    print(f"== {label}: {rates}; ratios {np.round(two / one, 2)}; equal bit for bit: {is_equal}")


def main(folder: Path, count: int) -> None:
    with site_of("sqlite", folder) as site:
        plant = Plant(site, folder, CASE / "model.zip", [cimems.read_scan(CASE / "scan.csv")])
        write_history(plant, count)
        print(f"{count} times of {len(plant.scan):,} points")
        local = [replayed(plant, count, f"replay, --workers {number}", workers=number) for number in WORKERS]
        compare("replay on local cores", local, local[0][1])
        network = cimems.load(CASE / "model.zip")
        serial, replays, analyses = analysed(network, "contingency, --workers 1", workers=1), [], []
        with cluster_in(folder) as cluster:
            for number in WORKERS:
                while len(cluster.workers) > number:
                    cluster.kill_worker()
                cluster.staff(number)
                replays.append(replayed(plant, count, f"replay, cluster of {number}", cluster=cluster.address))
                analyses.append(analysed(network, f"contingency, cluster of {number}", cluster=cluster.address))
        compare("replay on a cluster", replays, local[0][1])
        compare("contingency on a cluster", analyses, serial[1])


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), int(sys.argv[1]) if sys.argv[1:] else 40)
