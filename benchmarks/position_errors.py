"""How often a wrong switch or tap position is identified, and how often a right one is changed.

python -m benchmarks.position_errors [SCANS_PER_CELL]

Every switch and tap is telemetered. The truth is a power flow, after one random change or none.
"""

import sys
from collections import Counter
from itertools import product

import numpy as np

from benchmarks.bad_data_rates import markdown
from tests.support.wrong_positions import PositionTrials

CASES = ["smallgrid-node-breaker", "svedala-cgmes3"]


def main(count=40):
    import pandas as pd

    rows = []
    for case, metering in product(CASES, ("dense", "sparse")):
        trials, row = PositionTrials(f"cim/{case}", metering, np.random.default_rng(0)), {}
        for fault in ("reported open", "reported closed", "tap"):
            outcomes = Counter(trials.wrong_position(fault) for _ in range(int(count)))
            row[fault] = f"{outcomes['identified']} of {int(count) - outcomes['no trace']} (+{outcomes['no trace']})"
            print(case, metering, fault, dict(outcomes), file=sys.stderr)
        for label, errors in {"noise only": 0, "three gross errors": 3}.items():
            row[label] = f"{sum(trials.false_correction(errors) for _ in range(4 * int(count)))} of {4 * int(count)}"
        rows.append({"case": case, "metering": metering, **row})
    print(markdown(pd.DataFrame(rows).set_index("case")))


if __name__ == "__main__":
    main(*sys.argv[1:])
