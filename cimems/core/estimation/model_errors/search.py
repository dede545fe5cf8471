"""One decision among the explanations: bad readings, a switch, or a tap."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from cimems.cim import CimemsError
from cimems.core.estimation.attempt import Attempt
from cimems.core.estimation.linear import SingularError
from cimems.core.estimation.model_errors.candidates import Candidates
from cimems.core.estimation.model_errors.changes import Burden, Change, Hypothesis
from cimems.core.estimation.model_errors.evidence import Evidence, fails_j_test
from cimems.core.estimation.model_errors.steps import step_range
from cimems.topology.positions import Positions
from cimems.topology.processor import BoundScan

_MOST_CORRECTIONS, _MOST_STEPS_TRIED = 12, 6
# The multipliers are linear, so they cannot rank candidates that promise nearly the same.
_LEAST_CONFIRMED, _MOST_CONFIRMED, _NEARLY_AS_MUCH = 3, 12, 0.8
# An explanation that costs this much more than the best is a twentieth as likely.
_AS_GOOD, _TIE = 6.0, 0.1


@dataclass(frozen=True)
class Correction:
    change: Change
    reported: float
    group: list[Change]  # all that fit as well, itself first
    gain: float
    multiplier: float
    explained: np.ndarray  # meters that had to be called wrong without it
    is_clear: bool


@dataclass(frozen=True)
class _Trial:
    hypothesis: Hypothesis
    evidence: Evidence
    gain: float
    surplus: float  # the gain beyond what its changes need


class PositionSearch:
    """`estimate_at` makes the whole estimate again, with gross errors and all, at other positions."""

    def __init__(self, bound: BoundScan, estimate_at: Callable[[Positions], Attempt]) -> None:
        self._bound, self._estimate_at = bound, estimate_at
        self.corrections: list[Correction] = []

    def run(self, attempt: Attempt) -> Attempt:
        """The attempt with every clear correction made. Those and the unclear ones are in `corrections`."""
        residuals = attempt.cleaning.residuals if attempt.cleaning else None
        if attempt.solution is None or residuals is None or not _is_alarmed(attempt):
            return attempt
        self._burden, evidence = Burden(self._bound), Evidence(attempt, residuals.limit**2)
        unclear: list[Correction] = []
        for _ in range(_MOST_CORRECTIONS):
            unclear.clear()
            for trials in self._trials(evidence):
                best = max(trials, key=lambda trial: trial.surplus - _TIE * trial.hypothesis.has_live_bay, default=None)
                if best is not None and best.surplus > 0:
                    self.corrections += self._described(best, trials, evidence)
                    evidence = best.evidence
                    break
                if best is not None and best.gain > evidence.error_cost:
                    unclear += self._described(best, trials, evidence)
            else:
                break
        evidence = self._without_needless_corrections(evidence)
        self.corrections += {correction.change[:2]: correction for correction in unclear}.values()
        return evidence.attempt

    def _without_needless_corrections(self, evidence: Evidence) -> Evidence:
        """A later correction may do the work of an earlier one."""
        for correction in self.corrections[:-1]:
            undoing = Hypothesis((correction.change._replace(value=correction.reported),), 0.0)
            trial = self._trial(undoing, evidence)
            if trial is not None and -trial.gain < evidence.error_cost * self._burden.of(correction.change):
                self.corrections, evidence = (
                    [kept for kept in self.corrections if kept is not correction],
                    trial.evidence,
                )
        return evidence

    def _trials(self, evidence: Evidence) -> Iterator[list[_Trial]]:
        """The confirmed candidates of each cluster in turn."""
        candidates = Candidates(evidence, self._burden)
        contradicted = candidates.for_contradictions()
        settled = {correction.change[:2] for correction in self.corrections}
        tried: dict[tuple[Change, ...], _Trial | None] = {}

        def confirmed(*lists: list[Hypothesis]) -> list[_Trial]:
            fresh = [[h for h in found if settled.isdisjoint(change[:2] for change in h.changes)] for found in lists]
            chosen = {h.changes: h for found in reversed(fresh) for h in _leaders(found)}
            for changes, hypothesis in chosen.items():
                if changes not in tried:
                    tried[changes] = self._best_step(hypothesis, evidence)
            return [trial for changes in chosen if (trial := tried[changes]) is not None]

        # The multipliers need a factor with the suspects put back. Without one, they stay rejected.
        with suppress(SingularError):
            for found in candidates.by_cluster():
                yield confirmed(found, contradicted)
        yield confirmed(contradicted)

    def _best_step(self, hypothesis: Hypothesis, evidence: Evidence) -> _Trial | None:
        """For a tap, move on from the linear guess for as long as that helps."""
        best, change = self._trial(hypothesis, evidence), hypothesis.changes[0]
        if best is None or change.kind != "tap" or best.gain <= 0:
            return best
        grid = evidence.fit.grid
        (low, high), now = step_range(grid, change), change.before(grid.positions)
        for direction in (1, -1):
            for step in change.value + direction * np.arange(1, _MOST_STEPS_TRIED):
                moved = replace(hypothesis, changes=(change._replace(value=float(step)),))
                trial = self._trial(moved, evidence) if low <= step <= high and step != now else None
                if trial is None or trial.gain <= best.gain:
                    break
                best = trial
        return best

    def _trial(self, hypothesis: Hypothesis, evidence: Evidence) -> _Trial | None:
        positions = evidence.fit.grid.positions
        for change in hypothesis.changes:
            positions = change.applied_to(positions, evidence.fit.grid.model)
        try:
            attempt = self._estimate_at(positions)
        except CimemsError:  # nothing is energised, or a step has no finite admittance
            return None
        if attempt.solution is None or attempt.cleaning is None or attempt.cleaning.residuals is None:
            return None
        other = Evidence(attempt, evidence.error_cost)
        gain = evidence.gain_from(other)
        return _Trial(
            hypothesis, other, gain, gain - evidence.error_cost * sum(map(self._burden.of, hypothesis.changes))
        )

    def _described(self, best: _Trial, trials: list[_Trial], before: Evidence) -> list[Correction]:
        rivals = [trial.hypothesis for trial in trials if trial is not best and trial.gain > best.gain - _AS_GOOD]
        group = [*best.hypothesis.twins, *(c for rival in rivals for c in (*rival.changes, *rival.twins))]
        group = [change for change in group if change not in best.hypothesis.changes]
        explained = np.setdiff1d(before.blamed_meters(), best.evidence.blamed_meters())
        positions, multiplier = before.fit.grid.positions, best.hypothesis.multiplier
        return [
            Correction(
                change, change.before(positions), [change, *group], best.gain, multiplier, explained, best.surplus > 0
            )
            for change in best.hypothesis.changes
        ]


def _leaders(found: list[Hypothesis]) -> list[Hypothesis]:
    best = max((hypothesis.drop for hypothesis in found if np.isfinite(hypothesis.drop)), default=0.0)
    close = sum(hypothesis.drop >= _NEARLY_AS_MUCH * best for hypothesis in found)
    return found[: min(max(close, _LEAST_CONFIRMED), _MOST_CONFIRMED)]


def _is_alarmed(attempt: Attempt) -> bool:
    return bool(attempt.fit.reasons) or len(attempt.fit.readings.contradicting) > 0 or fails_j_test(attempt)
