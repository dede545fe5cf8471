"""Lays out a graph by stress majorization, so that distances on the page follow distances along the lines.

A large graph starts from pivot MDS (Brandes and Pich) and keeps only near pairs and pivots (Ortmann et al.).
"""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.spatial import KDTree

SPACING = 100.0  # the length of a usual link
_ALL_PAIRS_UP_TO = 300
_PIVOTS = 60


def laid_out(count: int, pairs: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """`pairs` has one row for each two joined sites. Separate parts stand in rows, largest first."""
    graph = sparse.csr_array((lengths, pairs.T), shape=(count, count))
    graph = graph.maximum(graph.T)
    part_count, part = csgraph.connected_components(graph)
    members = sorted((np.flatnonzero(part == number) for number in range(part_count)), key=lambda rows: -len(rows))
    shapes = [_connected(graph[rows][:, rows]) * SPACING for rows in members]
    positions, x, y, row_height = np.zeros((count, 2)), 0.0, 0.0, 0.0
    width = max([np.sqrt(count) * SPACING * 1.3, *(np.ptp(shape[:, 0]) * 1.2 for shape in shapes[:1])])
    for rows, shape in zip(members, shapes, strict=True):
        size = np.ptp(shape, axis=0)
        if x and x + size[0] > width:
            x, y, row_height = 0.0, y + row_height + SPACING, 0.0
        positions[rows] = shape - shape.min(axis=0) + (x, y)
        x, row_height = x + size[0] + SPACING, max(row_height, size[1])
    return positions


def completed(positions: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """Puts each site that has no position among its neighbours, or below all others if it has none."""
    positions, is_free = positions.copy(), np.isnan(positions[:, 0])
    both = np.r_[pairs, pairs[:, ::-1]]
    while (reach := both[np.isnan(positions[both[:, 0], 0]) & ~np.isnan(positions[both[:, 1], 0])]).size:
        rows, row_of, counts = np.unique(reach[:, 0], return_inverse=True, return_counts=True)
        for axis in range(2):
            positions[rows, axis] = np.bincount(row_of, positions[reach[:, 1], axis]) / counts
    lone = np.flatnonzero(np.isnan(positions[:, 0]))
    left, bottom = (np.nanmin(positions[:, 0]), np.nanmax(positions[:, 1])) if len(lone) < len(positions) else (0, 0)
    order = np.arange(len(lone))
    positions[lone] = np.column_stack([left + order % 12 * SPACING, bottom + (1 + order // 12) * SPACING])
    return spread(positions, 0.6 * SPACING, is_free)


def spread(positions: np.ndarray, gap: float, is_free: np.ndarray | None = None) -> np.ndarray:
    """Pushes apart the sites that are nearer than `gap`."""
    free = np.ones(len(positions)) if is_free is None else is_free.astype(float)
    positions, turn = positions.copy(), 2.4 * np.arange(len(positions))
    nudge = 1e-3 * gap * np.column_stack([np.cos(turn), np.sin(turn)])  # gives sites on one spot a direction
    for _ in range(30 if free.any() else 0):
        a, b = KDTree(positions).query_pairs(0.95 * gap, output_type="ndarray").T
        if not (free[a] + free[b]).any():
            break
        apart = positions[a] + nudge[a] - positions[b] - nudge[b]
        distance = np.maximum(np.hypot(*apart.T), 1e-9)[:, None]
        push = np.zeros_like(positions)
        np.add.at(push, a, apart / distance * (gap - distance) / 2)
        np.subtract.at(push, b, apart / distance * (gap - distance) / 2)
        positions += np.clip(push, -gap / 2, gap / 2) * free[:, None]
    return positions


def _connected(graph: sparse.csr_array) -> np.ndarray:
    count = graph.shape[0]
    if count < 3:
        return np.array([[0.0, 0.0], [1.0, 0.0]])[:count]
    positions = _small(graph) if count <= _ALL_PAIRS_UP_TO else _large(graph)
    positions -= positions.mean(axis=0)
    return positions @ np.linalg.svd(positions, full_matrices=False)[2].T  # screens are wide


def _small(graph: sparse.csr_array) -> np.ndarray:
    """Of several starts, the one with the fewest crossings."""
    distance, count = csgraph.dijkstra(graph), graph.shape[0]
    weight = np.divide(1, distance**2, out=np.zeros_like(distance), where=distance > 0)
    inverse = np.linalg.pinv(np.diag(weight.sum(axis=1)) - weight)
    noise, first, tried = np.random.default_rng(0), _pivot_mds(distance), []
    for attempt in range(24 if count < 30 else 8 if count < 80 else 2):
        positions = first + noise.normal(size=first.shape) * (0.01 + attempt * first.std() / 3)
        for _ in range(120):
            apart = np.hypot(*(positions[:, None] - positions).T)
            pull = weight * distance / np.maximum(apart, 1e-9)
            positions = inverse @ (pull.sum(axis=1)[:, None] * positions - pull @ positions)
        tried.append((_crossings(positions, graph), float((weight * (apart - distance) ** 2).sum()), positions))
    return min(tried, key=lambda attempt: attempt[:2])[2]


def _large(graph: sparse.csr_array) -> np.ndarray:
    count, pivots, rows = graph.shape[0], [0], []
    nearest = np.full(count, np.inf)
    for _ in range(_PIVOTS):
        rows.append(csgraph.dijkstra(graph, indices=pivots[-1]))
        nearest = np.minimum(nearest, rows[-1])
        pivots.append(int(nearest.argmax()))
    distance = np.array(rows)
    positions = _pivot_mds(distance) + np.random.default_rng(0).normal(size=(count, 2)) * 0.05

    links = graph.tocoo()
    region = np.bincount(distance.argmin(axis=0), minlength=_PIVOTS)
    near = np.r_[links.row, np.tile(np.arange(count), _PIVOTS)]
    far = np.r_[links.col, np.repeat(pivots[:-1], count)]
    wanted = np.r_[links.data, distance.ravel()]
    weight = np.r_[np.ones(links.nnz), np.repeat(region, count) / 2] / np.maximum(wanted, 0.5) ** 2
    total, at = np.bincount(near, weight), positions[:, 0] + 1j * positions[:, 1]
    summing = sparse.csr_array((weight / total[near], (near, np.arange(len(near)))), shape=(count, len(near)))
    for step in range(60):
        apart = at[near] - at[far]
        at = summing @ (at[far] + apart * (wanted / np.maximum(abs(apart), 1e-9)))
        if step % 10 == 9:  # without all pairs, nothing else keeps neighbours' neighbours apart
            at = spread(np.column_stack([at.real, at.imag]), 0.6) @ (1, 1j)
    return np.column_stack([at.real, at.imag])


def _pivot_mds(distance: np.ndarray) -> np.ndarray:
    """`distance` has one row for each pivot."""
    squared = distance.T**2
    centred = squared - squared.mean(axis=0) - squared.mean(axis=1)[:, None] + squared.mean()
    vectors, values, _ = np.linalg.svd(centred, full_matrices=False)
    positions = vectors[:, :2] * np.sqrt(values[:2])
    return positions * distance.max() / max(np.ptp(positions, axis=0).max(), 1e-9)


def _crossings(positions: np.ndarray, graph: sparse.csr_array) -> int:
    links, at = sparse.triu(graph).tocoo(), positions @ (1, 1j)
    start, along = at[links.row][:, None], (at[links.col] - at[links.row])[:, None]
    sides = [((at[end] - start) * along.conj()).imag for end in (links.row, links.col)]
    straddles = sides[0] * sides[1] < -1e-9
    return int((straddles & straddles.T).sum()) // 2
