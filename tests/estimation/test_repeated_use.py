import numpy as np
import pytest

import cimems
from cimems import Scan
from cimems.core import StateEstimation
from tests.support.random_grid import RandomGrid
from tests.support.results import with_values

GRID = RandomGrid(5)


def with_positions(scan_rows, **positions):
    kinds = {"breaker": "status", "shifter": "tap"}
    rows = [
        {"id": name, "at": name.replace("_", "-"), "kind": kinds[name.split("_")[1]], "value": value}
        for name, value in positions.items()
    ]
    return Scan.from_rows([*({"id": name, **row} for name, row in scan_rows.items()), *rows])


@pytest.mark.parametrize("solver", ["hachtel-scipy", "hachtel-compiled"])
def test_a_used_estimator_gives_what_a_new_one_gives(solver):
    shifter = next(branch.id for branch in GRID.branches if abs(np.angle(branch.ratio)) > 0.01)
    base = with_positions(GRID.rows(), branch13_breaker=1, **{f"{shifter}_shifter": 1})
    network, rng = GRID.network(), np.random.default_rng(0)
    estimator = StateEstimation(network, solver=solver, bad_data="off")
    changes = [
        {},
        {},
        {"branch13_breaker": 0},
        {},
        {f"{shifter}_shifter": 2},
        {"v-bus2": np.nan, "p-load0": np.nan},
        {},
    ]
    for change in changes:
        scan = with_values(
            base.with_values(base.values + np.nan_to_num(base.sigmas) * rng.standard_normal(len(base))), change
        )
        used, new = estimator.execute(scan), StateEstimation(network, bad_data="off").execute(scan)
        assert (used.status == "ok") == (not change or "v-bus2" in change)
        np.testing.assert_allclose(GRID.voltages_in(used), GRID.voltages_in(new), atol=1e-5)


def test_a_warm_start_saves_iterations_unless_it_is_turned_off():
    scan = GRID.scan(noise_seed=1)
    warm, cold = StateEstimation(GRID.network()), StateEstimation(GRID.network(), start="cold")
    first = warm.execute(scan).iterations
    assert warm.execute(scan).iterations == 1
    assert [cold.execute(scan).iterations for _ in range(2)] == [first, first]


def test_tables_that_are_built_late_belong_to_their_own_scan():
    estimator = StateEstimation(GRID.network(), solver="hachtel-compiled", bad_data="off")
    early = estimator.execute(GRID.scan(noise_seed=1))
    estimator.execute(GRID.scan(noise_seed=2))
    alone = StateEstimation(GRID.network()).execute(GRID.scan(noise_seed=1))
    columns = ["value", "estimate", "normalized_residual"]
    np.testing.assert_allclose(early.measurements[columns], alone.measurements[columns], atol=1e-5)


def test_a_change_to_the_network_is_noticed():
    network, scan = GRID.network(), GRID.scan()
    estimator = StateEstimation(network, bad_data="off")
    assert estimator.execute(scan).objective < 1e-12
    network.of_type(cimems.cim.ACLineSegment)[0].x_ohm *= 2
    assert estimator.execute(scan).objective > 1


def test_results_stay_right_when_a_long_run_turns_to_the_compiled_path():
    estimator, scan = StateEstimation(GRID.network()), GRID.scan()
    assert max(GRID.error_pu(estimator.execute(scan)).max() for _ in range(30)) < 1e-9


def test_a_subclass_can_give_the_start():
    class FromTruth(StateEstimation):
        def initial_state(self, scan, ybus):
            voltage = np.empty(ybus.grid.bus_count, dtype=complex)
            voltage[[ybus.grid.bus_of(name) for name in GRID.bus_ids]] = GRID.voltage_kv / GRID.kv * 1j
            return voltage

    result = FromTruth(GRID.network()).execute(GRID.scan(lambda name: "branch" in name or name == "v-bus0"))
    assert result.iterations == 1
    assert GRID.error_pu(result).max() < 1e-9


def test_too_few_iterations_is_a_failed_result():
    assert StateEstimation(GRID.network(), max_iterations=1).execute(GRID.scan()).status == "failed"


@pytest.mark.parametrize(
    "option",
    [
        {"bad_data": "best"},
        {"solver": None},
        {"start": "hot"},
        {"tolerance": 0},
        {"false_alarm": "1%"},
        {"restore": True},
    ],
)
def test_a_bad_option_names_itself_and_what_it_can_be(option):
    with pytest.raises(cimems.CimemsError, match=rf"{next(iter(option))} cannot be .*(Use one of|Give a number)"):
        StateEstimation(GRID.network(), **option)
