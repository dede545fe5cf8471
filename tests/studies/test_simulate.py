import csv

import numpy as np
import pytest
from scipy import stats

import cimems
from cimems.core import PowerFlow, StateEstimation, WhatIf, simulate
from tests.support.commands import run_command, strict_json
from tests.support.shared import CIM_CASES, case_network, case_path
from tests.support.studies import DEMO_GRID, assert_same_voltages, demo_network, ring

SMALL_CIM = [name for name in CIM_CASES if name != "realgrid"]


def assert_estimates_back(network, simulation):
    estimate = StateEstimation(network).execute(simulation.scan)
    assert estimate.status == "ok"
    assert estimate.objective < 1e-8
    assert_same_voltages(estimate, simulation.truth, 1e-8)


@pytest.mark.parametrize("coverage", [0.0, 0.5, 1.0])
def test_an_exact_scan_estimates_back_to_the_truth(coverage):
    assert_estimates_back(demo_network(), simulate(demo_network(), noise=0, coverage=coverage, seed=3))


@pytest.mark.parametrize("case", ["matpower/case14", "matpower/case300", *(f"cim/{name}" for name in SMALL_CIM)])
def test_exact_scans_of_public_cases_estimate_back(case):
    assert_estimates_back(case_network(case), simulate(case_network(case), noise=0, coverage=0.6))


@pytest.mark.parametrize("case", ["microgrid-be", "microgrid-cgmes3", "smallgrid-node-breaker", "svedala-cgmes3"])
def test_the_sv_is_the_truth_when_asked_for(case):
    network = cimems.load(case_path(f"cim/{case}/model.zip"), case_path(f"cim/{case}/solution.zip"))
    simulation = simulate(network, source="sv", noise=0)
    assert_estimates_back(network, simulation)
    grid, magnitude = simulation.truth.grid, simulation.truth.state.magnitude_pu
    stored = [(grid.bus_of(sv.node.id), sv.v_kv) for sv in network.of_type(cimems.cim.SvVoltage) if sv.v_kv]
    errors = [abs(magnitude[bus] - v_kv / grid.topology.base_kv[bus]) for bus, v_kv in stored if bus >= 0]
    assert np.median(errors) < 1e-5


def test_a_model_without_sv_says_so():
    with pytest.raises(cimems.CimemsError, match="no SV voltages"):
        simulate(case_network("cim/microgrid-be"), source="sv")


def test_a_scan_of_a_what_if_carries_its_positions():
    network = case_network("matpower/case14")
    truth = PowerFlow(network).execute(what_if=WhatIf(open=["branch-3"], tap={"shunt-9": 0}))
    simulation = simulate(network, source=truth, noise=0)
    assert sorted(simulation.scan.kinds[np.isnan(simulation.scan.sigmas)]) == ["status", "tap"]
    assert_estimates_back(network, simulation)


def test_errors_are_normal_with_the_stated_sigmas_and_gross_ones_are_marked():
    simulation = simulate(case_network("matpower/case118"), noise=2, gross_errors=5, gross_size=30)
    errors = (simulation.scan.values - simulation.true_values) / simulation.scan.sigmas
    assert abs(errors[simulation.is_gross]) == pytest.approx([30] * 5)
    assert stats.kstest(errors[~simulation.is_gross], "norm").pvalue > 0.01
    assert simulation.gross_ids == simulation.scan.ids[simulation.is_gross].tolist()


def test_the_seed_decides_and_gross_errors_leave_the_other_readings_alone():
    first, again, other = (simulate(demo_network(), seed=seed).scan.values for seed in (1, 1, 2))
    spoiled = simulate(demo_network(), seed=1, gross_errors=2)
    assert (first == again).all()
    assert (first != other).all()
    assert ((spoiled.scan.values != first) == spoiled.is_gross).all()


def test_coverage_is_the_share_of_meters_and_may_leave_holes():
    network = case_network("matpower/case118")

    def meters(**options):
        return np.isin(simulate(network, **options).scan.kinds, ("v", "p", "p_inj")).sum()

    assert meters(coverage=0.5) == round(meters() / 2)
    sparse = simulate(network, coverage=0.2, observable=False, noise=0)
    assert StateEstimation(network).execute(sparse.scan).status == "partial"


@pytest.mark.parametrize(
    "options", [{"coverage": 1.5}, {"noise": -1}, {"gross_errors": 10**6}, {"seed": -1}, {"source": "guess"}]
)
def test_bad_options_are_refused(options):
    with pytest.raises(cimems.CimemsError, match=next(iter(options))):
        simulate(demo_network(), **options)


def test_a_collapsed_or_dc_solution_is_no_truth():
    network = demo_network()
    for source in (
        PowerFlow(network).execute(what_if=WhatIf(scale_load=50)),
        PowerFlow(network, method="dc").execute(),
    ):
        with pytest.raises(cimems.CimemsError):
            simulate(network, source=source)


def test_every_file_of_the_command_reads_back(tmp_path):
    run = run_command("simulate", DEMO_GRID, "--out", tmp_path / "s.csv", "--gross-errors", 2, "--seed", 4, "--json")
    document, expected = strict_json(run.stdout), simulate(demo_network(), gross_errors=2, seed=4)
    scans = {name: cimems.read_scan(path) for name, path in document["files"].items()}
    assert (scans["scan"].values == expected.scan.values).all()
    assert (scans["truth"].values == expected.true_values).all()
    assert scans["state"].values[::2] == pytest.approx(expected.truth.buses.v_pu.dropna())
    with open(document["files"]["truth"], newline="") as file:
        assert [row["id"] for row in csv.DictReader(file) if row["gross"] == "1"] == document["gross"]
    readings = StateEstimation(demo_network()).execute(scans["scan"]).measurements
    assert readings.index[readings.status == "rejected"].tolist() == document["gross"]


def test_the_command_does_not_write_over_a_model(tmp_path):
    run = run_command("simulate", DEMO_GRID, "--out", tmp_path / "grid.zip")
    assert run.exit_code == 2
    assert not list(tmp_path.iterdir())


def test_ids_like_formulas_and_rows_without_sigma_read_back(tmp_path):
    builder = ring()
    builder.line("=spare", "a", "c", r_ohm=1, x_ohm=5)
    truth = PowerFlow(builder.network).execute(what_if=WhatIf(open=["ab"]))
    simulation = simulate(builder.network, source=truth)
    path = simulation.write(tmp_path / "s.csv")["scan"]
    scan = cimems.read_scan(path)
    assert ("'=spare" in path.read_text(), "nan" in path.read_text()) == (True, False)
    assert scan.layout.same_as(simulation.scan.layout)
    np.testing.assert_array_equal(scan.sigmas, simulation.scan.sigmas)
