"""A seeded random network whose true state and readings are worked out here, in kV and siemens."""

from dataclasses import dataclass

import numpy as np

from cimems import NetworkBuilder, Scan


@dataclass
class Branch:
    id: str
    buses: tuple
    z_ohm: complex
    b_siemens: float
    ratio: complex  # V1/V2 at no load; 1 for a line


class RandomGrid:
    """Two voltage levels, taps and phase shifters, shunts, passive buses, and buses with both a load and a machine.

    Each branch's first end is behind a breaker. The true voltages are drawn, not solved for.
    """

    def __init__(self, seed, bus_count=12, extra_branches=5, passive_share=0.25):
        rng = self._rng = np.random.default_rng(seed)
        self.kv = rng.choice([110.0, 220.0], bus_count)
        pairs = [(int(rng.integers(bus)), bus) for bus in range(1, bus_count)]
        pairs += [tuple(rng.choice(bus_count, 2, replace=False).tolist()) for _ in range(extra_branches)]
        self.branches = [self._branch(f"branch{number}", pair) for number, pair in enumerate(pairs)]
        self.shunt_siemens = np.where(rng.random(bus_count) < 0.2, rng.uniform(2, 10, bus_count) / self.kv**2, 0)
        self.is_passive = (rng.random(bus_count) < passive_share) & (np.arange(bus_count) > 0)
        self.has_machine = ~self.is_passive & ((rng.random(bus_count) < 0.3) | (np.arange(bus_count) == 0))

        self.ybus = np.diag(1j * self.shunt_siemens)
        for branch in self.branches:
            self.ybus[np.ix_(branch.buses, branch.buses)] += self._two_port(branch)
        voltage = self.kv * rng.uniform(0.98, 1.04, bus_count) * np.exp(1j * rng.uniform(-0.05, 0.05, bus_count))
        passive, fed = self.is_passive, ~self.is_passive
        voltage[passive] = np.linalg.solve(
            self.ybus[np.ix_(passive, passive)], -self.ybus[np.ix_(passive, fed)] @ voltage[fed]
        )
        self.voltage_kv = voltage * np.exp(-1j * np.angle(voltage[0]))
        self.machine_mva = np.where(self.has_machine, rng.uniform(-50, -10, bus_count) + 5j, 0)
        self.bus_ids = [f"bus{bus}" for bus in range(bus_count)]

    def network(self, base_mva=100.0, shuffle_seed=None, reversed_lines=False):
        builder, steps = NetworkBuilder(base_mva=base_mva), []
        order = np.random.default_rng(shuffle_seed).permutation if shuffle_seed is not None else np.arange
        for bus in order(len(self.kv)).tolist():
            builder.node(f"bus{bus}", self.kv[bus])
            builder.busbar(f"bar{bus}", f"bus{bus}")
            steps.append(lambda bus=bus: self._add_devices(builder, bus))
        steps += [lambda branch=branch: self._add_branch(builder, branch, reversed_lines) for branch in self.branches]
        for step in order(len(steps)):
            steps[step]()
        return builder.network

    def rows(self, voltage_kv=None, reversed_lines=False):
        """Every reading that there could be, exact, by id."""
        voltage = self.voltage_kv if voltage_kv is None else voltage_kv
        rows = {}

        def add_power(name, at, power, end=None, kinds=("p", "q")):
            for kind, value in zip(kinds, (power.real, power.imag), strict=True):
                rows[f"{kind}-{name}"] = {"kind": kind, "at": at, "end": end, "value": value, "sigma": 1.0}

        injection = voltage * np.conj(self.ybus @ voltage)
        for bus, name in enumerate(self.bus_ids):
            rows[f"v-{name}"] = {
                "kind": "v",
                "at": name,
                "end": None,
                "value": abs(voltage[bus]),
                "sigma": self.kv[bus] / 250,
            }
            if self.shunt_siemens[bus]:
                add_power(f"shunt{bus}", f"shunt{bus}", -1j * self.shunt_siemens[bus] * abs(voltage[bus]) ** 2)
            if not self.is_passive[bus]:
                add_power(name, name, injection[bus], kinds=("p_inj", "q_inj"))
                add_power(f"load{bus}", f"load{bus}", -injection[bus] - self.machine_mva[bus])
            if self.has_machine[bus]:
                add_power(f"machine{bus}", f"machine{bus}", self.machine_mva[bus])
        for branch in self.branches:
            ends = voltage[list(branch.buses)]
            power = ends * np.conj(self._two_port(branch) @ ends)
            add_power(f"{branch.id}-breaker", f"{branch.id}-breaker", power[0], 1)
            for side in (0, 1):
                end = 2 - side if reversed_lines and branch.ratio == 1 else 1 + side
                add_power(f"{branch.id}-{side + 1}", branch.id, power[side], end)
                current = 1e3 * abs(power[side]) / (np.sqrt(3) * abs(ends[side]))
                rows[f"i-{branch.id}-{side + 1}"] = {
                    "kind": "i",
                    "at": branch.id,
                    "end": end,
                    "value": current,
                    "sigma": 4.0,
                }
        return rows

    def scan(self, keep=lambda name: True, noise_seed=None, **options):
        scan = Scan.from_rows({"id": name, **row} for name, row in self.rows(**options).items() if keep(name))
        noise = 0 if noise_seed is None else np.random.default_rng(noise_seed).standard_normal(len(scan))
        return scan.with_values(scan.values + noise * scan.sigmas)

    def voltages_in(self, result):
        buses = result.buses.loc[self.bus_ids]
        return buses.v_kv.to_numpy() * np.exp(1j * np.radians(buses.angle_deg.to_numpy()))

    def error_pu(self, result):
        return abs((self.voltages_in(result) - self.voltage_kv) / self.kv)

    def _branch(self, name, buses):
        rng, (kv1, kv2) = self._rng, self.kv[list(buses)]
        z_ohm = complex(rng.uniform(0.005, 0.03), rng.uniform(0.05, 0.2)) * kv1**2 / 100
        if kv1 == kv2:
            return Branch(name, buses, z_ohm, rng.uniform(0, 4) / kv1**2, 1)
        shift = np.exp(1j * np.radians(rng.choice([0, 0, 3, -2])))
        return Branch(name, buses, z_ohm, 0.0, kv1 / kv2 * rng.uniform(0.97, 1.03) * shift)

    @staticmethod
    def _two_port(branch):
        """The impedance is on the first side's voltage, between the phase shifter and the ideal transformer."""
        to_inner = np.array([np.exp(-1j * np.angle(branch.ratio)), abs(branch.ratio)])
        inner = np.array([[1, -1], [-1, 1]]) / branch.z_ohm + 0.5j * branch.b_siemens * np.eye(2)
        return to_inner.conj()[:, None] * inner * to_inner

    def _add_devices(self, builder, bus):
        if self.shunt_siemens[bus]:
            builder.shunt(f"shunt{bus}", f"bus{bus}", section_mvar=self.shunt_siemens[bus] * self.kv[bus] ** 2)
        if not self.is_passive[bus]:
            power = -(self.voltage_kv * np.conj(self.ybus @ self.voltage_kv))[bus] - self.machine_mva[bus]
            builder.load(f"load{bus}", f"bus{bus}", p_mw=power.real, q_mvar=power.imag)
        if self.has_machine[bus]:
            output = -self.machine_mva[bus]
            builder.generator(
                f"machine{bus}", f"bus{bus}", output_mw=output.real, output_mvar=output.imag, reference=bus == 0
            )

    def _add_branch(self, builder, branch, reversed_lines):
        first, second = branch.buses
        bay = builder.node(f"{branch.id}-bay", self.kv[first])
        builder.breaker(f"{branch.id}-breaker", f"bus{first}", bay)
        impedance = {"r_ohm": branch.z_ohm.real, "x_ohm": branch.z_ohm.imag}
        if branch.ratio == 1:
            nodes = (f"bus{second}", bay) if reversed_lines else (bay, f"bus{second}")
            builder.line(branch.id, *nodes, b_siemens=branch.b_siemens, **impedance)
            return
        rated_kv = [self.kv[first], self.kv[first] / abs(branch.ratio)]
        transformer = builder.transformer(branch.id, bay, f"bus{second}", rated_kv=rated_kv, **impedance)
        shift_deg = np.angle(branch.ratio, deg=True)
        builder.phase_tap_changer(f"{branch.id}-shifter", transformer.ends[0], step_deg=shift_deg, steps=(0, 2), step=1)


def at_buses_and_branch_ends(name):
    """The readings of a textbook estimator: no currents, breakers, shunts or single devices."""
    return not name.startswith("i-") and not any(word in name for word in ("breaker", "shunt", "load", "machine"))


def dense_jacobian(grid, ids, voltage_kv):
    """By central differences, in θ (all but the first bus's) and then |V| in per unit.

    Returns the readings' rows, and those of the passive buses' injections.
    """

    def equations(state):
        voltage = state[len(grid.kv) - 1 :] * grid.kv * np.exp(1j * np.r_[0, state[: len(grid.kv) - 1]])
        rows, injection = grid.rows(voltage), (voltage * np.conj(grid.ybus @ voltage))[grid.is_passive]
        return np.r_[[rows[name]["value"] for name in ids], injection.real, injection.imag]

    state = np.r_[np.angle(voltage_kv[1:]), abs(voltage_kv) / grid.kv]
    columns = [(equations(state + step) - equations(state - step)) / 2e-6 for step in 1e-6 * np.eye(len(state))]
    return np.split(np.array(columns).T, [len(ids)])
