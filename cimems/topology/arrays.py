"""Small array helpers that the topology and the solvers share."""

from collections.abc import Iterable

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components


def indices(values: Iterable[int]) -> np.ndarray:
    return np.fromiter(values, dtype=np.int64)


def numbers(values: Iterable[float | None]) -> np.ndarray:
    """Floats, with NaN for None."""
    return np.array(list(values), dtype=float)


def objects(values: Iterable[object]) -> np.ndarray:
    return np.fromiter(values, dtype=object)


def take(values: np.ndarray, index: np.ndarray, absent: object) -> np.ndarray:
    """values[index], and `absent` where the index is -1."""
    return np.append(values, np.array([absent], dtype=values.dtype))[index]


def components(count: int, first: np.ndarray, second: np.ndarray) -> tuple[int, np.ndarray]:
    """The number of connected components of `count` vertices with these edges, and each vertex's component."""
    graph = sparse.csr_array((np.ones(len(first), dtype=bool), (first, second)), shape=(count, count))
    found, labels = connected_components(graph, directed=False)
    return found, labels.astype(np.int64)


def best_in_group(group: np.ndarray, group_count: int, *keys: np.ndarray) -> np.ndarray:
    """Each group's member with the smallest keys, the first key deciding first; -1 for an empty group."""
    order = np.lexsort((*reversed(keys), group))
    order = order[group[order] >= 0]
    first = order[np.flatnonzero(np.diff(group[order], prepend=-1))]
    best = np.full(group_count, -1, dtype=np.int64)
    best[group[first]] = first
    return best


def any_in_group(group: np.ndarray, group_count: int) -> np.ndarray:
    """Whether each group is named in `group`. -1 names none."""
    present = np.zeros(group_count + 1, dtype=bool)
    present[group] = True
    return present[:-1]


def renumbered(kept: np.ndarray) -> np.ndarray:
    """Each element's index among those kept, or -1."""
    return np.where(kept, np.cumsum(kept) - 1, -1)


def incidence(rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int], values: object = 1) -> sparse.csr_array:
    """An integer matrix that sums `values` at (rows, columns). Pairs that hold -1 are left out."""
    kept = (rows >= 0) & (columns >= 0)
    data = np.broadcast_to(np.asarray(values, dtype=np.int64), rows.shape)[kept]
    return sparse.csr_array((data, (rows[kept], columns[kept])), shape=shape)


def row_of_entries(matrix: sparse.csr_array) -> np.ndarray:
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
