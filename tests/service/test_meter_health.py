"""Faults are planted in readings of the demo grid, and must be found with no other meter accused."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

import cimems
from cimems.core import StateEstimation
from cimems.service import meter_health
from tests.support.jobs import DEMO, WRONG_METER

T0 = datetime(2025, 3, 1, tzinfo=UTC)
BIASED, FROZEN = "Alder 132 kV to Fir P", "Cedar 132 kV V"


@pytest.mark.parametrize("has_faults", [True, False])
def test_planted_faults_and_no_others_are_found(sqlite, has_faults):
    estimator, scan = StateEstimation(cimems.load(DEMO / "grid.zip")), cimems.read_scan(DEMO / "scan.csv")
    truth, store = estimator.execute(scan).columns("measurements")["estimate"], sqlite.store()
    chance, sigmas = np.random.default_rng(3), np.nan_to_num(scan.sigmas)
    for number in range(30):
        # Scaling every voltage by k scales currents by k and powers by k², so this is still an exact state.
        k = 1 + 0.03 * np.sin(number / 3)
        kinds = [np.isin(scan.kinds, pair) for pair in (("v", "i"), ("p", "q"))]
        values = truth * np.select(kinds, [k, k * k], 1) + sigmas * chance.standard_normal(len(scan))
        if has_faults:
            values += sigmas * (20 * (scan.ids == WRONG_METER) + 2.5 * (scan.ids == BIASED))
            values[scan.ids == FROZEN] = truth[scan.ids == FROZEN]
        result = estimator.execute(scan.with_values(values))
        for repeat in range(1 if number else 12):  # a source that stood still for a while
            store.save_run("job", T0 + timedelta(minutes=number, seconds=repeat), results={"estimate": result})
    health = meter_health(store, store.runs())
    found = {row["id"]: row["finding"] for row in health.records("meters")}
    assert found == ({WRONG_METER: "rejected", BIASED: "biased", FROZEN: "frozen"} if has_faults else {})
    assert health.runs_examined == 30
