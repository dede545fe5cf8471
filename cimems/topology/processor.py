"""Keeps the compiled model, the topology and the admittances, and redoes each only when its input changes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cimems import cim
from cimems.cim.diagnostics import Diagnostic, name_a_few, raise_on_errors
from cimems.topology.binding import ScanBinding
from cimems.topology.bus_branch import BusBranchModel
from cimems.topology.buses import Topology
from cimems.topology.compiled import CompiledModel
from cimems.topology.exclusions import Exclusions
from cimems.topology.positions import Positions, positions_from_scan


@dataclass(frozen=True)
class BoundScan:
    """A scan matched to the model, with the positions that it gives and the rows that cannot be used."""

    scan: cim.Scan
    binding: ScanBinding
    exclusions: Exclusions
    positions: Positions

    def diagnostics(self) -> list[Diagnostic]:
        rows = self.binding.position_rows[~self.exclusions.usable[self.binding.position_rows]]
        if len(rows):
            rows = rows[~np.isin(self._device_keys(rows), self._device_keys(self._used_position_rows()))]
        if not len(rows):
            return []
        devices = list(dict.fromkeys(self.scan.layout.at[row] for row in rows))
        message = f"The scan has no usable position for {name_a_few(devices)}. The model's position is used."
        return [Diagnostic("warning", "position-ignored", message, tuple(devices))]

    def _used_position_rows(self) -> np.ndarray:
        return self.binding.position_rows[self.exclusions.usable[self.binding.position_rows]]

    def _device_keys(self, rows: np.ndarray) -> np.ndarray:
        return self.binding.row[rows] * 256 + self.binding.place[rows]


class TopologicalProcessor:
    """Collapses node-breaker to bus-branch. It never changes the network, and it notices when others do.

    `phase_angle_clock` applies the phase shift of each transformer's vector group.
    """

    def __init__(self, network: cim.Network, *, phase_angle_clock: bool = False) -> None:
        if not isinstance(network, cim.Network):
            raise cim.ModelError(f"A Network is needed, not {network!r}. Read the model with cimems.load.")
        self.network = network
        self._phase_angle_clock = phase_angle_clock
        self._model: CompiledModel | None = None
        self._bound: BoundScan | None = None
        self._grid: BusBranchModel | None = None

    @classmethod
    def of_model(cls, model: CompiledModel) -> TopologicalProcessor:
        """A processor that begins with a model that another has compiled."""
        processor = cls(model.network)
        processor._model = model
        return processor

    def process(self, scan: cim.Scan | None = None) -> BusBranchModel:
        """The network at the scan's positions. The same object comes back for as long as none changes."""
        return self.at_positions(Positions.of_model(self.model) if scan is None else self.bind(scan).positions)

    @property
    def model(self) -> CompiledModel:
        if self._model is None or self._model.revision != self.network.revision:
            self._model = self._bound = self._grid = None
            model = CompiledModel(self.network, self._phase_angle_clock)
            raise_on_errors(model.diagnostics)
            self._model = model
        return self._model

    def bind(self, scan: cim.Scan) -> BoundScan:
        if not isinstance(scan, cim.Scan):
            raise cim.ScanError(f"A Scan is needed, not {scan!r}. Read the file with cimems.read_scan.")
        model, last = self.model, self._bound
        if last is not None and last.scan is scan:
            return last
        known = last is not None and last.binding.layout.same_as(scan.layout)
        binding = last.binding if last is not None and known else ScanBinding(model, scan.layout)
        exclusions = binding.exclusions(scan)
        self._bound = BoundScan(scan, binding, exclusions, positions_from_scan(binding, scan, exclusions))
        return self._bound

    def at_positions(self, positions: Positions) -> BusBranchModel:
        model, grid = self.model, self._grid
        if grid is None or not positions.same_switching(grid.positions):
            grid = BusBranchModel(Topology(model, positions), positions)
        elif not positions.same_settings(grid.positions):
            grid = BusBranchModel(grid.topology, positions)
        self._grid = grid
        return grid
