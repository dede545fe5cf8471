"""Checks that need no estimate. They keep a wild reading from wrecking the first one."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cimems.cim.scan_vocabulary import Kind
from cimems.core.estimation.equations import Quantity
from cimems.core.estimation.fit import Fit
from cimems.core.estimation.plan import Plan
from cimems.core.estimation.readings import NO_VOLTAGE_PU
from cimems.topology import BusBranchModel
from cimems.topology.arrays import any_in_group, take

_POSSIBLE_VOLTAGE_PU, _PLAUSIBLE_VOLTAGE_PU = (NO_VOLTAGE_PU, 3.0), (0.5, 1.5)
_TIMES_RATING, _TIMES_FULL_SCALE, _LEAST_UNRATED_MVA = 4.0, 20.0, 5_000.0
# Smaller errors do no harm to the first estimate, and its residuals place them better.
_WILD_SIGMAS = 50.0
_MOST_JUMPS_SHARE = 0.005


class Doubt(NamedTuple):
    rows: np.ndarray
    reason: str
    is_certain: bool = False  # the value cannot be true, so it goes even if something can then not be seen
    is_relative: bool = False  # it only disagrees with other readings, which may be the wrong ones


class Prefilter:
    def __init__(self, plan: Plan, grid: BusBranchModel) -> None:
        self._grid, equations, topology = grid, plan.equations, plan.topology
        self._voltages = np.flatnonzero(equations.quantity == Quantity.V)
        # At 1.5 pu and any angles, the admittances let no more than this through.
        most = 2.25 * (abs(equations.of_ends) @ (abs(grid.y_self_pu) + abs(grid.y_mutual_pu)))
        most[(most == 0) | (np.diff(equations.of_shares.indptr) > 0)] = np.inf
        self._possible = most[equations.port]
        self._plausible = np.r_[_plausible_pu(plan), np.inf][equations.meter]
        self._plausible[self._voltages] = np.inf
        self._is_angle = equations.quantity >= Quantity.V_ANGLE
        self._possible[self._is_angle] = self._plausible[self._is_angle] = np.inf

        at_terminals = [_first_row_at(plan, plan.meters.terminal, len(topology.attached), k) for k in (Kind.P, Kind.Q)]
        pairs = at_terminals[0][topology.end_terminal[: 2 * topology.branch_count]].reshape(2, -1)
        self._end_pairs = pairs[:, (pairs >= 0).all(axis=0)]
        self._balances = [
            self._balance(plan, rows, k) for rows, k in zip(at_terminals, (Kind.P_INJ, Kind.Q_INJ), strict=True)
        ]

    def doubts(self, fit: Fit) -> Iterator[Doubt]:
        """Each check sees only the readings that the caller has not dropped by then."""
        value, sigma, voltages = fit.readings.target, 1 / fit.readings.scale, self._voltages
        size = abs(value) - 5 * sigma
        for (low, high), is_certain in ((_POSSIBLE_VOLTAGE_PU, True), (_PLAUSIBLE_VOLTAGE_PU, False)):
            outside = voltages[(value[voltages] <= low) | (value[voltages] > high)]
            yield Doubt(outside, f"a live bus's voltage lies between {low:g} and {high:g} times nominal", is_certain)
        yield Doubt(np.flatnonzero(size > self._possible), "the impedances there cannot carry so much", is_certain=True)
        yield Doubt(np.flatnonzero(size > self._plausible), "it is many times what the equipment is rated for")

        def present() -> np.ndarray:
            return fit.readings.offered & ~fit.dropped

        pairs = self._end_pairs
        wild = _WILD_SIGMAS * sigma[pairs].max(axis=0) + 0.3 * abs(value[pairs]).max(axis=0)
        apart = pairs[:, abs(value[pairs].sum(axis=0)) > wild]
        apart = apart[:, present()[apart].all(axis=0)]
        yield Doubt(apart.reshape(-1), "the two ends of its branch disagree", is_relative=True)
        for bus, rows, unmetered in self._balances:
            size = abs(value[rows])
            others = (np.bincount(bus, size, len(unmetered)) + unmetered)[bus] - size
            lone = np.flatnonzero(size > 3 * others + _WILD_SIGMAS * sigma[rows])
            if len(lone):
                lone = lone[~any_in_group(bus[~present()[rows]], len(unmetered))[bus[lone]]]
                yield Doubt(rows[lone], "the other flows at its bus cannot balance it", is_relative=True)
        if fit.start is not None:
            last, seen = fit.start[0].values, fit.start[1]
            jumped = np.flatnonzero(
                (abs(value - last) > _WILD_SIGMAS * sigma + abs(last)) & seen.predictable & present()
            )
            jumped = jumped[~self._is_angle[jumped]]
            # When many jump together, it is the grid that has changed.
            if len(jumped) <= max(2, _MOST_JUMPS_SHARE * len(value)):
                yield Doubt(jumped, "it jumped since the last scan, and its neighbours did not", is_relative=True)

    def _balance(
        self, plan: Plan, at_terminal: np.ndarray, injection: Kind
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The members of each fully metered bus, as their buses and rows, and what each bus's shunts may take."""
        topology, count, branch_ends = plan.topology, plan.topology.bus_count, 2 * plan.topology.branch_count
        at_bus = _first_row_at(plan, plan.meters.bus, count, injection)
        at_bus[np.bincount(topology.listed_bus[topology.listed_bus >= 0], minlength=count) > 1] = -1
        devices = np.flatnonzero(at_bus[topology.injection_bus] < 0)
        bus = np.r_[topology.end_bus[:branch_ends], topology.injection_bus[devices], np.flatnonzero(at_bus >= 0)]
        terminals = np.r_[topology.end_terminal[:branch_ends], topology.injection_terminal[devices]]
        rows = np.r_[at_terminal[terminals], at_bus[at_bus >= 0]]
        whole = ~any_in_group(bus[rows < 0], count)[bus]
        shunts = np.bincount(topology.end_bus[branch_ends:], abs(self._grid.y_self_pu[branch_ends:]), count)
        return bus[whole], rows[whole], shunts


def _first_row_at(plan: Plan, place: np.ndarray, count: int, kind: Kind) -> np.ndarray:
    """For each place, the equation of a reading of this kind there, or -1."""
    meters = np.flatnonzero(((plan.meters.kind == kind) & (plan.meters.bus >= 0))[: plan.meters.row_count])[::-1]
    rows = np.full(count, -1)
    rows[place[meters]] = plan.equations.of_meter[meters]
    return rows


def _plausible_pu(plan: Plan) -> np.ndarray:
    meters, model = plan.meters, plan.topology.model
    limits, terminal = model.limits, meters.terminal
    from_current = np.sqrt(3) * meters.base_kv * take(limits.current_a, terminal, np.nan) / 1e3
    rating_mva = np.fmax(from_current, take(np.fmax(limits.active_mw, limits.apparent_mva), terminal, np.nan))
    rating_mva[np.isin(meters.kind, (Kind.P_INJ, Kind.Q_INJ))] = np.nan
    unrated = np.maximum(_TIMES_FULL_SCALE * plan.full_scale_pu, _LEAST_UNRATED_MVA / model.base_mva)
    return np.where(np.isnan(rating_mva), unrated, _TIMES_RATING * rating_mva / model.base_mva)
