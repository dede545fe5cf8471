"""Gives up a place that has no sensible solution, so that the rest of the grid can still be estimated.

Readings can determine a bus in principle and yet, with their noise, fit no voltage there, or only an absurd one.
"""

from __future__ import annotations

import numpy as np

from cimems.core.estimation.fit import Fit, Solution

CREDIBLE_VOLTAGE_PU = (0.4, 1.6)
_MOST_ATTEMPTS = 12
_MOST_LOST_SHARE = 0.2
_RESTLESS_SHARE = 0.1


def incredible_buses(solution: Solution) -> np.ndarray:
    voltage = solution.iterate.state[: len(solution.seen.island), 1]
    return (solution.seen.island > 0) & ((voltage < CREDIBLE_VOLTAGE_PU[0]) | (voltage > CREDIBLE_VOLTAGE_PU[1]))


def converge_around(fit: Fit, buses: np.ndarray | None = None) -> Solution | None:
    """Leave out these buses, and any that kept the last attempt from converging. None if that costs too much."""
    readings, pattern = fit.readings, fit.equations.pattern
    offered, seen_before = readings.offered.copy(), fit.observability().island > 0
    for _ in range(_MOST_ATTEMPTS):
        if buses is None and fit.restless_step is None:
            break
        is_out = np.zeros(pattern.node_count, dtype=bool)
        is_out[: len(seen_before)] = _restless_buses(fit) if buses is None else buses
        readings.offered &= ~np.logical_or.reduceat(is_out[pattern.nodes], pattern.starts[:-1])
        buses, lost = None, seen_before & (fit.observability().island == 0)
        if lost.sum() > _MOST_LOST_SHARE * seen_before.sum():
            break
        if (solution := fit.converge()) is not None:
            meters = fit.equations.meter[offered & ~readings.offered]
            meters = meters[(meters >= 0) & (meters < len(readings.scan))]
            readings.exclusions.add(meters, "no credible voltage fits the readings there")
            message = "Left out, since no credible voltage fits the readings there: {}. Check the meters and the model."
            readings.note_buses("warning", "unsettled", message, lost)
            return solution
    readings.offered = offered
    return None


def _restless_buses(fit: Fit) -> np.ndarray:
    from scipy import ndimage

    island = fit.observability().island
    assert fit.restless_step is not None
    angle, voltage = fit.restless_step[: len(island)].T
    common_turn = np.asarray(ndimage.median(angle, island, np.arange(island.max() + 1)))
    movement = np.hypot(angle - common_turn[island], voltage) * (island > 0)
    return movement > _RESTLESS_SHARE * movement.max()
