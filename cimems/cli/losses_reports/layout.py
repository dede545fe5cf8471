"""Places a feeder's buses on a grid: the source on the left, and each lateral on a row of its own."""

from __future__ import annotations

from collections.abc import Iterable

import networkx as nx


def tree_layout(graph: nx.MultiGraph, sources: Iterable[str]) -> tuple[dict[str, tuple[int, int]], dict[str, str]]:
    """Each bus's column and row, and its parent. The longest path runs straight on."""
    cells: dict[str, tuple[int, int]] = {}
    parents: dict[str, str] = {}
    first_row = 0
    for root in [*sources, *graph]:
        if root in cells:
            continue
        children = dict(nx.bfs_successors(graph, root))
        length: dict[str, int] = {}
        for bus in reversed(children):
            length[bus] = 1 + max((length.get(child, 0) for child in children[bus]), default=0)
            parents |= dict.fromkeys(children[bus], bus)
        # For each column, the first row that is still free below all that is drawn in it.
        free_row: dict[int, int] = {}
        waiting = [(root, 0)]
        while waiting:
            bus, column = waiting.pop()
            path = [bus]
            while below := children.get(path[-1]):
                path.append(max(below, key=lambda child: length.get(child, 0)))
            columns = range(column - 1, column + len(path))
            row = max(free_row.get(taken, first_row) for taken in columns)
            free_row |= dict.fromkeys(columns, row + 1)
            for step, member in enumerate(path):
                cells[member] = column + step, row
                laterals = [child for child in children.get(member, ()) if child not in path[step + 1 : step + 2]]
                waiting += [(child, column + step + 1) for child in reversed(laterals)]
        first_row = max(free_row.values())
    return cells, parents
