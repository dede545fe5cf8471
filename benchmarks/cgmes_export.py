"""Checks and times the CGMES writer on every public CIM case, beside pypowsybl: python -m benchmarks.cgmes_export"""

import statistics
import tempfile
import time
from pathlib import Path

import pypowsybl

import cimems
from cimems.core import StateEstimation, write_solution
from tests.support import cgmes
from tests.support.shared import CASES, CIM_CASES

REPEATS = 3


def seconds(job, *arguments):
    start = time.process_time()
    job(*arguments)
    return time.process_time() - start


def check(case: str, folder: Path) -> list[object]:
    model, out, solved = CASES / "cim" / case / "model.zip", folder / "out.zip", folder / "solved.zip"
    network, peer = cimems.load(model), pypowsybl.network.load(model)
    counts = cgmes.powsybl_counts(peer)
    times = [
        (seconds(cimems.write_cgmes, network, out), seconds(peer.save, folder / "peer.zip", "CGMES"))
        for _ in range(REPEATS)
    ]
    ours, theirs = map(statistics.median, zip(*times, strict=True))
    read, written = cgmes.xml_files(model), cgmes.xml_files(out)
    same = [
        all(cgmes.statements(read[name]) == cgmes.statements(written[name]) for name in read),
        cgmes.objects_of(cimems.load(out)) == cgmes.objects_of(network),
        cgmes.powsybl_counts(pypowsybl.network.load(out)) == counts,
    ]
    del read, written
    result = StateEstimation(network).execute(cimems.read_scan(max(model.parent.glob("scan*.csv"), key=_is_switched)))
    write_solution(result, solved)
    peer = pypowsybl.network.load(cgmes.with_solution(model, solved, folder / "both.zip"))
    kv, degrees, compared = cgmes.powsybl_voltage_errors(peer, result)
    return [case, len(network), *same, f"{kv:.0e}", f"{degrees:.0e}", compared, f"{ours:.2f}", f"{ours / theirs:.2f}"]


def _is_switched(scan: Path) -> bool:
    return "switched" in scan.name


if __name__ == "__main__":
    print(
        "case | objects | same statements | same objects | same counts | SV kV | SV deg | compared | CPU s | ours/peer"
    )
    for name in CIM_CASES:
        with tempfile.TemporaryDirectory() as scratch:
            print(*check(name, Path(scratch)), sep=" | ", flush=True)
