"""The numerical objects that outlast a scan."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeVar

from cimems.core.estimation.cold_start import ColdStart
from cimems.core.estimation.linear import Factor, Factorizer, Linearization, SingularError, Variances
from cimems.core.estimation.measurement_model import MeasurementModel
from cimems.core.estimation.plan import Plan
from cimems.core.estimation.solvers.choice import COMPILED_FROM_NODES, Hachtel, Solver
from cimems.core.estimation.solvers.pivoting import AugmentedFactorizer
from cimems.topology import BusBranchModel

Kept = TypeVar("Kept")

_MOST_ROUNDING = 0.05


class Workbench:
    """For one plan. A tap or shunt change renews the admittances and keeps the ordering."""

    def __init__(self, plan: Plan, solver: Solver) -> None:
        self.plan, self._pattern = plan, plan.equations.pattern
        self.factorizer = solver.prepare(self._pattern)
        self.fallback: Factorizer = AugmentedFactorizer(self._pattern)
        self._grid: BusBranchModel | None = None
        self._kept: dict[Callable, Any] = {}

    def at(self, grid: BusBranchModel) -> tuple[MeasurementModel, ColdStart]:
        if grid is not self._grid:
            equations, compiled = self.plan.equations, self.factorizer.is_compiled
            self._model = MeasurementModel(equations, grid.y_self_pu, grid.y_mutual_pu, compiled)
            self._cold_start, self._grid, self._kept = ColdStart(equations, grid, compiled), grid, {}
        return self._model, self._cold_start

    def kept_for_grid(self, make: Callable[[Plan, BusBranchModel], Kept]) -> Kept:
        """What `make` gives for the grid of the last `at`. It is called once for each grid."""
        assert self._grid is not None
        if make not in self._kept:
            self._kept[make] = make(self.plan, self._grid)
        return self._kept[make]

    def factorize(self, linearization: Linearization) -> Factor:
        """For many solves with one factor."""
        return self._inverting.factorize(linearization)

    def factor_and_variances(self, linearization: Linearization) -> tuple[Factor, Variances]:
        """Whatever the solver, a large network's variances come from selected inversion."""
        factor = self.factorize(linearization)
        variances = factor.variances()
        # A used row's leverage lies between 0 and 1. How far any is outside shows the rounding in all of them.
        leverage = linearization.weighting.scale**2 * variances.of_rows
        rounding = max(-leverage.min(), leverage.max() - 1, 0.0)
        if not (rounding < _MOST_ROUNDING and variances.of_states.min() > -1e-15):
            raise SingularError
        return factor, Variances(variances.of_states.clip(0), variances.of_rows, rounding)

    @cached_property
    def _inverting(self) -> Factorizer:
        is_large = self._pattern.node_count >= COMPILED_FROM_NODES
        is_fit = self.factorizer.has_variances and (self.factorizer.is_compiled or not is_large)
        return self.factorizer if is_fit else Hachtel().prepare(self._pattern)
