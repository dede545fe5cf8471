"""The loop that estimates, tests, treats and estimates again."""

from __future__ import annotations

import numpy as np

from cimems.core.estimation.bad_data.prefilter import Doubt, Prefilter
from cimems.core.estimation.bad_data.residuals import LEAST_VARIANCE, Residuals, Verdict
from cimems.core.estimation.bad_data.robust_pass import wild_rows
from cimems.core.estimation.bad_data.strategy import BadData
from cimems.core.estimation.fit import Fit, Solution

_MOST_ROUNDS = 100
# With more of the redundancy gone than this, it is not single readings that are wrong.
_MOST_REJECTED_SHARE = 0.35
# An error this large may have drawn the estimate to another minimum.
_RESTART_FROM = 200.0
_MEDIAN_OF_NORMAL, _UNDERSTATED_FROM, _ENOUGH_FOR_MEDIAN = 0.6745, 2.0, 100
_DISAGREES = "it disagrees with the readings around it"


class Cleaning:
    """After `run`: `residuals` are those of the last estimate, and `verdicts` are all that still stand, by row."""

    def __init__(self, fit: Fit, strategy: BadData, false_alarm: float, distrusted: np.ndarray) -> None:
        self._fit, self._strategy, self._false_alarm, self._distrusted = fit, strategy, false_alarm, distrusted
        self._doubts: list[Doubt] = []
        self._is_final = np.zeros(len(fit.dropped), dtype=bool)
        self._is_provisional = np.zeros(len(fit.dropped), dtype=bool)
        self._returns = np.zeros(len(fit.dropped), dtype=np.int8)
        self.verdicts: dict[int, Verdict] = {}
        self.residuals: Residuals | None = None
        self.noise_factor = 1.0
        self.gave_up = False

    def hold_back(self, prefilter: Prefilter) -> None:
        """Drop what cannot be true, and for the time being what is doubtful and can be spared."""
        fit = self._fit
        for doubt in prefilter.doubts(fit):
            rows = doubt.rows[fit.readings.offered[doubt.rows] & ~fit.dropped[doubt.rows]]
            rows = rows[~fit.equations.is_exact[rows]]
            if len(rows):
                self._add(doubt._replace(rows=rows))
        self._keep_what_is_needed()

    def run(self) -> Solution | None:
        solution = self._first_estimate()
        for _ in range(_MOST_ROUNDS):
            if solution is None:
                return None
            self.residuals = residuals = self._residuals_of(solution)
            self._fit.start = solution.as_start(), solution.seen
            if not self._readmit(residuals) and not self._reject(residuals):
                self._question_relative_doubts(residuals)
                return solution
            solution = self._fit.converge()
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

    def _keep_what_is_needed(self) -> None:
        fit, held_back = self._fit, np.flatnonzero(self._is_provisional & self._fit.dropped)
        if len(held_back):
            fit.readmit(held_back[~fit.observability().predictable[held_back]])

    def _first_estimate(self) -> Solution | None:
        fit = self._fit
        solution = fit.converge()
        if solution is None and fit.observability().island_count:
            self._add(Doubt(wild_rows(fit), "no state comes near it", is_relative=True))
            self._keep_what_is_needed()
            solution = fit.converge()
        for including_relative in (False, True):
            # Better a part of the grid unseen than none of it estimated.
            needed = [
                d for d in self._doubts if (including_relative or not d.is_relative) and not fit.dropped[d.rows].all()
            ]
            if solution is None and needed:
                for doubt in needed:
                    fit.drop(doubt.rows, doubt.reason)
                solution = fit.converge()
        return solution

    def _residuals_of(self, solution: Solution) -> Residuals:
        residuals = Residuals(solution, self._false_alarm, self._distrusted)
        # Sigmas that are all too small would have every other reading rejected.
        sample = residuals.normalized[:: 1 + 2 * (len(residuals.normalized) // 4000)]
        sample = abs(sample[sample != 0])
        spread = float(np.median(sample)) / _MEDIAN_OF_NORMAL if len(sample) >= _ENOUGH_FOR_MEDIAN else 1.0
        self.noise_factor = spread if spread > _UNDERSTATED_FROM else 1.0
        residuals.limit *= self.noise_factor
        return residuals

    def _readmit(self, residuals: Residuals) -> bool:
        fit, solution = self._fit, residuals.solution
        rows = np.flatnonzero(fit.dropped)
        may_return = self._is_provisional[rows] | self._strategy.reconsider
        rows = rows[may_return & ~self._is_final[rows] & (self._returns[rows] < 2) & solution.seen.predictable[rows]]
        rows = rows[abs(normalized_misses(solution, fit.readings.scale, rows)) < residuals.limit]
        fit.readmit(rows)
        self._returns[rows] += 1
        self._is_provisional[rows] = False
        for row in rows.tolist():
            self.verdicts.pop(row, None)
        return len(rows) > 0

    def _reject(self, residuals: Residuals) -> bool:
        fit, strategy, seen = self._fit, self._strategy, residuals.solution.seen
        verdicts = strategy.identification.identify(residuals.copy(), strategy.detection)
        decided = [verdict for verdict in verdicts if verdict.decided]
        while decided and not fit.observability([verdict.row for verdict in decided]).sees_as_much_as(seen):
            decided = decided[: len(decided) // 2]
        rejected = int(np.count_nonzero(fit.dropped))
        if decided and rejected > max(3, _MOST_REJECTED_SHARE * (rejected + residuals.degrees_of_freedom)):
            self.gave_up = True
            return False
        if not decided:
            self.verdicts |= {verdict.row: Verdict(verdict.row, verdict.rivals, decided=False) for verdict in verdicts}
            return False
        rows = np.array([verdict.row for verdict in decided])
        self.verdicts |= {verdict.row: verdict for verdict in decided}
        self._is_provisional[rows] = False
        strategy.treatment.treat(fit, residuals, rows, _DISAGREES)
        if abs(residuals.normalized[rows]).max() > _RESTART_FROM:
            fit.start = None
        return True

    def _question_relative_doubts(self, residuals: Residuals) -> None:
        """A reading that was dropped for disagreeing with one that nothing else checks may be the right one."""
        solution, fit = residuals.solution, self._fit
        relative = [row for doubt in self._doubts if doubt.is_relative for row in doubt.rows.tolist()]
        factor, variances = solution.statistics
        for row in relative[:64]:
            if not (fit.dropped[row] and self._is_provisional[row] and solution.seen.predictable[row]):
                continue
            gradient = factor.linearization.jacobian[[row]].toarray().reshape(-1, 2) * solution.weighting.free
            _, pull = factor.solve(gradient * fit.readings.scale[row], np.zeros(len(fit.dropped)))
            shared = pull**2 * solution.is_used / (1 + fit.readings.scale[row] ** 2 * variances.of_rows[row])
            rivals = np.flatnonzero((shared > LEAST_VARIANCE) & (shared > 50 * residuals.variance))
            if len(rivals):
                self.verdicts[row] = Verdict(row, rivals, decided=False)


def normalized_misses(solution: Solution, scale: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """For readings that are left out: the normalized residual that each would have if it came back alone."""
    miss = solution.target[rows] - solution.iterate.values[rows]
    return miss / np.sqrt(scale[rows] ** -2.0 + solution.statistics[1].of_rows[rows].clip(0))
