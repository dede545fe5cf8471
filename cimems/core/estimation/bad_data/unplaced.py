"""Errors that are detected but cannot be pinned on one reading."""

from __future__ import annotations

import numpy as np

from cimems.core.estimation.bad_data.residuals import LEAST_VARIANCE, Residuals, Verdict
from cimems.core.estimation.fit import Fit

_DROPPED = "it or another member of its critical set is wrong"
_WIDENED = "it or another member of its critical set is wrong, so its sigma is widened"
_SIGMA_PER_ERROR = 2.0


class UnplacedErrors:
    """Keeps such an error from bending the rest of the estimate.

    If no bus is lost without the whole set, as with two loads on one bus, the set is `dropped`. Otherwise it is `kept`,
    with sigmas as wide as the error, and what depends on it cannot be trusted.
    """

    def __init__(self, fit: Fit) -> None:
        self._fit = fit
        self.dropped: list[np.ndarray] = []
        self.kept: list[np.ndarray] = []
        self.members: set[int] = set()

    def contain(self, verdicts: list[Verdict], residuals: Residuals) -> bool:
        """Returns whether there was anything to do."""
        fit = self._fit
        for verdict in verdicts:
            rows = np.r_[verdict.row, verdict.rivals]
            self.members.update(rows.tolist())
            if len(rows) > 1 and np.array_equal(fit.observability(rows).island, residuals.solution.seen.island):
                self.dropped.append(rows)
                fit.drop(rows, _DROPPED)
                continue
            self.kept.append(rows)
            if not fit.dropped[verdict.row]:
                error = abs(residuals.weighted[rows]) / np.maximum(residuals.variance[rows], LEAST_VARIANCE)
                fit.readings.widen(rows, np.maximum(_SIGMA_PER_ERROR * error, 1))
                fit.reasons |= dict.fromkeys(rows.tolist(), _WIDENED)
        return bool(verdicts)
