"""Weighted least-squares state estimation."""

from __future__ import annotations

import numpy as np

from cimems.cim import Diagnostic, Network, Scan, ScanError, scan_from_model
from cimems.cim.scan_vocabulary import PSEUDO, SUSPECT
from cimems.core.common_functions import CommonFunctionAlgorithm
from cimems.core.estimation.assessment import assess
from cimems.core.estimation.bad_data.cleaning import Cleaning
from cimems.core.estimation.bad_data.prefilter import Prefilter
from cimems.core.estimation.bad_data.residuals import chi2_threshold
from cimems.core.estimation.bad_data.strategy import STRATEGIES, BadData
from cimems.core.estimation.estimated_state import EstimatedState
from cimems.core.estimation.expectations import RESTORE_SOURCES, Expectations
from cimems.core.estimation.fit import Fit, Solution
from cimems.core.estimation.forecast import INNOVATION_LIMIT
from cimems.core.estimation.gauss_newton import Iterate
from cimems.core.estimation.linear import SingularError
from cimems.core.estimation.observability.shortage import too_few_readings
from cimems.core.estimation.plan import Plan
from cimems.core.estimation.quarantine import converge_around
from cimems.core.estimation.readings import Readings
from cimems.core.estimation.solvers.choice import SOLVERS, Hachtel, Solver
from cimems.core.estimation.tables import EstimateTables
from cimems.core.estimation.workbench import Workbench
from cimems.core.options import between, by_name, one_of
from cimems.core.results.grid_result import GridResult
from cimems.core.ybus import YBus
from cimems.topology import BusBranchModel
from cimems.topology.arrays import take
from cimems.topology.binding import ScanBinding

# An estimator that has run this often will run on, so compiling pays even for a small network.
_COMPILED_FROM_SCAN = 25


class StateEstimation(CommonFunctionAlgorithm):
    """Estimates every observable island by Hachtel's method, with exact zero injections, and names the wrong readings.

    `bad_data` and `solver` take a name or an object. `start="warm"` begins at the last good estimate.
    `tolerance` bounds the last step, in per unit and radians. `false_alarm` is the probability that a clean scan fails
    the J test, and again that it loses a reading. `restore` names where pseudo-measurements for unobservable parts come
    from: "ssh", "last" (the last estimate that saw the place) or "forecast". `innovation` tests each reading against
    the previous scans.
    """

    def __init__(
        self,
        network: Network,
        *,
        bad_data: str | BadData = "search",
        solver: str | Solver = "hachtel",
        start: str = "warm",
        tolerance: float = 1e-8,
        max_iterations: int = 40,
        false_alarm: float = 0.01,
        restore: str = "off",
        innovation: bool = False,
        phase_angle_clock: bool = False,
    ) -> None:
        super().__init__(network, phase_angle_clock=phase_angle_clock)
        self._strategy = by_name("bad_data", bad_data, STRATEGIES, BadData)
        self._solver = by_name("solver", solver, SOLVERS, Solver)
        self._starts_warm = one_of("start", start, ("warm", "cold")) == "warm"
        self._tolerance = between("tolerance", tolerance, 1e-14, 0.01)
        self._max_iterations = int(between("max_iterations", max_iterations, 1, 10_000))
        self._false_alarm = between("false_alarm", false_alarm, 1e-12, 0.5)
        self._expectations = Expectations(one_of("restore", restore, RESTORE_SOURCES), innovation)
        self._workbench: Workbench | None = None
        self._prefilter: Prefilter | None = None
        self._scans = 0
        self._last: tuple[Solution, EstimatedState] | None = None

    def execute(self, scan: Scan | None = None, *, forecast: Scan | None = None) -> GridResult:
        """Without a scan, the model's own values are used. A `forecast` serves the innovation test and `restore`."""
        self._expectations.set_forecast(self.topological_processor.model, forecast)
        result = super().execute(scan_from_model(self.network) if scan is None else scan)
        assert isinstance(result, GridResult)
        return result

    def initial_state(self, scan: Scan | None, ybus: YBus) -> np.ndarray:
        """The last good estimate. NaN where there is none: a start is then fitted to the readings."""
        if self._last is not None and self._last[1].grid.topology is ybus.grid.topology:
            return self._last[1].voltage_pu
        return np.full(ybus.grid.bus_count, np.nan, dtype=complex)

    def solve(self, scan: Scan | None, ybus: YBus, voltage_pu: np.ndarray) -> GridResult:
        if scan is None:
            raise ScanError("State estimation needs a scan. Read one with cimems.read_scan.", "no-readings")
        grid, bound = ybus.grid, self.topological_processor.bind(scan)
        workbench = self._workbench_for(grid, bound.binding)
        readings = Readings(workbench.plan, bound)
        fit = Fit(workbench, grid, readings, self._tolerance, self._max_iterations)
        self._set_start(fit, voltage_pu)
        innovation = self._expectations.innovations(readings)
        surprising = None if innovation is None else self._by_equation(fit, abs(innovation) > INNOVATION_LIMIT)
        cleaning = self._screened(fit, surprising)
        is_measured = self._expectations.restore(fit)
        if not fit.observability().island_count:
            raise too_few_readings(fit)
        solution = self._estimated(fit, cleaning)

        status = assess(fit, solution, cleaning, surprising, self._false_alarm)
        state = EstimatedState(grid, fit.equations, solution, readings.energized)
        seen = solution.seen if solution else fit.observability()
        tables = EstimateTables(
            state, readings, seen, solution, fit.dropped, fit.reasons, fit.replaced, innovation, is_measured
        )
        figures = {
            "iterations": fit.iterations,
            "objective": solution.objective if solution else np.nan,
            "degrees_of_freedom": solution.degrees_of_freedom if solution else None,
            "chi2_threshold": chi2_threshold(solution.degrees_of_freedom, self._false_alarm) if solution else np.nan,
        }
        result = GridResult(
            state,
            status,
            figures=figures,
            tables={"buses": tables.buses, "measurements": tables.measurements},
            diagnostics=[*readings.diagnostics, *bound.diagnostics(), *grid.model.diagnostics],
        )
        self._expectations.learn(readings, innovation, state if result.is_usable else None)
        # A state that is far off must not lead every later scan to the same wrong minimum.
        is_sound = solution is not None and solution.objective < 3 * figures["chi2_threshold"] + 10  # type: ignore[operator]
        self._last = (solution, state) if solution is not None and is_sound and self._starts_warm else None
        return result

    def _workbench_for(self, grid: BusBranchModel, binding: ScanBinding) -> Workbench:
        self._scans += 1
        if self._scans == _COMPILED_FROM_SCAN and self._solver == Hachtel():
            self._solver = Hachtel(compiled=True)
            self._workbench = self._workbench if self._workbench and self._workbench.factorizer.is_compiled else None
        plan = self._workbench.plan if self._workbench else None
        if self._workbench is None or plan is None or plan.topology is not grid.topology or plan.binding is not binding:
            if not grid.bus_count:
                raise ScanError("The positions leave no bus energised. Check the scan's status rows.", "all-dead")
            self._prefilter = None
            self._workbench = Workbench(Plan(grid.topology, binding, self._expectations.restores), self._solver)
        return self._workbench

    def _set_start(self, fit: Fit, voltage_pu: np.ndarray) -> None:
        if self._last is not None and voltage_pu is self._last[1].voltage_pu:
            if (last := self._last[0]).workbench is fit.workbench:
                fit.start = last.as_start(), last.seen
        elif np.isfinite(voltage_pu).all():
            seen, state = fit.observability(), np.zeros((fit.equations.node_count, 2))
            held = np.r_[0.0, np.angle(voltage_pu[seen.reference])]
            state[: len(voltage_pu)] = np.column_stack([np.angle(voltage_pu) - held[seen.island], abs(voltage_pu)])
            fit.start = Iterate.at(fit.model, state), seen

    def _screened(self, fit: Fit, surprising: np.ndarray | None) -> Cleaning | None:
        if self._strategy is None:
            return None
        distrusted = self._by_equation(fit, (fit.readings.quality == SUSPECT) | (fit.readings.quality == PSEUDO))
        cleaning = Cleaning(
            fit, self._strategy, self._false_alarm, distrusted if surprising is None else distrusted | surprising
        )
        if self._strategy.prefilter:
            if self._prefilter is None or self._prefilter.grid is not fit.grid:
                self._prefilter = Prefilter(fit.plan, fit.grid)
            cleaning.hold_back(self._prefilter)
        return cleaning

    @staticmethod
    def _estimated(fit: Fit, cleaning: Cleaning | None) -> Solution | None:
        try:
            return (fit.converge() or converge_around(fit)) if cleaning is None else cleaning.run()
        except SingularError:
            assert cleaning is not None
            cleaning.residuals = None
            message = "The readings could not be tested for gross errors: sigmas or impedances differ too widely."
            fit.readings.diagnostics.append(Diagnostic("error", "untested", message))
            return fit.converge()

    @staticmethod
    def _by_equation(fit: Fit, by_meter: np.ndarray) -> np.ndarray:
        meter = fit.equations.meter
        return take(by_meter, np.where(meter < len(by_meter), meter, -1), False)
