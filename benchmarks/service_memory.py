"""Resident memory over 2,000 cycles on SmallGrid (Linux): python -m benchmarks.service_memory [DATABASE]

Readings are noisy, with one gross error in each scan. Every 25 cycles breakers and taps move, and every 200 the point
map is written anew.
"""

import logging
import os
import sys
import tempfile
import threading
from pathlib import Path

import numpy as np

import cimems
from cimems.service import Service
from tests.support.databases import site_of
from tests.support.jobs import Plant, tags_of
from tests.support.shared import CASES

CYCLES = 2000


def resident_mb() -> float:
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6


def measure(kind: str, folder: Path) -> None:
    case, chance = CASES / "cim" / "smallgrid-node-breaker", np.random.default_rng(1)
    network = cimems.load(case / "model.zip")
    scans = [cimems.read_scan(case / name) for name in ("scan.csv", "scan-switched.csv")]
    normal = {
        tag: 1.0 if tag.startswith("status") else network[at].step
        for tag, at in zip(tags_of(scans[1]), scans[1].at, strict=True)
        if tag.startswith(("status", "tap"))
    }
    blank = dict.fromkeys(tags_of(scans[0]) + tags_of(scans[1]), np.nan) | normal
    with site_of(kind, folder) as site:
        plant, statuses = Plant(site, folder, case / "model.zip", scans, store={"keep": "20s"}), []
        with Service(plant.job) as service:
            for number in range(1, CYCLES + 1):
                scan = scans[number // 25 % 2]
                errors = chance.standard_normal(len(scan))
                errors[chance.integers(len(scan))] = 30
                values = scan.values + np.nan_to_num(scan.sigmas) * errors
                site.execute(plant.table.delete())
                plant.write(blank | dict(zip(tags_of(scan), values.tolist(), strict=True)))
                statuses.append(service.run_once().status)
                assert service.store_error is None
                if number % 200 == 0:
                    (folder / "points.csv").touch()
                if number in (100, 250) or number % 500 == 0:
                    files = len(os.listdir("/proc/self/fd"))
                    print(f"cycle {number}: {resident_mb():.1f} MB, {files} files, {threading.active_count()} threads")
        print({status: statuses.count(status) for status in set(statuses)})


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as scratch:
        measure(sys.argv[1] if len(sys.argv) > 1 else "postgresql", Path(scratch))
