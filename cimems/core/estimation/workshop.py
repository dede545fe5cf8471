"""Keeps the workbenches of the last two topologies."""

from __future__ import annotations

from cimems.cim import ScanError
from cimems.core.estimation.plan import Plan
from cimems.core.estimation.solvers.choice import Hachtel, Solver
from cimems.core.estimation.workbench import Workbench
from cimems.topology import BusBranchModel
from cimems.topology.binding import ScanBinding
from cimems.topology.buses import Topology
from cimems.topology.positions import Positions

# An estimator that has run this often will run on, so compiling pays even for a small network.
_COMPILED_FROM_SCAN = 25


class Workshop:
    """A wrong position stays wrong for many scans, so the corrected topology is kept beside the reported one."""

    def __init__(self, solver: Solver, with_spares: bool) -> None:
        self._solver, self._with_spares, self._scans = solver, with_spares, 0
        self._kept: list[tuple[Positions, Workbench]] = []

    def start_scan(self) -> None:
        self._scans += 1
        if self._scans == _COMPILED_FROM_SCAN and self._solver == Hachtel():
            self._solver = Hachtel(compiled=True)
            self._kept = [pair for pair in self._kept if pair[1].factorizer.is_compiled]

    def workbench(self, grid: BusBranchModel, binding: ScanBinding) -> Workbench:
        for _, workbench in self._kept:
            if workbench.plan.topology is grid.topology and workbench.plan.binding is binding:
                return workbench
        if not grid.bus_count:
            raise ScanError("The positions leave no bus energised. Check the scan's status rows.", "all-dead")
        return Workbench(Plan(grid.topology, binding, self._with_spares, with_phasors=True), self._solver)

    def grid_at(self, positions: Positions, binding: ScanBinding) -> BusBranchModel:
        for known, workbench in self._kept:
            if workbench.plan.binding is binding and known.same_switching(positions):
                return BusBranchModel(workbench.plan.topology, positions)
        return BusBranchModel(Topology(binding.model, positions), positions)

    def put_first(self, positions: Positions, workbench: Workbench) -> None:
        others = [
            pair for pair in self._kept if pair[1] is not workbench and pair[1].plan.binding is workbench.plan.binding
        ]
        self._kept = [(positions, workbench), *others[:1]]
