"""Ways to get from suspects to culprits."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.sparse.csgraph import connected_components

from cimems.core.estimation.bad_data.detection import Detection
from cimems.core.estimation.bad_data.residuals import Residuals, Verdict
from cimems.topology.arrays import best_in_group

MOST_PER_ROUND = 64
# What is this much smaller than the worst error may be its second-order trace, so it waits for the next estimate.
_SMALLEST_SHARE = 1 / 30
_MANY_SUSPECTS = 600


class Identification(ABC):
    @abstractmethod
    def identify(self, residuals: Residuals, detection: Detection) -> list[Verdict]:
        """The errors of this round, surest first. It is called again after each new estimate, until none is decided."""


@dataclass(frozen=True)
class Elimination(Identification):
    """Take out the worst reading, update the others' residuals, and repeat."""

    def identify(self, residuals: Residuals, detection: Detection) -> list[Verdict]:
        scores = detection.scores(residuals)
        if np.count_nonzero(scores) > _MANY_SUSPECTS and len(apart := _far_apart(residuals, scores)) > MOST_PER_ROUND:
            return [Verdict(row) for row in apart.tolist()]
        verdicts: list[Verdict] = []
        floor = 0.0
        while scores.max() > floor and len(verdicts) < MOST_PER_ROUND:
            verdicts.append(verdict := residuals.judge(int(scores.argmax())))
            floor = floor or scores.max() * _SMALLEST_SHARE
            residuals.leave_out(verdict.row)
            scores = detection.scores(residuals)
        return verdicts


@dataclass(frozen=True)
class SubsetSearch(Identification):
    """Elimination; then, where errors interact, the subset of the nearby suspects that explains the most for its size.

    Each reading that is blamed must lower J by the square of the residuals' limit.
    """

    most_candidates: int = 12
    most_errors: int = 4

    def identify(self, residuals: Residuals, detection: Detection) -> list[Verdict]:
        verdicts = Elimination().identify(residuals.copy(), detection)
        if not 1 < len(verdicts) <= MOST_PER_ROUND:
            return verdicts
        picked = np.array([verdict.row for verdict in verdicts])
        chosen = [row for group in _interacting(residuals, picked) for row in self._best_subset(residuals, group)]
        return verdicts if set(chosen) == set(picked.tolist()) else judged(residuals, np.array(chosen))

    def _best_subset(self, residuals: Residuals, group: np.ndarray) -> list[int]:
        if not 1 < len(group) <= self.most_candidates // 2:
            return group.tolist()
        # How much of each reading's residual the group's errors could account for.
        without = residuals.copy()
        for row in group.tolist():
            without.leave_out(row)
        shared = (1 - without.variance / np.maximum(residuals.variance, 1e-9)) * (residuals.normalized != 0)
        shared[group] = np.inf
        candidates = np.argsort(-shared)[: self.most_candidates]
        candidates = candidates[shared[candidates] > 0.01]
        spread = np.sqrt(residuals.variance[candidates])
        correlation, normalized = (
            residuals.sensitivity(candidates) / np.outer(spread, spread),
            residuals.normalized[candidates],
        )
        best, best_gain = group, residuals.objective - without.objective - len(group) * residuals.limit**2
        for size in range(1, min(len(group), self.most_errors) + 1):
            subsets = np.array(list(combinations(range(len(candidates)), size)))
            blocks = correlation[subsets[:, :, None], subsets[:, None, :]]
            regular = np.linalg.det(blocks) > 1e-4
            subsets, blocks = subsets[regular], blocks[regular]
            explained = (normalized[subsets] * np.linalg.solve(blocks, normalized[subsets][..., None])[..., 0]).sum(
                axis=1
            )
            gains = explained - size * residuals.limit**2
            if len(gains) and gains.max() > best_gain + 0.01:
                best, best_gain = candidates[subsets[gains.argmax()]], gains.max()
        return best.tolist()


def judged(residuals: Residuals, rows: np.ndarray) -> list[Verdict]:
    """Verdicts on rows that were chosen together. Each is weighed against its rivals with the others taken out."""
    verdicts = []
    for row in rows[np.argsort(-abs(residuals.normalized[rows]))].tolist():
        rest = residuals.copy()
        for other in rows.tolist():
            if other != row and residuals.column(other)[row]:
                rest.leave_out(other)
        if rest.normalized[row]:
            verdicts.append(rest.judge(row))
    return verdicts


def _interacting(residuals: Residuals, rows: np.ndarray) -> list[np.ndarray]:
    spread = np.sqrt(residuals.variance[rows])
    count, group = connected_components(abs(residuals.sensitivity(rows)) > 0.05 * np.outer(spread, spread))
    return [rows[group == number] for number in range(count)]


def _far_apart(residuals: Residuals, scores: np.ndarray) -> np.ndarray:
    """The suspects that clearly lead their neighbourhood, worst first. They do not interact, so all can go at once."""
    pattern = residuals.solution.iterate.model.equations.pattern
    entry_row = np.repeat(np.arange(len(scores)), np.diff(pattern.starts))

    def spread(of_rows: np.ndarray) -> np.ndarray:
        of_nodes = np.zeros(pattern.node_count)
        np.maximum.at(of_nodes, pattern.nodes, of_rows[entry_row])
        return np.maximum.reduceat(of_nodes[pattern.nodes], pattern.starts[:-1])

    leads = (scores == spread(scores)) & (scores > scores.max() * _SMALLEST_SHARE) & (residuals.variance > 0.1)
    rows = np.flatnonzero(leads & (residuals.solution.seen.critical_set == 0) & ~residuals.solution.seen.critical)
    rivals = scores.copy()
    rivals[rows] = 0
    rows = rows[(spread(rivals)[rows] < 0.9 * scores[rows])]
    rows = rows[np.unique(best_in_group(pattern.home[rows], pattern.node_count, -scores[rows]))[1:]]
    return rows[np.argsort(-scores[rows])]
