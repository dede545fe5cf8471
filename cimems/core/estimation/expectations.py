"""What an estimator knows beyond the present scan: a forecast, the previous scans, the last estimate and the plan."""

from __future__ import annotations

import numpy as np

from cimems.cim import OptionError, Scan, ScanError
from cimems.core.estimation.fit import Fit
from cimems.core.estimation.forecast import Forecast, RecentValues, innovations
from cimems.core.estimation.observability.restoration import Guesses, fewest_spares
from cimems.core.estimation.plan import Plan
from cimems.core.estimation.readings import Readings
from cimems.core.results.grid_state import GridState
from cimems.topology.compiled import CompiledModel

RESTORE_SOURCES = ("off", "ssh", "last", "forecast")


class Expectations:
    def __init__(self, restore: str, follows_scans: bool) -> None:
        self._source, self._follows_scans = restore, follows_scans
        self.restores = restore != "off"
        self._forecast: Forecast | None = None
        self._recent: tuple[Plan, RecentValues] | None = None
        self._estimated: tuple[CompiledModel, Guesses] | None = None

    def set_forecast(self, model: CompiledModel, forecast: Scan | None) -> None:
        if forecast is None and self._source == "forecast":
            raise OptionError(
                "Restoring from a forecast needs one. Give --forecast, or execute(forecast=).", "no-forecast"
            )
        if forecast is not None and not isinstance(forecast, Scan):
            raise ScanError(f"The forecast must be a Scan, not {forecast!r}. Read the file with cimems.read_scan.")
        self._forecast = None if forecast is None else Forecast(model, forecast, self._forecast)

    def innovations(self, readings: Readings) -> np.ndarray | None:
        if self._forecast is not None:
            return innovations(readings, *self._forecast.for_rows_of(readings.plan.binding))
        if not self._follows_scans:
            return None
        # After switching, the flows that went before say nothing.
        if self._recent is None or self._recent[0] is not readings.plan:
            self._recent = readings.plan, RecentValues(len(readings.scan))
        return innovations(readings, self._recent[1].values, self._recent[1].sigmas)

    def restore(self, fit: Fit) -> np.ndarray | None:
        """Add the fewest pseudo-measurements. If there are any, returns the buses that did not need them."""
        plan, readings = fit.plan, fit.readings
        if not self.restores:
            return None
        before = fit.observability()
        if before.island_count == plan.topology.island_count and before.island.all():
            return None
        offered = readings.offered & ~fit.dropped
        is_good = np.r_[offered, False][plan.equations.of_meter[: plan.meters.row_count]]
        values = np.where(is_good, readings.scan.values * plan.binding.unit_factor, np.nan)
        own = Guesses.of_readings(plan.binding, values, plan.topology)
        rows, value_pu = fewest_spares(plan, offered, own.or_else(self._guesses(plan)))
        live = readings.energized[plan.equations.home[rows]]
        if not live.any():
            return None
        readings.supply(rows[live], value_pu[live])
        message = f"Guesses from the source '{self._source}' stand in for missing readings: {{}}."
        readings.note("warning", "pseudo-measurements", message, plan.equations.meter[rows[live]])
        after = fit.observability().island
        largest = np.full(after.max() + 1, before.island_count + 1)
        np.minimum.at(largest, after[before.island > 0], before.island[before.island > 0])
        return before.island == largest[after]

    def learn(self, readings: Readings, innovation: np.ndarray | None, good_state: GridState | None) -> None:
        if self._recent is not None and self._forecast is None and innovation is not None:
            self._recent[1].learn(np.where(readings.exclusions.usable, readings.scan.values, np.nan), innovation)
        if self._source == "last" and good_state is not None:
            model = good_state.grid.model
            self._estimated = model, Guesses.of_state(good_state).or_else(self._guesses(readings.plan))

    def _guesses(self, plan: Plan) -> Guesses:
        model = plan.topology.model
        if self._source == "ssh":
            return Guesses.of_model(model)
        if self._source == "forecast" and self._forecast is not None:
            return Guesses.of_readings(self._forecast.binding, self._forecast.values, plan.topology)
        return self._estimated[1] if self._estimated and self._estimated[0] is model else Guesses.none(model)
