"""For each public export: the bus mismatch at its own SV, and how far an estimate from a scan of that SV is from it.

python -m benchmarks.public_exports
"""

import cimems
from cimems.core import inspect_model
from tests.support.exports import EXPORTS, estimated_back, export_files
from tests.support.shared import CASES


def main():
    print("| Model | Version | Buses | Largest mismatch, MVA | Large | Estimate | Off by, pu | Off by, degrees |")
    print("|---|---|--:|--:|--:|---|--:|--:|")
    for name in EXPORTS:
        network = cimems.load(*export_files(name, CASES))
        check = inspect_model(network)
        cells = [name, check.version, check.bus_count]
        if check.largest_sv_mismatch_mva is None:
            cells += ["no SV values", "", "", "", ""]
        else:
            large = check.columns("sv_mismatch")["large"]
            cells += [f"{check.largest_sv_mismatch_mva:,.3f}", f"{large.sum()} of {len(large)}"]
            try:
                result, error_pu, error_deg = estimated_back(network)
                cells += [result.status, f"{error_pu:.0e}", f"{error_deg:.0e}"]
            except cimems.CimemsError as error:
                cells += [f"refused: {error}", "", ""]
        print("| " + " | ".join(map(str, cells)) + " |")


if __name__ == "__main__":
    main()
