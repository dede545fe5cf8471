"""Puts a site's yards in tiers, highest voltage on top, and gives each bay a side and each column an x.

Transformers lie in the channel between two tiers, and the bays that lead to them face it.
"""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import dataclass
from statistics import mean

from cimems import cim
from cimems.console.drawing.atlas import Atlas, name_of
from cimems.console.drawing.bays import Bay
from cimems.console.drawing.stated_positions import OWN_BAY_ORDER, own_points
from cimems.console.drawing.yards import Yard, natural, yards_of

STEP, FEEDER_WIDTH, GUTTER = 30.0, 150.0, 150.0
UP, DOWN = -1, 1


@dataclass
class Branch:
    """Equipment with all its ends in the site. The first of `ends` is on the upper tier."""

    item: cim.ConductingEquipment
    ends: list[int]
    channel: int


class Placement:
    """`metered` holds the switch terminals that need room for readings."""

    def __init__(self, atlas: Atlas, site: int, metered: Collection[int] = ()) -> None:
        self._atlas, self._metered = atlas, metered
        self._rank = {key: x for key, (x, _) in own_points(atlas.network, OWN_BAY_ORDER).items()}
        self.yards = yards_of(atlas, site, self._rank)
        self.yard_at = {end: yard for yard in self.yards for bay in yard.bays for end in bay.feeders}
        self._bay_at = {end: bay for yard in self.yards for bay in yard.bays for end in bay.feeders}
        items = dict.fromkeys(map(atlas.equipment_at, self.yard_at))
        inside = [
            ends for ends in map(atlas.terminals_of, items) if 1 < len(ends) < 4 and self.yard_at.keys() >= {*ends}
        ]
        self._number_tiers(inside)
        self.branches = self._face_channels(inside)
        self._branch_at = {end: branch for branch in self.branches for end in branch.ends}
        self.feeder_x: dict[int, float] = {}
        self.tiers = [
            [yard for yard in self.yards if yard.tier == tier] for tier in sorted({y.tier for y in self.yards})
        ]
        for tier in self.tiers:
            tier.sort(key=lambda yard: mean([x for bay in yard.bays for x in self._wanted(bay)] or [math.inf]))
            left = 0.0
            for yard in tier:
                self._choose_sides(yard)
                left = self._place(yard, left) + STEP

    def _number_tiers(self, inside: list[list[int]]) -> None:
        for root in self.yards:
            if root.tier >= 0:
                continue
            peers = [yard for yard in self.yards if yard.kv == root.kv]
            tier = max(yard.tier for yard in peers)
            tier = tier if tier >= 0 else max(yard.tier for yard in self.yards) + 1
            front = [yard for yard in peers if yard.tier < 0]
            while front:
                for yard in front:
                    yard.tier = tier
                touched = [ends for ends in inside if any(self.yard_at[end] in front for end in ends)]
                front = [self.yard_at[end] for ends in touched for end in ends if self.yard_at[end].tier < 0]
                tier += 1

    def _face_channels(self, inside: list[list[int]]) -> list[Branch]:
        """A branch whose bay must already face the other way is left out, and drawn as a feeder at each end."""
        branches, self._faced = [], dict[int, int]()
        for ends in inside:
            ends = sorted(ends, key=lambda end: (self.yard_at[end].tier, -self.yard_at[end].kv))
            channel = self.yard_at[ends[0]].tier
            sides = {id(self._bay_at[end]): DOWN if self.yard_at[end].tier == channel else UP for end in ends}
            if self.yard_at[ends[-1]].tier <= channel + 1 and all(self._faced.get(k, s) == s for k, s in sides.items()):
                self._faced |= sides
                branches.append(Branch(self._atlas.equipment_at(ends[0]), ends, channel))
        return branches

    def _choose_sides(self, yard: Yard) -> None:
        """Lines leave upwards and loads downwards, as far as that keeps the yard narrow."""
        free = []
        for bay in sorted(yard.bays, key=self._order):
            is_line = any(len(self._atlas.equipment_at(end).terminals) > 1 for end in bay.feeders)
            bay.side = self._faced.get(id(bay), UP if not bay.feeders or (is_line and not yard.tier) else DOWN)
            free += [(not is_line, bay)] if id(bay) not in self._faced and bay.feeders else []
        while abs(excess := sum(bay.side * len(bay.feeders) for bay in yard.bays)) > 2:
            crowded = [
                (kind * excess, bay) for kind, bay in free if bay.side * excess > 0 and len(bay.feeders) < abs(excess)
            ]
            if not crowded:
                break
            min(crowded, key=lambda pair: pair[0])[1].side *= -1

    def _wanted(self, bay: Bay) -> list[float]:
        """Where its branches come down from the tier above."""
        branches = (self._branch_at[end] for end in bay.feeders if end in self._branch_at)
        upper = (one.ends[0] for one in branches if one.channel < self.yard_at[bay.feeders[0]].tier)
        return [self.feeder_x[end] for end in upper if end in self.feeder_x]

    def _order(self, bay: Bay) -> tuple:
        items = [self._atlas.equipment_at(end) for end in bay.feeders or bay.edges[0].terminals]
        given = min(self._rank.get(item.id, math.inf) for item in items)
        ends = [end for own in bay.feeders if own in self._branch_at for end in self._branch_at[own].ends[1:]]
        towards = mean([self.yards.index(self.yard_at[end]) for end in ends] or [-1])
        for own in bay.feeders:  # a bay that leads along its own tier stands at that end of its yard
            yard, others = self.yard_at[own], self._branch_at[own].ends if own in self._branch_at else ()
            tier = next(tier for tier in self.tiers if yard in tier)
            for beside in (self.yard_at[end] for end in others if self.yard_at[end] in tier):
                towards += len(self.yards) * (tier.index(beside) - tier.index(yard))
        return given, not bay.feeders, min(self._wanted(bay), default=math.inf), towards, natural(name_of(items[0]))

    def _place(self, yard: Yard, left: float) -> float:
        section_of = {bar: index for index, section in enumerate(yard.sections) for bar in section}
        bays = sorted(yard.bays, key=self._order)
        if wanted := [x for bay in bays if section_of[bay.bars[0]] == 0 for x in self._wanted(bay)]:
            left = max(left, min(wanted) - GUTTER - STEP * max(len(bay.columns) - 1 for bay in bays))
        for index, section in enumerate(yard.sections):
            # Bays from above and from below must not meet between the busbars.
            cursor = {UP: left + GUTTER, DOWN: left + GUTTER + STEP / 2 * (len(section) > 1)}
            own = [bay for bay in bays if section_of[bay.bars[0]] == index]
            couplers = [bay for bay in own if section_of[bay.bars[-1]] != index]
            for bay in own:
                if not any(bay is coupler for coupler in couplers):
                    cursor[bay.side] = self._place_bay(bay, cursor[bay.side], len(section) == 1)
            right = max([left + GUTTER, *(x for bay in own for x in bay.xs)]) + STEP
            for bar in section:
                yard.bar_span[bar], yard.bar_label_x[bar] = [left, right], left
            left = max(right + STEP, *cursor.values())
            for bay in couplers:
                left = self._place_bay(bay, left, True)
        for bay in bays:
            for x, chain in zip(bay.xs, bay.columns, strict=True):
                if span := yard.bar_span.get(chain[0].near):
                    span[:] = min(span[0], x - 8), max(span[1], x + 8)
        for bar in section_of:
            low, high = yard.bar_span[bar]
            taken = {
                row
                for other, row in yard.bar_row.items()
                if (s := yard.bar_span[other])[0] < high + 8 and low < s[1] + 8
            }
            yard.bar_row[bar] = min(set(range(len(taken) + 1)) - taken)
        return max(left, *(span[1] for span in yard.bar_span.values()))

    def _place_bay(self, bay: Bay, left: float, may_align_freely: bool) -> float:
        offsets, x = [], 0.0
        for chain in bay.columns:
            offsets.append(x)
            has_values = any(end in self._metered for edge in chain for end in edge.terminals)
            x += FEEDER_WIDTH if has_values or chain[-1].far is None else STEP
        ends = {
            chain[-1].terminals[0]: at for chain, at in zip(bay.columns, offsets, strict=True) if chain[-1].far is None
        }
        if wanted := self._wanted(bay):
            aligned = wanted[0] - next(at for end, at in ends.items() if end in self._branch_at)
            left = max(left, aligned if may_align_freely else left + (aligned - left) // STEP * STEP)
        bay.xs = [left + offset for offset in offsets]
        self.feeder_x |= {end: left + at for end, at in ends.items()}
        return left + x + STEP * (not ends)
