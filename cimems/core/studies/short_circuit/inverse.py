"""Chosen entries of the inverse of a sparse, complex, symmetric matrix. The inverse itself is never formed."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

# Below this size SciPy is done before Numba is even imported.
COMPILED_FROM_ROWS = 1500
_COLUMNS_AT_ONCE = 64


def inverse_entries(matrix: sparse.csr_array, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Z[rows, columns], for entries on the diagonal or where the matrix itself has one."""
    if matrix.shape[0] >= COMPILED_FROM_ROWS:
        from cimems.core.studies.short_circuit.takahashi import selected_entries

        if (found := selected_entries(matrix, rows, columns)) is not None:
            return found
    entries, wanted = np.empty(len(rows), dtype=complex), np.unique(columns)
    for chosen, block in inverse_columns(matrix, wanted):
        here = (columns >= chosen[0]) & (columns <= chosen[-1])
        entries[here] = block[rows[here], np.searchsorted(chosen, columns[here])]
    return entries


def inverse_columns(matrix: sparse.csr_array, columns: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """A few of these columns at a time, with their values. Raises LinAlgError if the matrix is singular."""
    if not len(columns):
        return
    try:
        factor = splu(matrix.tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.1)
    except RuntimeError as error:
        raise np.linalg.LinAlgError(str(error)) from error
    for first in range(0, len(columns), _COLUMNS_AT_ONCE):
        chosen = columns[first : first + _COLUMNS_AT_ONCE]
        unit = np.zeros((matrix.shape[0], len(chosen)), dtype=complex, order="F")
        unit[chosen, np.arange(len(chosen))] = 1
        yield chosen, factor.solve(unit)
