import json

import numpy as np
import pytest

import cimems.core
from cimems.core import CommonFunctionAlgorithm, GridResult, GridState, Result
from tests.support.commands import strict_json
from tests.support.random_grid import RandomGrid

GRID = RandomGrid(3)


class AtTruth(CommonFunctionAlgorithm):
    def solve(self, scan, ybus, voltage_pu):
        self.ybus, self.buses = ybus, [ybus.grid.bus_of(name) for name in GRID.bus_ids]
        voltage_pu[self.buses] = GRID.voltage_kv / GRID.kv
        return GridResult(GridState.of_voltages(ybus.grid, voltage_pu))


STUDY = AtTruth(GRID.network())
RESULT = STUDY.execute()


def test_a_subclass_that_gives_only_voltages_gets_every_table():
    injections = GRID.voltage_kv * np.conj(GRID.ybus @ GRID.voltage_kv)
    np.testing.assert_allclose(
        100 * STUDY.bus_injections(STUDY.ybus, RESULT.state.voltage_pu)[STUDY.buses], injections, atol=1e-9
    )
    np.testing.assert_allclose(RESULT.buses.p_mw[GRID.bus_ids], injections.real, atol=1e-9)
    for bus in np.flatnonzero(~GRID.is_passive):
        alone = np.nan if GRID.has_machine[bus] else -injections[bus].real
        assert RESULT.terminals.p_mw[f"load{bus}-t1"] == pytest.approx(alone, nan_ok=True)


@pytest.mark.parametrize(
    ("function", "derivatives"),
    [
        (STUDY.bus_injections, STUDY.injection_derivatives),
        (STUDY.branch_flows, STUDY.flow_derivatives),
        (lambda ybus, voltage: abs(STUDY.branch_currents(ybus, voltage)), STUDY.current_derivatives),
    ],
)
def test_derivatives_match_finite_differences(function, derivatives):
    polar = np.random.default_rng(0).uniform([[-0.3], [0.9]], [[0.3], [1.1]], (2, len(GRID.kv)))

    def at(polar):
        return function(STUDY.ybus, polar[1] * np.exp(1j * polar[0]))

    numeric = [
        (at(polar + step) - at(polar - step)) / 2e-6 for step in 1e-6 * np.eye(polar.size).reshape(-1, *polar.shape)
    ]
    exact = np.hstack([part.toarray() for part in derivatives(STUDY.ybus, polar[1] * np.exp(1j * polar[0]))])
    np.testing.assert_allclose(exact, np.array(numeric).T, atol=1e-6)


def test_a_result_is_strict_json_whatever_its_cells_are():
    tables = {"things": lambda: {"id": ["a", "b"], "size": np.array([np.inf, 2]), "parts": [["x"], []]}}
    result = Result(figures={"total": np.float64("nan")}, tables=tables)
    assert strict_json(json.dumps(result.to_dict())) == {
        "status": "ok",
        "total": None,
        "things": [{"id": "a", "size": None, "parts": ["x"]}, {"id": "b", "size": 2.0, "parts": []}],
        "diagnostics": [],
    }
    assert result.things.index.tolist() == ["a", "b"]


def test_every_public_name_can_be_imported():
    assert [getattr(cimems.core, name).__name__ for name in cimems.core.__all__] == cimems.core.__all__
