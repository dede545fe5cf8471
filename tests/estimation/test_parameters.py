import numpy as np
import pytest

import cimems
from cimems.core import ParameterEstimation
from tests.support.matpower_truth import MatpowerTruth, noisy
from tests.support.random_grid import RandomGrid, at_buses_and_branch_ends
from tests.support.results import notes, with_values
from tests.support.shared import case_path

GRID = RandomGrid(7, 16)


def scans(count=6):
    return [GRID.scan(at_buses_and_branch_ends, noise_seed=seed) for seed in range(count)]


@pytest.mark.parametrize(("branch", "factor"), [("branch-38", 1.3), ("branch-51", 0.7)])
def test_a_reactance_that_is_30_percent_wrong_on_case118_is_recovered_from_20_scans(branch, factor):
    path, rng = case_path("matpower/case118/model.m"), np.random.default_rng(0)
    network, exact = cimems.load(path), MatpowerTruth(path).exact_scan()
    owner = getattr(network[branch], "ends", [network[branch]])[0]
    true_ohm = owner.x_ohm
    owner.x_ohm *= factor
    series = [with_values(noisy(exact, rng), {f"row-{50 * k + 1}": lambda value: value + 25}) for k in range(20)]
    result = ParameterEstimation(network).execute(series)
    (found,) = result.records("parameters")
    assert (result.status, found["at"], found["parameter"], found["suspect"]) == ("ok", branch, "x", True)
    assert found["estimate_ohm"] == pytest.approx(true_ohm, rel=0.05)
    assert abs(found["estimate_ohm"] - true_ohm) < found["high_ohm"] - found["low_ohm"]
    assert owner.x_ohm == true_ohm * factor


def test_a_right_model_has_no_suspect():
    result = ParameterEstimation(GRID.network()).execute(scans())
    assert (result.status, result.scans, len(result.parameters)) == ("ok", 6, 0)


def test_intervals_of_a_named_branch_hold_the_truth_as_often_as_they_say():
    branch = max((b for b in GRID.branches if b.ratio == 1), key=lambda b: abs(GRID.rows()[f"p-{b.id}-1"]["value"]))
    study = ParameterEstimation(GRID.network(), branches=[branch.id])
    tables = [study.execute(scan).columns("parameters") for scan in scans(40)]
    truth = np.array([branch.z_ohm.real, branch.z_ohm.imag])
    errors = [((t["estimate_ohm"] - t["model_ohm"]) / (t["high_ohm"] - t["estimate_ohm"]) * 1.96)[:2] for t in tables]
    assert tables[0]["model_ohm"] == pytest.approx(truth)
    assert np.std(errors) == pytest.approx(1, abs=0.25)


def test_a_biased_meter_is_not_taken_for_an_impedance():
    biased = [with_values(scan, {"p-branch16-1": lambda value: value + 25}) for scan in scans()]
    result = ParameterEstimation(GRID.network()).execute(biased)
    assert len(result.parameters) == 0
    assert notes(result, "meter-suspect")[0].ids == ("p-branch16-1",)


def test_only_a_branch_can_be_named():
    with pytest.raises(cimems.CimemsError, match="no series impedance"):
        ParameterEstimation(GRID.network(), branches=["load0"]).execute(scans(1))
