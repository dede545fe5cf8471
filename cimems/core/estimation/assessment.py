"""Decides how far an estimate can be trusted, and says why."""

from __future__ import annotations

import numpy as np

from cimems.cim.diagnostics import Diagnostic, Severity, name_a_few
from cimems.core.estimation.bad_data.cleaning import Cleaning
from cimems.core.estimation.bad_data.residuals import chi2_threshold
from cimems.core.estimation.fit import Fit, Solution
from cimems.core.estimation.observability.analysis import Observability
from cimems.core.estimation.readings import Readings
from cimems.core.results.result import Status
from cimems.topology.arrays import take

_CREDIBLE_VOLTAGE_PU = (0.4, 1.6)
_CLOSE_CALLS_NAMED = 20


def note_buses(readings: Readings, severity: Severity, code: str, message: str, buses: np.ndarray) -> bool:
    """Add a diagnostic about the buses in this mask, if results list any. `{}` stands for their names."""
    topology = readings.plan.topology
    listed = np.flatnonzero(take(buses, topology.listed_bus, False)) if buses.any() else ()
    if len(listed):
        names = name_a_few(topology.model.wiring.nodes.names[topology.listed_node[listed]].tolist(), 6)
        readings.diagnostics.append(
            Diagnostic(severity, code, message.replace("{}", names), tuple(topology.listed_ids[listed]))
        )
    return len(listed) > 0


def note_coverage(readings: Readings, seen: Observability) -> bool:
    """Report what cannot be seen. Returns whether that is anything."""
    topology = readings.plan.topology
    message = "Taken as de-energised, since no reading shows voltage or flow there: {}."
    note_buses(readings, "info", "de-energized", message, ~readings.energized)
    message = "The readings do not determine {}. `cimems observability` says which meters to add."
    is_partial = note_buses(readings, "warning", "unobservable", message, readings.energized & (seen.island == 0))
    leader = np.zeros(topology.island_count + 1, dtype=np.int64)
    leader[topology.bus_island[seen.reference[::-1]]] = np.arange(seen.island_count, 0, -1)
    message = "No reading ties {} to the rest of their island. Their angles have a reference of their own."
    apart = (seen.island > 0) & (seen.island != leader[topology.bus_island])
    return note_buses(readings, "warning", "separate-angles", message, apart) or is_partial


def assess(
    fit: Fit, solution: Solution | None, cleaning: Cleaning | None, surprising: np.ndarray | None, false_alarm: float
) -> Status:
    """Each diagnostic of severity `error` makes the estimate suspect."""
    readings, meter = fit.readings, fit.equations.meter

    is_partial = note_coverage(readings, solution.seen if solution else fit.observability())
    readings.note("warning", "gross-error", "Left out as gross errors: {}.", np.sort(meter[fit.dropped]))
    if solution is None:
        message = (
            f"No state fits the readings after {fit.iterations} iterations. "
            "Check their units and signs, the switch positions, and the model (`cimems inspect`)."
        )
        readings.diagnostics.append(Diagnostic("error", "no-convergence", message))
        return "failed"

    if cleaning is not None:
        _note_remaining_errors(fit, cleaning)
    if surprising is not None and surprising.any():
        message = "Far from the forecast, and no other reading can check it: {}. Check the meter."
        readings.note("error", "unexpected-reading", message, meter[surprising & solution.seen.critical])
    threshold = chi2_threshold(solution.degrees_of_freedom, false_alarm)
    if solution.degrees_of_freedom <= 0:
        message = "There are only just enough readings, so an error in any of them goes unnoticed."
        readings.diagnostics.append(Diagnostic("warning", "no-redundancy", message))
    elif solution.objective > threshold:
        message = (
            f"The readings disagree more than their sigmas allow: J is {solution.objective:,.1f}, and its limit "
            f"{threshold:,.1f}. Look at the largest normalized residuals, the sigmas and the switch positions."
        )
        readings.diagnostics.append(Diagnostic("error", "chi-square", message))
    low, high = _CREDIBLE_VOLTAGE_PU
    voltage = solution.iterate.state[: fit.grid.bus_count, 1]
    message = f"The voltage is outside {low} to {high} pu at {{}}. Check the units and the base voltages there."
    note_buses(
        readings,
        "error",
        "incredible-voltage",
        message,
        (solution.seen.island > 0) & ((voltage < low) | (voltage > high)),
    )
    if any(diagnostic.severity == "error" for diagnostic in readings.diagnostics):
        return "suspect"
    return "partial" if is_partial else "ok"


def _note_remaining_errors(fit: Fit, cleaning: Cleaning) -> None:
    readings, meter, residuals = fit.readings, fit.equations.meter, cleaning.residuals
    close_calls = 0
    for verdict in cleaning.verdicts.values():
        members = meter[np.r_[verdict.row, verdict.rivals]]
        if not verdict.decided and len(members) > 1:
            message = "One of {} is wrong. They form a critical set, so the readings cannot tell which. Check them all."
            readings.note("error", "critical-set-error", message, members)
        elif not verdict.decided:
            message = "{} is wrong, but part of the grid cannot be seen without it. Correct it, or mark it bad."
            readings.note("error", "critical-error", message, members)
        elif len(members) > 1 and (close_calls := close_calls + 1) <= _CLOSE_CALLS_NAMED:
            message = "The first of {} was rejected, but an error in one of the others would fit almost as well."
            readings.note("warning", "close-call", message, members)
    for doubt in cleaning.kept_in_doubt():
        message = f"Used because no other reading covers the place, although {doubt.reason}: {{}}. Check the meter."
        readings.note("error", "implausible-reading", message, meter[doubt.rows])
    if cleaning.noise_factor > 1:
        message = (
            f"Residuals are about {cleaning.noise_factor:.1f} times as large as the sigmas imply, all over the grid."
        )
        readings.diagnostics.append(
            Diagnostic("error", "sigmas-too-small", f"{message} Check the sigmas and the model.")
        )
    if cleaning.gave_up:
        message = "Too many readings disagree to blame them one by one. Check that the scan belongs to this model."
        readings.diagnostics.append(Diagnostic("error", "too-many-errors", message))
    elif residuals is not None and all(verdict.decided for verdict in cleaning.verdicts.values()):
        rows = np.flatnonzero(abs(residuals.normalized) > residuals.limit)
        message = "The strategy kept readings whose normalized residuals are over the limit: {}."
        readings.note("error", "large-residual", message, meter[rows[np.argsort(-abs(residuals.normalized[rows]))]])
