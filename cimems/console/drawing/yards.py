"""Divides a site into yards, each being what switches join, and a yard into busbars and bays."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np

from cimems import cim
from cimems.console.drawing.atlas import Atlas
from cimems.console.drawing.bays import Bay, Edge

Member = TypeVar("Member", bound=Hashable)
_BAR_FROM_TERMINALS = 6


@dataclass(eq=False)
class Yard:
    nodes: list[int]
    kv: float
    name: str
    sections: list[list[int]]  # left to right; the busbars of one lie above each other
    bays: list[Bay]
    tier: int = -1
    bar_span: dict[int, list[float]] = field(default_factory=dict)
    bar_label_x: dict[int, float] = field(default_factory=dict)
    bar_row: dict[int, int] = field(default_factory=dict)


def yards_of(atlas: Atlas, site: int, rank: dict[str, float]) -> list[Yard]:
    """Highest voltage first. `rank` is the order that an editor gave to busbars, by id."""
    nodes, edges = atlas.sites[site].nodes, []
    for node in nodes:
        for terminal in atlas.node_terminals[node]:
            item = atlas.equipment_at(terminal)
            ends = atlas.terminals_of(item)
            places = [atlas.terminal_node[end] for end in ends]
            if (
                isinstance(item, cim.Switch)
                and len(ends) == len(set(places)) == 2
                and {*atlas.terminal_site[ends]} == {site}
            ):
                edges += [Edge(node, places[1], tuple(ends))] if terminal == ends[0] else []
            elif not isinstance(item, cim.Connector):
                edges.append(Edge(node, None, (terminal,)))
    joined = groups(nodes, ((edge.near, edge.far) for edge in edges if edge.far is not None))
    yards = [_yard(atlas, members, [edge for edge in edges if edge.near in members], rank) for members in joined]
    return sorted(
        yards, key=lambda yard: (-yard.kv, rank.get(bar_id(atlas, yard.sections[0][0]), 0), natural(yard.name))
    )


def bar_id(atlas: Atlas, node: int) -> str:
    return (atlas.busbar_at(node) or atlas.wiring.nodes.objects[node]).id


def groups(members: Iterable[Member], pairs: Iterable[tuple[Member, Member]]) -> list[list[Member]]:
    """What the pairs join. Within a group, neighbours follow each other as far as they can."""
    neighbours: dict[Member, list[Member]] = {member: [] for member in members}
    for a, b in pairs:
        neighbours[a].append(b)
        neighbours[b].append(a)
    found, seen = [], set()
    for start in sorted(neighbours, key=lambda member: len(set(neighbours[member])) > 1):
        group, pending = [], [start]
        while pending:
            if (member := pending.pop()) not in seen:
                seen.add(member)
                group.append(member)
                pending += neighbours[member][::-1]
        found += [group] if group else []
    return found


def natural(name: str) -> list[str]:
    """Sorts T2 before T10."""
    return [part.zfill(12) if part.isdecimal() else part for part in re.split(r"(\d+)", name.casefold())]


def _serves_as_busbar(node: int, edges: list[Edge]) -> bool:
    beyond = [edge.far if edge.near == node else edge.near for edge in edges if node in (edge.near, edge.far)]
    beyond = [other for other in beyond if other is not None]
    fed = {edge.near for edge in edges if edge.far is None}
    return len(beyond) > 3 or (len(beyond) == 3 and len(fed.intersection(beyond)) > 1)


def _yard(atlas: Atlas, nodes: list[int], edges: list[Edge], rank: dict[str, float]) -> Yard:
    names, degree = atlas.wiring.nodes.names, {node: len(atlas.node_terminals[node]) for node in nodes}
    bars = [node for node in nodes if atlas.busbar_at(node) or degree[node] >= _BAR_FROM_TERMINALS]
    if not any(map(atlas.busbar_at, nodes)):  # some exports have no BusbarSection at all
        bars = [node for node in nodes if node in bars or _serves_as_busbar(node, edges)]
    bars = bars or [max(nodes, key=degree.__getitem__)]
    bars.sort(key=lambda node: (rank.get(bar_id(atlas, node), 0), natural(names[node])))

    inner = [node for node in nodes if node not in bars]
    within = (
        (edge.near, edge.far) for edge in edges if edge.near in inner and edge.far is not None and edge.far in inner
    )
    parts = [[e for e in edges if e.near in part or e.far in part] for part in groups(inner, within)]
    parts += [[edge] for edge in edges if edge.near in bars and (edge.far is None or edge.far in bars)]
    bays = [Bay(part, [bar for bar in bars if any(bar in (e.near, e.far) for e in part)]) for part in parts]

    # Busbars that a feeder can choose between run side by side. Those that only a coupler joins follow each other.
    shared = groups(bars, ((bay.bars[0], bar) for bay in bays if bay.feeders for bar in bay.bars[1:]))
    shared = sorted((sorted(section, key=bars.index) for section in shared), key=lambda section: bars.index(section[0]))
    number = {bar: index for index, section in enumerate(shared) for bar in section}
    coupled = [
        (number[bay.bars[0]], number[bar]) for bay in bays for bar in bay.bars if number[bar] != number[bay.bars[0]]
    ]
    sections = [shared[index] for group in groups(range(len(shared)), coupled) for index in group]
    bar_rank = {bar: place for place, bar in enumerate(bar for section in sections for bar in section)}
    for bay in bays:
        bay.arrange(bar_rank)
    return Yard(nodes, float(np.nan_to_num(atlas.wiring.nodes.nominal_kv[nodes]).max()), names[bars[0]], sections, bays)
