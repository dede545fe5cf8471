"""Lays out one bay: each node is a horizontal stroke on a row, and each switch a vertical one in a column.

Row 0 stands for all busbars. This draws any arrangement: double busbars, a bypass, a breaker and a half, a ring.
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, field
from itertools import pairwise, permutations

import numpy as np

_MOST_TO_PERMUTE = 6


@dataclass(frozen=True)
class Edge:
    """A switch between two nodes; or a feeder's terminal, which has no `far` node."""

    near: int
    far: int | None
    terminals: tuple[int, ...]  # at `near`, then at `far`

    def turned(self) -> Edge:
        assert self.far is not None
        return Edge(self.far, self.near, self.terminals[::-1])


@dataclass
class Bay:
    """What hangs together once the busbars are taken away. Edges lead away from the busbars."""

    edges: list[Edge]
    bars: list[int]
    row: dict[int, int] = field(default_factory=dict)
    columns: list[list[Edge]] = field(default_factory=list)
    side: int = -1  # above the busbars; 1 is below
    xs: list[float] = field(default_factory=list)  # of each column

    @property
    def feeders(self) -> list[int]:
        return [edge.terminals[0] for edge in self.edges if edge.far is None]

    @property
    def height(self) -> int:
        return max(self.row.values())

    def arrange(self, bar_rank: dict[int, int]) -> None:
        """`bar_rank` says which busbar lies further left."""
        self.bars.sort(key=bar_rank.__getitem__)
        order = {node: place for place, node in enumerate(self._outwards())}
        self.edges = [e if e.far is None or order[e.near] < order[e.far] else e.turned() for e in self.edges]
        if len(order) == len(self.bars) and (far := self.edges[0].far) is not None:
            # A switch straight between two busbars needs a corner to turn at.
            switch, corner = self.edges[0], ~far
            self.edges = [Edge(switch.near, corner, switch.terminals), Edge(far, corner, ())]
            order[corner] = len(order)
        self.row = dict.fromkeys(order, 0)
        for edge in sorted(self.edges, key=lambda edge: order[edge.near]):
            if edge.far is not None:
                self.row[edge.far] = max(self.row[edge.far], self.row[edge.near] + 1)
        chains = self._chains(order)
        orders = permutations(chains) if len(chains) <= _MOST_TO_PERMUTE else [tuple(chains)]
        self.columns = list(min(orders, key=lambda columns: self._cost(columns, bar_rank)))
        if self._cost(tuple(self.columns), bar_rank)[0]:  # two nodes would merge into one stroke
            self.row = {node: max(0, place - len(self.bars) + 1) for node, place in order.items()}

    def _outwards(self) -> list[int]:
        """By the voltage that each node would have with the busbars earthed and the feeders live."""
        neighbours = defaultdict(list)
        for edge in self.edges:
            if edge.far is not None:
                neighbours[edge.near].append(edge.far)
                neighbours[edge.far].append(edge.near)
        seen, pending = dict.fromkeys(self.bars), [node for bar in self.bars[::-1] for node in neighbours[bar]]
        while pending:
            if (node := pending.pop()) not in seen:
                seen[node] = None
                pending += neighbours[node]
        inner = {node: place for place, node in enumerate(list(seen)[len(self.bars) :])}
        matrix, fed = np.zeros((len(inner), len(inner))), np.zeros(len(inner))
        for node, place in inner.items():
            fed[place] = sum(edge.far is None and edge.near == node for edge in self.edges)
            matrix[place, place] = len(neighbours[node]) + fed[place]
            np.subtract.at(matrix[place], [inner[other] for other in neighbours[node] if other in inner], 1)
        level = np.round(np.linalg.solve(matrix, fed), 9) if inner else fed
        return [*self.bars, *sorted(inner, key=lambda node: level[inner[node]])]

    def _chains(self, order: dict[int, int]) -> list[list[Edge]]:
        """Longest paths first, so that a bay's main path is straight."""
        left, chains = sorted(self.edges, key=lambda edge: -order[edge.near]), []
        while left:
            best: dict[int | None, list[Edge]] = defaultdict(list)
            for edge in left:
                best[edge.near] = max(best[edge.near], [edge, *best[edge.far]], key=_reach)
            chains.append(max(best.values(), key=_reach))
            left = [edge for edge in left if edge not in chains[-1]]
        return chains[::-1]

    def _cost(self, columns: tuple[list[Edge], ...], bar_rank: dict[int, int]) -> tuple[int, ...]:
        spans: dict[int, list[int]] = defaultdict(list)
        taps, strokes = [], []
        for column, chain in enumerate(columns):
            taps += [bar_rank[chain[0].near]] if chain[0].near in bar_rank else []
            strokes.append(
                (column, self.row[chain[0].near], 10**6 if chain[-1].far is None else self.row[chain[-1].far])
            )
            for node in {chain[0].near, *(edge.far for edge in chain if edge.far is not None)} - bar_rank.keys():
                spans[node].append(column)
        extents = sorted((self.row[node], used[0], used[-1], node) for node, used in spans.items())
        merged = sum(a[0] == b[0] and b[1] <= a[2] for a, b in pairwise(extents))
        crossed = sum(
            first < column < last and low <= row <= high and column not in spans[node]
            for row, first, last, node in extents
            for column, low, high in strokes
        )
        disorder = sum(a > b for a, b in pairwise(taps))
        # Values are written to the right of a feeder, where nothing else should be.
        feeder_last = int(columns[-1][-1].far is not None)
        return merged, crossed, feeder_last if self.feeders else 0, disorder, sum(e[2] - e[1] for e in extents)


def _reach(chain: list[Edge]) -> tuple[bool, int]:
    return bool(chain) and chain[-1].far is None, len(chain)
