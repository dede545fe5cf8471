"""The least-squares fit of one scan, while readings are taken out of it and put back."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cimems.core.estimation.gauss_newton import Iterate, Outcome, gauss_newton
from cimems.core.estimation.linear import Factor, Factorizer, SingularError, Variances, Weighting
from cimems.core.estimation.linear_estimate import linear_estimate
from cimems.core.estimation.observability.analysis import Observability
from cimems.core.estimation.phasors import PhasorModel
from cimems.core.estimation.readings import Readings
from cimems.core.estimation.workbench import Workbench
from cimems.topology import BusBranchModel

_ROUGH_TOLERANCE = 1e-3
_MOST_ALIGNMENTS = 4


@dataclass(frozen=True, eq=False)
class Solution:
    """A converged state, with the equations that it used."""

    workbench: Workbench
    iterate: Iterate
    seen: Observability
    weighting: Weighting
    target: np.ndarray

    @cached_property
    def is_used(self) -> np.ndarray:
        """For each equation: whether it is a reading that took part."""
        return self.weighting.scale * self.weighting.soft > 0

    @cached_property
    def objective(self) -> float:
        weighted = self.weighting.scale * self.weighting.soft * (self.target - self.iterate.values)
        return float(np.einsum("i,i", weighted, weighted))

    @cached_property
    def degrees_of_freedom(self) -> int:
        return int(np.count_nonzero(self.weighting.scale)) - self.seen.state_count

    @cached_property
    def statistics(self) -> tuple[Factor, Variances]:
        """At this very state, whatever older factor the iteration used. May raise SingularError."""
        return self.workbench.factor_and_variances(self.iterate.linearization(self.weighting))

    def as_start(self) -> Iterate:
        return replace(self.iterate, factor=self.statistics[0]) if "statistics" in self.__dict__ else self.iterate


class Fit:
    """`dropped` marks the equations that are out as gross errors, and `reasons` says why."""

    def __init__(
        self, workbench: Workbench, grid: BusBranchModel, readings: Readings, tolerance: float, max_iterations: int
    ) -> None:
        self.workbench, self.grid, self.readings = workbench, grid, readings
        self.plan, self.equations = workbench.plan, workbench.plan.equations
        self.model, self.cold_start = workbench.at(grid)
        if readings.phasors is not None:
            self.model = PhasorModel(self.model, readings.phasors)
        self.tolerance, self.max_iterations = tolerance, max_iterations
        self.dropped = np.zeros(len(self.equations), dtype=bool)
        self.reasons: dict[int, str] = {}
        self.replaced: set[int] = set()
        self.iterations = 0
        self.restless_step: np.ndarray | None = None
        self.start: tuple[Iterate, Observability] | None = None
        """Where the next `converge` begins, and what could be seen there. None is a cold start."""

    def drop(self, rows: np.ndarray | list[int], reason: str) -> None:
        self.dropped[rows] = True
        self.reasons |= dict.fromkeys(np.asarray(rows).tolist(), reason)

    def readmit(self, rows: np.ndarray) -> None:
        self.dropped[rows] = False
        for row in rows.tolist():
            self.reasons.pop(row, None)
            self.replaced.discard(row)

    def observability(self, also_without: np.ndarray | list[int] | None = None) -> Observability:
        offered = self.readings.offered & ~self.dropped
        if also_without is not None:
            offered[also_without] = False
        return self.plan.decoupled.analyse(offered)

    def weighting(self, seen: Observability) -> Weighting:
        used = self.readings.offered & ~self.dropped & seen.within
        return Weighting(self.readings.scale * used, 1.0 - (used & self.equations.is_exact), seen.free)

    def converge(self) -> Solution | None:
        """From the last state if it covers the same islands; failing that from cold; failing that with pivoting."""
        seen = self.observability()
        if not seen.island_count:
            return None
        weighting, factorizer = self.weighting(seen), self.workbench.factorizer
        outcome = self._without_iterating(weighting)
        if outcome is None and self.start is not None and _has_same_frames(self.start[1], seen):
            start = self._warm_iterate(self.start[0], seen)
            outcome = self.iterate(start, factorizer, weighting, self.tolerance, self.max_iterations // 2)
        if outcome is None or not outcome.converged:
            outcome = self._from_cold(factorizer, weighting, seen)
        if outcome.lost_accuracy and type(factorizer) is not type(self.workbench.fallback):
            outcome = self._from_cold(self.workbench.fallback, weighting, seen)
        self.start = (outcome.iterate, seen) if outcome.converged else None
        self.restless_step = outcome.restless_step
        if not outcome.converged:
            return None
        return Solution(self.workbench, outcome.iterate, seen, weighting, self.readings.target)

    def iterate(
        self,
        start: Iterate,
        factorizer: Factorizer,
        weighting: Weighting,
        tolerance: float,
        most: int,
        target: np.ndarray | None = None,
    ) -> Outcome:
        target = self.readings.target if target is None else target
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            outcome = gauss_newton(start, factorizer, target, weighting, tolerance, most)
        self.iterations += outcome.iterations
        return outcome

    def cold_iterate(self, factorizer: Factorizer, weighting: Weighting) -> Iterate:
        target, phasors, topology = self.readings.target, self.readings.phasors, self.plan.topology
        with np.errstate(over="ignore", invalid="ignore"):
            if phasors is None:
                return Iterate.at(self.model, *self.cold_start.state(factorizer, target, weighting))
            phasors.align(target, phasors.common_turn(target, np.zeros(topology.bus_count), topology.bus_island))
            for _ in range(_MOST_ALIGNMENTS):
                state, _ = self.cold_start.state(factorizer, *phasors.as_powers(target, weighting))
                if not phasors.align(target, state[:, 0]):
                    break
            return Iterate.at(self.model, state)

    def without_currents(self, weighting: Weighting) -> Weighting:
        """A current without an angle has no gradient at zero, and fits either direction. It joins after the rest."""
        if not len(self.plan.current_rows):
            return weighting
        is_early, phasors = ~self.equations.is_current, self.readings.phasors
        if phasors is not None:
            is_early[phasors.magnitudes] = is_early[phasors.angles] = True
        return replace(weighting, scale=weighting.scale * is_early)

    def _without_iterating(self, weighting: Weighting) -> Outcome | None:
        if (phasors := self.readings.phasors) is None:
            return None
        try:
            found = linear_estimate(self.model, phasors, self.workbench.factorizer, self.readings.target, weighting)
        except SingularError:
            return None
        return None if found is None else Outcome(found, 0, converged=True)

    def _warm_iterate(self, last: Iterate, seen: Observability) -> Iterate:
        if last.model is self.model:
            return last
        state, phasors, target = last.state.copy(), self.readings.phasors, self.readings.target
        if phasors is not None:
            angle = state[: len(seen.island), 0]
            angle[:] += phasors.common_turn(target, angle, seen.island)
            angle[:] -= 2 * np.pi * np.round(np.r_[0.0, angle[seen.reference]] / (2 * np.pi))[seen.island]
            phasors.align(target, angle)
        return Iterate.at(self.model, state)

    def _from_cold(self, factorizer: Factorizer, weighting: Weighting, seen: Observability) -> Outcome:
        first = self.without_currents(weighting)
        try:
            start = self.cold_iterate(factorizer, first)
        except SingularError:
            return Outcome(Iterate.at(self.model, np.ones_like(seen.free)), 0, converged=False, lost_accuracy=True)
        if first is not weighting:
            rough = self.iterate(start, factorizer, first, _ROUGH_TOLERANCE, self.max_iterations)
            if not rough.converged:
                return rough
            start = rough.iterate
        return self.iterate(start, factorizer, weighting, self.tolerance, self.max_iterations)


def _has_same_frames(one: Observability, other: Observability) -> bool:
    return one is other or (
        np.array_equal(one.island, other.island)
        and np.array_equal(one.reference, other.reference)
        and np.array_equal(one.is_synchronized, other.is_synchronized)
    )
