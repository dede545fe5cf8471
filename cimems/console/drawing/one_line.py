"""The strokes and symbols of a site's one-line diagram. y grows downwards."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Mapping
from typing import NamedTuple

from cimems.console.drawing.atlas import Atlas
from cimems.console.drawing.bays import Bay
from cimems.console.drawing.placement import DOWN, UP, Branch, Placement
from cimems.console.drawing.yards import Yard

ROW, LINE_HEIGHT = 30.0, 13.0
_FEEDER, _NAME, _SYMBOL, _TRACK = 56.0, 62.0, 56.0, 12.0
_THIRD = 15.0  # how far a third winding lies to the side
Point = tuple[float, float]


class Bar(NamedTuple):
    node: int
    left: float
    right: float
    y: float
    label_x: float


class Wire(NamedTuple):
    node: int
    points: list[Point]
    terminal: int | None = None  # of the feeder that it leads to


class Symbol(NamedTuple):
    """`role` is switch, feeder (at the end of its wire, facing `side`) or branch (between two tiers)."""

    role: str
    terminals: tuple[int, ...]
    x: float
    y: float
    side: int = DOWN


class OneLine:
    """`bar_lines` says how many lines of values stand under a busbar, by node."""

    def __init__(
        self, atlas: Atlas, site: int, metered: Collection[int] = (), bar_lines: Mapping[int, int] | None = None
    ):
        self._atlas, self._metered = atlas, metered
        self._placement = placement = Placement(atlas, site, metered)
        self.bars: list[Bar] = []
        self.wires: list[Wire] = []
        self.dots: list[tuple[int, float, float]] = []
        self.symbols: list[Symbol] = []
        self.feeder_marks: dict[int, Symbol] = {}  # the middle of each feeder's last stretch, where its values stand
        self._in_channel = {end for branch in placement.branches for end in branch.ends}
        self._tips: dict[int, Point] = {}
        y, above = 0.0, list[Branch]()
        for tier in placement.tiers:
            y += self._channel_height(above)
            reach = {side: max(self._reach(yard, side) for yard in tier) for side in (UP, DOWN)}
            lines = max((bar_lines or {}).get(bar, 1) for yard in tier for bar in yard.bar_row)
            pitch, top = 32 + LINE_HEIGHT * lines, y + max(reach[UP], ROW)
            for yard in tier:
                self._draw_yard(yard, top, pitch)
            self._draw_channel(above, y - self._channel_height(above))
            y = top + pitch * max(row for yard in tier for row in yard.bar_row.values()) + max(reach[DOWN], pitch)
            above = [branch for branch in placement.branches if branch.channel == tier[0].tier]
        self._draw_channel(above, y)

    def _row_height(self, yard: Yard) -> float:
        switches = (edge for bay in yard.bays for edge in bay.edges if edge.far is not None)
        return ROW + 8 * any(end in self._metered for edge in switches for end in edge.terminals)

    def _feeder_row(self, yard: Yard, side: int) -> int:
        return max((bay.height for bay in yard.bays if bay.side == side and bay.feeders), default=0)

    def _reach(self, yard: Yard, side: int) -> float:
        bays, height = [bay for bay in yard.bays if bay.side == side], self._row_height(yard)
        ends = [end for bay in bays for end in bay.feeders]
        feeders = self._feeder_row(yard, side) * height + _FEEDER + _NAME * (not self._in_channel.issuperset(ends))
        return max([feeders * bool(ends), *(bay.height * height + 16 for bay in bays)]) + 4

    def _draw_yard(self, yard: Yard, top: float, pitch: float) -> None:
        bar_y = {bar: top + row * pitch for bar, row in yard.bar_row.items()}
        self.bars += [
            Bar(bar, yard.bar_span[bar][0], yard.bar_span[bar][1], y, yard.bar_label_x[bar]) for bar, y in bar_y.items()
        ]
        for bay in yard.bays:
            edge_y = (top if bay.side == UP else max(bar_y.values())) + 4 * bay.side
            self._draw_bay(bay, bar_y, edge_y, self._row_height(yard), self._feeder_row(yard, bay.side))

    def _draw_bay(self, bay: Bay, bar_y: dict[int, float], base: float, height: float, feeder_row: int) -> None:
        def y_of(row: float) -> float:
            return base + bay.side * row * height

        met = defaultdict(list)
        for x, chain in zip(bay.xs, bay.columns, strict=True):
            for edge in chain:
                start = (x, bar_y.get(edge.near, y_of(bay.row[edge.near])))
                met[edge.near].append(x)
                if edge.far is None:
                    end, tip = edge.terminals[0], (x, y_of(feeder_row) + bay.side * _FEEDER)
                    self._tips[end] = tip
                    self.wires.append(Wire(edge.near, [start, tip], end))
                    self.feeder_marks[end] = Symbol("feeder", (end,), x, tip[1] - bay.side * _FEEDER / 2, bay.side)
                    self.symbols += [] if end in self._in_channel else [Symbol("feeder", (end,), *tip, bay.side)]
                    continue
                met[edge.far].append(x)
                middle, stop = (x, y_of(bay.row[edge.near] + 0.5)), (x, y_of(bay.row[edge.far]))
                self.wires += [Wire(edge.near, [start, middle]), Wire(_real(edge.far), [middle, stop])]
                self.symbols += [Symbol("switch", edge.terminals, *middle, bay.side)] if edge.terminals else []
        for node, xs in met.items():
            y, left, right = bar_y.get(node, y_of(bay.row[node])), min(xs), max(xs)
            if node not in bar_y and left < right:
                self.wires.append(Wire(_real(node), [(left, y), (right, y)]))
            forks = (x for x in sorted(set(xs)) if node in bar_y or xs.count(x) + (x > left) + (x < right) > 2)
            self.dots += [(_real(node), x, y) for x in forks]

    def _windings(self, branch: Branch) -> tuple[tuple[int, ...], int]:
        """The upper end, the one straight below it, and any third; and to which side that one lies."""
        feeder_x, (first, *lower) = self._placement.feeder_x, branch.ends
        side = 1 if max(map(feeder_x.__getitem__, lower)) > feeder_x[first] else -1
        return (first, *sorted(lower, key=lambda end: side * feeder_x[end])), side

    def _legs(self, branches: list[Branch]) -> list[tuple[int, float, float]]:
        """Each lower end, with the x at the symbol and at its bay. In this order, sideways runs do not cross."""
        legs, feeder_x = [], self._placement.feeder_x
        for branch in branches:
            (first, *ends), side = self._windings(branch)
            legs += [(end, feeder_x[first] + place * side * _THIRD, feeder_x[end]) for place, end in enumerate(ends)]
        return sorted(legs, key=lambda leg: (leg[2] > leg[1], -leg[1] if leg[2] > leg[1] else leg[1]))

    def _channel_height(self, branches: list[Branch]) -> float:
        return _SYMBOL + _TRACK * sum(port != x for _, port, x in self._legs(branches)) if branches else 0.0

    def _draw_channel(self, branches: list[Branch], top: float) -> None:
        node_of, y, track = self._atlas.terminal_node, top + _SYMBOL / 2 - 4, top + _SYMBOL
        for branch in branches:
            first, x = branch.ends[0], self._placement.feeder_x[branch.ends[0]]
            ends, side = self._windings(branch)
            self.symbols.append(Symbol("branch", ends, x, y, side))
            self.wires.append(Wire(node_of[first], [self._tips[first], (x, y)], first))
        for end, port, x in self._legs(branches):
            bend = [(port, track), (x, track)] if port != x else []
            self.wires.append(Wire(node_of[end], [(port, y), *bend, self._tips[end]], end))
            track += _TRACK * bool(bend)


def _real(node: int) -> int:
    """A corner has the complement of its busbar's number."""
    return node if node >= 0 else ~node
