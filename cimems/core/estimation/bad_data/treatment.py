"""What is done with the readings that are found wrong."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from cimems.core.estimation.bad_data.residuals import Residuals
from cimems.core.estimation.fit import Fit


class Treatment(ABC):
    @abstractmethod
    def treat(self, fit: Fit, residuals: Residuals, rows: np.ndarray, reason: str) -> None:
        """Take these rows' errors out of the fit. A new estimate follows."""


@dataclass(frozen=True)
class Removal(Treatment):
    """The readings are left out, and show as `rejected`."""

    def treat(self, fit: Fit, residuals: Residuals, rows: np.ndarray, reason: str) -> None:
        fit.drop(rows, reason)


@dataclass(frozen=True)
class Recovery(Treatment):
    """Each reading is replaced by its value less its estimated error, which keeps the factor. It shows as `replaced`.

    A recovered value adds no information, so it is counted neither in J nor in any standard deviation.
    """

    def treat(self, fit: Fit, residuals: Residuals, rows: np.ndarray, reason: str) -> None:
        solution = residuals.solution
        target = solution.target.copy()
        errors = np.linalg.lstsq(residuals.sensitivity(rows), residuals.weighted[rows])[0]
        target[rows] -= errors / solution.weighting.scale[rows]
        factorizer = fit.workbench.factorizer
        outcome = fit.iterate(
            solution.as_start(), factorizer, solution.weighting, fit.tolerance, fit.max_iterations, target
        )
        fit.start = (outcome.iterate, solution.seen) if outcome.converged else None
        fit.drop(rows, reason)
        fit.replaced.update(rows.tolist())
