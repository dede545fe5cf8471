"""Times whole cycles on RealGrid: python -m benchmarks.service_cycle [sqlite|postgresql|mariadb]...

Before each cycle, all points get a new noisy row, and five of them a gross error. The table keeps all its rows.
It has an index on (tag, time), and in a second round also one on time.
"""

import itertools
import logging
import statistics
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import cimems
from cimems.service import Service
from tests.support.databases import KINDS, site_of
from tests.support.jobs import Plant
from tests.support.shared import CASES

CYCLES, GROSS_ERRORS = 11, 5


def measure(kind: str, folder: Path, has_time_index: bool) -> None:
    case, chance = CASES / "cim" / "realgrid", np.random.default_rng(1)
    scan = cimems.read_scan(case / "scan.csv")
    with site_of(kind, folder) as site:
        plant = Plant(site, folder, case / "model.zip", [scan])
        if has_time_index:
            site.execute(f"CREATE INDEX {plant.table.name}_time ON {plant.table.name} (ts)")
        with Service(plant.job) as service:
            rows, found = [], 0
            for _ in range(CYCLES + 1):
                errors = chance.standard_normal(len(scan))
                wrong = chance.choice(len(scan), GROSS_ERRORS, replace=False)
                errors[wrong] = 30
                plant.write(scan.with_values(scan.values + scan.sigmas * errors))
                start, cpu_start = time.perf_counter(), time.process_time()
                cycle = service.run_once()
                totals = {"whole": time.perf_counter() - start, "own CPU": time.process_time() - cpu_start}
                rows.append(cycle.seconds | totals)
                assert cycle.run_id, service.store_error
                assert cycle.status != "failed", cycle.estimate.diagnostics
                found += (cycle.estimate.columns("measurements")["status"][wrong] == "rejected").sum()
        medians = ", ".join(f"{stage} {statistics.median(row[stage] for row in rows[1:]):.2f}" for stage in rows[0])
        slowest = max(row["whole"] for row in rows[1:])
        [(size,)] = site.query_store(f"SELECT SUM(LENGTH(data)) FROM cimems_blocks WHERE run_id = {cycle.run_id}")
        start = time.perf_counter()
        plant.store.trend(plant.store.runs(), "measurements", cycle.scan.ids[-1])
        print(
            f"{kind}{', index on time' * has_time_index}: {len(scan):,} points; "
            f"median seconds: {medians}; slowest {slowest:.2f}; "
            f"first {rows[0]['whole']:.1f}; {size / 1e6:.1f} MB a run; "
            f"{found} of {GROSS_ERRORS * len(rows)} gross errors rejected; "
            f"trend of {len(rows)} runs {time.perf_counter() - start:.2f} s"
        )


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    for name, by_time in itertools.product(sys.argv[1:] or KINDS, (False, True)):
        with tempfile.TemporaryDirectory() as scratch:
            measure(name, Path(scratch), by_time)
