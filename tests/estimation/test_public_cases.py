import numpy as np
import pandas as pd
import pytest

import cimems
from cimems.core import StateEstimation
from tests.support.matpower_truth import MatpowerTruth
from tests.support.results import left_out
from tests.support.shared import CIM_CASES, MATPOWER_CASES, SWITCHED_CASES, case_network, case_path, case_scan


def estimate(case, scan="scan.csv", **options):
    return StateEstimation(case_network(case), **options).execute(case_scan(case, scan))


@pytest.mark.parametrize("solver", ["hachtel-scipy", "hachtel-compiled", "normal", "givens"])
def test_six_bus_gives_the_published_estimates(solver):
    result = estimate("textbook/six-bus", solver=solver)
    published = pd.read_csv(case_path("textbook/six-bus/published.csv"), index_col="id").paper_estimate
    published["M41.Q"] = -20.7  # misprinted as -20.2
    assert result.status == "ok"
    assert round(result.objective, 1) == 40.2
    assert result.degrees_of_freedom == 62 - 11
    assert (result.measurements.estimate - published).abs().max(skipna=False) < 0.06


def test_five_bus_gives_the_published_state():
    published = pd.read_csv(case_path("textbook/five-bus/published.csv"), index_col="bus")
    buses = estimate("textbook/five-bus").buses.loc[published.index]
    np.testing.assert_allclose(buses.v_pu, published.v_pu, atol=1e-4, rtol=0)
    np.testing.assert_allclose(buses.angle_deg, published.angle_deg, atol=1e-3, rtol=0)


def out_of_service_switches_cut_off(case, expected):
    """Terminals that the load flow behind `expected` feeds through closed switches that are not in service.

    CGMES says that such equipment is not in the model. Each one must have the exporter's own SV on its side.
    """
    network = case_network(case)
    idle = [s for s in network.of_type(cimems.cim.Switch) if not s.is_in_service and not s.is_open]
    nodes = {terminal.node for switch in idle for terminal in switch.terminals}
    cut_off = []
    for terminal in [name for name in expected.terminal if network[name].node in nodes]:
        neighbours = [other.equipment for other in network[terminal].node.terminals]
        if not any(isinstance(item, cimems.cim.Switch) and item.is_in_service for item in neighbours):
            solved = cimems.load(case_path(case) / "model.zip", case_path(case) / "solution.zip")
            same_bus = expected.terminal[expected.bus == expected.set_index("terminal").bus[terminal]]
            voltages = {name: solved[name].topological_node.sv_voltages[0].v_kv for name in same_bus}
            assert all(abs(voltages[terminal] - kv) > 10 for name, kv in voltages.items() if name != terminal)
            cut_off.append(terminal)
    return cut_off


@pytest.mark.parametrize(
    ("name", "suffix"), [*((c, "") for c in CIM_CASES), *((c, "-switched") for c in SWITCHED_CASES)]
)
def test_cim_scan_gives_the_load_flow_that_made_it(name, suffix):
    case = f"cim/{name}"
    result = estimate(case, f"scan{suffix}.csv")
    expected = pd.read_csv(case_path(case) / f"expected{suffix}.csv", dtype={"terminal": str})
    cut_off = out_of_service_switches_cut_off(case, expected)
    assert len(cut_off) <= 1
    expected = expected[~expected.terminal.isin(cut_off)]
    buses = result.buses.loc[result.terminals.bus[expected.terminal]]
    turn = pd.Series(buses.angle_deg.to_numpy() - expected.angle_deg.to_numpy(), expected.index)

    assert result.status == "ok"
    assert set(result.measurements.query("status != 'used'")["at"]) == set(cut_off)
    assert abs((buses.v_kv.to_numpy() - expected.v_kv.to_numpy()) / expected.nominal_kv.to_numpy()).max() < 2e-4
    assert (turn - turn.groupby(expected.island).transform("mean")).abs().max(skipna=False) < 0.02
    assert (pd.Series(buses.index).groupby(expected.bus.to_numpy()).nunique() == 1).all()


@pytest.mark.parametrize("name", MATPOWER_CASES)
def test_matpower_scan_converges_from_cold_and_loses_its_gross_errors(name):
    folder = case_path(f"matpower/{name}")
    gross = set(pd.read_csv(folder / "gross.csv").id) if (folder / "gross.csv").exists() else set()
    truth, result = MatpowerTruth(folder / "model.m"), estimate(f"matpower/{name}")
    magnitude, angle = truth.errors(result)
    buses = result.buses.loc[truth.bus_ids]

    assert result.status == "ok"
    assert gross <= left_out(result)
    assert len(left_out(result) - gross) <= 1
    assert (abs(magnitude) < 5 * buses.v_sigma_pu).all()
    assert (abs(angle) <= 5 * buses.angle_sigma_deg + 1e-9).all()


@pytest.mark.parametrize("name", ["case300", "case1354pegase", "case6470rte"])
def test_convergence_needs_no_help_from_bad_data_processing(name):
    assert estimate(f"matpower/{name}", bad_data="off").iterations < 10
