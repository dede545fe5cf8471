"""A solution as a solved network."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from cimems.core.estimation.equations import Equations
from cimems.core.estimation.fit import Solution
from cimems.core.results.grid_state import GridState, summed
from cimems.topology import BusBranchModel


class EstimatedState(GridState):
    """Each observable island is a frame. Without a solution nothing is known."""

    def __init__(
        self, grid: BusBranchModel, equations: Equations, solution: Solution | None, energized: np.ndarray
    ) -> None:
        buses, self._devices = grid.bus_count, equations.devices
        state, island = np.full((equations.node_count, 2), np.nan), np.zeros(buses, dtype=np.int64)
        if solution is not None:
            state, island = np.where(solution.seen.determined, solution.iterate.state, np.nan), solution.seen.island
        super().__init__(grid, state[:buses, 1], state[:buses, 0], frame=island, energized=energized)
        self._share_mva = (state[buses:] * grid.base_mva).view(complex)[:, 0]

    def sum_of_injections(self, weights: sparse.csr_array) -> np.ndarray:
        of_buses, of_shares, splits = self._devices.rewritten(weights)
        total = summed(of_buses, self.bus_mva) + summed(of_shares, self._share_mva)
        return np.where(splits, complex(np.nan, np.nan), total)
