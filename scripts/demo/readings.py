"""The demo's meters: as Analogs and Discretes with clean values in the model, and as a scan with one gross error."""

import math
import random
from collections.abc import Iterator
from dataclasses import dataclass

from cimems import cim
from scripts.demo import figures
from scripts.demo.grid import DemoGrid, id_of

SEED = 14
TIME = "2026-01-15T17:30:00Z"
# A current transformer whose ratio is set wrongly.
WRONG_READING, WRONG_FACTOR = "Birch 132 kV to Elm P", 1.5
COLUMNS = ("id", "at", "end", "kind", "value", "unit", "sigma", "time")

_ACCURACY_PERCENT = 1.0  # three standard deviations, of full scale
_FULL_SCALE_MW = {132: 210.0, 33: 60.0, 11: 60.0}
# Kind: the unit in a scan; then CIM's type, symbol and multiplier.
_KINDS = {
    "v": ("kV", "Voltage", "V", "k"),
    "p": ("MW", "ThreePhaseActivePower", "W", "M"),
    "q": ("Mvar", "ThreePhaseReactivePower", "VAr", "M"),
    "i": ("A", "LineCurrent", "A", "none"),
    "status": ("", "SwitchPosition", "none", "none"),
    "tap": ("", "TapPosition", "none", "none"),
}


@dataclass
class Meter:
    name: str
    kind: str
    resource: cim.PowerSystemResource
    true_value: float
    terminal: cim.Terminal | None = None
    full_scale: float = 0.0

    @property
    def sigma(self) -> float:
        return round(self.full_scale * _ACCURACY_PERCENT / 300, 4)

    def read(self, noise: random.Random) -> float:
        return round(noise.gauss(self.true_value, self.sigma), 2) if self.sigma else self.true_value


def meters(grid: DemoGrid) -> Iterator[Meter]:
    for number, busbars in grid.busbars.items():
        for busbar in busbars:
            kv = figures.BUSES[number][1]
            yield Meter(f"{busbar.name} V", "v", busbar, grid.v_kv[number], busbar.terminals[0], 1.2 * kv)
    for feeder in sorted(grid.feeders, key=lambda feeder: feeder.bus):
        kv, equipment = figures.BUSES[feeder.bus][1], feeder.terminal.equipment
        # At 132 kV the meters of a line sit on its breakers.
        is_main_line = kv == 132 and isinstance(equipment, cim.ACLineSegment)
        terminal = feeder.breaker.terminals[0] if is_main_line else feeder.terminal
        full_scale = _FULL_SCALE_MW[kv] * (1.5 if abs(feeder.power_mva) > _FULL_SCALE_MW[kv] else 1.0)
        if not isinstance(equipment, cim.ShuntCompensator):
            yield Meter(f"{feeder.name} P", "p", terminal.equipment, feeder.power_mva.real, terminal, full_scale)
        yield Meter(f"{feeder.name} Q", "q", terminal.equipment, feeder.power_mva.imag, terminal, full_scale)
        current_a = 1e3 * abs(feeder.power_mva) / (math.sqrt(3) * grid.v_kv[feeder.bus])
        if isinstance(equipment, cim.ACLineSegment) and feeder.terminal.end == 1 and current_a > 150:
            yield Meter(f"{feeder.name} I", "i", equipment, current_a, feeder.terminal, 1200.0)
    double = grid.busbars[figures.DOUBLE_BUSBAR][0].container
    for switch in grid.network.of_type(cim.Switch):
        if isinstance(switch, cim.Breaker) or switch.container.voltage_level is double:
            yield Meter(f"{switch.name} status", "status", switch, int(not switch.is_open))
    for changer in grid.network.of_type(cim.TapChanger):
        yield Meter(f"{changer.name} step", "tap", changer, changer.step)
    for shunt in grid.network.of_type(cim.ShuntCompensator):
        yield Meter(f"{shunt.name} sections", "tap", shunt, shunt.sections)


def add_measurements(grid: DemoGrid) -> None:
    noise = random.Random(SEED + 1)
    for meter in meters(grid):
        _, type_name, symbol, multiplier = _KINDS[meter.kind]
        cls, value_cls = (cim.Analog, cim.AnalogValue) if meter.sigma else (cim.Discrete, cim.DiscreteValue)
        measurement = cls(id=f"{id_of(meter.name)}-meter", name=meter.name, measurement_type=type_name)
        measurement.resource, measurement.terminal = meter.resource, meter.terminal
        measurement.unit_symbol, measurement.unit_multiplier = symbol, multiplier
        value = value_cls(id=id_of(meter.name), name=f"{meter.name} value", value=meter.read(noise), time_stamp=TIME)
        if meter.sigma:
            measurement.positive_flow_in = True if meter.kind in "pq" else None
            measurement.max_value, value.sensor_accuracy_percent = meter.full_scale, _ACCURACY_PERCENT
        value.measurement = grid.network.add(measurement)
        grid.network.add(value)


def scan_rows(grid: DemoGrid) -> Iterator[tuple]:
    noise = random.Random(SEED)
    for meter in meters(grid):
        value = meter.read(noise)
        if meter.name == WRONG_READING:
            value = round(value * WRONG_FACTOR, 2)
        end = meter.terminal.end if meter.terminal and len(meter.resource.terminals) > 1 else None
        shown = ("open", "closed")[int(value)] if meter.kind == "status" else value
        yield meter.name, meter.resource.name, end, meter.kind, shown, _KINDS[meter.kind][0], meter.sigma or None, TIME
