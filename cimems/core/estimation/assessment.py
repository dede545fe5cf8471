"""Decides how far an estimate can be trusted, and says why."""

from __future__ import annotations

import numpy as np

from cimems.cim.diagnostics import Diagnostic
from cimems.core.estimation.attempt import Attempt
from cimems.core.estimation.bad_data.cleaning import Cleaning
from cimems.core.estimation.fit import Fit
from cimems.core.estimation.model_errors.evidence import Evidence
from cimems.core.estimation.observability.analysis import Observability
from cimems.core.estimation.quarantine import CREDIBLE_VOLTAGE_PU, incredible_buses
from cimems.core.estimation.readings import Readings
from cimems.core.results.result import Status
from cimems.topology.arrays import any_in_group

_WEAK_SIGMA_PU = 0.05
_CLUSTER_ERRORS = 4
_CLOSE_CALLS_NAMED = 20


def note_coverage(readings: Readings, seen: Observability) -> bool:
    """Report what cannot be seen. Returns whether that is anything."""
    topology = readings.plan.topology
    message = "Taken as de-energised, since no reading shows voltage or flow there: {}."
    readings.note_buses("info", "de-energized", message, ~readings.energized)
    message = "The readings do not determine {}. `cimems observability` says which meters to add."
    is_partial = readings.note_buses("warning", "unobservable", message, readings.energized & (seen.island == 0))
    leader = np.zeros(topology.island_count + 1, dtype=np.int64)
    leader[topology.bus_island[seen.reference[::-1]]] = np.arange(seen.island_count, 0, -1)
    message = "No reading ties {} to the rest of their island. Their angles have a reference of their own."
    apart = (seen.island > 0) & (seen.island != leader[topology.bus_island])
    leader_is_synchronized = np.r_[False, seen.is_synchronized[seen.reference]][leader[topology.bus_island]]
    apart &= ~(seen.is_synchronized & leader_is_synchronized)
    return readings.note_buses("warning", "separate-angles", message, apart) or is_partial


def assess(attempt: Attempt, threshold: float) -> Status:
    """Each diagnostic of severity `error` makes the estimate suspect. `threshold` is that of J."""
    fit, solution, cleaning, surprising = attempt.fit, attempt.solution, attempt.cleaning, attempt.surprising
    readings, meter = fit.readings, fit.equations.meter

    is_partial = note_coverage(readings, attempt.seen)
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
    if cleaning is not None and cleaning.residuals is not None and fit.dropped.sum() >= _CLUSTER_ERRORS:
        evidence = Evidence(attempt, cleaning.residuals.limit**2)
        for cluster in evidence.clusters(_CLUSTER_ERRORS)[:_CLOSE_CALLS_NAMED]:
            if np.count_nonzero(fit.dropped[cluster.rows]) >= _CLUSTER_ERRORS:
                message = "Many readings are wrong around {}. Check that telemetry, and the model and positions there."
                readings.note_buses(
                    "warning", "clustered-errors", message, any_in_group(cluster.buses, fit.grid.bus_count)
                )
    if surprising is not None and surprising.any():
        message = "Far from the forecast, and no other reading can check it: {}. Check the meter."
        readings.note("error", "unexpected-reading", message, meter[surprising & solution.seen.critical])
    if solution.degrees_of_freedom <= 0:
        message = "There are only just enough readings, so an error in any of them goes unnoticed."
        readings.diagnostics.append(Diagnostic("warning", "no-redundancy", message))
    elif solution.objective > threshold:
        message = (
            f"The readings disagree more than their sigmas allow: J is {solution.objective:,.1f}, and its limit "
            f"{threshold:,.1f}. Look at the largest normalized residuals, the sigmas and the switch positions."
        )
        readings.diagnostics.append(Diagnostic("error", "chi-square", message))
    low, high = CREDIBLE_VOLTAGE_PU
    message = f"The voltage is outside {low} to {high} pu at {{}}. Check the units and the base voltages there."
    readings.note_buses("error", "incredible-voltage", message, incredible_buses(solution))
    if cleaning is not None and cleaning.residuals is not None:
        is_weak = cleaning.residuals.solution.statistics[1].of_states[: fit.grid.bus_count, 1] > _WEAK_SIGMA_PU**2
        message = f"The readings fix the voltage no better than to {_WEAK_SIGMA_PU} pu at {{}}. Add a meter there."
        readings.note_buses("warning", "weakly-determined", message, is_weak)
    if any(diagnostic.severity == "error" for diagnostic in readings.diagnostics):
        return "suspect"
    return "partial" if is_partial else "ok"


def _note_remaining_errors(fit: Fit, cleaning: Cleaning) -> None:
    readings, meter, residuals = fit.readings, fit.equations.meter, cleaning.residuals
    for rows in cleaning.unplaced.kept:
        if len(rows) > 1:
            message = "One of {} is wrong. They form a critical set, so the readings cannot tell which. Check them all."
            readings.note("error", "critical-set-error", message, meter[rows])
        else:
            message = "{} is wrong, but part of the grid cannot be seen without it. Correct it, or mark it bad."
            readings.note("error", "critical-error", message, meter[rows])
    for rows in cleaning.unplaced.dropped:
        message = "One of {} is wrong. They form a critical set that no bus depends on, so all are left out."
        readings.note("warning", "critical-set-error", message, meter[rows])
    for verdict in [verdict for verdict in cleaning.verdicts.values() if len(verdict.rivals)][:_CLOSE_CALLS_NAMED]:
        message = "The first of {} was rejected, but an error in one of the others would fit almost as well."
        readings.note("warning", "close-call", message, meter[np.r_[verdict.row, verdict.rivals]])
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
    elif residuals is not None:
        rows = np.flatnonzero(abs(residuals.normalized) > residuals.limit)
        message = "The strategy kept readings whose normalized residuals are over the limit: {}."
        readings.note("error", "large-residual", message, meter[rows[np.argsort(-abs(residuals.normalized[rows]))]])
