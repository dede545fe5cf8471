"""The values and standard deviations of one scan, in per unit."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from cimems.cim.diagnostics import Diagnostic, Severity, name_a_few
from cimems.cim.scan_vocabulary import PSEUDO, SUSPECT, Kind
from cimems.core.estimation.equations import Quantity
from cimems.core.estimation.meters import DEAD
from cimems.core.estimation.phasors import Phasors
from cimems.core.estimation.plan import Plan
from cimems.core.estimation.sigmas import SUSPECT_FACTOR, default_sigma_pu
from cimems.topology.arrays import any_in_group, take
from cimems.topology.processor import BoundScan

NO_VOLTAGE_PU = 0.1
# Historians mark a fault by the largest float. Within these bounds squares neither overflow nor vanish.
_LARGEST_PU, _LEAST_SIGMA_PU = 1e12, 1e-10
_PHASE_VOLTAGE_PU = (0.45, 0.7)
_LEAST_CURRENT_SIGMAS = 3.0
_CLEARLY_NOT_ZERO_SIGMAS = 6.0


class Readings:
    """`value_pu` and `sigma_pu` are for each meter. `target`, `scale` (1/σ) and `offered` are for each equation."""

    def __init__(self, plan: Plan, bound: BoundScan) -> None:
        self.plan, self.scan = plan, bound.scan
        equations, meters = plan.equations, plan.equations.meters
        self.diagnostics: list[Diagnostic] = []
        self.exclusions = bound.exclusions.copy()
        spare_count = len(meters.kind) - meters.row_count
        self.quality = np.r_[self.scan.quality_codes, np.full(spare_count, PSEUDO, dtype=np.int8)]
        values = np.r_[np.where(self.exclusions.usable, self.scan.values, np.nan), np.full(spare_count, np.nan)]
        self.to_per_unit = self._factors(values)
        sigmas = np.r_[self.scan.sigmas, np.full(spare_count, np.nan)]
        with np.errstate(over="ignore"):
            self.value_pu = (values * self.to_per_unit).clip(-_LARGEST_PU, _LARGEST_PU)
            self.sigma_pu = (sigmas * abs(self.to_per_unit)).clip(_LEAST_SIGMA_PU, _LARGEST_PU)
        self._complete_sigmas()
        self._report_contradictions()
        self.exclusions.merge(meters.unplaced)

        currents = plan.current_rows
        faint = currents[self.value_pu[currents] < _LEAST_CURRENT_SIGMAS * self.sigma_pu[currents]]
        self.energized = self._energized_buses()
        if not self.energized.all():
            self.exclusions.add(~take(self.energized, meters.bus[: meters.row_count], True), DEAD)
        if plan.has_phasors:
            faint = np.setdiff1d(faint, self._pair_currents())
        self.exclusions.add(faint, "a current within 3 sigma of zero has no direction to estimate from")

        usable = np.r_[self.exclusions.usable, np.zeros(spare_count, dtype=bool), True]
        self.offered = usable[equations.meter]
        self.target = np.r_[self.value_pu, 0.0][equations.meter]
        self.target[~self.offered] = 0.0
        self.scale = 1 / np.r_[self.sigma_pu, self.typical_sigma_pu][equations.meter]
        self.phasors = Phasors(equations, self.offered, self.target, self.scale) if plan.has_phasors else None
        self.stated_scale = self.scale
        """Before any is widened."""
        if self.phasors is not None:
            self.sigma_pu[equations.meter[self.phasors.angles]] = 1 / self.scale[self.phasors.angles]

    def supply(self, rows: np.ndarray, value_pu: np.ndarray) -> None:
        """Give values to the equations of spare meters."""
        equations = self.plan.equations
        meter = equations.meter[rows]
        self.value_pu[meter], self.sigma_pu[meter] = value_pu, np.nan
        self._fill_default_sigmas()
        self.target[rows], self.scale[rows], self.offered[rows] = value_pu, 1 / self.sigma_pu[meter], True

    def widen(self, rows: np.ndarray, factor: np.ndarray) -> None:
        self.scale = self.scale.copy()
        self.scale[rows] /= factor
        self.sigma_pu[self.plan.equations.meter[rows]] *= factor

    def note(self, severity: Severity, code: str, message: str, meters: np.ndarray) -> None:
        """Add a diagnostic about these meters, if there are any. `{}` in the message stands for their ids."""
        if len(meters):
            ids = self.plan.meter_ids[meters].tolist()
            self.diagnostics.append(Diagnostic(severity, code, message.replace("{}", name_a_few(ids, 6)), tuple(ids)))

    def note_buses(self, severity: Severity, code: str, message: str, buses: np.ndarray) -> bool:
        """The same for the buses in this mask. Returns whether results list any of them."""
        if not buses.any():
            return False
        topology = self.plan.topology
        listed = np.flatnonzero(take(buses, topology.listed_bus, False))
        if len(listed):
            names = name_a_few(topology.model.wiring.nodes.names[topology.listed_node[listed]].tolist(), 6)
            ids = tuple(topology.listed_ids[listed])
            self.diagnostics.append(Diagnostic(severity, code, message.replace("{}", names), ids))
        return len(listed) > 0

    def _factors(self, values: np.ndarray) -> np.ndarray:
        meters = self.plan.equations.meters
        factors, maybe, currents = (
            meters.to_per_unit.copy(),
            meters.binding.may_be_phase_voltage,
            self.plan.current_rows,
        )
        factors[currents] = np.copysign(factors[currents], values[currents])
        level = values[maybe] * factors[maybe]
        to_earth = maybe[(level > _PHASE_VOLTAGE_PU[0]) & (level < _PHASE_VOLTAGE_PU[1])]
        factors[to_earth] *= np.sqrt(3)
        self.note("info", "phase-voltage", "Read as phase-to-earth voltages, by their type and size: {}.", to_earth)
        return factors

    def _pair_currents(self) -> np.ndarray:
        """Exclude the current angles that make no usable phasor. Returns the meters of the magnitudes that do."""
        equations, meters, usable = self.plan.equations, self.plan.meters, self.exclusions.usable
        kind, bus = meters.kind[: meters.row_count], meters.bus[: meters.row_count]
        has_angle = any_in_group(bus[usable & (kind == Kind.V_ANGLE)], equations.bus_count)
        self.exclusions.add((kind == Kind.I_ANGLE) & ~take(has_angle, bus, False), "its bus has no voltage angle")
        pairs = equations.meter[equations.current_pairs]
        magnitudes, angles = pairs[:, usable[pairs].all(axis=0)]
        self.exclusions.add(np.setdiff1d(np.flatnonzero(kind == Kind.I_ANGLE), angles), "its current has no magnitude")
        return magnitudes

    def _complete_sigmas(self) -> None:
        self.sigma_pu[self.plan.equations.meters.binding.position_rows] = 1.0
        self._fill_default_sigmas()
        self.sigma_pu[self.quality == SUSPECT] *= SUSPECT_FACTOR

    def _fill_default_sigmas(self) -> None:
        missing = np.isnan(self.sigma_pu)
        if not missing.any():
            return
        equations, size = self.plan.equations, np.nan_to_num(abs(self.value_pu))
        powers = np.flatnonzero((equations.quantity <= Quantity.Q) & ~equations.is_exact)
        largest = np.zeros((len(equations.port_home), 2))
        np.maximum.at(largest, (equations.port[powers], equations.quantity[powers]), size[equations.meter[powers]])
        size[equations.meter[powers]] = np.hypot(*largest.T)[equations.port[powers]]
        defaults = default_sigma_pu(equations.meters, self.plan.full_scale_pu, size, self.quality == PSEUDO)
        self.sigma_pu[missing] = defaults[missing]

    @cached_property
    def typical_sigma_pu(self) -> float:
        """Of a power, as a power of ten, so that it seldom changes. Exact rows are scaled by it."""
        sample = self.sigma_pu[self.plan.some_power_meters]
        return min(10 ** round(float(np.log10(sample).mean())), 0.1) if len(sample) else 0.01

    def _is_live(self, meters: np.ndarray) -> np.ndarray:
        kind = self.plan.meters.kind[meters]
        floor = np.where(kind == Kind.V, NO_VOLTAGE_PU, _CLEARLY_NOT_ZERO_SIGMAS * self.sigma_pu[meters])
        return (abs(self.value_pu[meters]) > floor) & ~np.isin(kind, (Kind.V_ANGLE, Kind.I_ANGLE))

    def _report_contradictions(self) -> None:
        idle = self.plan.equations.meters.idle_rows
        self.contradicting = idle[self._is_live(idle)] if len(idle) else idle
        message = "Voltage or flow is read where the switch positions allow none: {}. Check those positions and meters."
        self.note("warning", "position-contradicted", message, self.contradicting)

    def _energized_buses(self) -> np.ndarray:
        """An island with a source is still off if its voltage reads zero, or if it has nothing to feed."""
        plan, meters, topology = self.plan, self.plan.equations.meters, self.plan.equations.topology
        count = topology.island_count + 1

        def islands_of(found: np.ndarray) -> np.ndarray:
            return any_in_group(topology.bus_island[meters.bus[found]], count)

        voltages = plan.voltage_meters[self.value_pu[plan.voltage_meters] <= NO_VOLTAGE_PU]
        maybe_off = islands_of(voltages) | plan.feeds_nothing
        if not maybe_off.any():
            return np.ones(topology.bus_count, dtype=bool)
        there = np.flatnonzero(take(maybe_off[topology.bus_island], meters.bus, False))
        return ~(maybe_off & ~islands_of(there[self._is_live(there)]))[topology.bus_island]
