"""The tables that only an estimate has."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cimems.cim.scan_vocabulary import QUALITIES, Kind
from cimems.core.estimation.attempt import Attempt
from cimems.core.estimation.bad_data.residuals import LEAST_VARIANCE
from cimems.core.estimation.estimated_state import EstimatedState
from cimems.core.estimation.linear import SingularError, Variances
from cimems.core.estimation.observability.analysis import Observability
from cimems.core.estimation.phasors import polar_values
from cimems.core.estimation.plan import KIND_NAMES
from cimems.core.estimation.readings import Readings
from cimems.core.results.grid_tables import bus_table
from cimems.core.results.result import Columns
from cimems.topology.arrays import objects, take

UNSEEN = "its part of the grid is not observable"


@dataclass(frozen=True)
class EstimateTables:
    state: EstimatedState
    attempt: Attempt
    corrected_rows: dict[int, float]  # positions in the scan, with the values that replace them

    def buses(self) -> Columns:
        topology, table = self.state.grid.topology, bus_table(self.state)
        bus = topology.listed_bus
        sigma = np.sqrt(self._variances().of_states[: topology.bus_count])
        sigma[np.isnan(self.state.magnitude_pu)] = np.nan
        to_own_nominal = take(topology.base_kv, bus, np.nan) / topology.model.wiring.node_kv[topology.listed_node]
        guessed = (
            np.zeros(topology.bus_count, dtype=bool) if self.attempt.is_measured is None else ~self.attempt.is_measured
        )
        return table | {
            "v_sigma_pu": take(sigma[:, 1], bus, np.nan) * to_own_nominal,
            "angle_sigma_deg": np.degrees(take(sigma[:, 0], bus, np.nan)),
            "observable_island": numbers_or_none(take(self.state.frame, bus, 0)),
            "pseudo": take(guessed, bus, False) & table["observable"],
        }

    def measurements(self) -> Columns:
        fit, solution = self.attempt.fit, self.attempt.solution
        readings, plan, seen = fit.readings, fit.plan, self.attempt.seen
        table, meter, row = reading_columns(readings, seen)
        factor, sigma = readings.to_per_unit[meter], readings.sigma_pu[meter]
        is_rejected = take(fit.dropped, row, False)
        is_used = (table["status"] == "used") & ~is_rejected
        table["status"][is_rejected] = "rejected"
        table["status"][np.isin(row, list(fit.replaced))] = "replaced"
        has_reason = np.isin(row, list(fit.reasons))
        table["reason"][has_reason] = [fit.reasons[index] for index in row[has_reason].tolist()]
        table["critical"] &= is_used

        is_known = (take(seen.predictable, row, False) | (is_used & (row >= 0))) & (solution is not None)
        values = np.zeros(len(plan.equations)) if solution is None else solution.iterate.values
        estimate = np.where(is_known, take(values, row, np.nan), np.nan) / factor
        is_position = np.isin(plan.meters.kind[meter], (Kind.STATUS, Kind.TAP))
        estimate[is_position & is_used] = table["value"][is_position & is_used]
        residual = table["value"] - estimate
        if solution is not None and readings.phasors is not None:
            shown = take(polar_values(solution.iterate.model, solution.iterate.state), row, np.nan) / factor
            estimate = np.where(is_known & ~is_used, shown, estimate)
            turn = np.where(np.isin(plan.meters.kind[meter], (Kind.V_ANGLE, Kind.I_ANGLE)), 2 * np.pi / factor, 0)
            estimate += turn * np.round(np.nan_to_num((table["value"] - estimate) * factor) / (2 * np.pi))
            residual = table["value"] - estimate
        for scan_row, value in self.corrected_rows.items():
            estimate[scan_row], residual[scan_row] = value, table["value"][scan_row] - value
            if is_used[scan_row]:
                table["status"][scan_row], table["reason"][scan_row] = "replaced", "the readings show another position"
                is_rejected[scan_row] = True
        # An estimate that used the reading shares its noise; one that did not adds its own.
        own = take(self._variances().of_rows, row, np.nan) * np.where(is_used, -1, 1)
        variance = sigma**2 + own
        variance[~(variance > LEAST_VARIANCE * sigma**2)] = np.nan
        innovation = np.full(len(meter), np.nan)
        if self.attempt.innovation is not None:
            innovation[: len(self.attempt.innovation)] = self.attempt.innovation
        return table | {
            "estimate": estimate,
            "residual": residual,
            "normalized_residual": residual.clip(-1e100, 1e100) * abs(factor) / np.sqrt(variance),
            "estimated_error": np.where(is_rejected, residual, np.nan),
            "likely_value": np.where(is_rejected, estimate, np.nan),
            "innovation": innovation,
        }

    def _variances(self) -> Variances:
        equations = self.attempt.fit.readings.plan.equations
        try:
            if self.attempt.solution is not None:
                return self.attempt.solution.statistics[1]
        except SingularError:
            pass
        return Variances(np.full((equations.node_count, 2), np.nan), np.full(len(equations), np.nan))


def reading_columns(readings: Readings, seen: Observability) -> tuple[Columns, np.ndarray, np.ndarray]:
    """What is known of each reading before any estimate. Also each one's meter, and its equation or -1."""
    plan, meters, scan = readings.plan, readings.plan.meters, readings.scan
    spares = meters.row_count + np.flatnonzero(~np.isnan(readings.value_pu[meters.row_count :]))
    meter = np.r_[np.arange(meters.row_count), spares]
    row, kind = plan.equations.of_meter[meter], meters.kind[meter]
    reason = np.r_[readings.exclusions.reasons(), np.full(len(spares), None)]
    is_offered = np.r_[readings.exclusions.usable, np.ones(len(spares), dtype=bool)]
    is_unseen = is_offered & ~take(seen.within, row, True)
    reason[is_unseen] = UNSEEN
    is_used = is_offered & ~is_unseen
    ends = np.r_[plan.stated_ends, np.zeros(len(spares), dtype=np.int64)]
    sigma = readings.sigma_pu[meter] / abs(readings.to_per_unit[meter])
    stated = np.r_[scan.sigmas, np.full(len(spares), np.nan)]
    columns = {
        "id": plan.meter_ids[meter],
        "kind": KIND_NAMES[kind],
        "at": plan.meter_places[meter],
        "end": numbers_or_none(ends),
        "name": plan.place_names[meter],
        "value": np.r_[scan.values, readings.value_pu[spares] / readings.to_per_unit[spares]],
        "sigma": np.where(
            np.isin(kind, (Kind.STATUS, Kind.TAP)), np.nan, np.where(np.isclose(sigma, stated, 1e-12, 0), stated, sigma)
        ),
        "unit": plan.units[meter],
        "quality": objects(QUALITIES)[readings.quality[meter]],
        "status": objects(["ignored", "used"])[is_used.astype(int)],
        "reason": reason,
        "critical": take(seen.critical, row, False),
        "critical_set": numbers_or_none(take(seen.critical_set, row, 0)),
    }
    return columns, meter, row


def numbers_or_none(numbers: np.ndarray) -> np.ndarray:
    return np.where(numbers > 0, numbers.astype(object), None)  # type: ignore[call-overload]
