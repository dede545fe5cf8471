"""The loop that estimates, tests, treats and estimates again."""

from __future__ import annotations

from itertools import takewhile

import numpy as np

from cimems.core.estimation.bad_data.identification import MOST_PER_ROUND
from cimems.core.estimation.bad_data.prefilter import Doubt, Prefilter
from cimems.core.estimation.bad_data.residuals import Residuals, Verdict
from cimems.core.estimation.bad_data.robust_pass import wild_rows
from cimems.core.estimation.bad_data.strategy import BadData
from cimems.core.estimation.bad_data.unplaced import UnplacedErrors
from cimems.core.estimation.fit import Fit, Solution
from cimems.core.estimation.quarantine import converge_around, incredible_buses

_MOST_ROUNDS = 100
# With more of the redundancy gone than this, it is not single readings that are wrong.
_MOST_REJECTED_SHARE = 0.35
# An error this large may have drawn the estimate to another minimum.
_RESTART_FROM = 200.0
_MEDIAN_OF_NORMAL, _UNDERSTATED_FROM, _ENOUGH_FOR_MEDIAN = 0.6745, 2.0, 100
_DISAGREES = "it disagrees with the readings around it"


class Cleaning:
    """After `run`: `residuals` are those of the last estimate, and `verdicts` are the rejections, by row."""

    def __init__(self, fit: Fit, strategy: BadData, false_alarm: float, distrusted: np.ndarray) -> None:
        self._fit, self._strategy, self._false_alarm, self._distrusted = fit, strategy, false_alarm, distrusted
        self._doubts: list[Doubt] = []
        self._is_final = np.zeros(len(fit.dropped), dtype=bool)
        self._is_provisional = np.zeros(len(fit.dropped), dtype=bool)
        self._returns = np.zeros(len(fit.dropped), dtype=np.int8)
        self.verdicts: dict[int, Verdict] = {}
        self.residuals: Residuals | None = None
        self.noise_factor = 1.0
        self.gave_up = self._restarts = self._tried_robust_pass = False
        self.unplaced = UnplacedErrors(fit)

    def hold_back(self, prefilter: Prefilter) -> None:
        """Drop what cannot be true, and for the time being what is doubtful and can be spared."""
        fit = self._fit
        for doubt in prefilter.doubts(fit):
            rows = doubt.rows[fit.readings.offered[doubt.rows] & ~fit.dropped[doubt.rows]]
            rows = rows[~fit.equations.is_exact[rows]]
            if len(rows):
                self._add(doubt._replace(rows=rows))
        self._keep_what_is_needed(np.flatnonzero(self._is_provisional))

    def run(self) -> Solution | None:
        solution = self._estimate()
        for _ in range(_MOST_ROUNDS):
            if solution is None:
                return None
            self.residuals = residuals = self._residuals_of(solution)
            self._fit.start = solution.as_start(), solution.seen
            if self._readmit(residuals) or self._reject(residuals) or self._question_relative_doubts(residuals):
                if self._restarts:
                    self._fit.start, self._restarts = None, False
                solution = self._estimate()
            elif (absurd := incredible_buses(solution)).any() and (rest := converge_around(self._fit, absurd)):
                solution = rest
            else:
                return solution
        self.gave_up = True
        return solution

    def kept_in_doubt(self) -> list[Doubt]:
        """Implausible readings that stay because nothing else covers their place."""
        if self.residuals is None:
            return []
        unchecked = self.residuals.solution.is_used & (self.residuals.variance < 1e-3)
        return [
            doubt._replace(rows=doubt.rows[unchecked[doubt.rows]]) for doubt in self._doubts if not doubt.is_relative
        ]

    def _add(self, doubt: Doubt) -> None:
        self._doubts.append(doubt)
        self._fit.drop(doubt.rows, doubt.reason)
        (self._is_final if doubt.is_certain else self._is_provisional)[doubt.rows] = True

    def _keep_what_is_needed(self, held_back: np.ndarray) -> None:
        if len(held_back):
            self._fit.readmit(held_back[~self._fit.observability().predictable[held_back]])

    def _estimate(self) -> Solution | None:
        fit = self._fit
        if (solution := fit.converge()) is not None or not fit.observability().island_count:
            return solution
        # Better a part of the grid unseen than none of it estimated.
        needed = [doubt for doubt in self._doubts if not doubt.is_relative and not fit.dropped[doubt.rows].all()]
        needed = [doubt._replace(rows=doubt.rows[self._returns[doubt.rows] == 0]) for doubt in needed]
        for doubt in needed:
            fit.drop(doubt.rows, doubt.reason)
        if needed and (solution := fit.converge()) is not None:
            return solution
        if not self._tried_robust_pass and fit.observability().island_count:
            self._tried_robust_pass, restless_step = True, fit.restless_step
            self._add(wild := Doubt(wild_rows(fit), "no state comes near it", is_relative=True))
            self._keep_what_is_needed(wild.rows)
            if fit.dropped[wild.rows].any() and (solution := fit.converge()) is not None:
                return solution
            fit.readmit(wild.rows)
            fit.restless_step = restless_step
        return converge_around(fit)

    def _residuals_of(self, solution: Solution) -> Residuals:
        residuals = Residuals(solution, self._fit.readings.scale, self._false_alarm, self._distrusted)
        # Sigmas that are all too small would have every other reading rejected.
        sample = residuals.normalized[:: 1 + 2 * (len(residuals.normalized) // 4000)]
        sample = abs(sample[sample != 0])
        is_enough = min(len(sample), residuals.degrees_of_freedom) >= _ENOUGH_FOR_MEDIAN
        spread = float(np.median(sample)) / _MEDIAN_OF_NORMAL if is_enough else 1.0
        self.noise_factor = spread if spread > _UNDERSTATED_FROM else 1.0
        residuals.limit *= self.noise_factor
        return residuals

    def _readmit(self, residuals: Residuals) -> bool:
        fit, solution = self._fit, residuals.solution
        rows = np.flatnonzero(fit.dropped)
        may_return = (self._is_provisional[rows] | self._strategy.reconsider) & ~np.isin(
            rows, list(self.unplaced.members)
        )
        rows = rows[may_return & ~self._is_final[rows] & (self._returns[rows] < 2) & solution.seen.predictable[rows]]
        rows = rows[abs(residuals.normalized_if_used(rows)) < residuals.limit]
        fit.readmit(rows)
        self._returns[rows] += 1
        self._is_provisional[rows] = False
        for row in rows.tolist():
            self.verdicts.pop(row, None)
        return len(rows) > 0

    def _reject(self, residuals: Residuals) -> bool:
        fit, strategy, seen = self._fit, self._strategy, residuals.solution.seen
        verdicts = strategy.identification.identify(residuals.copy(), strategy.detection)
        verdicts = [verdict for verdict in verdicts if verdict.decided or verdict.row not in self.unplaced.members]
        if not verdicts:
            return False
        rejected = int(np.count_nonzero(fit.dropped))
        if rejected > max(3, _MOST_REJECTED_SHARE * (rejected + residuals.degrees_of_freedom)):
            self.gave_up = True
            return False
        if abs(residuals.normalized[verdicts[0].row]) > _RESTART_FROM:
            self._restarts = True
        decided = [verdict for verdict in verdicts if verdict.decided] if verdicts[0].decided else []
        while decided and not fit.observability([verdict.row for verdict in decided]).sees_as_much_as(seen):
            decided = decided[: len(decided) // 2]
        if not decided:
            leading = [verdicts[0], *takewhile(lambda verdict: not verdict.decided, verdicts[1:])]
            return self.unplaced.contain([v for v in leading if v.row not in self.unplaced.members], residuals)
        rows = np.array([verdict.row for verdict in decided])
        self.verdicts |= {verdict.row: verdict for verdict in decided}
        self._is_provisional[rows] = False
        strategy.treatment.treat(fit, residuals, rows, _DISAGREES)
        return True

    def _question_relative_doubts(self, residuals: Residuals) -> bool:
        """A reading that was dropped for disagreeing with one that nothing else checks may be the right one."""
        relative = [row for doubt in self._doubts if doubt.is_relative for row in doubt.rows.tolist()]
        standing = [row for row in relative if self._fit.dropped[row] and self._is_provisional[row]]
        verdicts = [Verdict(row, residuals.rivals_of_absent(row), decided=False) for row in standing[:MOST_PER_ROUND]]
        self._is_provisional[standing] = False
        return self.unplaced.contain([verdict for verdict in verdicts if len(verdict.rivals)], residuals)
