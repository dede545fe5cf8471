"""Solves operating points, and keeps what does not change between them."""

from __future__ import annotations

import numpy as np

from cimems.core.studies.operating_point import OperatingPoint
from cimems.core.studies.power_flow.circuit import BusPattern, Circuit
from cimems.core.studies.power_flow.dispatch import Dispatch
from cimems.core.studies.power_flow.run import Run
from cimems.core.studies.power_flow.settings import PowerFlowSettings
from cimems.core.studies.power_flow.slack import slack_order
from cimems.core.studies.power_flow.solution import PowerFlowSolution

# Below this many buses SciPy is done before Numba is even imported.
_COMPILED_FROM_BUSES = 400


class PowerFlowSolver:
    """The power flow as a tool for other studies. Several threads may use one at once."""

    def __init__(self, settings: PowerFlowSettings | None = None) -> None:
        self.settings = settings or PowerFlowSettings()
        self._pattern: BusPattern | None = None
        self._slack_order: tuple[OperatingPoint, np.ndarray] | None = None

    def solve(self, point: OperatingPoint) -> PowerFlowSolution:
        return PowerFlowSolution(self._run(point))

    def _run(self, point: OperatingPoint, end_is_in: np.ndarray | None = None, is_on: np.ndarray | None = None) -> Run:
        settings, pattern, order = self.settings, self._pattern, self._slack_order
        if pattern is None or pattern.topology is not point.grid.topology:
            self._pattern = pattern = BusPattern(point.grid.topology)
        if order is None or order[0].grid is not point.grid or order[0].target_kv is not point.target_kv:
            self._slack_order = order = point, slack_order(point, settings.slack)
        circuit = Circuit(point.grid, pattern, end_is_in)
        is_on = point.device_bus >= 0 if is_on is None else is_on
        dispatch = Dispatch(point, circuit, order[1], is_on, settings.remote_control)
        compiled = point.grid.bus_count >= _COMPILED_FROM_BUSES if settings.compiled is None else settings.compiled
        return Run(circuit, dispatch, settings, compiled)
