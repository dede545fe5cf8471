"""Times the search for losses: python -m benchmarks.losses_speed

Each search starts from a loaded network with a new study, so it includes compiling the model and matching the scan.
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from benchmarks.losses_baseline import remove_and_sweep
from tests.support.feeders import Feeder, Tampering, Tap, write_scans
from tests.support.losses import search
from tests.support.shared import CASES

CASE = CASES / "textbook" / "feeder136"


def medians(works: dict[str, Callable[[], object]], rounds: int) -> dict[str, float]:
    seconds: dict[str, list[tuple[float, float]]] = {name: [] for name in works}
    for _ in range(rounds):
        for name, work in works.items():
            wall, cpu = time.perf_counter(), _cpu_seconds()
            work()
            seconds[name].append((time.perf_counter() - wall, _cpu_seconds() - cpu))
    found = {name: [statistics.median(column) for column in zip(*runs, strict=True)] for name, runs in seconds.items()}
    for name, (wall, cpu) in found.items():
        print(f"{name:55} {wall:7.3f} s, of CPU {cpu:7.3f} s")
    return {name: cpu for name, (_, cpu) in found.items()}


def _cpu_seconds() -> float:
    return time.process_time() + sum(os.times()[2:4])


def searching(feeder: Feeder, thefts: list, scans: int = 1) -> Callable[[], object]:
    readings, network = feeder.simulate(thefts, scans=scans).scans, feeder.network
    return lambda: search(readings, network)


def command(scan: Path) -> Callable[[], object]:
    arguments = [sys.executable, "-m", "cimems", "losses", str(CASE / "model.m"), "--scan", str(scan), "--json"]
    return lambda: subprocess.run(arguments, check=True, capture_output=True)


def main() -> None:
    feeder, thefts = Feeder.from_matpower(CASE / "model.m"), [Tap(66, 0.73, 58.1)]
    [scan] = feeder.simulate(thefts).scans
    one_scan = {
        "136 buses, one scan with a tap": searching(feeder, thefts),
        "1,351 buses: each line cut in ten": searching(feeder.stretched(10), [Tap(658, 0.3, 58.1)]),
        "1,351 buses: ten copies on one substation": searching(feeder.repeated(10), thefts),
        "136 buses, remove and sweep": lambda: remove_and_sweep(feeder, scan),
    }
    base, *others = medians(one_scan, 7).values()
    print("  as multiples of the first:", ", ".join(f"{seconds / base:.1f}" for seconds in others))
    several = [*thefts, Tampering(84, 0.4, start=40), Tampering(106, 0.1)]
    with tempfile.TemporaryDirectory() as folder:
        day = write_scans(Path(folder, "day.csv"), feeder.simulate(several, scans=96).scans)
        medians({"the command, one scan": command(CASE / "scan-tap.csv")}, 7)
        medians({"the command, 96 scans with three thefts": command(day)}, 3)


if __name__ == "__main__":
    main()
