"""The feeders of Saisse (COPPE/UFRJ, 2016), with thefts simulated by an independent power flow."""

import csv

import numpy as np
import pytest

import cimems
from tests.support.feeders import Feeder
from tests.support.losses import candidates, holds, search
from tests.support.shared import case_network, case_path, case_scan

SCANS = {
    "feeder33": ["clean", "meter", "tap", "three-meters", "adjacent-meters", "tap-and-meter"],
    "feeder69": ["clean", "meter", "three-meters", "tap"],
    "feeder136": ["clean", "meter", "two-meters", "tap"],
}


@pytest.mark.parametrize(("feeder", "name"), [(feeder, name) for feeder, names in SCANS.items() for name in names])
def test_every_theft_is_found_and_no_honest_meter_accused(feeder, name):
    with case_path("textbook/losses-truth.csv").open() as file:
        thefts = [row for row in csv.DictReader(file) if (row["feeder"], row["scan"]) == (feeder, name)]
    assert bool(thefts) == (name != "clean")
    found = search(case_scan(f"textbook/{feeder}", f"scan-{name}.csv"), case_network(f"textbook/{feeder}"))
    assert found["status"] == "ok"
    assert len(found["findings"]) <= len(thefts)
    assert {row["at"] for row in found["findings"] if row["kind"] == "meter"} <= {theft["at"] for theft in thefts}
    for theft in thefts:
        match = next(row for row in candidates(found) if (row["kind"], row["at"]) == (theft["kind"], theft["at"]))
        if theft["kind"] == "meter":
            assert match["hidden_kw"] == pytest.approx(float(theft["hidden_kw"]), rel=0.15)
        else:
            assert holds(match["position_interval"], float(theft["position"]))
            assert holds(match["hidden_kw_interval"], float(theft["hidden_kw"]))


def test_the_model_gives_the_same_findings_as_cgmes(tmp_path):
    network, scan = case_network("textbook/feeder33"), case_scan("textbook/feeder33", "scan-tap.csv")
    cimems.write_cgmes(network, tmp_path / "feeder.zip")
    [expected], [found] = (search(scan, model)["findings"] for model in (network, cimems.load(tmp_path / "feeder.zip")))
    assert (found["position"], found["hidden_kw"]) == pytest.approx((expected["position"], expected["hidden_kw"]))


def test_the_sweep_that_makes_the_truth_agrees_with_the_public_scans():
    feeder = Feeder.from_matpower(case_path("textbook/feeder136/model.m"))
    scan = case_scan("textbook/feeder136", "scan-clean.csv")
    voltage, _ = feeder.sweep(feeder.load_kva[None])
    assert np.std((scan.values[:136] - abs(voltage[0])) / scan.sigmas[:136]) < 1.2
    assert abs(scan.values[:136] - abs(voltage[0])).max() < 4e-5
