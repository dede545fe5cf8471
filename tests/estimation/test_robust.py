import numpy as np
import pytest
from scipy.linalg import null_space
from scipy.optimize import linprog

from cimems.core import StateEstimation
from cimems.core.estimation import Huber
from tests.support.matpower_truth import MatpowerTruth, noisy
from tests.support.random_grid import RandomGrid, at_buses_and_branch_ends, dense_jacobian
from tests.support.results import left_out, with_values
from tests.support.shared import case_network, case_path

GRID = RandomGrid(7, 16)
ERRORS = {"p-branch3-1": lambda p: p + 40, "q_inj-bus0": lambda q: q - 30}
SCAN = with_values(GRID.scan(at_buses_and_branch_ends, noise_seed=0), ERRORS)


def linearised_at(result):
    """The weighted residuals, and their derivatives along the states that keep the zero injections."""
    voltage = GRID.voltages_in(result)
    readings, constraints = dense_jacobian(GRID, SCAN.ids, voltage)
    rows = GRID.rows(voltage)
    weighted = (SCAN.values - [rows[name]["value"] for name in SCAN.ids]) / SCAN.sigmas
    assert abs((voltage * np.conj(GRID.ybus @ voltage))[GRID.is_passive]).max() < 1e-6
    return weighted, readings / SCAN.sigmas[:, None] @ null_space(constraints)


@pytest.mark.parametrize("solver", ["hachtel-scipy", "hachtel-compiled"])
def test_least_absolute_value_reaches_the_optimum_of_a_linear_programme(solver):
    result = StateEstimation(GRID.network(), estimator="lav", bad_data="off", solver=solver).execute(SCAN)
    weighted, slopes = linearised_at(result)
    best = linprog(-weighted, A_eq=slopes.T, b_eq=np.zeros(slopes.shape[1]), bounds=(-1, 1))
    assert (result.status, left_out(result)) == ("ok", set(ERRORS))
    assert abs(weighted).sum() == pytest.approx(-best.fun, abs=1e-2)


@pytest.mark.parametrize("leverage", [False, True])
def test_hubers_clipped_residuals_balance(leverage):
    result = StateEstimation(GRID.network(), estimator=Huber(leverage=leverage), bad_data="off").execute(SCAN)
    weighted, slopes = linearised_at(result)
    bend = 1.5 * np.sqrt(1 - leverage * np.diag(slopes @ np.linalg.pinv(slopes)))
    assert (result.status, left_out(result)) == ("ok", set(ERRORS))
    assert abs(slopes @ np.linalg.pinv(slopes) @ weighted.clip(-bend, bend)).max() < 0.02


@pytest.mark.parametrize("estimator", ["huber", "lav"])
def test_exact_readings_return_the_true_state(estimator):
    assert GRID.error_pu(StateEstimation(GRID.network(), estimator=estimator).execute(GRID.scan())).max() < 1e-8


@pytest.mark.parametrize("estimator", ["huber", "lav"])
def test_five_percent_of_gross_errors_at_most_double_the_voltage_error(estimator):
    truth, rng = MatpowerTruth(case_path("matpower/case118/model.m")), np.random.default_rng(0)
    plain, robust = (
        StateEstimation(case_network("matpower/case118"), estimator=name, bad_data="off", solver="hachtel-compiled")
        for name in ("wls", estimator)
    )
    exact, squares = truth.exact_scan(), np.zeros(3)
    for _ in range(30):
        scan = noisy(exact, rng)
        values, rows = scan.values.copy(), rng.choice(len(scan), len(scan) // 20, replace=False)
        values[rows] += rng.choice([-1, 1], len(rows)) * rng.uniform(10, 50, len(rows)) * scan.sigmas[rows]
        results = plain.execute(scan), robust.execute(scan.with_values(values)), plain.execute(scan.with_values(values))
        squares += [np.mean(truth.errors(result)[0] ** 2) for result in results]
    assert np.sqrt(squares[1] / squares[0]) < 2 < np.sqrt(squares[2] / squares[0])
