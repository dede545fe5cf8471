"""Radial feeders with thefts, solved by a backward and forward sweep that shares no code with cimems."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

import cimems

NOMINAL_KV = 12.6
MONDAY = np.datetime64("2025-03-03T00:00", "ms")
QUARTER_HOUR = np.timedelta64(15, "m")


@dataclass(frozen=True)
class Tampering:
    """The meter of `bus` hides this share of its load. Buses count from 1."""

    bus: int
    share: float
    start: int = 0
    stop: int | None = None


@dataclass(frozen=True)
class Tap:
    """A load on `branch`, which feeds the bus of the next number. `kw` is one number, or one for each scan."""

    branch: int
    position: float
    kw: object
    tan_phi: float = 0.5
    start: int = 0
    stop: int | None = None


@dataclass(frozen=True)
class Truth:
    """Arrays have a row for each scan. `hidden_kw` has a column for each theft."""

    scans: list
    hidden_kw: np.ndarray
    supplied_kw: np.ndarray
    technical_kw: np.ndarray


@dataclass(frozen=True, eq=False)
class Feeder:
    """Branch k runs from the bus `parent[k - 1]` to the bus k + 1. Bus 1 is the substation."""

    parent: np.ndarray
    z_ohm: np.ndarray
    load_kva: np.ndarray  # for every bus

    @classmethod
    def from_matpower(cls, path):
        def table(name):
            rows = re.search(rf"mpc\.{name} = \[(.*?)\];", path.read_text(), re.DOTALL)[1].split(";")[:-1]
            return np.array([row.split() for row in rows], dtype=float)

        bus, branch = table("bus"), table("branch")
        assert (branch[:, 1] == np.arange(2, len(bus) + 1)).all()
        z_ohm = (branch[:, 2] + 1j * branch[:, 3]) * NOMINAL_KV**2 / 100
        return cls(branch[:, 0].astype(int), z_ohm, 1e3 * (bus[:, 2] + 1j * bus[:, 3]))

    @classmethod
    def small(cls):
        """A main line of ten buses, with laterals from buses 4 and 7. Bus 4 has no customer."""
        rng = np.random.default_rng(1)
        parent = np.array([1, 2, 3, 4, 5, 6, 7, 8, 9, 4, 11, 12, 7, 14])
        load_kw = np.r_[0, rng.uniform(80, 200, 14)] * (np.arange(1, 16) != 4)
        z_ohm = rng.uniform(0.6, 1.2, 14) + 1j * rng.uniform(0.4, 0.9, 14)
        return cls(parent, z_ohm, load_kw * (1 + 1j * rng.uniform(0.3, 0.6, 15)))

    def repeated(self, times):
        """So many copies on one substation."""
        parents = [np.where(self.parent > 1, self.parent + copy * len(self.parent), 1) for copy in range(times)]
        return Feeder(np.concatenate(parents), np.tile(self.z_ohm, times), np.r_[0, np.tile(self.load_kva[1:], times)])

    def stretched(self, times):
        """Each line cut into so many, with its load spread along them."""
        parent = np.arange(1, times * len(self.parent) + 1)
        parent[::times] = 1 + (self.parent - 1) * times
        return Feeder(
            parent, np.repeat(self.z_ohm, times) / times, np.r_[0, np.repeat(self.load_kva[1:], times) / times]
        )

    def with_idle_bus(self, branch, position):
        """A new last bus part-way along a branch, with a tiny load so that its injection is unknown."""
        parent, z_ohm = (
            np.r_[self.parent, self.parent[branch - 1]],
            np.r_[self.z_ohm, position * self.z_ohm[branch - 1]],
        )
        parent[branch - 1], z_ohm[branch - 1] = len(self.load_kva) + 1, (1 - position) * self.z_ohm[branch - 1]
        return Feeder(parent, z_ohm, np.r_[self.load_kva, 1e-9])

    @cached_property
    def network(self):
        return self.builder().network

    def builder(self):
        builder = cimems.NetworkBuilder("feeder")
        for bus, load in enumerate(self.load_kva, start=1):
            builder.node(f"bus-{bus}", NOMINAL_KV)
            if load:
                builder.load(f"load-{bus}", f"bus-{bus}", p_mw=load.real / 1e3, q_mvar=load.imag / 1e3)
        builder.generator("source", "bus-1", target_kv=NOMINAL_KV, reference=True)
        for branch, (parent, z) in enumerate(zip(self.parent, self.z_ohm, strict=True), start=1):
            builder.line(f"branch-{branch}", f"bus-{parent}", f"bus-{branch + 1}", r_ohm=z.real, x_ohm=z.imag)
        return builder

    def sweep(self, load_kva):
        """For loads as (scans, buses): the voltages in per unit, and the power into each branch's first end."""
        count, inner = len(self.parent), self.parent > 1
        above = sparse.csc_array(
            (np.ones(inner.sum()), (self.parent[inner] - 2, np.flatnonzero(inner))), (count, count)
        )
        tree = splu((sparse.eye_array(count) - above).astype(complex).tocsc())
        voltage, z = np.ones(load_kva.T.shape, dtype=complex), self.z_ohm[:, None] / (1e3 * NOMINAL_KV**2)
        for _ in range(16):
            current = tree.solve(np.conj(load_kva.T[1:] / voltage[1:]))
            voltage[1:] = 1 - tree.solve(z * current, "T")
        return voltage.T, (voltage[self.parent - 1] * current.conj()).T

    def simulate(
        self, thefts=(), *, scans=1, seed=0, v_error=1e-5, lasting=0.0, noise=1.0, step=QUARTER_HOUR, scatter=0.1
    ):
        """Every voltage, and to 1% the P and Q of every customer, of the source and of each branch that leaves it.

        `lasting` is the share of each error's variance that is the same in all scans.
        """
        rng, buses = np.random.default_rng(seed), len(self.load_kva)
        times = MONDAY + step * np.arange(scans)
        level = load_level(times) if scans > 1 else np.ones(1)
        load = (
            self.load_kva * level[:, None] * (1 + scatter * (scans > 1) * rng.standard_normal((scans, buses))).clip(0.2)
        )
        feeder, actual, reported, hidden = self, load, load.copy(), np.zeros((scans, len(thefts)))
        heads = np.flatnonzero(self.parent == 1)
        head_branch = heads.copy()
        for number, theft in enumerate(thefts):
            window = slice(theft.start, theft.stop)
            if isinstance(theft, Tampering):
                hidden[window, number] = theft.share * load[window, theft.bus - 1].real
                reported[window, theft.bus - 1] *= 1 - theft.share
            else:
                hidden[window, number] = (theft.kw * (level if np.isscalar(theft.kw) else 1))[window]
                head_branch[heads == theft.branch - 1] = len(feeder.parent)
                feeder = feeder.with_idle_bus(theft.branch, theft.position)
                actual = np.column_stack([actual, hidden[:, number] * (1 + 1j * theft.tan_phi)])
        voltage, flow = feeder.sweep(actual)
        supplied, customers = flow[:, head_branch].sum(axis=1), np.flatnonzero(self.load_kva)

        places = [(f"bus-{bus + 1}", "_inj", None) for bus in (0, *customers)]
        places += [(f"branch-{branch + 1}", "", 1) for branch in heads]
        power = np.column_stack([supplied, -reported[:, customers], flow[:, head_branch]])
        rows = [(f"bus-{bus}", "v", None, "pu") for bus in range(1, buses + 1)]
        rows += [
            (at, kind + suffix, end, unit) for kind, unit in (("p", "kW"), ("q", "kvar")) for at, suffix, end in places
        ]
        exact = np.column_stack([abs(voltage[:, :buses]), power.real, power.imag])
        sigmas = np.where(np.arange(len(rows)) < buses, v_error * exact, (0.01 * abs(exact)).clip(0.01))
        errors = np.sqrt(1 - lasting) * rng.standard_normal(exact.shape) + np.sqrt(lasting) * rng.standard_normal(
            len(rows)
        )
        at, kind, end, unit = zip(*rows, strict=True)
        made = [
            cimems.Scan(at=at, kind=kind, end=end, unit=unit, value=value, sigma=sigma, time=np.full(len(at), time))
            for value, sigma, time in zip(exact + noise * sigmas * errors, sigmas, times, strict=True)
        ]
        return Truth(made, hidden, supplied.real, (supplied - actual.sum(axis=1)).real)


def load_level(times):
    """Low at night and highest in the evening, and a quarter lower at weekends."""
    hours = (times - MONDAY) / np.timedelta64(1, "h")
    return (1 + 0.3 * np.cos(2 * np.pi * (hours - 18) / 24)) * np.where(hours // 24 % 7 >= 5, 0.75, 1)


def row_of(scan, at, kind):
    return int(np.flatnonzero((scan.at == at) & (scan.kinds == kind))[0])


def changed(scan, at, kind, change):
    values, row = scan.values.copy(), row_of(scan, at, kind)
    values[row] = change(values[row])
    return scan.with_values(values)


def write_scans(path, scans):
    lines = ["time,at,kind,end,value,sigma,unit"]
    for scan in scans:
        layout = scan.layout
        for time, at, kind, end, value, sigma, unit in zip(
            scan.times, layout.at, layout.kinds, layout.ends, scan.values, scan.sigmas, layout.units, strict=True
        ):
            lines.append(f"{time.astype('datetime64[s]')},{at},{kind},{end or ''},{value:.8f},{sigma:.8f},{unit}")
    path.write_text("\n".join(lines) + "\n")
    return path
