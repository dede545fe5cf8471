"""Hachtel's matrix and the normal equations, as they are written down, solved by SuperLU with pivoting."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from cimems.core.estimation.linear import Factor, Factorizer, Linearization, SingularError, Variances


class AugmentedFactor(Factor):
    """Nothing is squared, so it stays accurate where impedances or sigmas span many powers of ten."""

    def __init__(self, linearization: Linearization) -> None:
        self.linearization = linearization
        rows, weighting = linearization.whitened, linearization.weighting
        held, soft = sparse.diags_array(1 - weighting.free.reshape(-1)), sparse.diags_array(weighting.soft)
        self._lu = _factorized([[held, rows.T], [rows, -soft]])

    def solve(self, state_side: np.ndarray, row_side: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        solution = self._lu.solve(np.r_[state_side.reshape(-1), row_side])
        return solution[: state_side.size].reshape(-1, 2), solution[state_side.size :]

    def variances(self) -> Variances:
        """From the states' whole covariance, so for small networks only."""
        free, jacobian = self.linearization.weighting.free, self.linearization.jacobian
        unit_columns = np.eye(self._lu.shape[0], free.size, order="F") * free.reshape(-1)
        covariance = self._lu.solve(unit_columns)[: free.size]
        of_rows = jacobian.multiply(jacobian @ covariance).sum(axis=1)
        return Variances(covariance.diagonal().reshape(-1, 2), of_rows)


class NormalFactor(Factor):
    """The gain matrix AᵀA of the readings, bordered by the exact rows."""

    def __init__(self, linearization: Linearization) -> None:
        self.linearization = linearization
        rows, weighting = linearization.whitened, linearization.weighting
        self._exact = np.flatnonzero(weighting.soft == 0)
        gain = rows.T @ sparse.diags_array(weighting.soft) @ rows + sparse.diags_array(1 - weighting.free.reshape(-1))
        self._lu = _factorized([[gain, rows[self._exact].T], [rows[self._exact], None]])

    def solve(self, state_side: np.ndarray, row_side: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        folded = state_side + self.linearization.transposed_times(self.linearization.weighting.soft * row_side)
        solution = self._lu.solve(np.r_[folded.reshape(-1), row_side[self._exact]])
        states = solution[: folded.size].reshape(-1, 2)
        multipliers = self.linearization.times(states) - row_side
        multipliers[self._exact] = solution[folded.size :]
        return states, multipliers


class AugmentedFactorizer(Factorizer):
    has_variances = True

    def factorize(self, linearization: Linearization) -> Factor:
        return AugmentedFactor(linearization)


class NormalFactorizer(Factorizer):
    def factorize(self, linearization: Linearization) -> Factor:
        return NormalFactor(linearization)


def _factorized(blocks: list[list[sparse.sparray | None]]) -> SuperLU:
    matrix = sparse.block_array(blocks, format="csc")
    if not np.isfinite(matrix.data).all():
        raise SingularError
    try:
        return splu(matrix)
    except RuntimeError as error:
        raise SingularError from error
